"""The unit that a standard message gives to a field."""

import re

_UNITS = (
    (r"Imu:linear_acceleration|Accel\w*:.*linear", "m/s²"),
    (r"Accel\w*:.*angular", "rad/s²"),
    (r"Imu:angular_velocity|(Twist\w*|Odometry):.*angular", "rad/s"),
    (r"(Twist\w*|Odometry):.*linear", "m/s"),
    (r"(Pose\w*|Odometry):.*position|Range:range", "m"),
    (r"Joint\w*:.*position", "rad or m"),
    (r"Joint\w*:.*velocit", "rad/s or m/s"),
    (r"Joint\w*:.*effort", "N·m or N"),
    (r"Wrench\w*:.*force", "N"),
    (r"Wrench\w*:.*torque", "N·m"),
    (r"Temperature:temperature", "°C"),
    (r"FluidPressure:fluid_pressure", "Pa"),
)


def unit_of_field(message_type: str, field: str) -> str:
    """Empty if the message does not say."""
    text = f"{message_type.rpartition('/')[2]}:{field.partition('[')[0]}"
    return next((unit for pattern, unit in _UNITS if re.match(pattern, text)), "")
