"""What `robot_description` tells of an arm: the torques along a path, and where its tool is.

`urdf` reduces the text to the joints that we command, and `body` computes with it. A description is
never required, so `described` gives the reason for doing without one, and raises nothing.
"""

from .body import Body
from .loading import Described, described

__all__ = ["Body", "Described", "described"]
