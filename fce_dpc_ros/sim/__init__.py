"""Simulated plants, their references and the in-process closed loop."""
