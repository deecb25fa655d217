"""Alignment, the verdict, and the files that a replay leaves."""

import csv
import json
import re

import numpy as np
import pytest

from fce_dpc_ros import Controller
from fce_dpc_ros.loop import trace
from fce_dpc_ros.replay.fitting.grid import align
from fce_dpc_ros.replay.readers.series import Series
from fce_dpc_ros.replay.request import Request
from fce_dpc_ros.settings.parameter_file import read_parameter_file
from support.bags import INPUTS, OUTPUTS, message, refusal, replay, write_bag
from support.plants import LIMITS, Lag, Pi, closed_loop_log, open_loop_log, run

COLUMNS = ["--input", "1", "--output", "2", "--period", "0.02"]


def table(path, *columns, header=None):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(
            [*([header] if header else []), *np.column_stack(columns).tolist()]
        )
    return path


def series_csv(folder):
    with (folder / "series.csv").open(encoding="utf-8-sig", newline="") as file:
        titles, *rows = csv.reader(file)
    return dict(
        zip(titles, np.array([[float(c or "nan") for c in row] for row in rows]).T, strict=True)
    )


def test_channels_of_different_rates_are_aligned_causally(tmp_path):
    slow = Series("slow", np.arange(5.0), np.arange(5.0))
    fast = Series("fast", np.arange(-0.1, 5, 0.25), np.arange(-0.1, 5, 0.25))
    command = Series("u", np.array([-1.0, 1.5, 3.0]), np.array([2.0, 4.0, 8.0]))
    grid = align([slow, fast, command], Request(tmp_path, tmp_path, ["u"], ["slow", "fast"]), [])
    assert grid.period == 1
    np.testing.assert_allclose(grid.outputs[:, 1], np.arange(5) - 0.1)
    np.testing.assert_allclose(grid.inputs[:, 0], [2, 3, 4, 8, 8])


def test_no_prediction_depends_on_its_own_or_a_later_sample(tmp_path):
    changed = OUTPUTS + (np.arange(600) >= 450)
    predictions = []
    for name, outputs in (("a", OUTPUTS), ("b", changed)):
        replay(table(tmp_path / f"{name}.csv", INPUTS, outputs), tmp_path / name, *COLUMNS)
        predictions.append(series_csv(tmp_path / name)["predicted: column 2"])
    np.testing.assert_allclose(predictions[0][:451], predictions[1][:451], atol=1e-12)
    assert abs(predictions[0] - predictions[1])[460:].mean() > 0.5


def test_a_change_a_delay_and_a_window_are_found(tmp_path):
    plant = Lag(delay=4)
    first = open_loop_log(plant, 400)
    plant.gain = plant.gain * 1.5
    outputs, inputs = map(np.vstack, zip(first, open_loop_log(plant, 400, seed=1), strict=True))
    log = table(tmp_path / "log.csv", inputs, outputs)
    summary = replay(log, tmp_path / "out", *COLUMNS)
    assert summary["changes"] == [pytest.approx(8.0, abs=0.25)] and summary["delay_samples"] == [
        [5]
    ]
    assert summary["horizon_rmse"][0] < 0.2 * summary["horizon_persistence_rmse"][0]
    summary = replay(log, tmp_path / "out", *COLUMNS, "--start", 1, "--end", 7)
    assert (summary["samples"], summary["changes"]) == (301, [])


@pytest.mark.parametrize(
    "inputs, outputs, verdict",
    [
        (INPUTS[:2], OUTPUTS[:2], "Too short"),
        (INPUTS[:60], OUTPUTS[:60], "Too short"),
        (INPUTS, np.random.default_rng(1).standard_normal(600), "Too little excitation"),
    ],
)
def test_a_poor_recording_is_analysed_but_gives_no_model(tmp_path, inputs, outputs, verdict):
    summary = replay(table(tmp_path / "log.csv", inputs, outputs), tmp_path / "out", *COLUMNS)
    assert summary["verdict"].startswith(verdict) and summary["samples"] == len(inputs)
    assert summary["persistence_rmse"][0] >= 0
    assert f'class="verdict bad">{verdict}' in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "checkpoint_file" not in read_parameter_file(tmp_path / "out" / "params.yaml")
    assert not (tmp_path / "out" / "model.fce").exists()


