"""Runs one node until it finishes or a signal arrives, and always lets it close."""

import signal
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..errors import DependencyError, ParameterError
from ..settings.parameter_file import acceptable_to_ros

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def run_node(make_node: Callable[[], Any], arguments: Sequence[str]) -> None:
    """The node needs `finished`, `close()` and a wall timer, on whose ticks a signal is noticed."""
    received: list[int] = []
    for number in _STOP_SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, lambda number, _: received.append(number))
    try:
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.signals import SignalHandlerOptions
    except ImportError as error:
        raise DependencyError(
            "the nodes need ROS 2: source your installation, or use the ROS 2 wheels in a virtual "
            f"environment of their own, as scripts/sim.sh does ({error})"
        ) from error

    with tempfile.TemporaryDirectory() as scratch:
        arguments = [
            acceptable_to_ros(argument, Path(scratch, f"{index}.yaml"))
            if arguments[index - 1] == "--params-file"
            else argument
            for index, argument in enumerate(arguments)
        ]
        try:
            # rclpy's own handlers would end the context before the safe command could be sent.
            rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
        except Exception as error:
            raise ParameterError(f"ROS refused the arguments: {error}") from error
    node = None
    try:
        node = make_node()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        while not received and not node.finished:
            executor.spin_once()
    finally:
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)  # a second Ctrl-C must not cut the closing short
        if node is not None:
            node.close()
            node.destroy_node()
        rclpy.shutdown()
