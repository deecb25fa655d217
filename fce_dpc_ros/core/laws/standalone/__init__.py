"""Control with no baseline: the model gives the whole command."""
