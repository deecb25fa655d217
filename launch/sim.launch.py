"""The controller against a simulated plant, on this machine only. It ends when the plant does."""

import atexit
import shutil
import tempfile
from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, Shutdown
from launch_ros.actions import Node

from fce_dpc_ros.ros.launching import fail_with, launcher_environment, scoped
from fce_dpc_ros.ros.sim.processes import prepare
from fce_dpc_ros.sim.options import ARGUMENTS


def _nodes(arguments: dict[str, str]) -> list[object]:
    folder = tempfile.mkdtemp(prefix="fce_dpc_sim_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    files, environment = prepare(arguments, Path(folder))
    nodes = [
        Node(
            package="fce_dpc_ros",
            executable=executable,
            parameters=[str(file)],
            additional_env={**environment, **launcher_environment()},
            output="screen",
            on_exit=fail_with(Shutdown()),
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
