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
from .freezes import FreezeGuard

MEMORY_SAMPLES = 25  # between copies of the model; the older of two is the good one
BAND = 5.0  # deviations of the innovation, within which an output counts as not moving
STUCK_SAMPLES, LONGEST_CASE = 8, 60  # beyond the dead time: before a verdict, and in its evidence
# Shares of the input's span, from its usual value.
TRAVEL, TRAVEL_TO_LIMIT = 0.25, 0.05  # a push that must get an answer, and one that ends at a limit
PUSH = 0.1  # what a silent output keeps getting
DEAD, ALIVE = 0.2, 0.5  # shares of the good model's response
WELL, ANSWERED, SILENT = range(3)


class Channel(Stateful):
    """One output's case. Times are in samples of the model."""

    SAVED = ("phase", "stuck", "unanswered", "anchor", "side", "input", "held", "frozen")

    def __init__(self) -> None:
        self.phase, self.frozen = WELL, False
        self.stuck = self.unanswered = self.input = 0
        self.anchor = self.side = self.held = 0.0


class ResponseGuard(Stateful):
    """Works in the signals' own units. `held` has the value of each silent output's input."""

    SAVED = ("_channels", "_freezes", "_rows", "_good", "_newer", "_age", "_delay", "count")

    def __init__(self, settings: Settings, model: Model) -> None:
        self._model, structure = model, model.structure
        self._channels = [Channel() for _ in range(settings.n_outputs)]
        self._freezes = FreezeGuard(settings.n_outputs)
        self._good, self._newer, self._age = model.remember(), model.remember(), 0
        self._rows = np.full((2 * structure.order + LONGEST_CASE, structure.width), np.nan)
        self._delay, self.count = model.dead_time(), 0

    @property
    def silent(self) -> list[int]:
        return [k for k, channel in enumerate(self._channels) if channel.phase == SILENT]

    @property
    def held(self) -> dict[int, float]:
        return {self._channels[k].input: self._channels[k].held for k in self.silent}

    @property
    def silent_samples(self) -> int:
        return max(channel.unanswered for channel in self._channels) * self._model.measurements

    @property
    def cause(self) -> str:
        causes = (
            f"output {k} "
            + ("repeats one value exactly" if self._channels[k].frozen else "ignores the commands")
            for k in self.silent
        )
        return f"{', '.join(causes)}; check the e-stop, the drive and the sensor"

    def hear(self, output: Array) -> None:
        """Call for every reading."""
        self._freezes.hear(output)

    def interrupt(self) -> None:
        """The rows so far do not lead up to the next one."""
        self._rows[:] = np.nan
        for channel in self._channels:
            channel.stuck *= channel.phase == SILENT

    def shift(self, change: Array) -> None:
        """Of the zero of each channel of [y, u]."""
        self._rows += change
        self._good, self._newer = self._good.shifted(change), self._newer.shifted(change)
        for channel, by in zip(self._channels, change.tolist(), strict=False):
            channel.anchor += by

    def forgive(self) -> None:
        for k in self.silent:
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
            error, band = reference.item(k) - output, BAND * deviation
            frozen = self._freezes.is_frozen(k, deviation)
            if channel.phase == SILENT:
                returned |= self._listen(k, error, band, frozen)
            elif frozen:
                self._declare(settings, k, frozen=True)
            elif self._is_stuck(channel, output, error, band) and channel.phase == WELL:
                self._judge(settings, k, band)
            calm &= channel.phase != SILENT and not (channel.phase == WELL and channel.stuck > STUCK_SAMPLES)
        self._age = self._age + 1 if calm else 0
        if self._age >= MEMORY_SAMPLES + self._delay:
            self._good, self._newer, self._age = self._newer, model.remember(), 0
        return returned

    def _is_stuck(self, channel: Channel, output: float, error: float, band: float) -> bool:
        """Away from its reference, and for a while no nearer."""
        side = math.copysign(1.0, error)
        onwards = side * (output - channel.anchor)
        if abs(error) < band / 2 or onwards > band or side != channel.side or not channel.stuck:
            channel.unanswered *= not (channel.stuck and onwards > band)
            channel.phase, channel.stuck = WELL, int(abs(error) >= band / 2)
            channel.anchor, channel.side = output, side
        else:
            channel.stuck += 1
            channel.anchor = output if onwards < 0 else channel.anchor
        return channel.stuck > STUCK_SAMPLES + self._delay

    def _judge(self, settings: Settings, k: int, band: float) -> None:
        channel = self._channels[k]
        j = channel.input = self._strongest_input(settings, k)
        pushes = self._rows[-2 - STUCK_SAMPLES // 2 - self._delay : -1, len(self._channels) + j]
        travel = abs(pushes - self._usual_input(j)).min() / settings.span[j]
        room = min(pushes[-1] - settings.input_min[j], settings.input_max[j] - pushes[-1])
        at_limit = room < 0.02 * settings.span[j]
        resting = np.ptp(self._rows[-STUCK_SAMPLES:, k]) < band
        if not (travel > TRAVEL_TO_LIMIT if at_limit else resting and travel > TRAVEL):
            return
        samples = min(channel.stuck - 1, LONGEST_CASE)
        share, deviation = self._answer(k, samples)
        still = np.ptp(self._rows[-samples:, k]) < band and self._expected_move(k, samples) > 2 * band
        if still or abs(share) + 2 * deviation < DEAD:
            self._declare(settings, k, frozen=False)
        elif share + 4 * deviation < -DEAD:
            # At a limit the filters would put a reversed gain down to a load, for ever.
            self._model.rescale_gain(self._good, k, share)
            self._good = self._newer = self._model.remember()
            channel.phase = ANSWERED
        elif share - 2 * deviation > DEAD or samples == LONGEST_CASE:
            channel.phase = ANSWERED

    def _input_lags(self, k: int) -> Array:
        """The good model's coefficients: (order, inputs)."""
        structure = self._model.structure
        lags = self._good.mean[k, structure.input_block].reshape(structure.order, -1)
        return lags * np.eye(structure.n_inputs)[k] if structure.separate else lags

    def _strongest_input(self, settings: Settings, k: int) -> int:
        strengths = abs(self._input_lags(k).cumsum(axis=0)).max(axis=0)
        return int((strengths * settings.span / self._model.input_scale).argmax())

    def _usual_input(self, j: int) -> float:
        return float(self._good.window[:, len(self._channels) + j].mean())

    def _step_response(self, k: int, samples: int) -> Array:
        j, model = self._channels[k].input, self._model
        steps = model.structure.step_response(self._good.mean, samples)[:, k, j]
        return steps * model.output_scale[k] / model.input_scale[j]

    def _expected_move(self, k: int, samples: int) -> float:
        """What the input's changes over these samples should have done to the output."""
        inputs = self._rows[-samples - 3 : -1, len(self._channels) + self._channels[k].input]
        return float(abs(np.nan_to_num(np.diff(inputs)) @ self._step_response(k, samples + 1)[::-1]))

    def _answer(self, k: int, samples: int) -> tuple[float, float]:
        """The share of its input's changes that the output shows, and the deviation of that."""
        model, structure, j = self._model, self._model.structure, self._channels[k].input
        window = (self._rows[-samples - structure.order :] - self._good.centre) / model.scale
        regressors, outputs = structure.regression(window)
        if len(outputs) < 4:
            return 0.0, np.inf
        regressors = regressors[k] if structure.separate else regressors
        lags = np.arange(structure.size)[structure.input_block].reshape(structure.order, -1)
        lags = lags[:, 0 if structure.separate else j]
        driven = regressors[:, lags] @ self._good.mean[k, lags]
        needed = outputs[:, k] - regressors @ self._good.mean[k] + driven
        needed, driven = needed - needed.mean(), driven - driven.mean()
        power = driven @ driven + 1e-300
        share = needed @ driven / power
        misfit = ((needed - share * driven) ** 2).sum() / (len(needed) - 2)
        return share, math.sqrt(max(misfit, self._good.noise[k]) / power)

    def _declare(self, settings: Settings, k: int, frozen: bool) -> None:
        channel, model = self._channels[k], self._model
        j = channel.input = self._strongest_input(settings, k)
        usual, response = self._usual_input(j), self._step_response(k, 2 * MEMORY_SAMPLES)
        towards = channel.side * np.sign(response[abs(response).argmax()])
        push = max(towards * (self._rows.item(-2, len(self._channels) + j) - usual), 0.0)
        if settings.response_timeout_s != 0:  # or else it is meant to press
            push = min(push, PUSH * settings.span[j])
        channel.held = float(usual + towards * push * (not frozen))
        channel.phase, channel.frozen, channel.stuck = SILENT, frozen, 0
        self.count += not channel.unanswered
        model.go_blind(k, j, self._good)
        self._newer = self._good

    def _listen(self, k: int, error: float, band: float, frozen: bool) -> bool:
        """End the silence if the output moves, or if the reference no longer needs the push."""
        channel, latest = self._channels[k], self._rows[-2:, k]
        channel.stuck, channel.unanswered = channel.stuck + 1, channel.unanswered + 1
        if channel.frozen or frozen:
            moved, channel.frozen = not frozen, frozen
        else:
            onwards = channel.side * (latest - channel.anchor)
            channel.anchor = latest.item(-1) if onwards[-1] < 0 else channel.anchor
            moved = bool((onwards > band).all())
            if channel.stuck == STUCK_SAMPLES + self._delay:  # it may answer the easing off
                share, deviation = self._answer(k, channel.stuck + STUCK_SAMPLES // 2)
                moved |= share - 4 * deviation > ALIVE
        if moved or (channel.side * error < 0 and not frozen):
            self._resume(k, moved)
        return self._channels[k].phase != SILENT

    def _resume(self, k: int, answered: bool) -> None:
        unanswered, self._channels[k] = self._channels[k].unanswered, Channel()
        self._channels[k].unanswered = 0 if answered else unanswered
        self._model.see_again(k)

    def restore(self, state: State) -> None:
        self._good, self._newer = Memory(self._model), Memory(self._model)
        super().restore(state)
