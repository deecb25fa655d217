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


FAULTS = [
    "  trip_max: 3",
    "  ros_parameters:\n    trip_max: 3",
    "trip_max: [3]",
    "ros__parameters:\n  x: 1",
]


@pytest.mark.parametrize("seed", range(12))
def test_every_setting_takes_effect_or_the_file_is_refused_as_ros_refuses_it(rig, tmp_path, seed):
    file, choose = tmp_path / "robot.yaml", random.Random(seed)
    lines = generated(choose).splitlines()
    lines = [line + choose.choice(["", "\t", "\t# note", "  # note"]) for line in lines]
    file.write_text(text := "\n".join(lines) + "\n", "utf-8")
    assert repr(sorted(read_parameter_file(file, namespace="left").items())) == repr(
        sorted(as_ros_reads(file).items())
    )
    text += f"/**:\n  ros__parameters:\n    kept: 1\n{FAULTS[seed % len(FAULTS)]}\n"
    file.write_text(text, "utf-8")
    with pytest.raises(Exception, match="params"):
        as_ros_reads(file)
    file.write_text(f"{text}/**: {{ros__parameters: {{mended: [0, 0.5]}}}}\n", "utf-8")
    with pytest.raises(ParameterError, match=f"line {text.count(chr(10))}: .*no effect"):
        acceptable_to_ros(str(file), tmp_path / "mended.yaml")


@pytest.mark.parametrize(
    "block, expected",
    [
        ("<<: *a\n    x: 2.5", 2.5),
        ("x: 2.5\n    <<: *a", 2.5),
        ("<<: [*a, *b]", 100),
        ("<<: [*b, *a]", 7.5),
    ],
)
def test_anchors_merge_as_yaml_means_them(rig, tmp_path, block, expected):
    anchors = "first: &a {x: 100}\n" + "second: &b {x: 7.5}\n" * ("*b" in block)
    (file := tmp_path / "a.yaml").write_text(f"{anchors}/**:\n  ros__parameters:\n    {block}\n")
    mended = acceptable_to_ros(str(file), tmp_path / "mended.yaml")
    assert read_parameter_file(file) == as_ros_reads(mended) == {"x": expected}


@pytest.mark.parametrize(
    "text, advice",
    [
        ("/**:\n\tros__parameters:\n", "line 2: .*tab.*spaces"),
        ("/**:\n  ros__parameters:\n\xa0\xa0  seed: 1\n", "line 3: .*non-breaking"),
        ("/**:\n  ros__parameters:\n    seed:\xa01\n    order: 2\n", "line 3: .*non-breaking"),
        ("```yaml\n/**:\n  ros__parameters: {seed: 1}\n```\n", "line 1: .*fence"),
    ],
)
def test_pasted_text_gets_its_line_its_cause_and_the_fix(tmp_path, text, advice):
    (tmp_path / "a.yaml").write_text(text, "utf-8")
    with pytest.raises(ParameterError, match=advice):
        read_parameter_file(tmp_path / "a.yaml")


def test_utf_16_is_read_as_ros_reads_it(rig, tmp_path):
    (file := tmp_path / "a.yaml").write_text("/**:\n  ros__parameters: {seed: 1}  # °C", "utf-16")
    assert read_parameter_file(file) == as_ros_reads(file) == {"seed": 1}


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
    rig.await_reports(3)
    assert robot.commands == []


def test_files_for_another_node_are_refused_with_the_full_name(rig, tmp_path):
    (tmp_path / "robot.yaml").write_text("/fce_dpc: {ros__parameters: {input_max: [1.0]}}")
    arguments = "--params-file", tmp_path / "robot.yaml", "-r", "__ns:=/robot1"
    process = rig.start({"use_sim_time": False}, *arguments)
    assert rig.exit_code(process) == 2 and "the node /robot1/fce_dpc" in process.output()
