"""The controller against a simulated plant, on this machine only. It ends when the plant does."""

import atexit
import shutil
import tempfile
from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from fce_dpc_ros.ros.sim.processes import prepare
from fce_dpc_ros.sim.options import ARGUMENTS


def _nodes(context: LaunchContext) -> list[object]:
    folder = tempfile.mkdtemp(prefix="fce_dpc_sim_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    arguments = {name: context.launch_configurations[name] for name in ARGUMENTS}
    files, environment = prepare(arguments, Path(folder))
    nodes = [
        Node(
            package="fce_dpc_ros",
            executable=executable,
            parameters=[str(file)],
            additional_env=environment,
            output="screen",
            on_exit=Shutdown(),
        )
        for executable, file in files.items()
    ]
    return [LogInfo(msg=f"On localhost, ROS_DOMAIN_ID={environment['ROS_DOMAIN_ID']}"), *nodes]


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_nodes)])
