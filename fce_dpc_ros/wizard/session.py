"""From what was seen of a robot to its parameter file, and what to tell the user."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ..settings.arm_wiring import TRAJECTORY, rate_for_plans
from . import arms
from .description import described
from .meaning import POSITION, Meaning, meaning_of
from .namespaces import namespace_of
from .proposal import propose
from .survey import Seen
from .writing import Extras, parameter_text, tidy_rate


def file_for(
    topics: Mapping[str, Seen],
    path: Path,
    selectors: tuple[Sequence[str], Sequence[str]] = ((), ()),
    given: Meaning = Meaning(),  # noqa: B008
    limits: tuple[Sequence[float], Sequence[float]] = ((), ()),
    is_simulated: bool = False,
) -> tuple[str, str]:
    """The file's text, and the next steps. `selectors` are of the outputs, and of the inputs."""
    output, command = propose(topics, *selectors, given)
    takes, joints = meaning_of(topics[command.topic], given)
    rate, plans = topics[output.topic].rate, command.type == TRAJECTORY
    launch = f"ros2 launch fce_dpc_ros controller.launch.py params_file:={path}"
    lines, moveit = [], ""
    if takes == POSITION and joints:
        topics = arms.without_other_robots(topics, command.topic)
        arms.check_feedback(topics, joints, output.topic, plans)
        lines = [
            *arms.neighbours(topics, joints, command.topic),
            *arms.from_description(topics, joints),
        ]
        moveit, namespace = (
            arms.moveit_entry(joints, command.topic),
            namespace_of(command.topic),
        )
        launch += f" namespace:={namespace}" * bool(namespace)
        if plans:
            rate = rate_for_plans(tidy_rate(rate))
            limits = limits if any(limits) else arms.joint_limits(topics, joints)
    checkpoint = path.resolve().with_name(f"{path.stem}.model.fce")
    extras = Extras(takes, checkpoint, is_simulated, lines, described(topics, joints))
    text = parameter_text(output, command, rate, *limits, extras)
    return text, f"Written to {path}. To watch, sending nothing:\n  {launch}\n{moveit}"
