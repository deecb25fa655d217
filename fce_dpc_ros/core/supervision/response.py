"""Notices when commands have no effect: an e-stop, a hard stop, a dead drive, a frozen sensor.

It adds no signal. When an output is stuck, the controller pushes harder of its own accord, and the
output's answer to that push is compared with a recent good model's. Under a heavy load it answers.
"""

import math

import numpy as np

from ...arrays import Array, State
from ...settings.parameters import Settings
from ...storage.stateful import Stateful
from ..model import Memory, Model
from ..model.responses import dead_time
from .freezes import FreezeGuard
from .progress import progress

MEMORY_SAMPLES = 25  # between copies of the model; the older of two is the good one
STILL_BAND = 5.0  # deviations of the innovation, within which an output counts as not moving
STUCK_SAMPLES = 8  # beyond the dead time, before an output is suspected
EVIDENCE_SAMPLES = 60  # the most that are used to judge it
ONSET_SAMPLES = 8  # by which a fault may precede the error that it causes
# These are shares of the input's span, counted from its usual value.
CLEAR_PUSH, CLEAR_PUSH_AT_LIMIT = 0.2, 0.05  # a push that must get an answer
AT_LIMIT = 0.02
CALM_PUSH = 0.1  # what an unresponsive output keeps getting
DEAD_RESPONSE, LIVE_RESPONSE = 0.2, 0.5  # shares of the response that the good model expects
COVARIANCE_AFTER_RESCALING = 1e-3  # share of the prior's covariance
NORMAL, RESPONDED, UNRESPONSIVE = range(3)


def _distance_to_limit(settings: Settings, j: int, command: float) -> float:
    return min(command - settings.input_min[j], settings.input_max[j] - command)


class Channel(Stateful):
    """What is known of one output. Times are in samples of the model.

    It has been `stuck` for so long near `anchor`, on one `side` of its reference. `input` acts on
    it most, and gets the value `held` while the output is unresponsive.
    """

    SAVED = ("phase", "stuck", "unanswered", "anchor", "side", "input", "held", "frozen", "onset")

    def __init__(self) -> None:
        self.phase, self.frozen = NORMAL, False
        self.stuck = self.unanswered = self.input = 0
        self.anchor = self.side = self.held = 0.0
        self.onset: list[float] = []  # the inputs just before it stuck

    def follow_retreat(self, output: float) -> None:
        """The anchor follows an output that falls back, but not each dip of the noise."""
        if self.side * (output - self.anchor) < 0:
            self.anchor += (output - self.anchor) / STUCK_SAMPLES


