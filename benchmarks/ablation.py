"""What each thing that `auto` adds is worth: its cost with that one thing taken away.

Besides the seven plants, some robots' tasks and some machines, plants are run with faults, since
some mechanisms exist only for those.
"""

import contextlib
import importlib.util
import sys
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from fce_dpc_ros.sim.loop import Experiment
from fce_dpc_ros.sim.parallel import run_all

from .hardware import trials
from .robots.trial import controller_without, trial
from .safety import calm_baseline
from .tables import geometric_mean, print_table
from .tasks import SUITE, find_task

sys.path.append(str(Path(__file__).parents[1] / "test"))
from support.pid_loops import MOUNT_GAINS, JoltedLag, pointed


def _never(*_: Any) -> bool:
    return False


CORE = "fce_dpc_ros.core"
ALONE, OVER_PID = f"{CORE}.laws.standalone", f"{CORE}.laws.over_pid"
# Parameters that take a thing away; a property of `Settings`; or a name, and what disarms it.
WITHOUT: dict[str, dict[str, Any] | str | tuple[str, Any]] = {
    "the regulariser": {"fce_weight": 0},
    "the latest output": {"use_latest_output": False},
    "tracking σ²": {"noise_adaptation": 0},
    "the innovation limit": {"innovation_limit": 0},
    "predicting the reference": {"predict_reference": False},
    "split forgetting": {"bank_forgetting": [1e-8, 1e-6, 1e-4, 1e-2]},
    "re-centring the signals": "moves_centre",
    "friction terms": "learns_friction",
    "offsets only at rest": (f"{CORE}.model.model.LEAST_MOTION", 0.0),
    "the effort rule": {"move_weight": 0.0005},
    "its trust region": (f"{ALONE}.effort.TRUST_GROWTH", 0.0),
    "more effort under disturbances": (f"{ALONE}.effort.MAX_EXTRA_CHATTER", 0.0),
    "more effort under large errors": (f"{OVER_PID}.effort.CLEAR_ERROR", np.inf),
    "passing the load to the integral": (f"{OVER_PID}.rollout.ERROR_AT_BOUND", 0.0),
    "gentle start": "has_own_start",
    "stride": "chooses_stride",
    "driver's limit": "seeks_driver_limit",
    "glitch guard": "rejects_glitches",
    "response guard": (f"{CORE}.supervision.response.STILL_BAND", np.inf),
    "fading on the simulated baseline": (f"{OVER_PID}.benefit.NOISE_FLOOR", np.inf),
    "a small bound after a fade": (f"{OVER_PID}.benefit.TRIAL_SHARE", 1.0),
    "easing out a slight correction": (f"{OVER_PID}.benefit.SLIGHT", 0.0),
    "fading on signs of harm": (f"{OVER_PID}.benefit.LARGE_CORRECTION", np.inf),
    "the test signal's own response": (
        "fce_dpc_ros.core.startup.readiness._is_only_feedback",
        _never,
    ),
}
ROBOTS = [("load steps", 0), ("drifting load", 2), ("sines", 3), ("joystick", 4), ("quantised", 5)]
ROBOTS += [("limited driver", 1), ("rate 10", 1)]
MACHINES = [("servo", 2, trials.ALONE), ("gear motor", 1, trials.ALONE), ("base", 2, trials.ALONE)]
CORRECTED = [("servo", 0, trials.TUNED), ("gear motor", 0, trials.SOFT)]
CORRECTED += [("gear motor", 2, trials.TUNED)]
ARMS = [
    (kind, number, trials.SOFT)
    for kind in ("six-joint arm", "seven-joint arm")
    for number in (0, 1)
]
FAULTS = ("spikes", "burst", "noise grows", "e-stop", "gain ×−4")
FAULTY = [(name, seed) for name in ("motor", "dead_time") for seed in (1, 2, 3)]
DELAYS = [(delay, seed) for delay in (20, 40) for seed in (1, 2)]  # samples
PIPES = [("fast sines", 5), ("sines", 5)]  # a long dead time, under the tuned PID
MOUNTS = [(play, seed) for play in (0.0, 0.01) for seed in range(3)]  # the gears' play, in rad
JOLTS = range(12)


