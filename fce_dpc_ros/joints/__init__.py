"""Joints by name, for a teleoperation or policy loop that has no ROS.

    goals, positions ─► `corrector` ─► commands

`corrector` runs one `Controller`, at the rate that `cadence` measures, and `gain` scores it. `arm`
joins it to a robot's own functions, and takes the correction back when the goals stop coming.
`calibration` reads a bus servo's limits and units.
"""
