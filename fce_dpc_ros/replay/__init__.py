"""Analysis of recordings. Needs no ROS installation."""
