"""The unit that a standard message gives to a field, or that a column's title states."""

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
_BRACKETED = re.compile(r"\(([^()]{1,10})\)$|\s\[([^][]{1,10})\]$|\[(deg|rad|mm|m|°)(/s)?\]$")
_PLAIN_BRACKETS = str.maketrans("（）［］", "()[]")
_SUFFIX = re.compile(r"[_ ](deg|degrees|rad|mm|cm|rpm|ticks|counts)$", re.IGNORECASE)


def unit_in_title(title: str) -> str:
    """As in `angle (deg)`, `angle [deg]` or `angle_deg`. Empty if it states none."""
    title = title.translate(_PLAIN_BRACKETS)
    found = _BRACKETED.search(title) or _SUFFIX.search(title)
    unit = "".join(filter(None, found.groups())) if found else ""
    return "" if unit.isdecimal() else unit


def unit_of_field(message_type: str, field: str) -> str:
    """Empty if the message does not say."""
    text = f"{message_type.rpartition('/')[2]}:{field.partition('[')[0]}"
    return next((unit for pattern, unit in _UNITS if re.match(pattern, text)), "")
