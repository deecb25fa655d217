"""The reference over the horizon, and the signals that are known from it."""

from .target import Target

__all__ = ["Target"]
