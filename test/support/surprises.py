"""Drives that are not as the model expects. Each case gives its symptom over what is allowed."""

import functools

import numpy as np

from fce_dpc_ros import Controller

from .field import moves, rms
from .reuse import reused
from .servo import Servo, follow, with_and_without

TICK = 2 * np.pi / 4096


def path(seconds, rate=100, size=1.0, travel=1.5, rest=1.5):
    return np.array([size * moves(k / rate, travel, rest) for k in range(round(seconds * rate))])


def wandering(seconds, rate=100, size=0.2):
    time = np.arange(round(seconds * rate)) / rate
    return size * np.minimum(time / 2, 1) * (0.7 * np.sin(0.9 * time) + 0.3 * np.sin(2.7 * time))


@reused
def trained(**parameters):
    servo = Servo()
    return servo, follow(servo, path(21), servo.controller(**parameters)).controller


def stopped(bound=0.35, restarts=False):
    """A protective stop at 1.5 rad/s, after which something else takes the joint home."""
    servo, controller = trained(max_correction=bound)
    gentle = path(3, size=0.6)
    before = abs(follow(servo, np.r_[gentle, gentle[-1] - gentle], controller).error).max()
    quick = np.minimum(np.arange(260) * 0.015, 2.9) * np.minimum(np.arange(260) / 30, 1)
    for k in range(260):
        servo.is_blocked = k > 60
        servo.advance(controller.step([servo.read()], quick[k : k + 100, None]).item())
    controller = Controller.from_state(controller.state()) if restarts else controller
    servo.is_blocked = False
    servo.put_at(0.0)
    controller.clear_history()
    controller.forget_command()
    return abs(follow(servo, np.r_[np.zeros(50), gentle], controller).error).max() / (
        2 * before + 1e-3
    )


def raised_bound():
    used, controller = trained()
    fresh, quick = Servo(), path(9, size=2.5, travel=0.8, rest=0.7)
    controller.update_parameters({"max_correction": 0.35})
    errors = follow(used, quick, controller).error
    return rms(errors) / rms(follow(fresh, quick, fresh.controller(max_correction=0.35)).error)


def long_dead_time(dead_s, allowed, previewed=True):
    reference = path(36, size=0.6, travel=3) if previewed else wandering(36, size=0.12)
    ours, alone = with_and_without({"dead_s": dead_s}, reference, previewed)
    at_rest = previewed * abs(ours.error[(ours.time > 6) & (ours.time % 4.5 > 4.1)]).max()
    return max(rms(ours.error[900:]) / rms(alone.error[900:]) / allowed, at_rest / 0.005)


def late_and_sagging():
    """The correction leads each move by so much that it could pass for a load at rest."""
    traits = {"dead_s": 0.28, "frequency": 28, "damping": 1.6, "sag": 0.026}
    ours, _ = with_and_without(traits, path(36, size=0.3, rest=2.5))
    return abs(ours.error[(ours.time > 16) & (abs(ours.time % 4 - 3) < 0.5)]).max() / 0.001


def resonant_speed():
    traits = {"takes_speeds": True, "frequency": 6, "damping": 0.12, "noise": 0.005}
    ours, alone = with_and_without(traits, wandering(40), False)
    return rms(ours.error[2000:]) / rms(alone.error[2000:])


def changed_lag():
    traits = {"takes_speeds": True, "rate": 50, "noise": 0.004, "frequency": 50, "dead_s": 0}
    used, fresh = Servo(**traits | {"frequency": 20, "damping": 3}), Servo(**traits)
    controller, reference = used.controller(), wandering(300, 50)
    follow(used, reference[:12000], controller, False)
    used.frequency, used.damping = fresh.frequency, fresh.damping
    fresh.put_at(used.value)
    runs = (
        follow(servo, reference[12000:14000], each, False).error[1000:]
        for servo, each in ((used, controller), (fresh, fresh.controller()))
    )
    return rms(next(runs)) / rms(next(runs)) / 1.5


