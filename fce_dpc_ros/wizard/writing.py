"""The commented parameter file."""

import json
from collections.abc import Sequence
from typing import Any

from ..errors import ParameterError
from ..settings.validation import resolve
from .proposal import JOINTS, TWISTS, Side


def parameter_text(
    output: Side, command: Side, rate: float, low: Sequence[float], high: Sequence[float]
) -> str:
    m, p = len(command.fields), len(output.fields)
    if len(low) not in (1, m) or len(high) not in (1, m):
        raise ParameterError(
            f"give the limits of {command.topic} with --min and --max: one number, or one each for "
            f"{', '.join(command.fields)}"
        )
    low, high = (list(each) * (m // len(each)) for each in (low, high))
    safe = [min(max(0.0, least), most) for least, most in zip(low, high, strict=True)]
    order = "check that the controller lists its joints in this order" * (output.type == JOINTS)
    lines: list[tuple[str, Any, str]] = [
        ("shadow", True, "it only watches, until ~/take_over or shadow:=false"),
        ("rate_hz", float(f"{rate:.2g}"), f"measured on {output.topic}"),
        ("n_outputs", p, ""),
        ("output_topic", output.topic, ""),
        ("output_type", output.type, ""),
        ("output_fields", output.fields, order),
        ("n_inputs", m, ""),
        ("command_topic", command.topic, ""),
        ("command_type", command.type, ""),
        ("command_fields", command.fields, ""),
        ("input_min", low, "hard limits"),
        ("input_max", high, ""),
        ("input_safe", safe, "sent on every fault; check that it is safe"),
        ("reference_topic", "reference", "a Float64MultiArray, with one value per output"),
    ]
    if command.type in TWISTS:
        lines += [
            ("reference_default", [0.0] * p, "stand still until told otherwise"),
            ("keep_reference", False, "and never resume an old speed"),
        ]
    resolve({name: value for name, value, _ in lines})
    body = "".join(
        f"    {name}: {json.dumps(value).replace('Infinity', '.inf')}{f'  # {note}' * bool(note)}\n"
        for name, value, note in lines
    )
    advice = (
        "    # If a PID holds this robot now, add its gains: baseline_p, baseline_i, baseline_d.\n"
    )
    return f"/**:\n  ros__parameters:\n{body}{advice}"
