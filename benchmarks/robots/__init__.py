"""What robots really do: hold against loads and follow streams, at any sample rate."""
