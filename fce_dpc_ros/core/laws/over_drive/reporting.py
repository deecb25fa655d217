"""Puts what the supervisor has found into a status and words, and the model into diagnostics."""

from typing import Any

import numpy as np

from ....arrays import Array, Mask
from ....settings.parameters import Settings
from ...status import Status
from ..law import PRESSING, Proposal
from .model import DriveModel
from .modes import IGNORED_AFTER_S
from .supervisor import Supervisor


def fault(settings: Settings, model: DriveModel, supervisor: Supervisor) -> Proposal | None:
    """A reason to send the safe command in place of ours, if there is one."""
    if settings.check_response and (k := supervisor.frozen_sensor(model)) is not None:
        reason = f"{settings.names[k]} repeats one value exactly; check the sensor"
        return Proposal(None, Status.NO_EFFECT, reason)
    if settings.check_response and settings.response_timeout_s:
        joints = supervisor.joints
        timeout_s = max(settings.response_timeout_s, IGNORED_AFTER_S)
        is_overdue = (joints["standing_s"] > timeout_s) & ~joints["is_out_of_range"]
        if is_overdue.any():
            reason = _ignores_commands(settings, is_overdue) + PRESSING
            return Proposal(None, Status.NO_RESPONSE, reason, latches=True)
    return None


def status(
    settings: Settings, supervisor: Supervisor, solver_failed: bool, is_preview: bool
) -> tuple[Status, str]:
    """The status of a command that is sent, and the reason if it is not `CONTROLLING`."""
    if supervisor.any_is_ignored:
        ignored_s = np.where(_is_left_alone(settings), 0.0, _ignored_within_range(supervisor))
        if ignored_s.any():
            return Status.NO_EFFECT, _ignores_commands(settings, ignored_s)
    if solver_failed:
        return Status.BASELINE, "the solver failed"
    if supervisor.joints["is_in_contact"].any():
        is_held = supervisor.joints["is_in_contact"] & ~_is_left_alone(settings)
        if is_held.any():
            return Status.CONTACT, (
                f"something holds {_names(settings, is_held)} back, so the correction pushes no "
                "further"
            )
    if max(supervisor.fade_s.tolist()) > 0:
        names = _names(settings, supervisor.fade_s)
        return Status.BASELINE, f"the correction of {names} has faded: it did not help"
    if max(supervisor.joints["ringing_s"].tolist()) > 0:
        names = _names(settings, supervisor.joints["ringing_s"])
        return Status.BASELINE, f"{names} rings at rest, which a correction would excite"
    if not is_preview and supervisor.is_echoed.any():
        return Status.BASELINE, (
            f"the reference of {_names(settings, supervisor.is_echoed)} is made from its "
            "measurement, so a correction would speed it up; have the jogger step from its last "
            "command"
        )
    return Status.CONTROLLING, ""


def learnt_figures(model: DriveModel) -> dict[str, Any]:
    """A list for each figure, with an entry for each joint. A lag that is not known yet is None."""
    lags_ms = [
        round(1000 * lag, 1) if is_known else None
        for lag, is_known in zip(model.lags.tolist(), model.knows_lags, strict=True)
    ]
    return {"lag_ms": lags_ms, "friction": model.friction.tolist(), "load": model.load.tolist()}


def first_of(chosen: Any) -> int | None:
    """The first joint for which `chosen` is true or not zero."""
    joints = np.flatnonzero(chosen)
    return int(joints[0]) if len(joints) else None


def _ignored_within_range(supervisor: Supervisor) -> Array:
    """A joint whose aim is beyond the input's range ignores no command, so it gets zero."""
    return np.where(supervisor.joints["is_out_of_range"], 0.0, supervisor.ignored_s)


def _is_left_alone(settings: Settings) -> Mask:
    """A joint with no bound, among others that have one, may be a gripper that holds an object."""
    has_bound = np.array(settings.correction_bound) > 0
    return ~has_bound & has_bound.any()


def _ignores_commands(settings: Settings, chosen: Array) -> str:
    return (
        f"{_names(settings, chosen)} ignores the commands; its drive is disabled or blocked, "
        "or cannot reach the reference"
    )


def _names(settings: Settings, chosen: Any) -> str:
    return ", ".join(settings.names[k] for k in np.flatnonzero(chosen))
