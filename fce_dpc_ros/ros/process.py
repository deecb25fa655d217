"""Runs one node until it finishes or a signal arrives, and always lets it close."""

import contextlib
import gc
import itertools
import os
import signal
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..errors import DependencyError, ParameterError
from ..settings.parameter_file import acceptable_to_ros
from ..settings.ros_yaml import scalar

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
LAUNCHER_VARIABLE = "FCE_DPC_LAUNCHER_PID"
LAST_WORDS_S = 0.4  # for an aborted goal's result to reach its client
_SWITCHES = ("shadow", "use_sim_time")


def parameter_files(arguments: Sequence[str]) -> list[str]:
    return [value for flag, value in itertools.pairwise(arguments) if flag == "--params-file"]


def given_switches(arguments: Sequence[str]) -> dict[str, Any]:
    """Those set by `-p`. ROS would let a file's section for this very node override them."""
    pairs = (
        v.partition(":=") for flag, v in itertools.pairwise(arguments) if flag in ("-p", "--param")
    )
    return {name: scalar(text) for name, _, text in pairs if name in _SWITCHES}


def _launcher_watch() -> Callable[[], bool]:
    """Returns a test of whether the launch that started this process is gone.

    Launch leaves its nodes running when it gets SIGTERM or is killed.
    """
    parent, named = os.getppid(), os.environ.get(LAUNCHER_VARIABLE, "")
    words: list[str] = []
    with contextlib.suppress(OSError):
        command = Path(f"/proc/{parent}/cmdline").read_text(errors="replace")
        words = [Path(word).name for word in command.split("\0")]
    if named.isdecimal() and Path("/proc/self").exists() and not Path("/proc", named).exists():
        return lambda: True
    launched = bool(named) or ("ros2", "launch") in itertools.pairwise(words)
    return lambda: launched and os.getppid() != parent


def run_node(make_node: Callable[[], Any], arguments: Sequence[str]) -> None:
    """The node needs `finished`, `close()` and a wall timer, on whose ticks a signal is noticed."""
    received: list[int] = []
    orphaned = _launcher_watch()
    for number in _STOP_SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, lambda number, _: received.append(number))
    try:
        import rclpy
        from rclpy.signals import SignalHandlerOptions

        from .executor import ThriftyExecutor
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
    node = executor = None
    try:
        node = make_node()
        executor = ThriftyExecutor(node)
        gc.freeze()  # a sweep through all that was imported would cost several periods
        while not (received or node.finished or orphaned()):
            executor.spin_once()
    finally:
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)  # a second Ctrl-C must not cut the closing short
        if node is not None:
            node.close()
            if executor and getattr(node, "owes_result", False):
                node.fall_silent()
                end = time.monotonic() + LAST_WORDS_S
                while time.monotonic() < end:
                    executor.spin_once(timeout_sec=0.02)
            node.destroy_node()
        rclpy.shutdown()
