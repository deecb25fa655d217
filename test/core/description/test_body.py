"""A description's torques and tool, against MuJoCo and against geometry."""

import sys

import numpy as np
import pytest

from fce_dpc_ros import Controller
from fce_dpc_ros.core.description import body as bodies
from fce_dpc_ros.core.description.body import GRAVITY, MOTION, PAYLOAD
from fce_dpc_ros.sim.recipe_plants import UnequalArm
from support.described import ARM, NAMES, link, mimic, robot, turning

pytest.importorskip("pinocchio")
POSES = np.random.default_rng(0).uniform(-3, 3, (20, 3))
REST = np.zeros(3)


def controller_with(text, **parameters):
    return Controller.from_parameters(ARM | {"robot_description": text} | parameters)


def body_of(text, **parameters):
    return controller_with(text, **parameters).description.body


def is_proportional(ours, theirs):
    factor = np.vdot(ours, theirs) / np.vdot(theirs, theirs)
    return factor > 0 and np.allclose(ours, factor * theirs, atol=1e-6)


def test_each_torque_is_proportional_to_mujocos():
    mujoco = pytest.importorskip("mujoco")
    text = robot(
        *(link(name, mass) for name, mass in (("a", 3), ("b", 2), ("c", 1))),
        turning("shoulder", "base", "a", axis="0.6 0 0.8"),
        turning("elbow", "a", "b", xyz="0.4 0.1 0"),
        turning("wrist", "b", "c", xyz="0.3 0 0.1", axis="1 0 0"),
    )
    body = body_of(text)
    model = mujoco.MjModel.from_xml_string(text)
    model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONSTRAINT
    data = mujoco.MjData(model)

    def needed(gravity, *state):
        model.opt.gravity = gravity
        data.qpos, data.qvel, data.qacc = state
        mujoco.mj_inverse(model, data)
        return data.qfrc_inverse.copy()

    states = np.random.default_rng(1).uniform(-3, 3, (30, 3, 3))
    ours = np.array([body.torques(*state) for state in states])
    weights = np.array([[needed(-g, state[0], REST, REST) for g in np.eye(3)] for state in states])
    motion = np.array([needed(REST, *state) for state in states])
    for k in range(3):
        assert is_proportional(ours[:, k, GRAVITY], weights[:, :, k])
        # Some mean inertia times the joint's own acceleration is left out.
        basis = np.column_stack([motion[:, k], states[:, 2, k]])
        (scale, left_out), misfit, *_ = np.linalg.lstsq(basis, ours[:, k, MOTION], rcond=None)
        assert misfit < 1e-9 and scale > 0 > left_out


def test_the_tool_is_where_geometry_puts_it_and_a_payload_pulls_there():
    body = body_of(UnequalArm.DESCRIPTION)  # It has no inertials, and continuous joints.
    angles = np.cumsum(POSES + np.array([0, 1.2, 0]), axis=1)
    reaches = np.cos(angles) * [0.4, 0.35, 0.1]
    heights = np.sin(angles) @ [0.4, 0.35, 0.1]
    expected = np.column_stack([reaches.sum(axis=1), 0 * heights, heights])
    np.testing.assert_allclose(body.tool_positions(POSES + 4 * np.pi)[0], expected, atol=1e-9)
    torques = np.array([body.torques(pose, REST, REST) for pose in POSES])
    for k in range(3):
        assert is_proportional(torques[:, k, PAYLOAD], reaches[:, k:].sum(axis=1))
    assert body.tools == ["tool0"] and abs(torques[:, 0, GRAVITY]).max() > 1


def test_degrees_and_the_order_of_the_channels_change_nothing():
    plain = body_of(UnequalArm.DESCRIPTION)
    degrees = {"radians_per_unit": np.pi / 180, "max_correction": 4.0}
    other = body_of(UnequalArm.DESCRIPTION, joint_names=NAMES[::-1], **degrees)
    poses = np.degrees(POSES[:, ::-1])
    np.testing.assert_allclose(other.tool_positions(poses), plain.tool_positions(POSES), atol=1e-9)
    ours = np.array([other.torques(each, each / 3, each)[::-1] for each in poses])
    theirs = np.array([plain.torques(each, each / 3, each) for each in POSES])
    assert is_proportional(ours[:, 0, PAYLOAD], theirs[:, 0, PAYLOAD])
    assert np.corrcoef(ours[:, 0, MOTION], theirs[:, 0, MOTION])[0, 1] > 0.99


