"""What a description does for the law over a drive, and for its checkpoints."""

import functools
from pathlib import Path

import numpy as np
import pytest

from fce_dpc_ros import Controller
from fce_dpc_ros.core.description import Body
from support.described import TwoLinks
from support.field import rms
from support.joints import path_through, random_poses

pytest.importorskip("pinocchio")
FIXTURES = Path(__file__).parents[2] / "fixtures"
# Each move of up to 3 rad takes 1.2 s.
PATH = path_through(3 * random_poses(0, 9, 2), 80)
LEARNT = 1200


def controller_with(description, **parameters):
    given = {"robot_description": description, "max_correction": 0.35, "max_delay_s": 0}
    return Controller.from_parameters(TwoLinks.PARAMETERS | given | parameters)


def errors(controller, arm, steps, rows=60):
    found = []
    for k in steps:
        found.append(arm.pose - PATH[k])
        arm.advance(controller.step(arm.pose, PATH[k : k + rows]))
    return np.array(found)


@functools.cache
def _learnt(description, gravity):
    controller, arm = controller_with(description), TwoLinks(gravity)
    errors(controller, arm, range(LEARNT))
    return controller.state(), arm.pose


def learnt(description, gravity=(0.0, -9.81)):
    state, pose = _learnt(description, gravity)
    arm = TwoLinks(gravity)
    arm.pose = pose
    return Controller.from_state(state), arm


def later_error(controller, arm):
    return rms(errors(controller, arm, range(LEARNT, len(PATH))))


ON_A_WALL = TwoLinks.DESCRIPTION.replace('rpy="0 0 0"', f'rpy="0 {np.pi / 2} 0"', 1)


@pytest.mark.parametrize(
    "description, gravity, share",
    [
        (TwoLinks.DESCRIPTION, (0.0, -9.81), 0.5),
        (ON_A_WALL, (9.81, 0.0), 0.7),
        (TwoLinks.DESCRIPTION, (9.81, 0.0), 1.1),
    ],
    ids=["upright", "on a wall", "on a wall of which it says nothing"],
)
def test_it_lessens_the_error_although_its_masses_are_wrong(description, gravity, share):
    ours, general = (later_error(*learnt(each, gravity)) for each in (description, ""))
    assert ours < share * general


@pytest.mark.parametrize("rows, most", [(60, 1.1), (20, 3.1), (1, 3.1)])
def test_rows_of_the_path_are_not_computed_again(monkeypatch, rows, most):
    """The last rows of a short preview, or of a stream, change as the next becomes known."""
    controller, arm = learnt(TwoLinks.DESCRIPTION)
    errors(controller, arm, range(LEARNT, LEARNT + 100), rows)
    calls = []
    torques = Body.torques
    monkeypatch.setattr(Body, "torques", lambda *state: calls.append(1) or torques(*state))
    samples = controller.model.samples
    errors(controller, arm, range(LEARNT + 100, LEARNT + 300), rows)
    assert 0.9 <= len(calls) / (controller.model.samples - samples) <= most


def test_a_checkpoint_goes_on_exactly_and_keeps_its_description(tmp_path):
    controller, arm = learnt(TwoLinks.DESCRIPTION)
    errors(controller, arm, range(LEARNT, LEARNT + 51))
    controller.save(tmp_path / "arm.fce")
    given = TwoLinks.PARAMETERS | {"max_correction": 0.35, "max_delay_s": 0}
    loaded = Controller.load(tmp_path / "arm.fce", given)
    for k in range(LEARNT + 51, LEARNT + 100):
        command = controller.step(arm.pose, PATH[k : k + 60])
        np.testing.assert_array_equal(loaded.step(arm.pose, PATH[k : k + 60]), command)
        arm.advance(command)


@pytest.mark.parametrize(
    "before, after",
    [
        ("", TwoLinks.DESCRIPTION),
        (TwoLinks.DESCRIPTION, TwoLinks.DESCRIPTION.replace('value="1"', 'value="3"', 1)),
        (TwoLinks.DESCRIPTION, "none"),
    ],
    ids=["a first one", "another", "none"],
)
def test_another_description_keeps_the_response_and_the_load(before, after):
    controller, arm = learnt(before)
    old = controller.model
    held = errors(controller, arm, [LEARNT - 1], rows=1)
    controller.update_parameters({"robot_description": after})
    new = controller.model
    assert new is not old and (controller.description.body is None) == (after == "none")
    np.testing.assert_allclose([new.lags, new.friction], [old.lags, old.friction])
    assert abs(errors(controller, arm, [LEARNT - 1] * 30, rows=1) - held).max() < 1e-3

    fresh = controller_with(after), learnt(before)[1]
    next_move = range(LEARNT, LEARNT + 200)
    assert rms(errors(controller, arm, next_move)) < 0.7 * rms(errors(*fresh, next_move))


def test_a_stored_model_with_a_description_is_used_as_it_is():
    controller = Controller.load(FIXTURES / "v9_described.fce")
    assert not controller.learner.has_converted
    arm = TwoLinks()
    arm.pose = controller.state()["output"]
    assert later_error(controller, arm) < 0.5 * later_error(*learnt(""))
