"""The force of a peg that is planned 1 or 2 mm into a table, and is held there or slides.

python -m benchmarks.drives.peg [SET] [--plot FILE]

It is compared with that of the same arm with gravity compensation and no correction.
"""

import argparse
import itertools
from typing import NamedTuple

import numpy as np

from fce_dpc_ros.arrays import Array
from fce_dpc_ros.errors import require
from fce_dpc_ros.sim.parallel import run_all

from ..tables import geometric_mean, print_table
from .arms import BUILDS, ServoArm
from .jobs import PLANNED, SETS, Job, controller_for, smooth_step

ARMS = [kind for kind, build in BUILDS.items() if build.joints >= 6]
DEPTHS = (0.001, 0.002)  # m
CLEARANCE = 0.04  # m, from the peg down to the table, at the start
STROKE = 0.1  # m, of a slide
PEG_RADIUS = 0.01
PRACTICE_S = 10  # of moves in free space, before the first touch
CYCLE_S = 8
CYCLES = 2
SCORED_PHASE_S = (3.0, 6.0)  # The peg is down from 2 s to 6 s of each cycle.


class Trial(NamedTuple):
    arm: str
    number: int
    depth: float
    slides: bool


class PegArm(ServoArm):
    TOOL = (
        f'<geom name="peg" size="{PEG_RADIUS}" mass="1e-6" priority="1" friction="0.2" '
        'solref="0.02 1" solimp="0 0.95 0.0002"/>'
    )
    SCENE = '<body mocap="true" pos="0 0 -9"><geom type="plane" size="1 1 1"/></body>'

    def peg_at(self, angles: Array) -> tuple[Array, Array]:
        """Its position, and the Jacobian of that."""
        data = self._mujoco.MjData(self._model)
        data.qpos[:] = self._pose + angles
        self._mujoco.mj_kinematics(self._model, data)
        self._mujoco.mj_comPos(self._model, data)
        jacobian = np.zeros((3, len(angles)))
        self._mujoco.mj_jacGeom(self._model, data, jacobian, None, data.geom("peg").id)
        return data.geom("peg").xpos.copy(), jacobian

    def angles_for(self, offsets: Array) -> Array:
        """For each row of the peg's offsets from its first place, by Newton's method."""
        angles = np.zeros(self.build.joints)
        start, _ = self.peg_at(angles)
        path = []
        for offset, previous in zip(offsets, [offsets[0], *offsets], strict=False):
            for _ in range(2 * (offset != previous).any()):
                position, jacobian = self.peg_at(angles)
                angles = angles + np.linalg.pinv(jacobian) @ (start + offset - position)
            path.append(angles)
        return np.array(path)

    def place_table(self) -> None:
        start, _ = self.peg_at(np.zeros(self.build.joints))
        self._data.mocap_pos[0, 2] = start[2] - PEG_RADIUS - CLEARANCE

    @property
    def force(self) -> float:
        """Normal to the table, in newtons."""
        wrench = np.zeros(6)
        if self._data.ncon:
            self._mujoco.mj_contactForce(self._model, self._data, 0, wrench)
        return float(wrench[0])


def _path(arm: PegArm, trial: Trial) -> Array:
    hz = arm.build.hz
    practice = Job(trial.arm, PLANNED, trial.number).path()[: PRACTICE_S * hz]
    practice *= 1 - smooth_step(np.arange(len(practice))[:, None] / hz / 2 - PRACTICE_S / 2 + 1.25)

    phase = np.arange(CYCLE_S * hz) / hz
    down = smooth_step((phase - 0.5) / 1.5) - smooth_step((phase - 6) / 1.5)
    along = smooth_step((phase - 2.5) / 1.7) - smooth_step((phase - 4.2) / 1.7)
    offsets = np.outer(down, [0, 0, -CLEARANCE - trial.depth])
    offsets += trial.slides * np.outer(along, [-0.6 * STROKE, 0.8 * STROKE, 0])
    return np.vstack([practice, *[arm.angles_for(offsets)] * CYCLES])


def forces(trial: Trial, is_corrected: bool) -> Array:
    """With a row for each cycle, and a column for each of its samples."""
    build = BUILDS[trial.arm]
    if not is_corrected:
        build = build._replace(compensates_gravity=True)
    arm = PegArm(trial.arm, trial.number, build)
    path = _path(arm, trial)
    controller = controller_for(Job(trial.arm, PLANNED, trial.number))
    found = []
    for t, command in enumerate(path):
        if t == PRACTICE_S * build.hz:
            arm.place_table()
        if is_corrected:
            command = controller.step(arm.output, path[t : t + build.hz])
        arm.advance(command, loaded=False)
        found.append(arm.force)
    return np.reshape(found[PRACTICE_S * build.hz :], (CYCLES, -1))


def _figures(force: Array, hz: int) -> tuple[float, float]:
    """The mean while the peg is down, and the peak."""
    first, last = (round(seconds * hz) for seconds in SCORED_PHASE_S)
    return force[:, first:last].mean(), force.max()


def _plot(runs: dict[Trial, tuple[Array, Array]], file: str) -> None:
    figure = require("matplotlib.figure", "The plot").Figure((16, 10), layout="constrained")
    shown = [trial for trial in runs if trial.number == next(iter(runs)).number]
    for axes, trial in zip(figure.subplots(len(ARMS), 4).flat, shown, strict=True):
        for force, label in zip(runs[trial], ("corrected", "alone"), strict=True):
            axes.plot(np.arange(force.size) / BUILDS[trial.arm].hz, force.ravel(), label=label)
        work = "slides" if trial.slides else "held"
        axes.set(title=f"{trial.arm}, {1000 * trial.depth:g} mm, {work}", xlabel="s", ylabel="N")
    axes.legend()
    figure.savefig(file, dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", nargs="?", default="tuning", choices=SETS)
    parser.add_argument("--plot", metavar="FILE")
    options = parser.parse_args()
    cases = itertools.product(ARMS, SETS[options.set], DEPTHS, (False, True))
    trials = [Trial(*each) for each in cases]
    results = run_all(forces, list(itertools.product(trials, (True, False))), "pegs")
    runs = dict(zip(trials, zip(results[::2], results[1::2], strict=True), strict=True))

    rows = []
    for slides, arm in itertools.product((False, True), (*ARMS, "all")):
        chosen = [each for each in trials if each.slides == slides and arm in (each.arm, "all")]
        figures = [[_figures(run, BUILDS[each.arm].hz) for run in runs[each]] for each in chosen]
        ours, alone = np.array(figures).swapaxes(0, 1)
        means, peaks = (ours / alone).T
        ratios = geometric_mean(means), means.max(), geometric_mean(peaks), peaks.max()
        newtons = ours[:, 0].mean(), alone[:, 0].mean(), ours[:, 1].max(), alone[:, 1].max()
        rows.append(["slides" if slides else "held", arm, *ratios, *newtons])
    header = ["", "", "mean ÷ the arm's own", "worst", "peak ÷ its own", "worst"]
    header += ["mean (N)", "its own", "largest peak (N)", "its own"]
    print_table("a peg in a table", header, rows)
    if options.plot:
        _plot(runs, options.plot)


if __name__ == "__main__":
    main()
