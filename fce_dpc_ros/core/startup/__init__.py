"""The ways to a first model."""
