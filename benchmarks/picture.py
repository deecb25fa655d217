"""The README's picture: a joint under a tuned PID, with and without the correction."""

import numpy as np

from fce_dpc_ros import Controller
from fce_dpc_ros.arrays import Array
from fce_dpc_ros.sim.plots import new_figure

from .robots import signals
from .robots.calm_pid import Pid, tune
from .robots.plants import Design, DrawnPlant
from .robots.scoring import run, score
from .robots.tasks import LEAD_IN, Task
from .safety import with_baseline

RATE, STEPS, LOAD_AT, PAYLOAD_AT = 100, 1000, 290, 590
TIME = np.arange(-LEAD_IN, STEPS)


class Joint(DrawnPlant):
    """The payload doubles its inertia."""

    def __init__(self, seed: int, copies: int) -> None:
        super().__init__(Design((60.0, 2.0, 0.0), 1, 0.5, 5e-4), 1, 0.0 * TIME, seed, copies)
        self._time = -LEAD_IN

    def advance(self, command: Array) -> None:
        self._time += 1
        torque = command - 0.25 * (self._time > LOAD_AT)
        super().advance(torque / (2 if self._time > PAYLOAD_AT else 1))


if __name__ == "__main__":
    target = 0.6 * signals.moves(TIME, 160, 70, "smooth", 4)[:, None]
    task = Task(Joint, -np.ones(1), np.ones(1), np.zeros(1), target, target, LEAD_IN, 1.0)
    gains = tune(task, task.activity_bound, as_baseline=True)
    corrected = with_baseline(task, (gains[0], RATE * gains[1], gains[2] / RATE), 0, RATE)
    rivals = {
        "PID, tuned with hindsight": (Pid(task, gains), "#d9822b"),
        "the same PID, corrected": (Controller.from_parameters(corrected), "#1f6fb2"),
    }
    figure, (top, middle, bottom) = new_figure(
        3, 1, (9, 4.6), sharex=True, gridspec_kw={"height_ratios": [1, 2, 1]}
    )
    seconds = TIME[LEAD_IN:] / RATE
    top.plot(seconds, target[LEAD_IN:], "k", linewidth=1)
    for name, (policy, colour) in rivals.items():
        outputs, commands = run(task, policy, 1)
        label = f"{name}: {1e3 * score(task, outputs, commands).error ** 0.5:.1f} mrad RMS"
        middle.plot(seconds, 1e3 * (outputs - target)[LEAD_IN:], colour, linewidth=1.2, label=label)
        bottom.plot(seconds, commands[LEAD_IN:], colour, linewidth=0.7)
    for at, text in ((LOAD_AT, " load"), (PAYLOAD_AT, " payload")):
        for axes in (top, middle, bottom):
            axes.axvline(at / RATE, color="grey", linestyle=":")
        top.text(at / RATE, 1.05, text, transform=top.get_xaxis_transform(), ha="center")
    top.set(ylabel="set-point\n(rad)")
    middle.set(ylabel="error (mrad)")
    middle.margins(y=0.3)
    middle.legend(loc="upper left", ncol=2, fontsize=9)
    bottom.set(ylabel="command", xlabel="time (s)", xlim=(0, STEPS / RATE))
    figure.savefig("docs/beside_a_pid.png", dpi=100)
