"""The cause of distrust, loads against changes, and the gain from switching."""

import numpy as np
import pytest

from fce_dpc_ros import Controller
from fce_dpc_ros.loop import trace
from support.bags import INPUTS, OUTPUTS, message, replay, write_bag
from support.plants import Lag, Pi, closed_loop_log

ROWS = np.arange(900)
STEPS = np.random.default_rng(0).uniform(-1, 1, 15).repeat(60)
LOADS = 0.3 * ((ROWS + 30) // 240 % 2)
NOISE = np.random.default_rng(1).standard_normal(900)


def judged(tmp_path, columns, *options):
    """`columns` are u, y and perhaps the reference."""
    rows = np.column_stack(columns)
    names = ["time", "u", "y", "r"][: 1 + rows.shape[1]]
    table = np.c_[0.02 * np.arange(len(rows)), rows]
    np.savetxt(tmp_path / "log.csv", table, "%.6f", ",", header=",".join(names), comments="")
    selection = ["--input", "u", "--output", "y", *["--reference", "r"] * ("r" in names)]
    return replay(tmp_path / "log.csv", tmp_path / "out", *selection, *options)


def slow_plant_in_noise():
    plant, inputs, outputs = Lag(pole=0.998, noise=0.1), np.sign(NOISE[:16]).repeat(150), []
    for command in inputs:
        outputs.append(plant.measure())
        plant.apply([command])
    return inputs, outputs


CAUSES = {
    "constant input": ((0 * INPUTS, OUTPUTS), "constant channel", "'u' is 0 throughout"),
    "constant output": ((INPUTS, 0 * OUTPUTS + 7), "constant channel", "'y' is 7 throughout"),
    "a counter": ((INPUTS, np.arange(600)), "wrong channel", "'y' only counts"),
    "an echo": ((INPUTS, 2 * INPUTS), "wrong channel", "copy of 'u'"),
    "swapped": ((OUTPUTS, INPUTS), "swapped", "--input"),
    "swapped in closed loop": (
        closed_loop_log(Pi(), Lag(), STEPS).T[[1, 0, 2]],
        "swapped",
        "--input",
    ),
    "two devices": (
        (INPUTS.repeat(2), np.c_[OUTPUTS, 5 - OUTPUTS].ravel()),
        "mixed sources",
        "--source",
    ),
    "a slow sensor": ((INPUTS.repeat(5), OUTPUTS.repeat(5)), "slow sensor", "--period 0.1,"),
    "one step": ((ROWS > 400, NOISE), "too little excitation", "moved only 1 times"),
    "no response": ((INPUTS, NOISE[:600]), "too little excitation", "larger steps"),
    "one set-point": (
        closed_loop_log(Pi(), Lag(pole=0.9), 0.5, LOADS).T,
        "too little excitation",
        "steps of the reference",
    ),
}


@pytest.mark.parametrize("case", CAUSES)
def test_the_cause_of_distrust_is_named(tmp_path, case):
    columns, cause, advice = CAUSES[case]
    summary = judged(tmp_path, columns)
    assert (summary["cause"], summary["trustworthy"], summary["comparison"]) == (cause, False, None)
    assert advice in summary["verdict"] and not (tmp_path / "out" / "model.fce").exists()
    assert f"NOT trusted ({cause})" in (tmp_path / "out" / "params.yaml").read_text()


def test_a_period_that_is_far_too_short_is_named(tmp_path):
    assert judged(tmp_path, (INPUTS, OUTPUTS), "--period", 0.004)["cause"] == "period too short"
    assert judged(tmp_path, slow_plant_in_noise())["cause"] == "period too short"


def test_a_coarse_sensor_is_no_slow_one(tmp_path):
    inputs, outputs, _ = closed_loop_log(Pi(), Lag(noise=0), STEPS).T
    assert judged(tmp_path, (inputs, np.round(outputs / 0.05) * 0.05))["trustworthy"]


def test_loads_are_marked_as_loads_and_a_new_gain_as_a_change(tmp_path):
    plant, pi = Lag(noise=0.003), Pi()
    before = closed_loop_log(pi, plant, STEPS, LOADS)
    summary = judged(tmp_path, before.T[:2])
    assert summary["changes"] == [] and summary["loads"] == pytest.approx([4.2, 9, 13.8], abs=0.1)
    plant.gain = 1.6 * plant.gain
    summary = judged(tmp_path, np.vstack([before, closed_loop_log(pi, plant, STEPS)]).T[:2])
    assert summary["changes"] == [pytest.approx(18, abs=1)] and len(summary["loads"]) == 3
    model = Controller.load(tmp_path / "out" / "model.fce").model
    first_move = model.step_response(1) * model.output_scale / model.input_scale
    assert first_move.item() == pytest.approx(0.2 * 3.2, rel=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_a_limit_on_acceleration_is_no_change(tmp_path, seed):
    sizes = np.where(np.arange(30) < 15, 0.1, 1.0)
    references = (sizes * np.random.default_rng(seed).uniform(-1, 1, 30)).repeat(40)
    log = closed_loop_log(Pi(), Lag(noise=0.003, seed=seed, slew=0.03), references)
    summary = judged(tmp_path, log.T[:2])
    assert summary["changes"] == [] and summary["driver_limit"] == [pytest.approx(1.5, rel=0.2)]


@pytest.mark.parametrize(
    "gains, references, outlook",
    [
        ((0.3, 0.03), np.interp(ROWS, ROWS[::30], NOISE[:30] / 2), "better"),
        ((1.8, 0.35), STEPS, "unclear"),
    ],
)
def test_the_gain_from_switching_is_estimated(tmp_path, capsys, gains, references, outlook):
    recorded = closed_loop_log(Pi(*gains), Lag(), references, LOADS / 10)
    limits = {"input_min": recorded[:, 0].min(), "input_max": recorded[:, 0].max()}
    controller, plant = Controller.from_parameters(limits), Lag()
    closed_loop_log(controller, plant, 0 * ROWS[:300])
    ours = closed_loop_log(controller, plant, references, LOADS / 10)
    true = np.divide(*(np.mean((log[60:, 1] - log[60:, 2]) ** 2) for log in (ours, recorded)))
    figures = judged(tmp_path, recorded.T)["comparison"]
    least, usual, most = figures["error_ratio"]
    assert least < usual < most and true / 2 < usual < 2 * true and figures["outlook"] == outlook
    moves = abs(np.diff(recorded[60:, 0])).mean() / np.ptp(recorded[:, 0])
    assert figures["recorded_activity"] == pytest.approx(moves, rel=1e-3)
    assert "Estimate, from a simulation" in capsys.readouterr().out


def test_an_estimate_within_the_recorded_range_says_so_until_limits_are_given(tmp_path):
    recorded, limits = closed_loop_log(Pi(), Lag(), STEPS).T, tmp_path / "limits.yaml"
    limits.write_text("/**:\n  ros__parameters:\n    input_min: -2.0\n    input_max: 2.0\n")
    assert "recorded range" in " ".join(judged(tmp_path, recorded)["warnings"])
    summary = judged(tmp_path, recorded, "--params", str(limits), "--overwrite")
    assert summary["comparison"] and "recorded range" not in " ".join(summary["warnings"])


def test_a_trace_from_shadow_mode_is_compared_too(tmp_path):
    controller = Controller.from_parameters({"input_min": -2, "input_max": 2})
    texts = [trace.encode_snapshot(controller)]
    for number, row in enumerate(closed_loop_log(Pi(), Lag(), STEPS)):
        sample = trace.Sample(0.02 * number, row[1:2], row[None, 2:], observed=row[:1])
        command, report = sample.run(controller), controller.report(outlook=False)
        record = trace.Record(number, sample, command, report.alpha, report.innovation)
        texts.append(trace.encode_record(record))
    content = (("/trace", k + 1, message("std_msgs/msg/String", t)) for k, t in enumerate(texts))
    summary = replay(write_bag(tmp_path / "bag", content), tmp_path / "out")
    assert [phase["status"] for phase in summary["phases"]] == ["observing"]
    assert summary["comparison"]["outlook"] == "better"
    assert "another controller in command" in (tmp_path / "out" / "report.html").read_text("utf-8")
