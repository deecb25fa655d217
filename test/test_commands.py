"""The `sim` and `replay` commands, from end to end.

These nodes run in lockstep, as fast as they can. Beside the tests in real time, they would starve
those, so this file is not in test/ros.
"""

import json
import subprocess
import sys

import numpy as np
import pytest

from support.paper_run import SEED, assert_is_the_paper_run


def command(*arguments):
    line = [sys.executable, "-m", "fce_dpc_ros", *map(str, arguments)]
    result = subprocess.run(line, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_lockstep_run_equals_the_in_process_run(tmp_path):
    pytest.importorskip("matplotlib")
    assert "1000 steps" in command("sim", f"seed:={SEED}", "--out", tmp_path)
    assert_is_the_paper_run(tmp_path / "paper.npz")
    assert (tmp_path / "paper.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / f"paper_seed-{SEED}.png").exists()


@pytest.mark.parametrize(
    "plant", ["paper", pytest.param("paper_quiet", marks=pytest.mark.thorough)]
)
def test_a_recorded_run_replays_exactly_and_its_export_starts_warm(tmp_path, plant):
    pytest.importorskip("rosbags")
    command("sim", f"plant:={plant}", f"record:={tmp_path / 'bag'}", "--out", tmp_path)
    command("replay", tmp_path / "bag", "--out", tmp_path / "replay")
    summary = json.loads((tmp_path / "replay" / "summary.json").read_text())
    assert max(summary["largest_difference_from_node"].values()) < 1e-9
    changes = np.array(summary["changes"]) / summary["period"] - (summary["samples"] - 1000)
    before, up, _, down, after = np.histogram(changes, [-300, 50, 400, 500, 850, 1000])[0]
    assert up >= 1 and down >= 1 and before == after == 0
    # No verdict is green while the model loses clearly to repeating the last value.
    loses = summary["horizon_rmse"][0] > 1.5 * summary["horizon_persistence_rmse"][0]
    assert loses == ("verdict good" not in (tmp_path / "replay" / "report.html").read_text())

    exported = f"params_file:={tmp_path / 'replay' / 'params.yaml'}"
    command("sim", f"plant:={plant}", exported, "lead_in:=0", "steps:=100", "--out", tmp_path)
    assert summary["start_rmse"][0] != summary["tracking_rmse"][0]
    with np.load(tmp_path / f"{plant}.npz") as run:
        assert np.median(abs(run["outputs"] - run["references"])[10:]) < 0.5
