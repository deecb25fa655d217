"""The path that the joints share: its recent past, its extremes, and the aims that it gives.

A *line* is the path as an array, with a row for each measurement: the past, the present, and the
future. A *place* is a row number in it, which need not be whole. An *aim* is where an output
should be: the path, taken `delay` measurements late.
"""

import math

import numpy as np

from ....arrays import Array
from ....compiled import Matrix, Vector, kernel
from ....records import Table, table
from ....settings.parameters import Settings
from ....storage.stateful import Stateful
from .delay import BRISK, LateStart, Peaks, is_at_rest, wanted_delay
from .drives import output_bounds
from .model import DriveModel
from .prior import MEMORY_S
from .problem import Task
from .terms import PathWindow, Travel, interpolated
from .torques import fill_torques

DELAY_TIME_CONSTANT_S = 0.25  # with which the delay changes while the path moves
CATCH_UP_SHARE = 0.03  # the most by which the joints run faster than their path, as the delay falls
# With no `max_acceleration`, a previewed command keeps within the larger of these two.
TIMES_THE_PATHS_ACCELERATION = 2.0
LEAST_ACCELERATION = 12.0  # bounds per s²


@kernel
def _find_peaks(line: Matrix, known: int, peaks: Table[Peaks]) -> None:
    """The moves count only in the first `known` rows. The rest is a forecast, or padding."""
    for k in range(line.shape[1]):
        own = peaks[k]
        own.lowest = line[:, k].min()
        own.highest = line[:, k].max()
        own.move = 0.0
        own.move_change = 0.0
        for i in range(2, known):
            move = line[i, k] - line[i - 1, k]
            own.move = max(own.move, abs(move))
            own.move_change = max(own.move_change, abs(move - line[i - 1, k] + line[i - 2, k]))


@kernel
def _limit_acceleration(
    peaks: Table[Peaks], rate_hz: float, correction_moves: Vector, chosen: Vector, limits: Matrix
) -> None:
    """Give each joint that has no limit on its acceleration one that suits its path.

    `chosen` keeps those limits. One falls only once the correction could stop within a measurement,
    since a correction that is braking would otherwise overshoot.
    """
    for k in range(len(peaks)):
        bound, _, largest_change = limits[k]
        if largest_change < np.inf:
            continue
        least = LEAST_ACCELERATION * bound / rate_hz**2
        suitable = max(TIMES_THE_PATHS_ACCELERATION * peaks[k].move_change, least)
        if suitable > chosen[k] or abs(correction_moves[k]) <= suitable:
            chosen[k] = suitable
        limits[k, 2] = chosen[k]


@kernel
def _interpolate(line: Matrix, places: Vector, aims: Matrix) -> None:
    for k in range(len(aims)):
        for t, place in enumerate(places):
            aims[k, t] = interpolated(line, place, k)


