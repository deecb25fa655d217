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
from fce_dpc_ros.sim.options import ARGUMENTS, variant_name
from fce_dpc_ros.sim.plots import report_run


def _nodes(arguments: dict[str, str]) -> list[object]:
    folder = tempfile.mkdtemp(prefix="fce_dpc_sim_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    name = variant_name(arguments)
    result = Path(arguments["result_file"] or Path(folder, "run.npz"))
    arguments = {**arguments, "result_file": str(result)}

    def report(context: object) -> list[LogInfo]:
        picture = Path("results", f"{name}.png").resolve()
        return (
            [LogInfo(msg=report_run(result, name, picture, arguments))] if result.exists() else []
        )

    running = {"controller", "plant"}

    def ended(executable: str) -> list[OpaqueFunction]:
        """The report comes last, once both have had their say."""

        def count(context: object) -> list[LogInfo]:
            running.discard(executable)
            return [] if running else report(context)

        return [OpaqueFunction(function=count)]

    files, environment = prepare(arguments, Path(folder))
    nodes = [
        Node(
            package="fce_dpc_ros",
            executable=executable,
            parameters=[str(file)],
            additional_env={**environment, **launcher_environment()},
            output="screen",
            on_exit=fail_with(Shutdown(), always=ended(executable)),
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
