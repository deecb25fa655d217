"""A drive that takes positions or speeds: the reference passed on, and a bounded correction."""
