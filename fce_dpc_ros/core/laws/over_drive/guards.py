"""Decides, for each drive, what a sample may teach and how far the correction is to be trusted.

A drive that is blocked, stopped or at a limit of its own follows no linear model. It shows as a
load that comes with the motion, which is called its *shortfall* here. Sizes are shares of
`max_correction`.
"""

import math

import numpy as np

from ....arrays import Array, Mask
from ....compiled import Matrix, Vector, helper, kernel
from ....settings.parameters import Settings
from ....storage.stateful import Stateful
from ...supervision.progress import progress
from .model import EVERYTHING, LOAD, DriveModel

STILL = 0.05  # Within this, and four deviations of its noise, an output has not moved.
STEP = 0.5  # a change in the reference's move, from one measurement to the next, that is a step
SHORTFALL_S = 1.5  # in which a shortfall that is under the bound is taken for a real load
SETTLING_S = 0.7  # for which nothing is learnt after a step, or after a shortfall of the bound
BEHIND, MISFIT_S = 0.2, 3.0  # So far behind, it is not sent past the path's end for so long.
SPENT = 0.95  # A joint that is behind with so much correction may be at a limit of its own.
REST_S = 1.0  # after which a drive at rest is left alone
STATIC_S = 0.3  # in which the correction that holds it at rest is noted
PUSH, PATIENCE_S = 0.5, 0.5  # a change of the command that a drive must answer, and how soon
# The load is followed in this time, and more slowly by a factor of e for each so much of its recent
# travel, so that it cannot pump a resonance. Each such factor wears off in `CALMING_S`.
FOLLOWING_S, TRAVEL, CALMING_S, SLOWEST = 0.02, 1 / 3, 2.0, 6.0
COPY_S = 0.4  # between copies of the model; the older of two is the good one
FAR_S = 3.0  # over which the share of time with an error of twice the bound is taken
# The rows of the state. WAITS, MISFITS and IGNORED are in seconds.
UNFOLLOWED, SLOWNESS, SHORTFALL, MISFITS, WAITS, STILL_FOR, STILL_AT, AIM = range(8)
STUCK, STUCK_AT, ANCHOR, SIDE, ONSET, IGNORED, UNDO, FAR_SHARE, STATIC, SLOPE = range(8, 18)


@helper
def _follow_load(own: Vector, change: float, bound: float, period: float, counts: bool) -> None:
    own[UNFOLLOWED] += change
    seconds = FOLLOWING_S * math.expm1(own[SLOWNESS]) * (not own[WAITS])
    followed = own[UNFOLLOWED] / (1 + seconds / period)
    own[UNFOLLOWED] -= followed
    own[SLOWNESS] += abs(followed) / (TRAVEL * bound) * counts
    own[SLOWNESS] = min(max(own[SLOWNESS] - period / CALMING_S, 0.0), SLOWEST)


@kernel
def _review(state: Matrix, signals: Matrix, watches: bool, period: float, teaches: Vector) -> bool:
    """Returns whether what any drive has lately taught must be undone."""
    for k in range(len(teaches)):
        change, output, command, noise, lag, slip, lever = signals[:7, k]
        aim, bend, bound, is_cut, correction = signals[7:, k]
        own, error, deviation = state[:, k], aim - output, math.sqrt(noise)
        band, move = STILL * bound + 4 * deviation, aim - own[AIM]
        if move or not abs(output - own[STILL_AT]) <= band:
            own[STILL_FOR], own[STILL_AT] = 0.0, output
        own[STILL_FOR], own[AIM] = own[STILL_FOR] + period, aim

        # One that moves as the correction is taken away does not ignore it after all.
        own[STUCK_AT] = own[STUCK_AT] if own[IGNORED] > PATIENCE_S else output
        near = min(band, PUSH * bound / 2)  # The noise of a poor model must not hide real motion.
        stuck = own[STUCK] * (abs(output - own[STUCK_AT]) < 2 * near)
        stuck, own[ANCHOR], own[SIDE] = progress(stuck, own[ANCHOR], own[SIDE], output, error, near)
        own[STUCK], own[ONSET] = stuck, own[ONSET] if stuck > 1 else command
        pushed = is_cut or own[IGNORED] or (command - own[ONSET]) * own[SIDE] > PUSH * bound
        own[IGNORED] = (own[IGNORED] + period) * (watches and pushed != 0 and own[STUCK] > 1)
        ignores = own[IGNORED] > PATIENCE_S

        own[SHORTFALL] = (own[SHORTFALL] + change) * (own[STILL_FOR] < SETTLING_S)
        own[SHORTFALL] *= 1 - period / SHORTFALL_S * (not own[MISFITS])
        is_far = abs(own[SHORTFALL]) > bound + band
        own[UNDO] = (is_far and not own[WAITS]) or (ignores and own[IGNORED] <= PATIENCE_S + period)
        waits = is_far or ignores or bend > STEP * bound
        own[WAITS] = SETTLING_S if waits else max(own[WAITS] - period, 0.0)
        is_behind = error * np.sign(move) > BEHIND * bound + 2 * deviation
        own[MISFITS] = MISFIT_S + lag if waits or is_behind else max(own[MISFITS] - period, 0.0)

        is_linear = not (own[WAITS] or (is_behind and abs(correction) > SPENT * bound))
        teaches[k] = EVERYTHING if is_linear and own[STILL_FOR] < 1.5 * period + lag else LOAD
        teaches[k] *= not ignores and own[STILL_FOR] < REST_S + 2 * SETTLING_S * (own[WAITS] > 0)
        _follow_load(own, change, bound, period, is_linear)
        if own[STILL_FOR] > lag + 2 * period and not (own[WAITS] or own[IGNORED]):
            needed = min(max(correction + error, -bound), bound)
            miss = needed - own[STATIC] - (own[SLOPE] - slip) * lever
            step = miss * min(period / STATIC_S, 1.0) / (bound**2 + lever**2)
            own[STATIC], own[SLOPE] = own[STATIC] + step * bound**2, own[SLOPE] + step * lever
        own[FAR_SHARE] += ((abs(error) > 2 * bound) - own[FAR_SHARE]) * period / FAR_S
    return bool(state[UNDO].any())


