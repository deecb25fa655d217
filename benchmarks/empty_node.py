"""The floor: an rclpy node with the controller's topics and timer, which computes nothing."""

import sys

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Float64MultiArray

if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("empty")
    for topic in ("plant_output", "reference"):
        node.create_subscription(Float64MultiArray, topic, lambda _: None, qos_profile_sensor_data)
    publisher = node.create_publisher(Float64MultiArray, "control_input", 1)
    command = Float64MultiArray(data=[0.0])
    node.create_timer(1 / float(sys.argv[1]), lambda: publisher.publish(command))
    try:
        rclpy.spin(node)
    except (ExternalShutdownException, RuntimeError):
        sys.exit(0)
