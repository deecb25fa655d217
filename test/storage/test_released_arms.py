"""Models of an arm that releases saved after 40 s of `PATH`. Each file's name has its format."""

from pathlib import Path

import numpy as np
import pytest

from fce_dpc_ros import Controller
from fce_dpc_ros.settings.validation import resolve
from fce_dpc_ros.storage import checkpoint
from support.field import rms
from support.joints import Joints, follow, path_through, random_poses

FIXTURES = Path(__file__).parents[1] / "fixtures"
DEGREE = np.pi / 180
PATH = path_through(random_poses(1, 18, 3), 50)
SAVED_AT = 2000
NEXT_MOVE = range(SAVED_AT, SAVED_AT + 125)


def parameters(unit, **more):
    sizes = {"n_inputs": 3, "n_outputs": 3, "input_min": -3 / unit, "input_max": 3 / unit}
    drive = {"baseline_feedforward": 1, "max_correction": 0.08 / unit, "max_delay_s": 0}
    return sizes | drive | more


def error_on_the_next_move(controller, file, unit):
    saved = checkpoint.read(FIXTURES / file)
    arm = Joints(50, [0.06, 0.1, 0.04], sags=np.array([0.0, 0.015, 0.01]))
    arm.position, arm.command = unit * saved["output"], unit * saved["command"]
    return rms(follow(controller, arm, PATH, NEXT_MOVE, unit)[0])


@pytest.mark.parametrize(
    "file, unit, given, largest_ratio",
    [
        ("v4_arm.fce", 1.0, {"hold_on_fault": True}, 0.6),
        ("v5_arm.fce", 1.0, {}, 0.3),
        ("v5_degrees.fce", DEGREE, {"hold_on_fault": True}, 0.3),
        ("v5_degrees.fce", DEGREE, {"hold_on_fault": True, "radians_per_unit": DEGREE}, 0.6),
    ],
)
def test_it_is_far_better_than_no_model_from_the_first_move(file, unit, given, largest_ratio):
    loaded = Controller.load(FIXTURES / file, parameters(unit, **given))
    fresh = Controller(loaded.settings)
    errors = [error_on_the_next_move(each, file, unit) for each in (loaded, fresh)]
    assert errors[0] < largest_ratio * errors[1]


def test_the_friction_and_the_load_of_an_arx_model_carry_over():
    """The arm has 0.003 rad of friction, so it may rest that far from where its sag puts it."""
    controller = Controller.load(FIXTURES / "v4_arm.fce")
    sags = np.array([0.0, 0.015, 0.01]) * np.cos(PATH[SAVED_AT])
    assert controller.model.friction == pytest.approx([0.003] * 3, abs=0.0015)
    assert controller.model.load == pytest.approx(-sags, abs=0.004)


@pytest.mark.parametrize("file", ["v5_arm.fce", "v5_degrees.fce"])
def test_every_coefficient_of_format_5_is_kept(file):
    saved = checkpoint.read(FIXTURES / file)
    model = Controller.load(FIXTURES / file).model
    *kept, load = np.moveaxis(model.estimator.filter.mean, -1, 0)
    np.testing.assert_array_equal(np.stack(kept, -1), saved["learner"]["model"]["mean"])
    assert not load.any()


def test_drives_that_a_release_took_for_an_arm_stay_one_until_takes_says_otherwise():
    assert not resolve(parameters(1.0)).is_arm
    assert Controller.load(FIXTURES / "v5_arm.fce", parameters(1.0)).settings.is_arm
    wheels = Controller.load(FIXTURES / "v5_arm.fce", parameters(1.0, takes="speed"))
    assert not wheels.model.structure.drives.radians_per_unit.any()
    assert wheels.model.learnt > 1000 and np.isfinite(wheels.step(PATH[SAVED_AT])).all()