class ResponseGuard(Stateful):
    """Works in the signals' own units."""

    SAVED = ("_channels", "_freezes", "_rows", "_good", "_newer", "_age", "_delay", "count")

    def __init__(self, settings: Settings, model: Model, grace_s: float = 0.0) -> None:
        self._model, structure = model, model.structure
        self._names = settings.names
        self._channels = [Channel() for _ in range(settings.n_outputs)]
        self._freezes = FreezeGuard(settings.n_outputs)
        self._good, self._newer, self._age = model.remember(), model.remember(), 0
        self._rows = np.full(
            (2 * structure.order + EVIDENCE_SAMPLES + ONSET_SAMPLES, structure.width), np.nan
        )
        self._delay, self.count = dead_time(model), 0
        self._grace = round(grace_s * settings.rate_hz / model.measurements)

    @property
    def unresponsive_outputs(self) -> list[int]:
        return [k for k, channel in enumerate(self._channels) if channel.phase == UNRESPONSIVE]

    @property
    def is_sure(self) -> bool:
        """Whether an output has been unresponsive for longer than a late answer could explain."""
        return self.sensor_is_frozen or any(c.unanswered >= self._grace for c in self._channels)

    @property
    def sensor_is_frozen(self) -> bool:
        return any(channel.frozen for channel in self._channels)

    def pushes(self) -> dict[int, float]:
        """For the input of each unresponsive output, a calm value that still pushes it onwards."""
        return {self._channels[k].input: self._channels[k].held for k in self.unresponsive_outputs}

    @property
    def unresponsive_samples(self) -> int:
        return max(channel.unanswered for channel in self._channels) * self._model.measurements

    @property
    def cause(self) -> str:
        causes = (
            f"{self._names[k]} "
            + ("repeats one value exactly" if self._channels[k].frozen else "ignores the commands")
            for k in self.unresponsive_outputs
        )
        return f"{', '.join(causes)}; check the e-stop, the drive and the sensor"

    def out_of_reach(self, settings: Settings) -> int | None:
        """An output that has long come no nearer, though its input is at a limit."""
        for k, channel in enumerate(self._channels):
            j = channel.input
            distance = _distance_to_limit(settings, j, self._model.latest_input[j])
            if (
                channel.stuck > EVIDENCE_SAMPLES + self._delay
                and distance < AT_LIMIT * settings.span[j]
            ):
                return k
        return None

    def record_reading(self, output: Array) -> None:
        """Call for every reading."""
        self._freezes.record_reading(output)

    def interrupt(self) -> None:
        """The rows so far do not lead up to the next one."""
        self._rows[:] = np.nan
        for channel in self._channels:
            channel.stuck *= channel.phase == UNRESPONSIVE

    def shift(self, change: Array) -> None:
        """Of the zero of each channel of [y, u]."""
        self._rows += change
        self._good, self._newer = self._good.shifted(change), self._newer.shifted(change)
        for channel, by in zip(self._channels, change.tolist(), strict=False):
            channel.anchor += by

    def clear_alarm(self) -> None:
        """The user has cleared the fault, so every output counts as responsive again."""
        for k in self.unresponsive_outputs:
            self._resume(k, answered=True)

    def review(self, settings: Settings, reference: Array) -> bool:
        """Call for each sample of the model. Returns whether an output has just come back."""
        model, rows, p = self._model, self._rows, len(self._channels)
        rows[:-1] = rows[1:]
        rows[-2, p:], rows[-1, :p] = model.latest_input, model.latest_output
        calm, returned = True, False
        for k, channel in enumerate(self._channels):
            output, deviation = rows.item(-1, k), self._good.deviations[k]
            if not settings.output_weight[k] or math.isnan(output):
                continue
            error, band = reference.item(k) - output, STILL_BAND * deviation
            frozen = self._freezes.is_frozen(k, deviation)
            if channel.phase == UNRESPONSIVE:
                returned |= self._check_recovery(k, error, band, frozen)
            elif frozen:
                self._mark_unresponsive(settings, k, frozen=True)
            elif self._is_stuck(channel, output, error, band) and channel.phase == NORMAL:
                self._test_response(settings, k, reference.item(k), band)
            calm &= channel.phase != UNRESPONSIVE and not (
                channel.phase == NORMAL and channel.stuck > STUCK_SAMPLES
            )
        self._age = self._age + 1 if calm else 0
        if self._age >= MEMORY_SAMPLES + self._delay:
            self._good, self._newer, self._age = self._newer, model.remember(), 0
        return returned

    def _is_stuck(self, channel: Channel, output: float, error: float, band: float) -> bool:
        """Away from its reference, and for a while no nearer."""
        before = channel.stuck, channel.anchor, channel.side
        stuck, channel.anchor, channel.side = progress(*before, output, error, band)
        channel.stuck = int(stuck)
        if stuck <= 1:
            channel.unanswered *= not (before[0] and channel.side * (output - before[1]) > band)
            channel.phase, channel.onset = NORMAL, self._rows[-2, len(self._channels) :].tolist()
        return channel.stuck > STUCK_SAMPLES + self._delay

    def _was_pushed(self, settings: Settings, k: int, band: float) -> bool:
        """Far enough, and for long enough, for the lack of an answer to mean something."""
        channel, j = self._channels[k], self._channels[k].input
        pushes = self._rows[-2 - STUCK_SAMPLES // 2 - self._delay : -1, len(self._channels) + j]
        span = settings.span[j]
        distance = _distance_to_limit(settings, j, pushes[-1])
        if distance < AT_LIMIT * span:
            return abs(pushes - self._usual_input(k)).min() > CLEAR_PUSH_AT_LIMIT * span
        resting = np.ptp(self._rows[-STUCK_SAMPLES:, k]) < band
        return resting and abs(pushes - channel.onset[j]).min() > CLEAR_PUSH * span

    def _test_response(self, settings: Settings, k: int, reference: float, band: float) -> None:
        channel = self._channels[k]
        channel.input = self._strongest_input(settings, k)
        if not self._was_pushed(settings, k, band):
            return
        samples = min(channel.stuck - 1, EVIDENCE_SAMPLES)
        share, deviation = self._response_share(k, samples)
        still = (
            np.ptp(self._rows[-samples:, k]) < band and self._expected_move(k, samples) > 2 * band
        )
        if not still and self._is_braking(k, reference, band):
            return
        if still or abs(share) + 2 * deviation < DEAD_RESPONSE:
            self._mark_unresponsive(settings, k, frozen=False)
        elif share + 4 * deviation < -DEAD_RESPONSE:
            # At a limit the filters would put a reversed gain down to a load, for ever.
            self._rescale_gain(k, share)
            self._good = self._newer = self._model.remember()
            channel.phase = RESPONDED
        elif share - 2 * deviation > DEAD_RESPONSE or samples == EVIDENCE_SAMPLES:
            channel.phase = RESPONDED

    def _rescale_gain(self, k: int, factor: float) -> None:
        """Go back to the good model, but with the inputs' effect on one output multiplied."""
        model, estimator = self._model, self._model.estimator
        model.recall(self._good)
        mean, covariance = estimator.moments()
        mean[k, model.structure.input_block] *= factor
        covariance[k] += COVARIANCE_AFTER_RESCALING * estimator.prior.covariance[k]
        estimator.set_moments(mean, covariance)

    def _is_braking(self, k: int, reference: float, band: float) -> bool:
        """It has swung past its reference and is slowing down, whatever the fit says."""
        channel, outputs = self._channels[k], self._rows[:, k]
        before = outputs[-channel.stuck - STUCK_SAMPLES : -channel.stuck]
        overshot = (channel.side * (before - reference) > 2 * band).any()
        retreat, few = -channel.side * np.diff(outputs[-channel.stuck :]), STUCK_SAMPLES // 2
        slowing = retreat[-few:].sum() < retreat[:few].sum() + band
        return bool(overshot and slowing and np.ptp(outputs[-STUCK_SAMPLES:]) >= band)

    def _input_lags(self, k: int) -> Array:
        """The good model's coefficients: (order, inputs)."""
        structure = self._model.structure
        lags = self._good.mean[k, structure.input_block].reshape(structure.order, -1)
        return lags * np.eye(structure.n_inputs)[k] if structure.separate else lags

    def _strongest_input(self, settings: Settings, k: int) -> int:
        strengths = abs(self._input_lags(k).cumsum(axis=0)).max(axis=0)
        return int((strengths * settings.span / self._model.input_scale).argmax())

    def _usual_input(self, k: int) -> float:
        return float(self._good.window[:, len(self._channels) + self._channels[k].input].mean())

    def _step_response(self, k: int, samples: int) -> Array:
        j, model = self._channels[k].input, self._model
        steps = model.structure.step_response(self._good.mean, samples)[:, k, j]
        return steps * model.output_scale[k] / model.input_scale[j]

    def _expected_move(self, k: int, samples: int) -> float:
        """What the input's changes over these samples should have done to the output."""
        inputs = self._rows[-samples - 3 : -1, len(self._channels) + self._channels[k].input]
        return float(
            abs(np.nan_to_num(np.diff(inputs)) @ self._step_response(k, samples + 1)[::-1])
        )

    def _response_share(self, k: int, samples: int) -> tuple[float, float]:
        """The share of its input's changes that the output shows, and the deviation of that.

        From some onset, the input is taken to act by that share, with a load added to it.
        """
        model, structure, mean = self._model, self._model.structure, self._good.mean[k]
        rows = self._rows[-samples - self._delay - ONSET_SAMPLES - structure.order :]
        regressors, outputs = structure.regression((rows - self._good.centre) / model.scale)
        if len(outputs) < STUCK_SAMPLES:
            return 0.0, np.inf
        regressors = regressors[k] if structure.separate else regressors
        lags = np.arange(structure.size)[structure.input_block].reshape(structure.order, -1)
        lags = lags[:, 0 if structure.separate else self._channels[k].input]
        residual = outputs[:, k] - regressors @ mean
        times = np.arange(len(outputs))[:, None] - np.arange(structure.order)
        onsets = np.append(np.arange(ONSET_SAMPLES + 2), -structure.order)
        since = (times >= onsets[:, None, None]) * mean[lags]
        load, driven = since.sum(axis=2), (since * regressors[:, lags]).sum(axis=2)
        load /= np.linalg.norm(load, axis=1, keepdims=True) + 1e-300
        driven, left = (
            x - load * (load * x).sum(axis=1, keepdims=True) for x in (driven, residual)
        )
        power = (driven * driven).sum(axis=1) + 1e-12  # a constant input leaves only rounding
        excess = (driven * left).sum(axis=1) / power
        misfits = ((left - excess[:, None] * driven) ** 2).sum(axis=1) / (len(outputs) - 3)
        best = misfits.argmin()
        return 1 + excess[best], math.sqrt(max(misfits[best], self._good.noise[k]) / power[best])

    def _mark_unresponsive(self, settings: Settings, k: int, frozen: bool) -> None:
        channel, model = self._channels[k], self._model
        j = channel.input = self._strongest_input(settings, k)
        usual, response = self._usual_input(k), self._step_response(k, 2 * MEMORY_SAMPLES)
        towards = channel.side * np.sign(response[abs(response).argmax()])
        latest = self._rows.item(-2, len(self._channels) + j)
        push = max(0.0, towards * (latest - usual))
        if settings.response_timeout_s != 0:  # or else it is meant to press
            push = min(push, CALM_PUSH * settings.span[j])
        channel.held = float(usual + towards * push * (not frozen))
        channel.phase, channel.frozen, channel.stuck = UNRESPONSIVE, frozen, 0
        self.count += not (channel.unanswered or self._grace)
        if not model.masked:
            model.recall(self._good)
        model.mask(k, j, self._good)
        self._newer = self._good

    def _check_recovery(self, k: int, error: float, band: float, frozen: bool) -> bool:
        """End the silence if the output moves, or if the reference no longer needs the push."""
        channel, latest = self._channels[k], self._rows[-2:, k]
        channel.stuck, channel.unanswered = channel.stuck + 1, channel.unanswered + 1
        self.count += channel.unanswered == self._grace
        if channel.frozen or frozen:
            moved, channel.frozen = not frozen, frozen
        else:
            onwards = channel.side * (latest - channel.anchor)
            channel.follow_retreat(latest.item(-1))
            moved = bool((onwards > band).all())
            if channel.stuck == STUCK_SAMPLES + self._delay:  # it may answer the easing off
                share, deviation = self._response_share(k, channel.stuck + STUCK_SAMPLES)
                moved |= (
                    share - 4 * deviation > LIVE_RESPONSE
                    and np.ptp(self._rows[-channel.stuck :, k]) > band
                )
        if moved or (channel.side * error < 0 and not frozen):
            self._resume(k, moved)
        return self._channels[k].phase != UNRESPONSIVE

    def _resume(self, k: int, answered: bool) -> None:
        unanswered, self._channels[k] = self._channels[k].unanswered, Channel()
        self._channels[k].unanswered = 0 if answered else unanswered
        self._model.unmask(k)

    def restore(self, state: State) -> None:
        self._good, self._newer = Memory(self._model), Memory(self._model)
        super().restore(state)
