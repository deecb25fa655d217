"""What to do after a replay: with the node, the LeRobot plug-in, or a few lines of Python."""

import shlex
from pathlib import Path
from typing import Any, NamedTuple

from ...settings.parameters import POSITION

Summary = dict[str, Any]
CHECKPOINT = "model.fce"
_LAUNCH = "ros2 launch fce_dpc_ros controller.launch.py"


class Advice(NamedTuple):
    sentence: str
    code: list[str]


def advice(summary: Summary, parameters: Path) -> Advice:
    """Each first step only watches. `parameters` is the exported file."""
    if not summary["trustworthy"]:
        sentence = (
            "Next: do as the verdict says, then run this replay command again with --overwrite."
        )
        return Advice(sentence, [])
    rows = summary["following"]
    if rows and not any(row["max_correction"] for row in rows):
        return Advice("Next: replay a recording of the arm's other joints.", [])
    if summary["is_from_ros"]:
        sentence = f"Next, check the topics in {parameters.name}, and watch the robot."
        command = f"{_LAUNCH} {shlex.quote(f'params_file:={parameters}')}"
        return Advice(f"{sentence} This sends nothing:", [command])
    if summary["plug_in_type"]:
        return _with_plug_in(summary["plug_in_type"])
    if rows and POSITION in summary["takes"]:
        return _with_joints(summary)
    return _with_controller(summary, parameters.with_name(CHECKPOINT))


def _with_plug_in(robot_type: str) -> Advice:
    return Advice(
        "Next, install the LeRobot plug-in (docs/lerobot.md), and give your LeRobot command these "
        "flags. The arm then moves as it does today, until you leave out the second:",
        [f"--robot.type={robot_type} --robot.shadow=true"],
    )


def _with_joints(summary: Summary) -> Advice:
    """Every channel that takes no position is passed through."""
    channels = zip(summary["outputs"], summary["following"], summary["takes"], strict=True)
    bounds = {name: row["max_correction"] for name, row, kind in channels if kind == POSITION}
    return Advice(
        "Next, check these bounds, and put this in your own loop (docs/lerobot.md). It passes your "
        "goals on unchanged, until you leave out `shadow`:",
        [
            "from fce_dpc_ros import JointCorrector",
            f"bounds = {bounds!r}",
            "corrector = JointCorrector(bounds, bounds, shadow=True)",
            "commands = corrector.step(positions, goals)  # at each tick; all are dicts by name",
            "print(corrector.close())",
        ],
    )


def _with_controller(summary: Summary, checkpoint: Path) -> Advice:
    code = [
        "from fce_dpc_ros import Controller",
        f"controller = Controller.load({str(checkpoint)!r})",
        "controller.clear_history()",
        "controller.forget_command()",
    ]
    rate = f"at {1 / summary['period']:.4g} Hz"
    if summary["has_baseline"]:
        effect = "It returns your baseline's command, until you leave out `shadow`"
        code.append("controller.shadow = True")
        code.append(f"command = controller.step(measured, reference)  # {rate}")
    else:
        effect = "It only learns, until you call `step(measured, reference)` in place of `observe`"
        code.append(f"controller.observe(measured, your_command)  # {rate}")
    return Advice(
        "Next, check the limits in params.yaml, which also starts the ROS node, and put this in "
        f"your own loop. {effect}:",
        code,
    )
