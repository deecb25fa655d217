"""The user's PID, a test signal until there is a model, and then a bounded correction."""
