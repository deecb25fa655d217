"""However a logger writes time, a result is right, refused or untrusted."""

import json

import numpy as np
import pytest

from fce_dpc_ros.__main__ import main
from fce_dpc_ros.settings.parameter_file import read_parameter_file
from support.bags import refusal, replay
from support.loggers import INPUTS, OUTPUTS, write_log

NAMES = ["--input", "u", "--output", "y"]


def written(tmp_path, header, form, rows=range(400)):
    lines = [header, *(form(k, INPUTS[k], OUTPUTS[k]) for k in rows)]
    (tmp_path / "log.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return tmp_path / "log.csv"


@pytest.fixture(scope="module")
def clean_error(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    log = written(folder, "time,u,y", lambda k, u, y: f"{k / 50},{u},{y}")
    return replay(log, folder / "out", *NAMES)["one_step_rmse"][0]


def ending(folder, seed, clean_error):
    period, habits = write_log(folder / "log.csv", seed)
    if main(["replay", str(folder / "log.csv"), *NAMES, "--out", str(folder), "--overwrite"]):
        return "refused", habits
    summary = json.loads((folder / "summary.json").read_text())
    if not summary["trustworthy"]:
        return "untrusted", habits
    right = summary["period"] == pytest.approx(period, rel=0.02) and "two devices" not in habits
    return "right" if right and summary["one_step_rmse"][
        0
    ] < 1.25 * clean_error else "wrong", habits


def test_no_mixture_of_habits_is_wrong_and_trusted(tmp_path, clean_error, share_of):
    endings = [ending(tmp_path, seed, clean_error) for seed in share_of(range(60))]
    assert [habits for end, habits in endings if end == "wrong"] == []
    doubtful = {"two devices", "ms since boot", "µs since boot"}
    plain = [end for end, habits in endings if doubtful.isdisjoint(habits)]
    assert plain.count("right") > 0.9 * len(plain)


def test_an_absurd_period_asks_for_the_unit_and_then_takes_it(tmp_path, capsys):
    log = written(tmp_path, "timestamp,u,y", lambda k, u, y: f"{83_000_000 + 10_000 * k},{u},{y}")
    assert "--time-unit" in refusal(capsys, log, tmp_path / "out", *NAMES)
    summary = replay(log, tmp_path / "out", *NAMES, "--time-unit", "us")
    assert (summary["period"], summary["duration"], summary["trustworthy"]) == (0.01, 4, True)
    assert "Period 0.01 s (100 Hz), duration 4 s, 400 samples." in capsys.readouterr().out


@pytest.mark.parametrize("header, start", [("time,u,y", 83_211), ("time (мс),u,y", 0)])
def test_a_doubtful_period_reaches_no_parameter_file(tmp_path, header, start):
    log = written(tmp_path, header, lambda k, u, y: f"{start + 20 * k},{u},{y}")
    summary = replay(log, tmp_path / "out", *NAMES)
    assert summary["cause"] == "time unit" and "--time-unit" in summary["verdict"]
    assert "rate_hz" not in read_parameter_file(tmp_path / "out" / "params.yaml")


@pytest.mark.parametrize("period", [0.5, 10, 60])
def test_a_plausible_time_with_no_unit_stays_in_seconds(tmp_path, period):
    log = written(tmp_path, "time,u,y", lambda k, u, y: f"{period * k},{u},{y}")
    summary = replay(log, tmp_path / "out", *NAMES)
    assert (summary["period"], summary["trustworthy"]) == (period, True)


def test_a_log_too_fast_for_the_node_is_analysed_but_not_exported(tmp_path, clean_error):
    log = written(tmp_path, "time,u,y", lambda k, u, y: f"{k / 1e5:.5f},{u},{y}")
    summary = replay(log, tmp_path / "out", *NAMES)
    assert (summary["period"], summary["cause"]) == (1e-5, "rate out of range")
    assert summary["one_step_rmse"][0] == pytest.approx(clean_error)


@pytest.mark.parametrize(
    "header, form, options",
    [
        (
            "%time,field.u,field.y",
            lambda k, u, y: f"{10**9 + 2 * 10**7 * k},{u},{y}",
            ["--input", "field.u", "--output", "field.y"],
        ),
        (
            "",
            lambda k, u, y: f"{1770000000 + k // 50},{k % 50 * 2 * 10**7},base_link,{u},{y}",
            ["--input", "4", "--output", "5"],
        ),
        (
            "LabVIEW Measurement\t\nX_Columns\tNo\nDelta_X\t0.02\t0.02\nX_Value\tu\ty\tComment",
            lambda k, u, y: f"\t{u}\t{y}",
            NAMES,
        ),
        (
            ",motor,motor\ntime,u,y\ns,V,rad/s",
            lambda k, u, y: f"{k / 50},{u},{y}",
            NAMES,
        ),
    ],
    ids=["rostopic in simulated time", "ros2 topic echo", "LabVIEW", "three header rows"],
)
def test_a_loggers_own_dialect_needs_no_flag(tmp_path, clean_error, header, form, options):
    summary = replay(written(tmp_path, header, form), tmp_path / "out", *options)
    assert (summary["period"], summary["trustworthy"]) == (0.02, True)
    assert summary["one_step_rmse"][0] == pytest.approx(clean_error, rel=1e-3)


def test_true_and_false_are_one_and_zero(tmp_path):
    on, level = INPUTS > 0, np.zeros(401)
    for k in range(400):
        level[k + 1] = 0.9 * level[k] + 0.2 * on[k]
    log = written(tmp_path, "time,u,y", lambda k, u, y: f"{k / 50},{on[k]},{level[k]:.4f}")
    summary = replay(log, tmp_path / "out", *NAMES)
    assert summary["trustworthy"] and summary["one_step_rmse"][0] < 1e-3


def test_a_variable_step_solvers_output_is_resampled(tmp_path):
    times = np.cumsum(np.random.default_rng(0).choice([0.002, 0.01, 0.03], 1500))
    inputs, outputs = INPUTS[(times / 0.3).astype(int) * 3], [0.0]
    for step, command in zip(np.diff(times), inputs, strict=False):
        outputs.append(command + (outputs[-1] - command) * np.exp(-step / 0.2))
    log = written(tmp_path, "time,u,y", lambda k, u, y: "", ())
    np.savetxt(log, np.c_[times, inputs, outputs], delimiter=",", header="time,u,y", comments="")
    summary = replay(log, tmp_path / "out", *NAMES)
    assert summary["trustworthy"] and summary["gaps"] == []
    assert summary["duration"] == pytest.approx(np.ptp(times), rel=0.01)
    assert summary["horizon_rmse"][0] < 0.1 * summary["horizon_persistence_rmse"][0]


def test_one_of_two_devices_can_be_picked(tmp_path, capsys, clean_error):
    log = written(
        tmp_path,
        "time,device,u,y",
        lambda k, u, y: f"{k / 50},left,{u},{y}\n{k / 50 + 0.01},right,{u},{5 - y}",
    )
    summary = replay(log, tmp_path / "out", *NAMES)
    assert summary["cause"] == "mixed sources" and "--source 'device=left'" in summary["verdict"]
    summary = replay(log, tmp_path / "out", *NAMES, "--source", "device=left")
    assert summary["trustworthy"] and summary["one_step_rmse"][0] == pytest.approx(clean_error)
    assert "left, right" in refusal(capsys, log, tmp_path / "new", *NAMES, "--source", "device=up")