def test_the_exported_files_control_the_plant_at_once(tmp_path):
    replay(table(tmp_path / "log.csv", INPUTS, OUTPUTS), tmp_path / "out", *COLUMNS)
    parameters = read_parameter_file(tmp_path / "out" / "params.yaml")
    assert (parameters["rate_hz"], parameters["input_max"]) == (50, [INPUTS.max()])
    controller = Controller.load(parameters["checkpoint_file"], parameters)
    controller.clear_history()
    assert abs(run(controller, Lag(), [1.0], 40)[0][20:] - 1).max() < 0.05


def test_a_log_that_is_fast_for_its_plant_exports_a_model_with_a_stride(tmp_path):
    plant, inputs, outputs = Lag(pole=0.999, noise=0.02), INPUTS.repeat(20), []
    for command in inputs:
        outputs.append(plant.measure())
        plant.apply([command])
    summary = replay(table(tmp_path / "log.csv", inputs, outputs), tmp_path / "out", *COLUMNS)
    parameters = read_parameter_file(tmp_path / "out" / "params.yaml")
    controller = Controller.load(parameters["checkpoint_file"], parameters)
    assert controller.stride == summary["stride"] > 4 and parameters["rate_hz"] == 50
    assert abs(run(controller, plant, [0.2], 1000)[0][600:] - 0.2).max() < 0.05


def test_an_angle_is_unwrapped(tmp_path):
    (tmp_path / "mine.yaml").write_text("/**:\n  ros__parameters: {output_wrap: 1.5}")
    errors = []
    for name, outputs in (("plain", OUTPUTS / 3), ("wrapped", OUTPUTS / 3 % 1.5)):
        log = table(tmp_path / f"{name}.csv", INPUTS / 3, outputs)
        summary = replay(log, tmp_path / name, *COLUMNS, "--params", tmp_path / "mine.yaml")
        errors.append(summary["one_step_rmse"][0])
    assert errors[1] == pytest.approx(errors[0], rel=1e-3) and errors[0] < 0.02


