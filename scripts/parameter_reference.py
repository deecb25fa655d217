"""Prints docs/parameters.md from the schema."""

import math
import sys

from fce_dpc_ros.settings import parameters
from fce_dpc_ros.sim.options import ARGUMENTS, PLANT_SCHEMA

SECTIONS = {
    "preset": "Channels and limits",
    "output_weight": "Cost and excitation",
    "horizon": "Model",
    "warmup_steps": "Start",
    "baseline_p": "The baseline and its correction",
    "noise_variance": "Adaptation",
    "prior_scale": "Prior",
    "rate_hz": "Node",
    "output_topic": "Messages",
}
INTRODUCTION = f"""\
<!-- Generated: PYTHONPATH=. python scripts/parameter_reference.py > docs/parameters.md -->
# Parameters

These are the node's ROS parameters and the keys of `Controller.from_parameters`. Most users set
only a few: [On your robot](robot.md) has those, and [Tuning](tuning.md) says what to change next.

An *input* is a command to the machine, and an *output* is a measurement of it. Each is one
*channel*. The *baseline* is what would be sent with no correction. The *warm-up* is a start in
which a test signal moves the machine, so that a first model can be learnt; a drive needs none.
[Method](method.md) explains the symbols.

A single number serves for every channel, and an integer for any float. ROS itself wants a list
written as all integers or all decimals. `.inf` leaves one channel without a limit.

*Live* parameters may change while the controller runs; the others only while the node is
unconfigured. A default in brackets is that of `preset: paper`. Weights apply to the signals
after `scaling`.

Besides the ranges below, order × (inputs + outputs) is at most {parameters.MAX_COEFFICIENTS}, \
and horizon × the larger
channel count at most {parameters.MAX_PLAN}."""


def shown(value):
    if value is None or value == "":
        return "unset"
    if isinstance(value, tuple):
        return f"[{', '.join(map(shown, value))}]"
    if isinstance(value, float):
        return "none" if math.isinf(value) else f"{value:g}"
    return str(value).lower() if isinstance(value, bool) else str(value)


def table(schema, sections):
    for name, spec in schema.items():
        if name in sections:
            yield f"\n## {sections[name]}\n"
            yield "| name | default | allowed | meaning |\n|---|---|---|---|"
        default = shown(spec.default) + ("" if spec.paper is None else f" ({shown(spec.paper)})")
        unit = f" Unit: {spec.unit}." if spec.unit else ""
        meaning = spec.description + unit + " *Live.*" * spec.live
        yield f"| `{name}` | {default} | {spec.allowed} | {meaning} |"


def page():
    yield INTRODUCTION
    yield from table(parameters.SCHEMA, SECTIONS)
    yield "\n## Arguments of `sim.launch.py` and `scripts/sim.sh`\n"
    yield "| name | default | meaning |\n|---|---|---|"
    yield from (
        f"| `{name}` | {shown(default)} | {text} |" for name, (default, text) in ARGUMENTS.items()
    )
    yield from table(PLANT_SCHEMA, {"plant": "The plant node"})


if __name__ == "__main__":
    sys.stdout.buffer.write(("\n".join(page()) + "\n").encode())
