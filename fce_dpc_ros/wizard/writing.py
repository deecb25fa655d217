"""The commented parameter file."""

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import ParameterError
from ..settings.arm_wiring import JOINTS, REFERENCE_TOPIC, TRAJECTORY
from ..settings.validation import resolve
from . import joints
from .arms import Line
from .description import Joint
from .meaning import POSITION, SPEED
from .proposal import TWISTS, Side

SPEED_BOUND = 0.05  # of the range
_NO_SAFE_COMMAND = (
    "Before it takes over, set input_safe: the command on every fault. Only you know a safe one.",
    "Add the gains of the PID that holds it now: baseline_p, baseline_i, baseline_d.",
    "It then only corrects that PID, by at most max_correction.",
)


class Extras(NamedTuple):
    takes: str = ""
    checkpoint: Path | None = None
    simulated_time: bool = False
    lines: Sequence[Line] = ()
    joints: Sequence[Joint] = ()  # in the command's order


def tidy_rate(rate: float) -> float:
    """A measured rate is never exact, and the true one is most often round."""
    rounded = (5 * round(rate / 5), round(rate))
    return float(next((each for each in rounded if abs(each - rate) < 0.015 * rate), f"{rate:.3g}"))


def parameter_text(
    output: Side,
    command: Side,
    rate: float,
    low: Sequence[float],
    high: Sequence[float],
    extras: Extras = Extras(),  # noqa: B008
) -> str:
    m, p = len(command.fields or output.fields), len(output.fields)
    if len(low) not in (1, m) or len(high) not in (1, m):
        raise ParameterError(
            f"give the limits of {command.topic} with --min and --max: one number, or one each for "
            f"{', '.join(command.fields or output.fields)}"
        )
    low, high = (list(each) * (m // len(each)) for each in (low, high))
    takes = SPEED if command.type in TWISTS else extras.takes
    lines: list[Line] = [
        ("shadow", True, "it only watches, until ~/take_over or shadow:=false"),
        ("rate_hz", tidy_rate(rate), f"from the rate of {output.topic}"),
        ("n_outputs", p, ""),
        ("output_topic", output.topic, ""),
        ("output_type", output.type, ""),
        ("output_fields", output.fields, ""),
        ("n_inputs", m, ""),
        ("command_topic", command.topic, ""),
        ("command_type", command.type, ""),
        *[("command_fields", command.fields, "")] * bool(command.fields),
        *_what_it_is(takes, extras.joints, p),
        ("input_min", low, "hard limits"),
        ("input_max", high, ""),
        *_for_what_it_takes(takes, output, command.type == TRAJECTORY),
        *_correction(takes, extras.joints, low, high, p),
        *extras.lines,
    ]
    if extras.checkpoint:
        lines.append(("checkpoint_file", str(extras.checkpoint), "keeps the model between runs"))
    resolve({name: value for name, value, _ in lines})
    if extras.simulated_time:
        lines.append(("use_sim_time", True, "/clock is published"))
    body = "".join(
        f"    {name}: {_yaml(value)}{f'  # {note}' * bool(note)}\n" for name, value, note in lines
    )
    advice = () if takes in (POSITION, SPEED) else _NO_SAFE_COMMAND
    return f"/**:\n  ros__parameters:\n{body}" + "".join(f"    # {line}\n" for line in advice)


def _yaml(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if '"' in text else text.replace("Infinity", ".inf")


def _what_it_is(takes: str, described: Sequence[Joint], outputs: int) -> Iterator[Line]:
    if takes:
        yield "takes", takes, "what the command means"
    if len(described) == outputs:
        yield "joint_names", [joint.name for joint in described], ""


def _for_what_it_takes(takes: str, output: Side, plans: bool) -> Iterator[Line]:
    p = len(output.fields)
    idle = "sends nothing" if plans else "holds the pose"
    if takes == POSITION and output.type == JOINTS:
        yield "reference_topic", REFERENCE_TOPIC, f"until one comes, it {idle}"
        yield "reference_type", TRAJECTORY, ""
    else:
        yield "reference_topic", "reference", "a Float64MultiArray, with one value per output"
    if takes == POSITION and not plans:
        yield "hold_on_fault", True, "a fault repeats the last command"
    elif takes == SPEED:
        yield "reference_default", [0.0] * p, "stand still until told otherwise"
        yield "keep_reference", False, "and never resume an old speed"
        yield "stop_at_zero", True, "a reference of zero gives exactly zero, as does a fault"


def _correction(
    takes: str, described: Sequence[Joint], low: list[float], high: list[float], outputs: int
) -> Iterator[Line]:
    """Nothing, unless there is a drive for each output."""
    if takes not in (POSITION, SPEED) or len(low) != outputs:
        return
    ranges = [most - least for least, most in zip(low, high, strict=True)]
    yield "baseline_feedforward", [1.0] * outputs, "the reference is passed on"
    if takes == POSITION:
        yield from joints.lines_for(
            described if len(described) == outputs else [Joint()] * outputs, ranges
        )
    elif math.inf in ranges:
        raise ParameterError("--min, --max: give finite limits, from which the bound follows")
    else:
        bounds = [float(f"{SPEED_BOUND * each:.2g}") for each in ranges]
        yield "max_correction", bounds, "and corrected by at most this"