def test_the_trace_of_a_model_with_a_stride_replays_exactly(tmp_path):
    controller, plant = Controller.from_parameters(LIMITS), Lag(pole=0.99, noise=0.05)
    texts, statuses = [trace.encode_snapshot(controller)], []
    for number in range(2500):
        sample = trace.Sample(0.02 * number, plant.measure(), np.array([[number // 300 % 2]]))
        plant.apply(command := sample.run(controller))
        report = controller.report(outlook=False)
        record = trace.Record(
            number, sample, command, report.alpha, report.innovation, controller.stride
        )
        texts.append(trace.encode_record(record))
        statuses.append(controller.status.value)
    write_bag(
        tmp_path / "bag",
        (("/fce_dpc/trace", k + 1, message("std_msgs/msg/String", t)) for k, t in enumerate(texts)),
    )
    summary = replay(tmp_path / "bag", tmp_path / "out")
    assert summary["stride"] == controller.stride > 1
    warm_up, control = summary["phases"]
    assert (warm_up["status"], control["status"]) == ("warming_up", "controlling")
    assert warm_up["end"] == control["start"] == pytest.approx(0.02 * statuses.index("controlling"))
    assert summary["comparison"] is None
    assert (summary["samples"], summary["period"]) == (2500, 0.02)
    assert summary["analysed_period"] == pytest.approx(0.02 * controller.stride)
    assert max(summary["largest_difference_from_node"].values()) < 1e-9
    assert summary["one_step_rmse"][0] < summary["persistence_rmse"][0]


def test_given_parameters_reach_the_export(tmp_path):
    (tmp_path / "mine.yaml").write_text("/**:\n  ros__parameters: {input_safe: 0, order: 3}")
    log = table(tmp_path / "log.csv", INPUTS + 5, OUTPUTS, INPUTS[::-1] + 5)
    options = "--input", 3, "--params", tmp_path / "mine.yaml"
    assert replay(log, tmp_path / "out", *COLUMNS, *options)["order"] == 3
    parameters = read_parameter_file(tmp_path / "out" / "params.yaml")
    assert parameters["input_safe"] == parameters["input_min"] == [0, 0]


def test_with_a_reference_the_fce_command_points_the_right_way(tmp_path):
    log = table(tmp_path / "log.csv", INPUTS, OUTPUTS, np.full(600, 0.3))
    summary = replay(log, tmp_path / "out", *COLUMNS, "--reference", 3)
    assert summary["tracking_rmse"][0] == pytest.approx(np.sqrt(np.mean((OUTPUTS - 0.3) ** 2)))
    commands = series_csv(tmp_path / "out")["fce command: column 1"]
    deadbeat = np.clip((0.3 - 0.8 * OUTPUTS) / 0.4, -1, 1)
    assert np.median(abs(commands - deadbeat)[100:]) < 0.1
    assert "An open-loop comparison" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_names_stay_text_in_the_page_and_the_csv(tmp_path):
    names = ["=cmd|' /C calc'!A0", "</script><img src=x onerror=alert(1)> $data"]
    replay(table(tmp_path / "<b>.csv", INPUTS, OUTPUTS, header=names), tmp_path / "out", *COLUMNS)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "<img" not in page and "<b>" not in page and not re.search("https?:", page)
    data = json.loads(re.search(r'application/json">(.*?)</script>', page)[1])
    assert [chart["title"] for chart in data["sections"][0]["charts"]] == names[::-1]
    titles = series_csv(tmp_path / "out")
    assert f"input: {names[0]}" in titles and all(title[0].isalpha() for title in titles)


def test_the_report_opens_with_one_verdict_the_plant_and_a_command_that_moves_nothing(tmp_path):
    outputs, inputs = open_loop_log(Lag(0.9, 2.0, delay=2), 1500)
    summary = replay(
        table(tmp_path / "log.csv", np.hstack([inputs, outputs])), tmp_path / "out", *COLUMNS
    )
    figures, page = summary["plant"][0], (tmp_path / "out" / "report.html").read_text("utf-8")
    truth = {"gain": 2.0, "time_constant": 0.19, "delay": 0.06, "noise": 0.01}
    assert {name: figures[name] for name in truth} == pytest.approx(truth, rel=0.25)
    assert page.count('class="verdict') == 1
    assert page.index('class="verdict') < page.index("a gain of") < page.index("controller.observe")
    exported = read_parameter_file(tmp_path / "out" / "params.yaml")
    assert exported["shadow"] is True and "input_safe" not in exported


def test_a_counter_that_overflows_is_named(tmp_path):
    inputs = 0.2 + np.random.default_rng(0).uniform(-1, 1, 500).repeat(4)
    counts = (np.cumsum(300 * inputs).round() + 32768) % 65536 - 32768
    summary = replay(
        table(tmp_path / "log.csv", np.c_[inputs, np.roll(counts, 1)][1:]),
        tmp_path / "out",
        *COLUMNS,
    )
    assert summary["cause"] == "overflow" and "counter_wrap" in summary["verdict"]


def test_nothing_is_overwritten_unasked(tmp_path, capsys):
    log = table(tmp_path / "series.csv", INPUTS, OUTPUTS)
    assert "itself" in refusal(capsys, log, tmp_path, *COLUMNS, "--overwrite")
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "model.fce").write_text("mine")
    assert "--overwrite" in refusal(capsys, log, tmp_path / "out", *COLUMNS)
    assert [file.read_text() for file in (tmp_path / "out").iterdir()] == ["mine"]


@pytest.mark.thorough
def test_every_sample_of_a_long_recording_is_learnt_from(tmp_path):
    loads = 0.3 * (np.arange(52_000) // 20_470 % 2)
    references = np.random.default_rng(0).uniform(-1, 1, 520).repeat(100)
    log = table(tmp_path / "log.csv", closed_loop_log(Pi(), Lag(), references, loads))
    summary = replay(log, tmp_path / "out", *COLUMNS)
    assert summary["samples_learnt"] > 51_900
    assert summary["loads"] == pytest.approx([409.4, 818.8], abs=0.1)
