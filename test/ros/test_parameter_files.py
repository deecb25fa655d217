"""Parameter files, against rcl's own parser and the real node."""

import random

import pytest
import rclpy
from rclpy.signals import SignalHandlerOptions

from fce_dpc_ros import ParameterError
from fce_dpc_ros.ros.declarations import plain
from fce_dpc_ros.settings.parameter_file import acceptable_to_ros, read_parameter_file
from support.rig import Robot

SCALARS = [
    *("y", "n", "Y", "No", "on", "OFF", "yEs", "'y'", '"true"', "!!str 5", "!!float 3", "text"),
    *("010", "08", "0x1F", "-0", "+7", "1_000", "1e-4", "1.", ".5", "-.inf", "inf", "0x1p-2"),
    *("1:30", "2024-01-02", "0o17", "99999999999999999999", "'1e-4'", "a b", "é"),
    *("[1, 2]", "[1e-3, 2.5]", "[y, off]", "[a, 'n']", "!!python/tuple [-1.0]"),
]
NODES = ["/**", "/**", "/left/fce_dpc", "left/fce_dpc", "/*/fce_dpc", "/**/fce_dpc", "/fce_dpc"]


def as_ros_reads(path):
    context = rclpy.Context()
    arguments = ["test", "--ros-args", "--params-file", str(path)]
    rclpy.init(args=arguments, context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = rclpy.create_node("fce_dpc", namespace="left", context=context)
        values = {name: plain(each.value) for name, each in node._parameter_overrides.items()}
        node.destroy_node()
        return values
    finally:
        rclpy.shutdown(context=context)


def generated(choose):
    lines = []
    for node in ["/**", *choose.choices(NODES, k=3), "left:\n  fce_dpc"]:
        indent = "  " * (1 + node.count("\n"))
        lines += [f"{node}:", f"{indent}ros__parameters:"]
        for name in choose.choices("abcdefghijklmnop", k=6):
            lines.append(f"{indent}  {name}: {choose.choice(SCALARS)}")
        lines += [f"{indent}  group:", f"{indent}    inner: {choose.choice(SCALARS)}"]
    return "\n".join(lines) + "\n"


def test_generated_files_mean_what_they_mean_to_ros(rig, tmp_path):
    file, choose = tmp_path / "robot.yaml", random.Random(0)
    for _ in range(20):
        file.write_text(generated(choose), "utf-8")
        theirs = as_ros_reads(file)
        assert repr(sorted(read_parameter_file(file, namespace="left").items())) == repr(
            sorted(theirs.items())
        )
        with file.open("a") as more:
            more.write("/**:\n  ros__parameters:\n    mixed: [0, 0.5]\n")
        mended = as_ros_reads(acceptable_to_ros(str(file), tmp_path / "mended.yaml"))
        assert repr(sorted(mended.items())) == repr(sorted({**theirs, "mixed": [0.0, 0.5]}.items()))


def test_a_legacy_encoding_gets_advice(tmp_path):
    (tmp_path / "a.yaml").write_text("/**:\n  ros__parameters: {seed: 1}  # 20 °C", "cp1252")
    with pytest.raises(ParameterError, match="not UTF-8.*iconv"):
        read_parameter_file(tmp_path / "a.yaml")


@pytest.mark.parametrize(
    "text, switch",
    [
        (
            "/**: {ros__parameters: {shadow: true}}\n"
            "/**: {ros__parameters: {prior_scale: [0, .5]}}",
            "",
        ),
        (
            "/**: {ros__parameters: {seed: 1}}\n/fce_dpc: {ros__parameters: {shadow: false}}",
            "-p shadow:=true",
        ),
        (
            "/fce_dpc: {ros__parameters: {shadow: y, order: null, "
            "input_min: !!python/tuple [-1.0]}}",
            "",
        ),
    ],
    ids=["two blocks", "the switch wins", "a dump and a tuple"],
)
def test_a_node_told_to_watch_does_not_drive(rig, tmp_path, text, switch):
    (tmp_path / "robot.yaml").write_text(text)
    robot = Robot(rig)
    rig.start(None, "--params-file", tmp_path / "robot.yaml", *switch.split())
    rig.until_status("observing")
    rig.spin(0.2)
    assert robot.commands == []


def test_files_for_another_node_are_refused_with_the_full_name(rig, tmp_path):
    (tmp_path / "robot.yaml").write_text("/fce_dpc: {ros__parameters: {input_max: [1.0]}}")
    arguments = "--params-file", tmp_path / "robot.yaml", "-r", "__ns:=/robot1"
    process = rig.start({"use_sim_time": False}, *arguments)
    assert rig.exit_code(process) == 2 and "the node /robot1/fce_dpc" in process.output()
