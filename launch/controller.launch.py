"""The controller alone, for a real robot."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch_ros.actions import Node

from fce_dpc_ros.ros.launching import fail_with, launcher_environment, scoped
from fce_dpc_ros.settings.parameter_file import NODE_NAME
from fce_dpc_ros.settings.ros_yaml import read_document

SWITCHES = ("shadow", "use_sim_time")


def _node(given: dict[str, str]) -> list[Node]:
    # Left to launch_ros, a missing file is only a warning, and the node would run on its defaults.
    read_document(given["params_file"])
    switches = [("-p", f"{name}:={given[name].lower()}") for name in SWITCHES if given[name]]
    node = Node(
        package="fce_dpc_ros",
        executable="controller",
        name=given["name"],
        namespace=given["namespace"],
        parameters=[given["params_file"]],
        ros_arguments=[part for switch in switches for part in switch],
        additional_env=launcher_environment(),
        output="screen",
        on_exit=fail_with(),
    )
    return [node]


def generate_launch_description() -> LaunchDescription:
    switch = {"default_value": "", "choices": ["", "true", "false", "True", "False"]}
    arguments = [
        DeclareLaunchArgument("params_file", description="The controller's parameter file."),
        DeclareLaunchArgument("name", default_value=NODE_NAME, description="The node's name."),
        DeclareLaunchArgument("namespace", default_value="", description="Its namespace."),
        *(
            DeclareLaunchArgument(n, description="Overrides the file's.", **switch)
            for n in SWITCHES
        ),
    ]
    return LaunchDescription([*arguments, scoped([each.name for each in arguments], _node)])
