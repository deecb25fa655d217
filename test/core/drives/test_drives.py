"""The law for drives that take positions or speeds."""

from pathlib import Path

import numpy as np
import pytest

from fce_dpc_ros import Controller, Status
from support.field import ARM, BASE, POSES, Follower, ProfiledServo, base, both, drive, moves, rms

FIXTURES = Path(__file__).parents[2] / "fixtures"


def overshoot(log, every):
    """Past each pose, which is set `every` seconds after the one before."""
    ends = log.reference[
        np.searchsorted(log.time, (log.time // every + 0.99) * every).clip(max=len(log.time) - 1)
    ]
    starts = log.reference[np.searchsorted(log.time, (log.time // every - 0.01) * every)]
    return ((log.value - ends) * np.sign(ends - starts)).max()


@pytest.mark.parametrize("rate", [10, 30, 100, 250, 1000])
def test_an_arm_rests_at_the_start_and_loses_its_lag_by_the_fourth_move(rate):
    slow = 1.5 if rate == 10 else 1  # A sample's delay would otherwise use up the bound.
    ours, alone = both({**ARM, "rate_hz": rate}, Follower, lambda t: moves(t / slow - 2), 14 * slow)
    assert abs(ours.command[ours.time < 2 * slow]).max() < 2e-4 and set(ours.status) == {
        "controlling"
    }
    fourth = ours.time > 11 * slow
    assert rms(ours.error[fourth]) < (0.2 if rate == 10 else 0.1) * rms(alone.error[fourth])
    # With no stairs, the command bends hardly more than the reference does.
    assert rms(np.diff(ours.command[fourth], 2)) < 3 * rms(np.diff(alone.command[fourth], 2))


@pytest.mark.parametrize("gain, offset", [(-1, 0), (57.3, 0), (0.2, 1.5)])
def test_any_feedforward_gives_the_same_motion(gain, offset):
    class Geared(Follower):
        def advance(self, command, *times):
            super().advance((command - offset) / gain, *times)

    limits = {"input_min": offset - 3 * abs(gain), "input_max": offset + 3 * abs(gain)}
    scaled = {
        "baseline_feedforward": gain,
        "max_correction": 0.08 * abs(gain),
        "input_initial": offset,
    }
    plain, geared = (
        both(ARM, Follower, moves, 6)[0],
        both(ARM | limits | scaled, Geared, moves, 6)[0],
    )
    np.testing.assert_allclose(geared.value, plain.value, atol=1e-6)


def test_steps_to_a_servo_with_its_own_profile_are_hardly_overshot():
    ours, _ = both(
        ARM, lambda: ProfiledServo(4.8, 18.7), lambda t: 1.5 * POSES[int(t // 2) % 7], 30
    )
    assert overshoot(ours, 2) < 0.08 / 8


def test_a_servo_with_a_gentle_profile_comes_to_rest():
    ours, alone = both(ARM, lambda: ProfiledServo(1.5, 4), lambda time: 1.6 * moves(time), 45)
    rests = ours.error.reshape(-1, 300)[3:, 260:]
    assert np.ptp(rests, axis=1).max() < 0.005 and abs(rests).max() < 0.01
    assert rms(ours.error) < rms(alone.error)


@pytest.mark.parametrize(
    "quirk", [{"slew": 0.5}, {"delay": lambda time: 0.2}, {"every": 0.2}], ids=lambda q: [*q][0]
)
def test_a_base_with_a_quirk_overshoots_hardly_more_than_it_does_alone(quirk):
    speeds = (0.2, 0.4, 0.1, 0.3, 0.05, -0.2)
    ours, alone = both(BASE, lambda: base(gain=1, **quirk), lambda t: speeds[int(t // 3) % 6], 45)
    assert overshoot(ours, 3) < overshoot(alone, 3) + 0.02
    assert set(ours.status) == {"controlling"} and not any(ours.controller.alarms().values())


def test_mock_hardware_comes_to_no_harm():
    ours, alone = both(ARM, lambda: Follower(0, lambda time: 0, noise=0), moves, 15)
    assert abs(ours.error).max() < abs(alone.error).max() and rms(ours.error[300:]) < 2e-4
    assert set(ours.status) == {"controlling"}


@pytest.mark.parametrize("moving_from", [0, 18])
def test_a_drive_that_is_enabled_late_is_named_and_then_as_good_as_any(moving_from):
    free, late = (
        both(ARM, lambda: Follower(enabled=enabled), lambda t: moves(t - moving_from), 36)[0]  # noqa: B023
        for enabled in (lambda time: True, lambda time: time > 15)
    )
    named = late.status == "no_effect"
    assert named.any() == (not moving_from) and not named[1520:].any()
    assert (abs(late.correction[named & np.roll(named, 20)]) < 1e-3).all()
    assert rms(late.error[-900:]) < max(2 * rms(free.error[-900:]), 5e-4)


def test_an_emergency_stop_is_named_and_the_speed_is_still_passed_on():
    controller, machine = Controller.from_parameters(BASE), base()
    drive(controller, machine, lambda time: 0.4, 10)
    machine.gain = 0.0
    log = drive(controller, machine, lambda time: 0.4, 15)
    assert set(log.status[150:]) == {"no_effect"} and set(log.command[160:]) == {0.4}
    assert "disabled or blocked" in controller.reason
    controller.update_parameters({"response_timeout_s": 2})
    assert controller.step([0.0], [0.4]) == 0 and controller.status is Status.NO_RESPONSE


def test_a_reference_beyond_the_limits_is_out_of_reach():
    log = drive(Controller.from_parameters(BASE), base(), lambda time: 0.5 + (time > 3), 8)
    assert log.status[-1] == "controlling" and log.controller.out_of_reach() == 0


@pytest.mark.parametrize("source", ["shadow", "log", "released checkpoint"])
def test_what_was_learnt_elsewhere_serves_from_the_first_move(source):
    def joint():
        return Follower(0.08, lambda time: 0.01)

    controller = Controller.from_parameters(ARM)
    fresh, watched = both(ARM, joint, lambda time: moves(time) / 2, 15)
    if source == "shadow":
        for row in zip(watched.value, watched.command, strict=True):
            controller.observe(*row)
    elif source == "log":
        controller.learn_from(watched.value, watched.command)
    else:
        controller = Controller.load(FIXTURES / "v3_drive.fce")
    controller.clear_history()
    assert controller.model.learnt > 900
    assert controller.model.lags == pytest.approx(0.095, abs=0.02)
    ours = drive(controller, joint(), lambda time: moves(time) / 2, 3)
    assert rms(ours.error) < 0.8 * rms(fresh.error[:300])


def test_a_drives_model_carries_over_to_another_law():
    controller, machine = Controller.from_parameters(BASE), base()
    drive(controller, machine, lambda time: 0.3 + moves(time) / 4, 20)
    learnt = controller.model.learnt
    controller.update_parameters({"output_max": 0.35})
    machine.taken_at = -np.inf
    log = drive(controller, machine, lambda time: 0.38, 5)
    assert controller.model.learnt > learnt and 0.25 < log.value[-50:].mean() < 0.35


@pytest.mark.parametrize("rate, steps", [(100, 3), (100, 260), (500, 1202)])
def test_a_restored_drive_continues_exactly(rate, steps):
    original, machine = Controller.from_parameters({**ARM, "rate_hz": rate}), Follower()
    drive(original, machine, moves, steps / rate)
    restored = Controller.from_state(original.state())
    for time in np.arange(steps, steps + 300) / rate:
        command = original.step([machine.value], [moves(time)])
        assert restored.step([machine.value], [moves(time)]) == command
        machine.advance(command[0], time, 1 / rate)
    assert np.isfinite(original.report(outlook=False).alpha).all()


def test_tightness_trades_error_for_calm():
    gentle, tight = (
        both({**ARM, "tightness": each}, lambda: Follower(noise=5e-4), moves, 24)[0]
        for each in (0, 1)
    )
    assert rms(tight.error[1200:]) < 0.8 * rms(gentle.error[1200:])
    assert rms(np.diff(tight.correction, 2)) > 1.5 * rms(np.diff(gentle.correction, 2))
