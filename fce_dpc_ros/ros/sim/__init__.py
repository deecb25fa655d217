"""The simulation's plant node, and the processes that run it."""