class Guards(Stateful):
    """The `rows` are named above, and have a column per drive."""

    SAVED = ("rows", "alarms", "_means", "_covariances", "_age")

    def __init__(self, settings: Settings, model: DriveModel) -> None:
        self.rows, self.alarms, self._age = np.zeros((18, settings.n_outputs)), 0, 0.0
        self._model, self._period = model, settings.drive_stride * settings.period
        self._slips = not (settings.passes_positions or model.structure.known)
        self._watches, moments = settings.check_response, model.estimator.moments()
        self._means, self._covariances = (np.array([each] * 2) for each in moments)

    @property
    def ignored_for(self) -> Array:
        """The seconds for which each output has ignored a clear push, past all patience."""
        return self.rows[IGNORED] * (self.rows[IGNORED] > PATIENCE_S)

    def static(self, aims: Array) -> Array:
        """The correction that would hold each output there, as its rests have shown."""
        return self.rows[STATIC] + (self.rows[SLOPE] - self._model.slip) * self._lever(aims)

    def _lever(self, aims: Array) -> Array:
        """What slip is a share of. That of a position is too small to be sure of."""
        return (aims - self._model.output_centre) * self._slips

    def note_step(self, is_step: Mask) -> None:
        self.rows[WAITS, is_step] = SETTLING_S

    def note_within_reach(self, is_new: Mask) -> None:
        """These aims were beyond the limits, so their drives have not ignored any command."""
        self._excuse(is_new)

    def note_new_motion(self) -> None:
        """A new motion may be just what frees a drive that has stood short of its command."""
        self._excuse(self.ignored_for > 0)

    def _excuse(self, chosen: Mask) -> None:
        if chosen.any():
            self.rows[STUCK, chosen] = 0.0
            self.rows[IGNORED, chosen] = 0.0

    def review(self, aims: Array, bends: Array, bounds: Array, is_cut: Array, added: Array) -> None:
        """Call for each sample of the model. An aim `is_cut` by the limits of its input.

        `added` is the correction of one lag ago. The present one may be leading the next move.
        """
        model, rows = self._model, self.rows
        measured = model.load_change, model.latest_output, model.commands[:, 0]
        learnt = model.noise, model.lags, model.slip, self._lever(aims)
        signals = np.array([*measured, *learnt, aims, bends, bounds, is_cut, added])
        if _review(rows, signals, self._watches, self._period, model.teaches):
            for k in np.flatnonzero(rows[UNDO]).tolist():
                self.alarms += bool(rows[IGNORED, k] > PATIENCE_S and not is_cut[k])
                self._undo(k)
        self._age += self._period
        if self._age > COPY_S:
            calm, self._age = (rows[WAITS] == 0) & (rows[STUCK] * self._period < COPY_S / 2), 0.0
            for copies, new in ((self._means, model.mean), (self._covariances, model.covariance)):
                copies[0, calm], copies[1, calm] = copies[1, calm], new[calm]

    def _undo(self, k: int) -> None:
        self._means[1, k], self._covariances[1, k] = self._means[0, k], self._covariances[0, k]
        self._model.restore_output(k, self._means[0, k], self._covariances[0, k])
        self.rows[[UNFOLLOWED, SHORTFALL], k] = 0.0
        self.rows[STATIC:, k] *= not self.rows[IGNORED, k]

    def interrupt(self) -> None:
        """What was under suspicion will now never be cleared."""
        rows = self.rows
        suspect = (rows[WAITS] > 0) & (rows[SHORTFALL] != 0) | (rows[IGNORED] > 0)
        for k in np.flatnonzero(suspect).tolist():
            self._undo(k)
        rows[[STUCK, IGNORED, STILL_FOR, WAITS, SHORTFALL, UNFOLLOWED]] = 0.0
