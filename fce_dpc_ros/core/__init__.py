"""The controller itself: NumPy, SciPy and DAQP, with no ROS and no clock."""
