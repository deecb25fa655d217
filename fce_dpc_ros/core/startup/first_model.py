"""The three ways to a first model: from a warm-up, from a log, or from the prior alone."""

import numpy as np

from ...arrays import Array, Mask
from ...settings.parameters import Settings
from ..estimation.identification import NOISE_FLOOR, identify, without_spikes
from ..model import Model


def blank_model(
    settings: Settings,
    log: Array,
    scale: Array | None = None,
    least_order: int = 1,
) -> tuple[Model, Mask]:
    """A model at the prior, with the log's scales, order and σ²; and which outputs respond."""
    found, p = identify(settings, _cleaned(settings, log), least_order), settings.n_outputs
    scale = found.scale if scale is None else scale
    model = Model(settings, found.order, found.centre, scale)
    noise = np.maximum(found.noise * (found.scale[:p] / scale[:p]) ** 2, NOISE_FLOOR)
    model.noise[:] = _given_noise(settings, model) if settings.noise_variance else noise
    return model, found.responds


def model_from_warmup(
    settings: Settings,
    log: Array,
    scale: Array | None = None,
    least_order: int = 1,
) -> tuple[Model, Mask]:
    model, responds = blank_model(settings, log, scale, least_order)
    model.start_from(_cleaned(settings, log), settings.warm_start)
    return model, responds


def model_from_prior(settings: Settings, output: Array) -> Model:
    """With no data, the plant is taken to have been at rest: at `output`, or unscaled at zero."""
    assert settings.order is not None
    p = settings.n_outputs
    centre, scale = np.zeros(p + settings.n_inputs), np.ones(p + settings.n_inputs)
    if settings.scaling:
        centre, scale[p:] = np.append(output, settings.initial), settings.amplitude
    scale[:p] = settings.output_scale or 1.0
    model = Model(settings, settings.order, centre, scale)
    model.noise[:] = _given_noise(settings, model)
    return model


def unresponsive(settings: Settings, responds: Mask) -> list[int]:
    """The outputs, counted from 0, that are to be controlled but did not respond."""
    silent = ~responds & (np.array(settings.output_weight) > 0)
    return np.flatnonzero(silent).tolist() if settings.check_response else []


def _given_noise(settings: Settings, model: Model) -> Array:
    return np.array(settings.noise_variance) / model.output_scale**2


def _cleaned(settings: Settings, log: Array) -> Array:
    return without_spikes(log, settings.n_outputs) if settings.outlier_threshold != 0 else log
