import copy
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from fce_dpc_ros import CheckpointError, Controller
from fce_dpc_ros.loop import trace
from fce_dpc_ros.settings.parameter_file import read_parameter_file
from fce_dpc_ros.settings.validation import FIRST_BANK
from fce_dpc_ros.storage import checkpoint
from support.plants import LIMITS, Lag, run, settled

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def saved(tmp_path):
    settled()[0].save(tmp_path / "model.fce")
    return tmp_path / "model.fce"


@pytest.mark.parametrize("preset", ["auto", "paper"])
@pytest.mark.parametrize("steps", [0, 77, 200, 203, 400])
@pytest.mark.parametrize("last", [None, 50.0, np.nan], ids=["plain", "outlier", "gap"])
def test_a_restored_controller_continues_exactly(tmp_path, preset, steps, last):
    parameters = {**LIMITS, "preset": preset, "input_max_move": 2, "output_max": 4}
    original, plant = Controller.from_parameters(parameters), Lag()
    run(original, plant, [1.0], steps)
    if last:
        original.step([last], [1.0])
    original.save(tmp_path / "model.fce")
    restored, twin = Controller.load(tmp_path / "model.fce"), copy.deepcopy(plant)
    np.testing.assert_array_equal(run(restored, twin, None, 220), run(original, plant, None, 220))


@pytest.mark.parametrize(
    "name, preset, learnt, tolerance", [("v1", "auto", 345, 0.05), ("v1_paper", "paper", 150, 0.3)]
)
def test_version_1_files_still_open_and_control(name, preset, learnt, tolerance):
    parameters = {**read_parameter_file(FIXTURES / "v1.yaml"), "preset": preset}
    controller = Controller.load(FIXTURES / f"{name}.fce", parameters)
    assert controller.model.learnt == learnt
    controller.clear_history()
    assert abs(run(controller, Lag(), [-1.0], 40)[0][20:] + 1).max() < tolerance


@pytest.mark.parametrize("parameters", [None, {**LIMITS, "bank_forgetting": FIRST_BANK}, LIMITS])
def test_a_version_1_bank_is_kept_or_carried_over(parameters):
    saved = checkpoint.read(FIXTURES / "v1.fce")["learner"]["model"]
    estimator = Controller.load(FIXTURES / "v1.fce", parameters).model.estimator
    assert (len(estimator.filter.mean) == 4) == (parameters != LIMITS)
    merged = (saved["weights"][..., None] * saved["mean"]).sum(axis=0)
    np.testing.assert_allclose(estimator.moments()[0], merged)


@pytest.mark.parametrize(
    "version, tolerance",
    [
        *((1, 0.01), (2, 0.5), (3, 0.3), (4, 1e-6), ("4_drive", 0.03)),
        *((5, 1e-6), ("5_drive", 0.01), ("5_slowed", 0.01), (6, 1e-6), ("6_drive", 0.01)),
        *((7, 1e-6), ("7_drive", 0.01), (8, 1e-6), ("8_drive", 0.01)),
        *((9, 1e-6), ("9_drive", 1e-6), (10, 1e-6), ("10_drive", 1e-6)),
    ],
)
def test_a_stored_trace_opens_whole_and_the_present_version_replays_exactly(version, tolerance):
    differences = []
    for line in (FIXTURES / f"v{version}_trace.jsonl").read_text().splitlines():
        entry = trace.decode(line)
        if isinstance(entry, Controller):
            controller = entry
        else:
            differences.append(abs(entry.sample.run(controller) - entry.command).max())
            controller.skip(0, entry.command)
    assert len(differences) == 330 and max(differences) < tolerance


def test_a_released_checkpoint_with_a_baseline_resumes_as_a_correction():
    controller = Controller.load(FIXTURES / "v2_baseline.fce")
    controller.clear_history()
    plant, learnt = Lag(), controller.model.learnt
    run(controller, plant, [-1.0], 1)
    assert controller.status == "controlling"
    assert abs(run(controller, plant, [-1.0], 60)[0][40:] + 1).max() < 0.05
    assert controller.model.learnt > learnt > 300


@pytest.mark.parametrize("version", range(2, 11))
def test_a_later_file_opens_and_controls(version):
    controller = Controller.load(
        FIXTURES / f"v{version}.fce", read_parameter_file(FIXTURES / "v1.yaml")
    )
    controller.clear_history()
    assert abs(run(controller, Lag(), [-1.0], 40)[0][20:] + 1).max() < 0.05


@pytest.mark.parametrize("version", range(4, 11))
def test_a_drive_opens_as_a_step_response_with_what_it_learnt(version):
    controller = Controller.load(FIXTURES / f"v{version}_drive.fce")
    assert controller.model.KIND == "step response" and controller.model.learnt > 300
    assert controller.model.step_response(100)[-1].item() == pytest.approx(1, abs=0.1)


def test_a_correction_that_had_faded_in_format_5_stays_off():
    controller = Controller.load(FIXTURES / "v5_faded.fce")
    controller.step(checkpoint.read(FIXTURES / "v5_faded.fce")["output"])
    assert controller.status == "baseline" and "kept pushing away" in controller.reason


def test_limits_and_weights_may_differ_from_the_saved_ones(saved):
    controller = Controller.load(saved, {"input_min": [-0.1], "input_max": [0.1]})
    assert abs(run(controller, Lag(), [1.0], 10)[1]).max() <= 0.1


@pytest.mark.parametrize(
    "damage, text",
    [
        (lambda data: b"", "not a checkpoint"),
        (lambda data: b"\x80\x04" + data, "not a checkpoint"),
        (lambda data: data[:-100], "corrupt"),
        (lambda data: data[:3000] + bytes([data[3000] ^ 1]) + data[3001:], "corrupt"),
        (lambda data: data[:8] + b"\x0b" + data[9:], "version 11; upgrade"),
        (lambda data: checkpoint.encode({"parameters": {}}), "malformed"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(saved, damage, text):
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(CheckpointError, match=text):
        Controller.load(saved)


def test_an_oversized_file_is_refused_unread(saved):
    os.truncate(saved, checkpoint.MAX_BYTES + 1)
    with pytest.raises(CheckpointError, match="too large"):
        Controller.load(saved)


@pytest.mark.parametrize(
    "change", [{"n_outputs": 2}, {"rate_hz": 10}, {"order": 40}, {"adaptation": "newton"}]
)
def test_a_model_of_something_else_is_refused(saved, change):
    with pytest.raises(CheckpointError, match=f"saved with {next(iter(change))}"):
        Controller.load(saved, {**LIMITS, **change})


SAVE_AND_BE_KILLED = """
import os, random, signal, sys, time
from fce_dpc_ros import Controller
path = sys.argv[1]
controller = Controller.load(path)
random.seed(0)
for _ in range(50):
    child = os.fork()
    deadline = time.monotonic() + 10
    while child == 0 and time.monotonic() < deadline:
        controller.step([1.0], [1.0])
        controller.save(path)
    if child == 0:
        os._exit(1)
    time.sleep(random.uniform(0.005, 0.04))
    os.kill(child, signal.SIGKILL)
    print(os.waitpid(child, 0)[1])
    Controller.load(path)
"""


def test_a_kill_at_any_moment_of_saving_leaves_a_file_that_loads(saved):
    before = saved.read_bytes()
    command = [sys.executable, "-c", SAVE_AND_BE_KILLED, saved]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert result.stdout.split() == [str(signal.SIGKILL.value)] * 50
    assert saved.read_bytes() != before
    assert list(saved.parent.glob(".*.partial")), "no kill landed inside a save"
