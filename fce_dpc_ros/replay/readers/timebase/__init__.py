"""Works out when each sample was taken, for every kind of recording, and says why."""
