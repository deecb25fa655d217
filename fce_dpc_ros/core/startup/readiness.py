"""Decides when the start has a model worth controlling with.

It takes the shortest stride at which the plant's response stands out from the noise, as soon as the
posterior is sure of that response.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...settings.parameters import Settings
from ..estimation.stride import LONGEST_STRIDE
from ..model import Model
from ..model.responses import dead_time, likely_responses
from .gentle import GentleWarmup
from .holding import held_outputs
from .probe import QUIET_SAMPLES
from .slew import find_slew, slewed
from .time_scale import Candidate, candidate, rescaled

RETRY_LEVELS = 10  # between attempts, each of which costs several fits
SOFT_LEVELS = 40  # of a softer signal, once a driver's limit has shown
LEAST_ROWS, ROWS_PER_INPUT = 40, 30  # samples of the model, for an order to be chosen at all
RISE_SAMPLES = 10  # of the step response, after its dead time: what a plan relies on
MAX_UNCERTAINTY = (
    0.15  # relative spread of that response; as much again for each warm-up length gone by
)
WATCHED_LENGTHS = 4  # of the warm-up, after which a slow response under another controller will do


class Attempt(NamedTuple):
    model: Model | None = None
    silent: tuple[int, ...] = ()  # the outputs that responded at no stride
    only_held: bool = False  # whether another controller kept them at a set-point


def attempt(settings: Settings, warmup: GentleWarmup) -> Attempt | None:
    """Under our own signal, or while watching another controller. None if it is not yet time."""
    enough, driving = settings.warmup_length, warmup.is_driving
    inputs = 1 if settings.separates_channels else settings.n_inputs
    watched_level = min(1 << (warmup.samples // enough // 2).bit_length(), LONGEST_STRIDE)
    per_level = warmup.probe.samples_per_level if driving else watched_level
    least = LEAST_ROWS + ROWS_PER_INPUT * inputs if driving else enough
    # Only when a level ends, so that the model's samples line up with the signal's.
    due = not (warmup.samples - QUIET_SAMPLES * driving) % (RETRY_LEVELS * per_level)
    settling = 0 < warmup.softened_at > warmup.samples - SOFT_LEVELS * per_level
    if warmup.samples < max(least, settings.warmup_steps or 0) or settling or not due:
        return None

    whole, silent = warmup.log(), set(range(settings.n_outputs))
    if not driving and (held := held_outputs(whole, settings.n_outputs)):
        return Attempt(None, tuple(held), only_held=True)
    last_resort = not settings.chooses_stride or warmup.probe.exhausted
    strides = [
        s
        for s in (
            per_level // 4,
            per_level // 2,
            per_level,
            2 * per_level,
        )
        if 0 < s <= LONGEST_STRIDE
    ]
    for stride in strides if settings.chooses_stride else [1]:
        # A signal that changes within a stride gives a model some false hints.
        aligned = warmup.samples_at_least_as_slow(stride) if driving else len(whole)
        log = whole[-aligned:] if stride > 1 and aligned > least * stride else whole
        if (rows := len(log) // stride) < least:
            continue
        found, missing = candidate(settings, log, stride, per_level)
        silent &= set(missing)
        has_watched_long = not driving and rows > WATCHED_LENGTHS * enough
        if found is None or not (found.quick or last_resort or has_watched_long):
            continue
        if not last_resort and _is_only_feedback(settings, warmup, len(log), stride):
            continue
        sure = _uncertainty(settings, found.model) < MAX_UNCERTAINTY * (1 + rows // enough)
        if sure or warmup.softened_at or (last_resort and rows >= enough):
            return Attempt(_finished(settings, warmup, log, found))
        if aligned >= len(log):
            break
    return Attempt(None, tuple(sorted(silent)))


def _is_only_feedback(settings: Settings, warmup: GentleWarmup, rows: int, stride: int) -> bool:
    """A PID ties its input to the output, which can pass for a response, of the opposite sign.

    A true response also shows against the test signal alone, which follows nothing.
    """
    if not (settings.has_feedback and warmup.is_driving):
        return False
    return (
        candidate(settings, warmup.signal_log()[-rows:], stride, warmup.probe.samples_per_level)[0]
        is None
    )


def _uncertainty(settings: Settings, model: Model) -> float:
    """The posterior's spread of the early step response, as a share of it, at the worst output."""
    responses = likely_responses(model, dead_time(model) + RISE_SAMPLES)
    typical = np.median(responses, axis=0)
    spread = np.median(np.linalg.norm(responses - typical, axis=(1, 3)), axis=0)
    shares = spread / (np.linalg.norm(typical, axis=(0, 2)) + 1e-300)
    return float(shares[np.greater(settings.output_weight, 0)].max())


def _finished(
    settings: Settings, warmup: GentleWarmup, log: Array, found: Candidate
) -> Model | None:
    slew, stride = np.full(settings.n_inputs, np.inf), found.model.stride
    if settings.seeks_driver_limit:
        slew = find_slew(log, found.model.structure, stride)
    if np.isfinite(slew).any():
        if warmup.is_driving and not warmup.softened_at:
            # A signal that is always limited shows the limit only as a factor of the gain.
            warmup.soften()
            return None
        log = slewed(log, settings.n_outputs, slew)
        again = (candidate(settings, log, s, stride)[0] for s in (stride // 2, stride) if s)
        found = next((each for each in again if each and each.quick), found)
    model = rescaled(settings, log, found)
    model.slew = slew
    return model
