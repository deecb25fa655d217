"""Decides when the gentle start has a model worth controlling with."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...settings.parameters import Settings
from ..estimation.identification import explodes
from ..estimation.stride import LONGEST_STRIDE
from ..model import Model
from .gentle import GentleWarmup
from .holding import held_outputs
from .probe import QUIET_SAMPLES
from .slew import find_slew, slewed
from .time_scale import NOISES, ORDERS, Candidate, candidate, rescaled

RETRY_BEATS, SOFT_BEATS = 10, 40
NOISE_MARGIN = 4.0
SUSPECT_ORDER = 16
NOISIEST = 0.25  # an innovation's deviation, against the early response to a small step


class Attempt(NamedTuple):
    model: Model | None = None
    silent: tuple[int, ...] = ()  # the outputs that responded at no stride
    only_held: bool = False  # whether another controller kept them at a set-point


def attempt(settings: Settings, warmup: GentleWarmup) -> Attempt | None:
    """Under our own signal, or while watching another controller. None if it is not yet time."""
    enough, driving = settings.warmup_length, warmup.is_driving
    if driving:
        tempo, least = warmup.probe.tempo, 40 + 30 * (1 if settings.separates_channels else settings.n_inputs)
    else:
        tempo, least = (
            min(1 << (warmup.samples // enough // 2).bit_length(), LONGEST_STRIDE),
            enough,
        )
    # On a beat, so that the model's samples line up with the signal's.
    due = not (warmup.samples - QUIET_SAMPLES * driving) % (RETRY_BEATS * tempo)
    settling = 0 < warmup.softened_at > warmup.samples - SOFT_BEATS * tempo
    if warmup.samples < max(least, settings.warmup_steps or 0) or settling or not due:
        return None

    strides = [s for s in (tempo // 4, tempo // 2, tempo, 2 * tempo) if 0 < s <= LONGEST_STRIDE]
    last_resort = not settings.chooses_stride or warmup.probe.exhausted
    whole, silent = warmup.log(), set(range(settings.n_outputs))
    if not driving and (held := held_outputs(whole, settings.n_outputs)):
        return Attempt(None, tuple(held), only_held=True)
    for stride in strides if settings.chooses_stride else [1]:
        # A signal that changes within a stride gives a model some false hints.
        aligned = warmup.samples_at_least_as_slow(stride) if driving else len(whole)
        log = whole[-aligned:] if stride > 1 and aligned > least * stride else whole
        rows = len(log) // stride
        found, missing = (
            candidate(settings, log, stride, tempo) if rows >= least else (None, silent)
        )
        silent &= set(missing)
        if found is None or not (found.quick or last_resort or (not driving and rows > 4 * enough)):
            continue
        if driving and stride < tempo and not last_resort and _is_too_noisy(found):
            continue
        # While the error is above the sensor's noise, a longer dead time may yet explain it.
        noise = NOISE_MARGIN * warmup.deviation / math.sqrt(stride)
        explained = (found.deviation < np.maximum(noise, 0.02 * found.size)).all()
        early = explained and rows >= 4 * found.model.structure.size + 20
        if early or warmup.softened_at or (rows >= enough and (explained or aligned >= len(log))):
            # With many channels, a slower model has too few rows to be a fair witness.
            suspect = settings.n_inputs == 1 or found.model.structure.order >= SUSPECT_ORDER
            doubtful = stride < tempo or (suspect and not explained)
            if doubtful and not last_resort and _is_contradicted(settings, whole, found, tempo):
                continue
            # No plant that explodes would have lasted through a warm-up with no baseline.
            if driving and not settings.has_baseline and explodes(found.model.step_response(60)):
                continue
            return Attempt(_finished(settings, warmup, log, found))
        if aligned >= len(log):
            break
    return Attempt(None, tuple(sorted(silent)))


def _is_too_noisy(found: Candidate) -> bool:
    """For the lags to average, above all if a dead time fills them. A longer stride helps both."""
    model = found.model
    crowded = model.stride > 1 and model.structure.order > ORDERS[-1]
    return bool((found.deviation > (NOISES[-1] if crowded else NOISIEST) * found.size).any())


def _is_contradicted(settings: Settings, log: Array, found: Candidate, tempo: int) -> bool:
    """A model may have fitted an echo of a dead time beyond its order. A slower one sees it."""
    model, factor = found.model, max(tempo // found.model.stride, 2)
    slower = candidate(settings, log, factor * model.stride, tempo)[0]
    if slower is None:
        return model.stride < tempo
    ours, theirs = (
        each.step_response(length)[every - 1 :: every]
        * each.output_scale[:, None]
        / each.input_scale
        for each, length, every in ((model, 32, factor), (slower.model, 32 // factor, 1))
    )
    sizes = np.linalg.norm([ours - theirs, ours, theirs], axis=(1, 3))
    return bool((sizes[0] > 0.7 * sizes[1:].max(axis=0)).any())


def _finished(
    settings: Settings,
    warmup: GentleWarmup,
    log: Array,
    found: Candidate,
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
