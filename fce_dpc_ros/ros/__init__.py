"""Thin ROS 2 nodes: messages, timing, lifecycle and diagnostics."""
