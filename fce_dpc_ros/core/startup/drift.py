"""A rough second-order model, which a few dozen samples can give.

    y″ + a₁ y′ + a₀ y = B u(t − d) + c,   for each output

is integrated twice, which makes it linear in its unknowns, averages the noise, and needs no time
scale. It covers whatever can drift: integrators, double integrators and unstable plants.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array

MOST_ROWS = 150
OWN_UNKNOWNS = 5  # besides a gain per input
DELAYS = (0, 1, 2, 3, 5, 8, 12)  # in rows
SIGNIFICANCE = 40.0  # of the inputs' part in the fit, as an F statistic per input


class Drift(NamedTuple):
    """Per output, with time in rows of the log."""

    damping: Array  # a₁
    stiffness: Array  # a₀
    gain: Array  # B; zero for an output that the inputs do not yet explain
    push: Array  # c
    delay: float


def fit_drift(outputs: Array, inputs: Array) -> Drift | None:
    """Both are deviations from the start; `inputs[t]` follows `outputs[t]`."""
    (rows, p), m = outputs.shape, inputs.shape[1]
    spare = rows - m - OWN_UNKNOWNS
    if spare < 5:
        return None
    once = _integral(outputs)
    twice = _integral(once)
    held = np.cumsum(inputs, axis=0) - inputs
    powers = (np.arange(rows)[:, None] / rows) ** np.arange(3)
    drift, delays = Drift(np.zeros(p), np.zeros(p), np.zeros((p, m)), np.zeros(p), 0.0), []
    for k, output in enumerate(outputs.T):
        own = np.column_stack([powers, -once[:, k], -twice[:, k]])
        misfit, terms, delay = _fit_with_delay(own, _integral(held), output)
        found = terms[3], terms[4], terms[5:], 2 * terms[2] / rows**2
        # A first-order plant leaves that fit ill-posed. It is one whose damping is very large.
        simple, terms, simple_delay = _fit_with_delay(own[:, [0, 1, 3]], held, output)
        if simple < 1.2 * misfit:
            misfit, delay, found = simple, simple_delay, (1.0, terms[2], terms[3:], terms[1] / rows)
        drift.stiffness[k] = found[1]
        if (_fit(own, output)[0] - misfit) * spare > SIGNIFICANCE * m * m * misfit:
            drift.damping[k], drift.stiffness[k], drift.gain[k], drift.push[k] = found
            delays.append(delay)
    return drift._replace(delay=max(delays, default=0.0))


def _fit_with_delay(own: Array, driven: Array, output: Array) -> tuple[float, Array, int]:
    rows = len(output)
    late = ((np.pad(driven, ((d, 0), (0, 0)))[:rows], d) for d in DELAYS if 4 * d < rows)
    return min(((*_fit(np.hstack([own, x]), output), d) for x, d in late), key=lambda fit: fit[0])


def _integral(values: Array) -> Array:
    return np.cumsum(values, axis=0) - (values + values[0]) / 2


def _fit(columns: Array, output: Array) -> tuple[float, Array]:
    sizes = np.sqrt((columns * columns).sum(axis=0)) + 1e-300
    terms = np.linalg.lstsq(columns / sizes, output, rcond=1e-12)[0] / sizes
    residual = output - columns @ terms
    return float(residual @ residual + 1e-20 * (output @ output)), terms
