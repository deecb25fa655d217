"""A model as plain data, and back. It reads the layout of every version."""

from typing import TypeVar

from ...arrays import Array, State
from ...settings.parameters import Settings
from ...settings.validation import FIRST_BANK
from ...storage.checkpoint import fill_arrays
from ..estimation.adaptation import BankEstimator
from ..estimation.arx import Structure
from ..estimation.prior import Prior
from .parts import Parts

Kind = TypeVar("Kind", bound=Parts)


def _arrays(model: Parts) -> dict[str, Array]:
    return {
        "history": model.history.window,
        "noise": model.noise,
        "doubted_output": model.gate.output,
        "doubted_regressor": model.gate.regressor,
    }


def saved(model: Parts) -> State:
    history, gate = model.history, model.gate
    arrays = {**model.estimator.arrays(), **_arrays(model), "centre": model.centre}
    return {
        **{name: array.copy() for name, array in arrays.items()},
        "kind": model.KIND,
        "order": model.structure.order,
        "scale": model.scale,
        "prior_mean": model.estimator.prior.mean,
        "prior_covariance": model.estimator.prior.covariance,
        "rows": [history.real, history.guessed, history.cleared],
        "counts": [model.learnt, gate.rejected, gate.calm, gate.is_pending],
        "averager": model.averager.state(),
        "samples": model.samples,
        "slew": model.slew,
        "least_noise": model.least_noise,
        "blind_inputs": [list(pair) for pair in model.masked.items()],
        "layout": [model.structure.known, model.structure.separate, model.hold],
        "predicted": model.predicted,
        "known": history.known.copy(),
    }


def restored(kind: type[Kind], settings: Settings, state: State) -> Kind:
    prior, order = Prior(state["prior_mean"], state["prior_covariance"]), state["order"]
    known, separate, hold = state.get("layout", (0, False, 1))
    shape = settings.n_outputs, settings.n_inputs, order, settings.offset_variance > 0
    structure = Structure(*shape, known, separate)
    model = kind(settings, order, state["centre"], state["scale"], prior, structure)
    model.hold, model.history.known[:] = hold, state.get("known", 0.0)
    fill_arrays(_arrays(model), state)
    if state.get("kind") == "drive":  # In format 4, a drive had an ARX model with a single filter.
        model.estimator.set_moments(state["mean"][0], state["covariance"][0])
    elif settings.splits_forgetting and "merged_mean" not in state:
        earlier = BankEstimator(prior, FIRST_BANK, settings.bank_discount)
        earlier.restore(state)
        model.estimator.set_moments(*earlier.moments())
    else:
        model.estimator.restore(state)
    gate, history = model.gate, model.history
    history.real, history.guessed, history.cleared = state["rows"]
    model.learnt, gate.rejected, gate.calm, gate.is_pending = state["counts"]
    model.set_stride(1)
    if "averager" in state:
        model.averager.restore(state["averager"])
        model.samples, model.slew = state["samples"], state["slew"]
        model.least_noise = state["least_noise"]
    model.predicted = state.get("predicted", True)
    model.masked = dict(state.get("blind_inputs", ()))
    return model