def test_slides_mimics_and_the_joints_of_others():
    text = robot(
        *map(link, ("turned", "a", "b", "mirrored", "c", "finger")),
        turning("another's", "base", "turned", xyz="0 0 1"),
        turning("shoulder", "turned", "a", kind="prismatic", axis="0 0 1"),
        turning("elbow", "a", "b", axis="0 0 1"),
        turning("parallel", "b", "mirrored", xyz="0.5 0 0", axis="0 0 1", more=mimic("elbow")),
        turning("wrist", "mirrored", "c", xyz="0.2 0 0"),
        turning("finger", "c", "finger", xyz="0.1 0 0", more=mimic("finger")),
    )
    lift, turn, _ = POSES.T
    # The mimic undoes the elbow's turn, but for its offset of 0.25 rad.
    across = 0.5 * np.exp(1j * turn) + 0.2 * np.exp(0.25j)
    expected = np.column_stack([across.real, across.imag, 1 + lift])
    np.testing.assert_allclose(body_of(text).tool_positions(POSES)[0], expected, atol=1e-9)


def test_a_wall_mount_turns_gravity():
    def gravity(rpy):
        mount = turning("mount", "base", "foot", kind="fixed", rpy=rpy)
        arm = turning("shoulder", "foot", "a", axis="0 0 1")
        text = robot(link("foot"), link("a", 2), mount, arm)
        one = {"n_inputs": 1, "n_outputs": 1, "joint_names": NAMES[:1], "radians_per_unit": 1}
        body = body_of(text, **one)
        return np.array([body.torques(pose[:1], REST[:1], REST[:1])[0, GRAVITY] for pose in POSES])

    upright = gravity("0 0 0")
    on_a_wall = gravity(f"{np.pi / 2} 0 0")
    assert not upright[:, 2].any() and abs(upright[:, 1]).max() > 1
    np.testing.assert_allclose(on_a_wall[:, 2], upright[:, 1], atol=1e-9)


def test_with_two_arms_the_tool_that_strays_furthest_counts():
    text = robot(
        *map(link, ("a", "b", "c", "left_tcp", "right_tcp")),
        turning("shoulder", "base", "a"),
        turning("elbow", "base", "b"),
        turning("wrist", "b", "c"),
        turning("left", "a", "left_tcp", kind="fixed", xyz="1 0 0"),
        turning("right", "c", "right_tcp", kind="fixed", xyz="0.2 0 0"),
    )
    poses = np.array([[1e-3, 0, 0], [0, 0, 1e-3]])
    distances = controller_with(text).gauge.distances(np.zeros((1, 3)), poses)
    assert distances == pytest.approx([1.0, 0.2], rel=1e-4)


GOOD = UnequalArm.DESCRIPTION


@pytest.mark.parametrize(
    "text, given, cause",
    [
        ("nowhere.urdf", {}, "no file nowhere.urdf"),
        (GOOD[:-20], {}, "not XML"),
        ("<sdf/>", {}, "<sdf>"),
        ('<robot xmlns:xacro="http://ros.org/wiki/xacro"><xacro:arm/></robot>', {}, "macros"),
        (GOOD.replace('"wrist"', '"hand"'), {}, "joint called wrist"),
        (GOOD.replace('parent link="base"', 'parent link="hand"'), {}, "one tree"),
        (GOOD.replace('<link name="hand"/>', ""), {}, "is no link"),
        (GOOD.replace("0.35 0 0", "0,35 0 0"), {}, "Pinocchio cannot read"),
        (GOOD.replace('<link name="hand"/>', link("hand", "heavy")), {}, "not a number"),
        (GOOD, {"joint_names": None}, "set joint_names"),
        (GOOD, {"max_correction": 4.0}, "set radians_per_unit"),
        (GOOD, {"hold_on_fault": False, "takes": "speed"}, "take positions"),
    ],
)
def test_an_unusable_one_gets_one_line_and_the_general_terms(text, given, cause):
    with pytest.warns(UserWarning, match=cause) as caught:
        controller = controller_with(text, **given)
    assert len(caught) == 1 and "\n" not in str(caught[0].message)
    plain = controller_with("", **given)
    for pose in np.linspace(0, 0.1, 20)[:, None] * np.ones(3):
        np.testing.assert_array_equal(controller.step(pose / 2, pose), plain.step(pose / 2, pose))


def test_without_pinocchio_the_line_names_its_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "pinocchio", None)
    bodies._pinocchio.cache_clear()
    with pytest.warns(UserWarning, match="pip install pin$"):
        assert controller_with(GOOD + " ").gauge.unit == "rad"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_read_once_and_for_all(tmp_path, encoding):
    file = tmp_path / "arm.urdf"
    file.write_text(f'<?xml version="1.0" encoding="{encoding}"?>\n{GOOD}', encoding)
    controller = controller_with(str(file))
    file.unlink()
    assert Controller.from_state(controller.state()).description.body.tools == ["tool0"]
