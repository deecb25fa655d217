"""Thin adapters between rclpy and `loop`."""
