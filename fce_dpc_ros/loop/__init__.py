"""Every decision of the node, with no ROS and no clock. Times are in seconds."""
