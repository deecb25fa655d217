"""The path, its clock and the goal. Nothing here knows of ROS, a controller or the real time."""
