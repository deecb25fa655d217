"""Listens to a running robot for `init`. It publishes no message."""

import contextlib
import functools
import time
from collections.abc import Sequence
from typing import Any

import rclpy
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python

from ..errors import FieldError
from ..settings.arm_wiring import JOINTS, TRAJECTORY
from ..settings.field_path import seconds as stamp_seconds
from ..wizard.description import DESCRIPTION
from ..wizard.namespaces import ARRAY, is_command
from ..wizard.proposal import ODOMETRY
from ..wizard.survey import Seen
from . import qos
from .controller_manager import ControllerStates
from .messages import message_class

DISCOVERY_S, LONGEST_DISCOVERY_S, LONGEST_SILENCE_S = 1.5, 15.0, 6.0
CLOCK, ANSWER_S = "/clock", 2.0
BULKY = ("Image", "PointCloud", "OccupancyGrid", "Marker")


def survey_robot(seconds: float, selectors: Sequence[str] = ()) -> dict[str, Seen]:
    """`selectors` name topics that must be found."""
    rclpy.init(args=[])
    node = rclpy.create_node("fce_dpc_init", enable_rosout=False, start_parameter_services=False)
    try:
        topics = _discover(node, {"/" + each.partition(":")[0].lstrip("/") for each in selectors})
        controllers = ControllerStates(node)
        for name, seen in topics.items():
            if node.count_publishers(name) and not any(word in seen.type for word in BULKY):
                with contextlib.suppress(FieldError):  # its package is not installed
                    hear = functools.partial(
                        _hear, seen, topics[CLOCK] if node.count_publishers(CLOCK) else None
                    )
                    if name.endswith(DESCRIPTION):
                        qos.subscribe_latched(node, message_class(seen.type), name, hear)
                    else:
                        qos.subscribe(node, message_class(seen.type), name, hear, depth=50)
        # A publisher can be known long before its messages get through.
        sensors = [
            seen
            for name, seen in topics.items()
            if seen.type in (JOINTS, ODOMETRY) and node.count_publishers(name)
        ]
        end = time.monotonic() + LONGEST_SILENCE_S
        while not all(seen.times for seen in sensors) and time.monotonic() < end:
            rclpy.spin_once(node, timeout_sec=0.05)
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            rclpy.spin_once(node, timeout_sec=0.05)
        _await_answer(node, controllers)
        for name, seen in topics.items():
            if seen.type in (ARRAY, TRAJECTORY) and seen.listened_to:
                seen.parameters = _listener_parameters(node, name)
            if is_command(name, seen):
                seen.active = controllers.active.get(name.rpartition("/")[0])
        return topics
    finally:
        node.destroy_node()
        rclpy.try_shutdown()


def _discover(node: Any, wanted: set[str]) -> dict[str, Seen]:
    """Wait until a robot's command is there and no more topics come, which can take seconds."""
    start = changed_at = time.monotonic()
    topics: dict[str, Seen] = {}
    while (now := time.monotonic()) < start + LONGEST_DISCOVERY_S:
        found = {
            name: Seen(types[0], node.count_subscribers(name) > 0)
            for name, types in node.get_topic_names_and_types()
        }
        if found != topics:
            topics, changed_at = found, now
        complete = (
            wanted <= set(topics) if wanted else any(is_command(*each) for each in found.items())
        )
        if complete and now > changed_at + DISCOVERY_S:
            break
        time.sleep(0.1)
    return topics


def _await_answer(node: Any, controllers: ControllerStates) -> None:
    controllers.discover()
    end = time.monotonic() + 2 * ANSWER_S
    while controllers.has_manager and not controllers.active and time.monotonic() < end:
        controllers.ask()
        pause = time.monotonic() + 0.1
        while time.monotonic() < pause:
            rclpy.spin_once(node, timeout_sec=0.02)


def _listener_parameters(node: Any, topic: str) -> dict[str, Any]:
    """What a forward command controller of ros2_control says of itself."""
    services = dict(node.get_service_names_and_types())
    found: dict[str, Any] = {}
    for peer in node.get_subscriptions_info_by_topic(topic):
        service = f"{peer.node_namespace.rstrip('/')}/{peer.node_name}/get_parameters"
        if service not in services or peer.node_name == node.get_name():
            continue
        client = node.create_client(GetParameters, service)
        # One at a time, since a name that is unknown spoils the whole answer.
        for name in ("joints", "interface_name") if client.wait_for_service(ANSWER_S) else ():
            answer = client.call_async(GetParameters.Request(names=[name]))
            rclpy.spin_until_future_complete(node, answer, timeout_sec=ANSWER_S)
            for value in answer.result().values if answer.done() else ():
                found |= {name: plain} if (plain := parameter_value_to_python(value)) else {}
    return found


def _hear(seen: Seen, clock: Seen | None, message: Any) -> None:
    """Under a simulator, rates are those of its own time."""
    # Of two publishers on one topic, such as an arm's and a gripper's, the one with more joints.
    if (
        len(getattr(message, "name", "")) < len(getattr(seen.message, "name", ""))
        and seen.type == JOINTS
    ):
        return
    seen.message = message
    stamp = hasattr(message, "header") and stamp_seconds(message.header.stamp)
    if clock is None:
        seen.times.append(time.monotonic())
        seen.stamps += [stamp] * bool(stamp)
    elif stamp:
        seen.times.append(stamp)
    elif clock.message:
        seen.times.append(stamp_seconds(clock.message.clock))
