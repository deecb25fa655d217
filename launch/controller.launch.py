"""The controller alone, for a real robot."""

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from fce_dpc_ros.settings.parameter_file import NODE_NAME, read_parameter_file


def _node(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    # Left to launch_ros, a missing file is only a warning, and the node would run on its defaults.
    read_parameter_file(given["params_file"], given["name"], given["namespace"])
    switches = {
        name: {"true": True, "false": False}[given[name].lower()]
        for name in ("shadow", "use_sim_time")
        if given[name]
    }
    node = Node(
        package="fce_dpc_ros",
        executable="controller",
        name=given["name"],
        namespace=given["namespace"],
        parameters=[given["params_file"], *([switches] if switches else [])],
        output="screen",
    )
    return [node]


def generate_launch_description() -> LaunchDescription:
    switch = {"default_value": "", "choices": ["", "true", "false", "True", "False"]}
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", description="The controller's parameter file."),
            DeclareLaunchArgument("name", default_value=NODE_NAME, description="The node's name."),
            DeclareLaunchArgument("namespace", default_value="", description="Its namespace."),
            DeclareLaunchArgument("shadow", description="Overrides the file's.", **switch),
            DeclareLaunchArgument("use_sim_time", description="Overrides the file's.", **switch),
            OpaqueFunction(function=_node),
        ]
    )