def measure(group: str, name: Any, change: Any) -> tuple[float, float, float]:
    """Mean squared error, mean |Δu| and the largest |Δu|."""
    options, without = (change if isinstance(change, kind) else kind() for kind in (dict, str))
    with patch(*change) if isinstance(change, tuple) else contextlib.nullcontext():
        if group == "suite" or group in FAULTS:
            return _with_fault(group, *name, options, without)
        if group == "new delay":
            return _with_new_delay(*name, options, without)
        if group == "slow target":
            return _on_slow_target(*name, options, without)
        if group == "jolts":
            loop = JoltedLag(name)
            return _figures(*loop.run(controller_without(loop.parameters | options, without)))
        if group == "pipes":
            options = calm_baseline(*name)[1] | options
        run_one = trial if group in ("robots", "pipes") else trials.trial
        score = run_one(*name, options, without)[0]
    return score.error, score.activity, score.largest_move


def _with_fault(
    group: str, name: str, seed: int, options: Any, without: Any
) -> tuple[float, float, float]:
    """Bad readings are a few times the reference's steps."""
    task = find_task(name)
    controller = controller_without({**task.parameters, **options}, without)
    experiment, random = Experiment(task.scenario, seed, preview=False), np.random.default_rng(seed)
    size = 3 * np.ptp(task.scenario.levels, axis=0)
    faulty = {"spikes": range(30, 1000, 70), "burst": range(330, 334)}.get(group, ())
    while not experiment.finished:
        output, time = experiment.plant.output, experiment.time
        if time in faulty:
            output = output + size * random.standard_normal(len(output))
        if group == "noise grows" and time >= 200:
            output = output + size / 100 * random.standard_normal(len(output))
        command = controller.step(output, experiment.reference)
        if group == "e-stop" and 310 <= time < 460:
            command = task.initial
        if group == "gain ×−4" and time >= 330:
            command = task.initial - 4 * (command - task.initial)
        experiment.apply(command)
    run = experiment.result()
    return _figures(np.sqrt(run.squared_error), run.inputs)


def _with_new_delay(
    delay: int, seed: int, options: Any, without: Any
) -> tuple[float, float, float]:
    """A lag under a slow PI gains a dead time that is longer than the model's lags can hold."""
    parameters = {"input_min": -1, "input_max": 1, "baseline_p": 0.2, "baseline_i": 0.2}
    controller = controller_without({**parameters, "seed": seed, **options}, without)
    random, state, commands, errors = np.random.default_rng(seed), 0.0, [], []
    for time in range(3000):
        changed = time >= 1000
        reading, target = state + 1e-3 * random.standard_normal(), 0.25 * changed
        commands.append(controller.step([reading], [target])[0])
        state += 0.1 * (commands[-1 - delay * changed] - state)
        errors.append(state - target)
    return _figures(errors[1000:], commands)


def _on_slow_target(
    play: float, seed: int, options: Any, without: Any
) -> tuple[float, float, float]:
    """A camera's mount follows a target that its PI alone follows well."""
    parameters = {**MOUNT_GAINS, "max_correction": 0.2, "seed": seed, **options}
    rows = pointed(controller_without(parameters, without), 1e-4 * np.arange(3000), play, seed)
    return _figures(*rows[:, 1000:])


def _figures(errors: Any, commands: Any) -> tuple[float, float, float]:
    moves = abs(np.diff(commands, axis=0))
    return np.mean(np.square(errors)), moves.mean(), moves.max()


def _mean_ratio(ratios: Any) -> float:
    """Leaves out a run whose command stands still, since its zero would make the mean zero."""
    return geometric_mean(ratios[ratios != 0])


if __name__ == "__main__":
    jobs = [("suite", (name, 0)) for name in SUITE] + [("robots", name) for name in ROBOTS]
    jobs += [(fault, name) for fault in FAULTS for name in FAULTY]
    jobs += [("machines", name) for name in MACHINES]
    jobs += [("corrected", name) for name in CORRECTED]
    jobs += [("new delay", name) for name in DELAYS] + [("pipes", name) for name in PIPES]
    jobs += [("slow target", name) for name in MOUNTS] + [("jolts", seed) for seed in JOLTS]
    if importlib.util.find_spec("mujoco"):
        jobs += [("arms", name) for name in ARMS]
    groups = np.array([job[0] for job in jobs])
    every = [(*job, change) for change in ({}, *WITHOUT.values()) for job in jobs]
    full, *others = np.reshape(run_all(measure, every, "ablation"), (-1, len(jobs), 3))
    titles = list(dict.fromkeys(groups.tolist()))
    ratios = np.divide(others, full)
    for figure, title in enumerate(("error", "activity", "largest move")):
        rows = []
        for name, runs in zip(WITHOUT, ratios[:, :, figure], strict=True):
            by_group = [_mean_ratio(runs[groups == group]) for group in titles]
            rows.append([name, *by_group, _mean_ratio(runs)])
        print_table(f"{title} ÷ auto's", ["without", *titles, "all"], rows)
