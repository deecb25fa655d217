"""Notices when commands have no effect: an e-stop, a stalled or unpowered drive, a frozen sensor.

From outside these look like a load too heavy to hold. So an output that is stuck, where a recent
good model says that it should not be, is only *suspected*. The input that drives it is then moved
to and fro, and the output's answer is compared with that model's.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, State
from ..settings.parameters import Settings
from ..storage.stateful import Stateful
from .guards.freezes import FreezeGuard
from .model import Memory, Model

LEAST_TEST_SAMPLES = 10
MEMORY_SAMPLES = 25  # between copies of the model; the older of two is the good one
BAND = 5.0  # deviations of the innovation, within which an output counts as not moving
STUCK_SAMPLES = 8  # beyond the dead time
# As shares of the input range: how much of the command must have gone missing, when it is at a
# limit and when it is not; and the steps that test an output, and that listen for its return.
MISSING_AT_LIMIT, MISSING = 0.05, 0.25
LEAST_TEST, LARGEST_TEST, LISTENING = 0.2, 0.35, 0.03
CALM_REACH = 0.25  # of the range, from the input before the fault
DEAD, ALIVE = 0.15, 0.5  # shares of the good model's response
LONGEST_TEST, LISTENING_SAMPLES, PEACE_SAMPLES = 30, 24, 150
WELL, SUSPECT, SILENT = range(3)


class Answer(NamedTuple):
    share: float  # of the response that the good model expects
    deviation: float


class Channel(Stateful):
    """One output's case. `since` counts the model's samples in this `phase`."""

    SAVED = ("phase", "since", "stuck", "anchor", "peace", "input", "held", "step", "frozen")

    def __init__(self) -> None:
        self.phase, self.frozen = WELL, False
        self.since = self.stuck = self.peace = self.input = 0
        self.anchor = self.held = self.step = 0.0


class ResponseGuard(Stateful):
    """Works in the signals' own units, a sample of the model at a time."""

    SAVED = ("_channels", "_freezes", "_rows", "_good", "_newer", "_age", "_delay", "count")

    def __init__(self, settings: Settings, model: Model) -> None:
        self._model, structure = model, model.structure
        self._channels = [Channel() for _ in range(settings.n_outputs)]
        self._freezes = FreezeGuard(settings.n_outputs)
        self._good, self._newer, self._age = model.remember(), model.remember(), 0
        length = 2 * structure.order + LONGEST_TEST + STUCK_SAMPLES
        self._rows = np.full((length, structure.width), np.nan)
        self._delay = model.dead_time()
        self.count = 0

    @property
    def silent(self) -> list[int]:
        return [k for k, channel in enumerate(self._channels) if channel.phase == SILENT]

    @property
    def silent_samples(self) -> int:
        longest = max((c.since for c in self._channels if c.phase == SILENT), default=0)
        return longest * self._model.stride

    @property
    def cause(self) -> str:
        causes = (
            f"output {k} "
            + ("repeats one value exactly" if self._channels[k].frozen else "ignores the commands")
            for k in self.silent
        )
        return f"{', '.join(causes)}; check the e-stop, the drive and the sensor"

    def hear(self, output: Array) -> None:
        """Call for every measurement."""
        self._freezes.hear(output)

    def interrupt(self) -> None:
        """The rows so far do not lead up to the next one."""
        self._rows[:] = np.nan
        for channel in self._channels:
            channel.stuck = 0
            channel.phase = SILENT if channel.phase == SILENT else WELL

    def forgive(self) -> None:
        for k in self.silent:
            self._resume(k)

    def review(self, settings: Settings, reference: Array) -> bool:
        """Call for each sample of the model. Returns whether an output has just come back."""
        model, rows, p = self._model, self._rows, len(self._channels)
        rows[:-1] = rows[1:]
        rows[-2, p:], rows[-1, :p] = model.latest_input, model.latest_output
        deviations = (np.sqrt(self._good.noise) * model.output_scale).tolist()
        errors = (reference - model.latest_output).tolist()
        calm, returned = True, False
        for k, channel in enumerate(self._channels):
            channel.since, channel.peace = channel.since + 1, max(channel.peace - 1, 0)
            frozen = self._freezes.is_frozen(k, deviations[k])
            if not settings.output_weight[k]:
                continue
            if channel.phase == SILENT:
                if not frozen and (channel.frozen or self._is_back(k, BAND * deviations[k])):
                    self._resume(k)
                    returned = True
            elif frozen:
                self._declare(settings, k, frozen=True)
            elif channel.phase == SUSPECT:
                self._judge(settings, k, BAND * deviations[k])
            elif self._is_stuck(k, errors[k], BAND * deviations[k]) and not channel.peace:
                self._suspect(settings, k, BAND * deviations[k])
            calm &= channel.phase == WELL and channel.stuck < STUCK_SAMPLES
        self._age += 1
        if calm and self._age >= MEMORY_SAMPLES + self._delay:
            self._good, self._newer, self._age = self._newer, model.remember(), 0
        elif not calm:
            self._age = 0
        return returned

    def amend(self, settings: Settings, wanted: Array) -> Array:
        """The command, with the inputs of suspect or silent outputs taken in hand."""
        for channel in self._channels:
            if channel.phase == WELL:
                continue
            wanted, j = wanted.copy(), channel.input
            low = channel.since // (3 + self._delay // 2) % 2 == 0
            if channel.phase == SUSPECT:
                wanted[j] = channel.held + channel.step * low
            else:
                span = settings.input_range[j]
                change = min(max(wanted[j] - channel.held, -CALM_REACH * span), CALM_REACH * span)
                wanted[j] = (
                    channel.held + change + (not channel.frozen) * LISTENING * span * (1 - 2 * low)
                )
        return wanted

    def _is_stuck(self, k: int, error: float, band: float) -> bool:
        """Far from its reference, and for a while no nearer."""
        channel, output = self._channels[k], self._rows.item(-1, k)
        onwards = math.copysign(1.0, error) * (output - channel.anchor)
        crossed = onwards < -max(abs(error), band)  # it swings past its reference, so is alive
        if not abs(error) > band / 5 or onwards > band or crossed or not channel.stuck:
            channel.stuck, channel.anchor = int(abs(error) > band / 5), output
        else:
            channel.stuck += 1
            channel.anchor = output if onwards < 0 else channel.anchor
        return channel.stuck > max(STUCK_SAMPLES + self._delay, self._model.structure.order)

    def _parts(self, k: int, j: int, samples: int) -> tuple[Array, Array]:
        """What the good model leaves for input j to explain, and what it has that input do.

        Another input's terms may only cancel another output's, and would then pass for an answer.
        """
        model, structure = self._model, self._model.structure
        window = (self._rows[-samples - structure.order :] - self._good.centre) / model.scale
        regressors, outputs = structure.regression(window)
        lags = np.arange(regressors.shape[1])[structure.input_block].reshape(structure.order, -1)
        driven = regressors[:, lags[:, j]] @ self._good.mean[k, lags[:, j]]
        return outputs[:, k] - regressors @ self._good.mean[k] + driven, driven

    def _strengths(self, settings: Settings, k: int) -> Array:
        """Of each input on the output's equation, over its whole range."""
        structure = self._model.structure
        lags = self._good.mean[k, structure.input_block].reshape(structure.order, -1)
        return abs(lags.cumsum(axis=0)).max(axis=0) * settings.input_range / self._model.input_scale

    def _suspect(self, settings: Settings, k: int, band: float) -> None:
        strengths = self._strengths(settings, k)
        j = int(strengths.argmax())
        needed, driven = self._parts(k, j, STUCK_SAMPLES // 2)
        held, span = self._rows.item(-2, len(self._channels) + j), settings.input_range[j]
        room = min(held - settings.input_min[j], settings.input_max[j] - held)
        still = np.ptp(self._rows[-STUCK_SAMPLES:, k]) < band
        least = MISSING_AT_LIMIT if room < 0.02 * span else MISSING if still else np.inf
        if len(needed) and abs((needed - driven).mean()) > least * strengths[j]:
            size = min(
                max(abs(self._usual_input(j) - held), LEAST_TEST * span), LARGEST_TEST * span
            )
            inwards = held - settings.input_min[j] < settings.input_max[j] - held
            upwards = inwards if room < size else self._usual_input(j) > held
            channel = self._channels[k]
            channel.phase, channel.since, channel.input = SUSPECT, 0, j
            channel.held, channel.step = held, size if upwards else -size

    def _usual_input(self, j: int) -> float:
        return float(self._good.window[:, len(self._channels) + j].mean())

    def _answer(self, k: int, samples: int) -> Answer:
        needed, driven = self._parts(k, self._channels[k].input, samples)
        if len(needed) < 4:
            return Answer(0.0, np.inf)
        needed, driven = needed - needed.mean(), driven - driven.mean()
        power = driven @ driven + 1e-300
        share = needed @ driven / power
        misfit = ((needed - share * driven) ** 2).sum() / (len(needed) - 2)
        return Answer(share, math.sqrt(max(misfit, self._good.noise[k]) / power))

    def _judge(self, settings: Settings, k: int, band: float) -> None:
        channel = self._channels[k]
        samples = channel.since - self._delay
        share, deviation = self._answer(k, max(samples, 0) + 2)
        sign, share = math.copysign(1.0, share), abs(share)
        moved = np.ptp(self._rows[-channel.since - 1 :, k]) > band
        alive = moved and share > DEAD and (share > 4 * deviation or samples >= LONGEST_TEST)
        if alive and sign < 0 and samples < LEAST_TEST_SAMPLES:
            return
        if alive and sign < 0 and share > 4 * deviation:
            # At a limit the filters would put a reversed gain down to a load, for ever.
            self._model.rescale_gain(self._good, k, -share)
            self._good = self._newer = self._model.remember()
        if alive or (samples >= LONGEST_TEST and deviation > DEAD):
            channel.phase, channel.stuck, channel.peace = WELL, 0, PEACE_SAMPLES
        elif samples >= LONGEST_TEST or (
            samples > LEAST_TEST_SAMPLES and share + 2 * deviation < DEAD
        ):
            self._declare(settings, k, frozen=False)

    def _declare(self, settings: Settings, k: int, frozen: bool) -> None:
        channel = self._channels[k]
        channel.phase, channel.since, channel.frozen = SILENT, 0, frozen
        channel.input = int(self._strengths(settings, k).argmax())
        channel.held = self._usual_input(channel.input)
        self._model.go_blind(k, channel.input, self._good)
        self._newer, self.count = self._good, self.count + 1

    def _is_back(self, k: int, band: float) -> bool:
        before, latest = self._rows[-STUCK_SAMPLES - 4 : -4, k], self._rows[-2:, k]
        if np.ptp(before) < band and (abs(latest - before.mean()) > band).all():
            return True
        share, deviation = self._answer(k, min(self._channels[k].since, LISTENING_SAMPLES))
        return share > max(ALIVE, 4 * deviation)

    def _resume(self, k: int) -> None:
        self._channels[k] = Channel()
        self._model.see_again(k)

    def restore(self, state: State) -> None:
        self._good, self._newer = Memory(self._model), Memory(self._model)
        super().restore(state)
