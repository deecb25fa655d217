"""Logs of drives that come with no trajectory controller's state, and no parameters."""

import json

import numpy as np
import pytest

from fce_dpc_ros import Controller
from fce_dpc_ros.settings.parameter_file import read_settings_file
from support.bags import replay
from support.field import rms
from support.servo import Servo, follow
from support.surprises import path, wandering

PAIR = "--input", "target_q", "--output", "actual_q"


def table(file, hz=100, kept=slice(None), **columns):
    rows = np.column_stack([np.arange(len(columns[[*columns][0]])) / hz, *columns.values()])
    np.savetxt(file, rows[kept], "%.7g", ",", header=",".join(["time", *columns]), comments="")
    return file


def log(folder, reference, **traits):
    value = follow(Servo(**traits), reference).value + 2e-5 * noise(len(reference))
    return table(folder / "log.csv", target_q=reference, actual_q=value)


def noise(count):
    return np.random.default_rng(0).standard_normal(count)


def test_a_drive_s_table_gives_a_bounded_correction_that_reaches_its_estimate(tmp_path):
    traits = {"dead_s": 0.04, "sag": 0.004}
    summary = replay(log(tmp_path, wandering(30), **traits), out := tmp_path / "out", *PAIR)
    (joint,), parameters = summary["following"], read_settings_file(out / "params.yaml")
    assert summary["is_drive"] and "taken for a drive that takes positions" in str(summary)
    assert summary["verdict"].startswith("It is worth trying")
    assert joint["lag"] == pytest.approx(0.095, abs=0.008) and joint["shares"]["sag"] > 0.01
    controller = Controller.load(out / "model.fce", parameters)
    controller.shadow = False
    assert controller.settings.corrects_a_drive and controller.settings.hold_on_fault
    assert controller.settings.correction_bound == (joint["needed_correction"],)
    reached = rms(follow(Servo(**traits), wandering(30), controller, False).error[300:])
    assert reached < 3 * joint["estimated_rmse"] < joint["rmse"]

    page = (out / "report.html").read_text("utf-8")
    data = json.loads(page.split('type="application/json">')[1].split("</script>")[0])
    assert data["sections"][0]["title"] == "The step response" and data["leading"] == 2
    assert page.index("made of") < page.index("1-step RMSE")


def test_takes_overrides_the_decision(tmp_path):
    file = log(tmp_path, wandering(20))
    assert not replay(file, tmp_path / "out", *PAIR, "--takes", "effort")["is_drive"]
    replay(file, tmp_path / "out", *PAIR, "--takes", "speed")
    parameters = read_settings_file(tmp_path / "out" / "params.yaml")
    assert parameters["stop_at_zero"] and 0.15 < parameters["input_max"][0] < 0.25


def test_a_plant_that_does_not_follow_its_input_is_no_drive(tmp_path):
    steps = np.random.default_rng(0).choice([-1.0, 1.0], 60).repeat(25)
    file = table(tmp_path / "a.csv", target_q=steps, actual_q=3 * follow(Servo(), steps).value)
    assert not replay(file, tmp_path / "out", *PAIR)["is_drive"]


def test_a_bound_that_the_log_needs_is_the_one_that_is_written(tmp_path):
    summary = replay(log(tmp_path, path(21, size=2), dead_s=0.06), tmp_path / "out", *PAIR)
    (joint,), parameters = summary["following"], read_settings_file(tmp_path / "out/params.yaml")
    assert 0.2 < joint["needed_correction"] == parameters["max_correction"][0]
    assert summary["comparison"]["outlook"] == "better"
    assert joint["estimated_rmse"] < 0.5 * joint["rmse"]


def test_a_parked_joint_does_not_speak_for_the_others(tmp_path):
    moving, parked = wandering(20), 1e-4 * np.sin(np.arange(2000) / 90)
    columns = {"target_q": moving, "actual_q": follow(Servo(), moving).value + 2e-5 * noise(2000)}
    file = table(tmp_path / "a.csv", **columns, cmd=parked, pos=0.002 + 1e-6 * noise(2000))
    summary = replay(file, tmp_path / "out", *PAIR, "--input", "cmd", "--output", "pos")
    assert summary["trustworthy"] and "hardly moved" in summary["output_verdicts"][1]
    assert [joint["moved"] for joint in summary["following"]] == [True, False]


def test_a_slow_move_that_is_rounded_is_no_slow_sensor(tmp_path):
    reference = path(24, size=0.01, travel=5, rest=1)
    value = follow(Servo(dead_s=0.05), reference).value.round(4)
    summary = replay(
        table(tmp_path / "a.csv", target_q=reference, actual_q=value), tmp_path / "o", *PAIR
    )
    assert summary["trustworthy"] and summary["following"][0]["lag"] == pytest.approx(0.105, 0.2)


def test_a_rounded_column_is_no_label_of_sources(tmp_path):
    reference, kept = wandering(30), np.random.default_rng(0).random(3000) > 0.1
    value = follow(Servo(), reference).value + 2e-5 * noise(3000)
    speed = (np.gradient(value) * 100 / 0.06).round() * 0.06
    file = table(tmp_path / "a.csv", 100, kept, target_q=reference, actual_q=value, speed=speed)
    assert 8 <= len(set(speed)) <= 12 and replay(file, tmp_path / "out", *PAIR)["trustworthy"]


def test_a_lag_that_no_correction_can_make_up_for_is_named(tmp_path):
    file = log(tmp_path, wandering(30), dead_s=0.85)
    summary = replay(file, tmp_path / "out", *PAIR, "--takes", "position")
    assert "about 0.9 s late" in summary["verdict"] and not summary["trustworthy"]


@pytest.mark.parametrize("late", [0, 2])
def test_feedback_that_is_an_echo_is_named(tmp_path, late):
    reference = wandering(20)
    file = table(
        tmp_path / "a.csv", target_q=reference, actual_q=np.r_[[0] * late, reference][:2000]
    )
    summary = replay(file, tmp_path / "out", *PAIR)
    assert "echo" in summary["verdict"] and not summary["following"]


def test_a_lag_of_a_small_part_of_a_sample_is_found(tmp_path):
    reference = wandering(15, size=2)
    value = reference - 0.1 * np.gradient(reference) + 2e-5 * noise(1500)
    file = table(tmp_path / "a.csv", target_q=reference, actual_q=value)
    summary = replay(file, tmp_path / "out", *PAIR)
    assert summary["following"][0]["lag"] == pytest.approx(0.001, rel=0.15)
