"""How well a machine that takes positions has made each move.

`moves` cuts the samples into moves, `scoring` works out their figures, and `gauge` gives distances
their unit. The node, replay and the simulation all measure with that gauge.
"""