class SharedPath(Stateful):
    """Call `record` for each measurement. Before each plan, call `line`, `choose_delay` and `aims`.

    Attributes:
        delay: how far the aims are behind the baseline, in measurements.
        now: the place of the present in any line.
        peaks: of the latest line.
        limits: for a plan along the latest line, as in `Problem`.
        sag_change: at the latest `aims`; see `torques.fill_torques`.
    """

    SAVED = (
        *("_past", "_travel", "_is_fresh", "_chosen_limits"),
        *("delay", "_wanted_delay", "_since_choice", "late_start"),
    )

    def __init__(self, settings: Settings) -> None:
        n = settings.n_outputs
        self._stride = settings.drive_stride
        self.now = math.ceil(MEMORY_S * settings.rate_hz) + 2 * self._stride + 1
        self._past = np.zeros((self.now + 1, n))
        self._travel = table(Travel, n)
        self.peaks = table(Peaks, n)
        self.limits = np.zeros((n, 3))
        self._chosen_limits = np.zeros(n)
        self.late_start = LateStart()
        self.sag_change = np.zeros(n)
        self._known = self.now + 1
        self.restart()
        self.use(settings)

    def use(self, settings: Settings) -> None:
        self._rate_hz = settings.rate_hz
        self._bounds = output_bounds(settings)
        if not settings.is_arm:
            self._longest_delay = 0.0
        elif settings.max_delay_s is None:
            self._longest_delay = math.inf
        else:
            self._longest_delay = settings.max_delay_s * settings.rate_hz

    def restart(self) -> None:
        """The next reference does not follow on from the last, so it will fill the past."""
        self._is_fresh = True
        self.stop_delaying()

    def stop_delaying(self) -> None:
        self.delay = 0.0
        self._wanted_delay = 0.0
        self._since_choice = 0  # measurements; plans do not come at an even rate
        self.late_start.restart()

    @property
    def present(self) -> Array:
        """The aim at the latest measurement."""
        whole, part = divmod(self.delay, 1)
        later = self._past[self.now - int(whole)]
        if not part:
            return later
        return later + part * (self._past[self.now - int(whole) - 1] - later)

    def record(self, reference: Array) -> None:
        if self._is_fresh:
            self._past[:] = reference
            self._travel["position"] = reference
            self._is_fresh = False
        self._past[:-1] = self._past[1:]
        self._past[-1] = reference
        self._since_choice += 1
        self.late_start.pass_time(1 / self._rate_hz)

    def line(self, ahead: Array, known: int, limits: Array, correction_moves: Array) -> Array:
        """The past, followed by the rows `ahead`. It also sets `peaks` and `limits`.

        Args:
            ahead: from the present measurement on.
            known: how many of those rows were given. More than one make a preview.
            limits: those of the settings.
            correction_moves: the latest, in the outputs' units.
        """
        line = np.concatenate([self._past[:-1], ahead])
        self._known = self.now + known
        _find_peaks(line, self._known, self.peaks)
        self.limits[:] = limits
        if known > 1:
            _limit_acceleration(
                self.peaks, self._rate_hz, correction_moves, self._chosen_limits, self.limits
            )
        return line

    def choose_delay(
        self,
        line: Array,
        lags_s: Array | None,
        tasks: Table[Task],
        may_lead: bool,
        backlog: float,
        decided: int,
    ) -> None:
        """Move `delay` towards the one that this line needs: at once at rest, and else gradually.

        Args:
            lags_s: how far each joint trails the reference. None asks for no delay.
            may_lead: false if the planned corrections will not reach the drives.
            backlog: the measurements by which the reference is late already. They count towards
                `max_delay_s`.
            decided: the commands that are on their way, and so can lead no new move.
        """
        wanted = 0.0
        if self._longest_delay and lags_s is not None:
            lags = lags_s * self._rate_hz
            ahead = line[self.now + decided :]
            brisk = BRISK * self._bounds / self._rate_hz**2
            late_start = self.late_start.delay(ahead, self.peaks, max(lags.tolist()), brisk)
            wanted = wanted_delay(self.peaks, self.limits, lags, tasks, may_lead, late_start)
            wanted = min(wanted, max(self._longest_delay - backlog, 0.0), self.now - 1.0)
        if wanted != self.delay:
            share = 1.0
            if not is_at_rest(line, self.now - self.delay, self.now - wanted, self.limits):
                time_constant = DELAY_TIME_CONSTANT_S * self._rate_hz
                wanted = max(wanted, self.delay - CATCH_UP_SHARE * time_constant)
                share = min(self._since_choice / time_constant, 1.0)
            self.delay = min(self.delay + share * (wanted - self.delay), self._longest_delay)
        self._wanted_delay = wanted
        self._since_choice = 0

    def aims(
        self, line: Array, ahead: Array, model: DriveModel, is_smooth: bool
    ) -> tuple[Array, Array]:
        """The aims, shape (joints, times), and the path terms' regressors at the same times.

        `ahead` has those times, in measurements from now. The first must be that of the model's
        next sample, since the backlash's state moves on to it.
        """
        places = ahead + (self.now - self._wanted_delay)
        if self.delay != self._wanted_delay:
            decay = np.exp(ahead / (-DELAY_TIME_CONSTANT_S * self._rate_hz))
            places -= (self.delay - self._wanted_delay) * decay
        aims = np.empty((line.shape[1], len(ahead)))
        _interpolate(line, places, aims)

        window = PathWindow(
            line=line,
            places=places,
            aims=aims,
            lags_s=model.lags,
            bounds=self._bounds,
            travel=self._travel,
            stride=self._stride,
            rate_hz=self._rate_hz,
            is_smooth=is_smooth,
            known=self._known,
            first_sample=0,
        )
        regressors = np.empty((*aims.shape, model.structure.n_path_regressors))
        model.structure.backlash.fill(window, regressors, 0)
        fill_torques(window, self.now, model, regressors, self.sag_change)
        return aims, regressors