def jogged(controller):
    """The speeds of a joint whose reference is its measured position plus a step."""
    servo, reference, values = Servo(sag=0.001), 0.0, []
    for k in range(2000):
        reading = servo.read()
        reference = reading + 0.02 * (-1) ** (k // 500) if k % 500 < 200 else reference
        servo.advance(controller.step([reading], [reference]).item() if controller else reference)
        values.append(servo.value)
    return np.diff(values) * servo.rate


def jogger():
    return abs(jogged(Servo().controller())).max() / abs(jogged(None)).max() / 1.2


def slow_sensor(renewed):
    """It must neither run ahead by the readings' age, nor shake."""
    ours, alone = with_and_without({"renewed": renewed, "noise": 0}, path(24, travel=2, rest=1))
    shake = rms(np.diff(ours.value, 2)) / rms(np.diff(alone.value, 2))
    return max(rms(ours.error[900:]) / rms(alone.error[900:]) / 0.25, shake / 1.5)


def limited(top, acceleration):
    reference = path(30)
    ours, _ = with_and_without({"top": top, "acceleration": acceleration}, reference)
    values, (starts, *_, goals) = ours.value.reshape(-1, 300), reference.reshape(-1, 300).T
    return ((values.T - goals) * np.sign(goals - starts)).max() / 0.01


def resting(play=0.03, band=3 * TICK, noise=TICK / 10):
    traits = {"rate": 50, "play": play, "band": band, "quantum": TICK, "noise": noise}
    ours, _ = with_and_without(traits, path(42, 50, 0.7, 2, 5))
    return abs(np.diff(ours.value.reshape(-1, 350)[1:, 200:325])).sum(axis=1).mean() / 0.003


def barely_damped():
    """It rings for far longer than the model remembers, so the correction can only give way."""
    ours, alone = with_and_without(
        {"rate": 30, "frequency": 6, "damping": 0.06}, wandering(240, 30)
    )
    return rms(ours.error[3600:]) / rms(alone.error[3600:]) / 1.3


def sagging_arm():
    """Three joints whose sag changes with the pose of them all."""
    controller = Servo(rate=50).controller(n_inputs=3, n_outputs=3, max_delay_s=0)
    poses = np.column_stack([np.roll(path(21, 50, 0.6, 2.4, 0.6), 150 * k) for k in (0, 2, 5)])
    poses, random, errors = np.vstack([poses, poses]), np.random.default_rng(0), []
    pose = poses[0]
    for k in range(1500):
        errors.append(pose - poses[k])
        command = controller.step(pose + 2e-5 * random.standard_normal(3), poses[k : k + 50])
        sag = 0.013 * np.cos(np.cumsum(pose + 0.3))[::-1].cumsum()[::-1]
        pose = pose + 0.4 * (command - sag - pose)
    return rms(errors[500:]) / 6e-5


def seams(rate, every):
    """A policy's chunks, at 30 Hz, each of which starts a little off the last."""
    meant = wandering(30, 30)
    offsets = np.random.default_rng(0).normal(0, 0.025, len(meant)).repeat(round(30 * every))
    actions = (meant + offsets[: len(meant)])[np.arange(30 * rate) * 30 // rate]
    ours, alone = with_and_without({"rate": rate, "frequency": 25, "damping": 0.8}, actions, False)
    return rms(np.diff(ours.value, 2)) / rms(np.diff(alone.value, 2)) / 1.2


CASES = {
    "a protective stop": stopped,
    "a protective stop, and a restart": functools.partial(stopped, 0.08, True),
    "a raised bound": raised_bound,
    "170 ms of dead time": functools.partial(long_dead_time, 0.17, 0.3),
    "300 ms of dead time": functools.partial(long_dead_time, 0.3, 0.6),
    "300 ms of dead time, on a stream": functools.partial(long_dead_time, 0.3, 0.9, False),
    "700 ms of dead time": functools.partial(long_dead_time, 0.7, 1.1, False),
    "a long dead time and a sag": late_and_sagging,
    "a resonant speed loop": resonant_speed,
    "a lag that changes": changed_lag,
    "a jogger": jogger,
    "readings at 10 Hz": functools.partial(slow_sensor, 10),
    "readings at 5 Hz": functools.partial(slow_sensor, 20),
    "a speed limit": functools.partial(limited, 0.8, 20),
    "an acceleration limit": functools.partial(limited, 3, 2.5),
    "backlash": resting,
    "a coarse encoder": functools.partial(resting, 0, 0, TICK / 3),
    "a barely damped drive": barely_damped,
    "a sagging arm": sagging_arm,
    "seams five times a second": functools.partial(seams, 30, 0.2),
    "seams, at 100 Hz": functools.partial(seams, 100, 1.0),
}
