"""The controller against a simulated plant, on this machine only. It ends when the plant does."""

import atexit
import shutil
import tempfile
from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from fce_dpc_ros.ros.launching import fail_with, launcher_environment, scoped
from fce_dpc_ros.ros.sim.processes import prepare
from fce_dpc_ros.sim.options import ARGUMENTS
from fce_dpc_ros.sim.plots import report_run


def _nodes(arguments: dict[str, str]) -> list[object]:
    folder = tempfile.mkdtemp(prefix="fce_dpc_sim_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    plant = arguments["plant"]
    result = Path(arguments["result_file"] or Path(folder, "run.npz"))
    arguments = {**arguments, "result_file": str(result)}

    def report(context: object) -> list[LogInfo]:
        picture = Path("results", f"{plant}.png").resolve()
        return [LogInfo(msg=report_run(result, plant, picture))] if result.exists() else []

    ends = {"controller": [], "plant": [OpaqueFunction(function=report)]}
    files, environment = prepare(arguments, Path(folder))
    nodes = [
        Node(
            package="fce_dpc_ros",
            executable=executable,
            parameters=[str(file)],
            additional_env={**environment, **launcher_environment()},
            output="screen",
            on_exit=fail_with(*ends[executable], Shutdown()),
        )
        for executable, file in files.items()
    ]
    return [LogInfo(msg=f"On localhost, ROS_DOMAIN_ID={environment['ROS_DOMAIN_ID']}"), *nodes]


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, scoped(ARGUMENTS, _nodes)])
