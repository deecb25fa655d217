"""Passes the regressors of the torques through each joint's learnt response.

The regressors φ are computed on a *grid*: the rows of the path at which samples of the model end.
With h the pending response, a unit pulse at the input gives the output g₀ = 1 − h₀, and then
gᵢ = hᵢ₋₁ − hᵢ. So the regressor that the model gets at the place t is

    (G φ)(t) = Σᵢ gᵢ φ(t − i samples)

where φ is interpolated between the grid's rows, and holds beyond its ends.
"""

import math

import numpy as np

from ....arrays import Array
from ....compiled import Array3, Matrix, Vector, add_scaled, clamp, dot, helper, kernel
from .estimator import OFFSET
from .model import DriveModel
from .problem import Posterior
from .terms import PathWindow

FIRST_TORQUE = 1  # among the path's regressors, after the backlash


def fill_torques(
    window: PathWindow, now: int, model: DriveModel, regressors: Array, sag_change: Array
) -> None:
    """Set the torques' columns of `regressors`, which has a row for each of the window's places.

    `now` is the present row of the window's line. `sag_change` is set to how far the last sample's
    change of pose displaces each joint at rest.
    """
    structure = model.structure
    stride = window.stride
    past_samples = now // stride - 2
    first_row = now - model.phase - past_samples * stride
    last_place = max(now, *window.places[[0, -1]].tolist())
    end_row = min(math.ceil(last_place) + stride, len(window.line))
    grid = window._replace(
        places=np.arange(first_row, end_row, stride, dtype=float),
        aims=window.line[first_row:end_row:stride].T.copy(),
        first_sample=model.samples - past_samples,
    )
    torques = np.empty((*grid.aims.shape, len(structure.acts_at_rest)))
    column = 0
    for term in structure.torques:
        term.fill(grid, torques, column)
        column += term.size

    posterior = Posterior(model.mean, model.covariance, structure.usual, structure.shapes)
    _pass_through((window.places - first_row) / stride, torques, posterior, regressors)
    _sag_change(torques, past_samples, structure.acts_at_rest, model.mean, sag_change)


@helper
def _pulse_response(posterior: Posterior, k: int) -> Vector:
    """g of joint k."""
    pending = posterior.usual.copy()
    for j, shape in enumerate(posterior.shapes[k]):
        add_scaled(pending, posterior.mean[k, j], shape)
    pulse = np.zeros(len(pending) + 1)
    pulse[0] = 1.0
    for i in range(len(pending)):
        pulse[i] -= pending[i]
        pulse[i + 1] += pending[i]
    return pulse


@kernel
def _pass_through(
    places: Vector, torques: Array3, posterior: Posterior, regressors: Array3
) -> None:
    """`places` count rows of the grid."""
    joints, rows, columns = torques.shape
    for k in range(joints):
        pulse = _pulse_response(posterior, k)
        taps = len(pulse)
        # Each regressor as one series, newest first, with the oldest row repeated after its end.
        series = np.empty((columns, rows + taps))
        for i in range(rows + taps):
            for j in range(columns):
                series[j, i] = torques[k, max(rows - 1 - i, 0), j]
        weights = np.empty(taps + 1)
        for t, place in enumerate(places):
            age = clamp(rows - 1 - place, 0.0, rows - 1.0)
            newest = math.floor(age)
            older_share = age - newest
            weights[0] = 0.0
            for i in range(taps):
                weights[i] += (1 - older_share) * pulse[i]
                weights[i + 1] = older_share * pulse[i]
            for j in range(columns):
                regressors[k, t, FIRST_TORQUE + j] = dot(weights, series[j, newest:])


@kernel
def _sag_change(
    torques: Array3, row: int, acts_at_rest: Vector, mean: Matrix, change: Vector
) -> None:
    """θᵀ (φ[row] − φ[row − 1]), over the regressors that act at rest."""
    first = mean.shape[1] + OFFSET - len(acts_at_rest)  # The torques come just before the offset.
    for k in range(len(change)):
        change[k] = 0.0
        for j in range(len(acts_at_rest)):
            step = torques[k, row, j] - torques[k, row - 1, j]
            change[k] += acts_at_rest[j] * mean[k, first + j] * step
