"""A verdict or a figure is given only where the log supports it."""

from dataclasses import replace

import numpy as np
import pytest

from fce_dpc_ros.replay.fitting.character import character
from fce_dpc_ros.replay.fitting.units import unit_of_field
from fce_dpc_ros.replay.readers.timebase.sources import labelled_sources, unlabelled_sources
from fce_dpc_ros.replay.request import Request
from fce_dpc_ros.replay.run import analyse_recording
from support.bags import refusal, replay

UY = "--input", "u", "--output", "y"


def table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.15g", ",", header=header, comments="")
    return path


def lagged(inputs, gain=0.9, samples=8):
    outputs = np.zeros(len(inputs))
    for t in range(1, len(inputs)):
        outputs[t] = outputs[t - 1] + (gain * inputs[t - 1] - outputs[t - 1]) / samples
    return outputs


STEPS = np.tile([4.0, 6, 5, 3], 3).repeat(100)
NOISE = np.random.default_rng(0).standard_normal((2, len(STEPS)))
TIME = 0.01 * np.arange(len(STEPS))


@pytest.mark.parametrize("ticks", [1, 1.6, 2.5, 4])
def test_a_coarse_noisy_sensor_is_one_source_and_two_such_are_two(ticks):
    speed = np.rint(lagged(10 * STEPS) + ticks * NOISE[0])
    assert unlabelled_sources("speed", speed, STEPS[:, None]) is None
    mixed = speed + 100 * (np.arange(len(speed)) % 2)
    assert unlabelled_sources("speed", mixed, STEPS[:, None]).cause == "mixed sources"


@pytest.mark.parametrize("scale", [0.02, -0.02, 0.03])
def test_a_column_of_rounded_readings_names_no_sources_but_a_device_number_does(scale):
    wheel, device = lagged(STEPS) + 0.2 * NOISE[0], (NOISE[1] > 0).astype(int)
    assert labelled_sources("v", (scale * wheel).round(2).astype(str), wheel) is None
    for offset in (2, 20):
        assert labelled_sources("id", device.astype(str), wheel + offset * device)


@pytest.mark.parametrize(("unit", "start"), [("us", 0), ("ns", 0), ("ms", 1.7e9)])
def test_a_header_whose_unit_cannot_be_right_gets_a_question(tmp_path, capsys, unit, start):
    log = table(tmp_path / "a.csv", f"time ({unit}),u,y", start + TIME, STEPS, lagged(STEPS))
    assert "--time-unit" in refusal(capsys, log, tmp_path / "out", *UY)
    assert replay(log, tmp_path / "out", *UY, "--time-unit", "s")["period"] == pytest.approx(0.01)


@pytest.mark.parametrize(("unit", "factor"), [("ms", 1), ("s", 1e6)])
def test_a_header_whose_unit_is_unlikely_is_not_trusted(tmp_path, unit, factor):
    log = table(tmp_path / "a.csv", f"time ({unit}),u,y", factor * TIME, STEPS, lagged(STEPS))
    assert replay(log, tmp_path / "out", *UY)["cause"] == "time unit"


def test_a_simulated_run_that_stops_gives_no_figure(tmp_path):
    outputs = lagged(STEPS) + 0.01 * NOISE[0]
    log = table(tmp_path / "a.csv", "time,u,y,r", TIME, STEPS, outputs, STEPS)
    (tmp_path / "p.yaml").write_text(
        "/**: {ros__parameters: {trip_error: 0.001, trip_error_s: 0.02}}"
    )
    options = *UY, "--reference", "r"
    assert replay(log, tmp_path / "out", *options)["comparison"]
    summary = replay(log, tmp_path / "out", *options, "--params", tmp_path / "p.yaml")
    assert summary["comparison"] is None and "a simulated run stopped" in summary["warnings"][-1]


def test_each_output_gets_its_own_verdict(tmp_path):
    outputs = lagged(STEPS) + 0.01 * NOISE[0], NOISE[1].cumsum()
    log = table(tmp_path / "a.csv", "time,u,y,z", TIME, STEPS, *outputs)
    summary = replay(log, tmp_path / "out", *UY, "--output", "z")
    good, bad = summary["output_verdicts"]
    assert good.startswith("the model predicts") and bad.startswith("the model does not")
    assert not summary["trustworthy"]


@pytest.mark.parametrize("seed", range(4))
def test_a_gain_that_is_given_is_near_the_true_one(tmp_path, seed):
    random = np.random.default_rng(seed)
    inputs = np.sin(np.outer(TIME, random.uniform(0.5, 3, 3))).sum(axis=1)
    outputs = lagged(inputs, 0.8, 20) + 0.02 * random.standard_normal(len(TIME))
    (tmp_path / "p.yaml").write_text(
        "/**: {ros__parameters: {baseline_feedforward: 1.0, max_correction: 0.5}}"
    )
    log = table(tmp_path / "a.csv", "time,u,y", TIME, inputs, outputs)
    summary = replay(log, tmp_path / "out", *UY, "--params", tmp_path / "p.yaml")
    assert summary["plant"][0]["gain"] in (None, pytest.approx(0.8, rel=0.25))


def test_a_gain_that_does_not_reproduce_the_log_is_withheld(tmp_path):
    log = table(tmp_path / "a.csv", "time,u,y", TIME, STEPS, lagged(STEPS) + 0.01 * NOISE[0])
    analysis = analyse_recording(Request(log, tmp_path, ["u"], ["y"]), [])
    grid, known = analysis.grid, (analysis.controller.model, analysis.responses[-1], 0.01, [1.0])
    assert character(*known, grid)[0]["gain"] == pytest.approx(0.9, rel=0.05)
    assert character(*known, replace(grid, outputs=2 * grid.outputs))[0]["gain"] is None


@pytest.mark.parametrize(
    ("kind", "field", "unit"),
    [
        ("nav_msgs/msg/Odometry", "twist.twist.angular.z", "rad/s"),
        ("geometry_msgs/msg/Twist", "linear.x", "m/s"),
        ("sensor_msgs/msg/JointState", "velocity[position_motor]", "rad/s or m/s"),
        ("std_msgs/msg/Float64", "data", ""),
    ],
)
def test_units_are_those_that_the_message_gives(kind, field, unit):
    assert unit_of_field(kind, field) == unit
