"""Turns a mapping into `Settings`, checking the parameters against each other."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import CheckpointError, DescriptionError, ParameterError, require
from .description_file import description_text
from .parameters import (
    BEYOND_A_DRIVES_LAW,
    MAX_CHANNELS,
    MAX_DRIVES,
    MAX_MAGNITUDE,
    NO_DESCRIPTION,
    POSITION,
    SCHEMA,
    UNKNOWN_KIND,
    Settings,
    check_values,
)

MAX_FILTERS = 16
FIRST_BANK = (1e-8, 1e-6, 1e-4, 1e-2)  # the default that version 1 checkpoints were saved with
SPARE_ROWS = 10  # least squares needs this many more equations than unknowns

# What a saved model means depends on these.
_MODEL_PARAMETERS = (
    *("n_inputs", "n_outputs", "scaling", "output_scale", "offset_variance", "adaptation"),
    *("bank_forgetting", "bank_discount", "alpha_min", "beta", "prior_scale", "prior_decay"),
    *("prior_correlation", "prior_mean", "prior_covariance"),
)
_RATE_TOLERANCE = 0.05
_ONLY_FOR_DRIVES = ("max_velocity", "max_acceleration", "max_delay_s", "radians_per_unit")
_UNUSED_BY_DRIVES = (
    *("output_weight", "move_noise_weight", "input_reference", "output_confidence"),
    *("alpha_initial", "alpha_min", "beta", "noise_adaptation"),
)


def resolve(parameters: Mapping[str, Any]) -> Settings:
    """Return checked settings, or raise a `ParameterError` that names the parameter."""
    values = check_values(SCHEMA, parameters)
    if values["robot_description"] not in ("", NO_DESCRIPTION):
        # With the text in place of its path, a checkpoint stands alone. A file that cannot be read
        # stops nothing, and is reported where the description would be used.
        with contextlib.suppress(DescriptionError):
            values["robot_description"] = description_text(values["robot_description"])
    settings = Settings(**values)
    _check_limits(settings)
    _check_sizes(settings)
    _check_start(settings)
    _check_safeguards(settings)
    _check_machine(settings)
    _check_prior(settings)
    if settings.has_limits or settings.has_baseline:
        require("daqp", "Control with limits")
    return settings


def concerns(settings: Settings) -> list[str]:
    """Warnings about settings that are allowed, but may not be what was meant."""
    found, is_drive = [], settings.corrects_a_drive
    if not (settings.input_safe or settings.hold_on_fault) and any(settings.input_initial or ()):
        found.append(
            f"input_safe is unset, so every fault sends input_initial, {list(settings.safe)}, and "
            "keeps driving the machine; set input_safe to the command that you want then"
        )
    if all(settings.feedforward) and not (settings.has_feedback or is_drive):
        found.append(
            f"{', '.join(settings.given(BEYOND_A_DRIVES_LAW))}: this chooses the law for PIDs, "
            "which starts with a test signal; leave it out to keep the law for drives"
        )
    if ignored := settings.given(_UNUSED_BY_DRIVES if is_drive else _ONLY_FOR_DRIVES):
        law = "the law for drives" if is_drive else "any law but that for drives"
        found.append(f"{', '.join(ignored)}: this has no effect on {law}; leave it out")
    if is_drive and UNKNOWN_KIND in settings.kinds:
        found.append(
            "takes is unset, so each channel is corrected as it would be alone, and as a drive of "
            "any kind; set takes to position, speed or effort"
        )
    has_safe_pose = settings.input_safe or settings.hold_on_fault or settings.streams_plans
    if POSITION in settings.kinds and not has_safe_pose:
        found.append(
            f"takes is position, and a fault sends the position {list(settings.safe)}; set "
            "hold_on_fault to stay where the robot is, or input_safe to the pose that you want"
        )
    return found


def check_same_model(saved: Settings, wanted: Settings, order: int | None) -> None:
    """Refuse settings under which a saved model would describe something else."""
    differing = [n for n in _MODEL_PARAMETERS if getattr(saved, n) != getattr(wanted, n)]
    if wanted.bank_forgetting is None and saved.bank_forgetting == FIRST_BANK:
        differing.remove("bank_forgetting")
    for name in ("output_fields", "command_fields", "joint_names"):
        before, now = getattr(saved, name), getattr(wanted, name)
        if before and now and before != now:
            differing.append(name)
    if not math.isclose(saved.rate_hz, wanted.rate_hz, rel_tol=_RATE_TOLERANCE):
        differing.append("rate_hz")
    problems = [f"{n} {getattr(saved, n)}, not {getattr(wanted, n)}" for n in differing]
    if order and wanted.order not in (None, order):
        problems.append(f"order {order}, not {wanted.order}")
    if problems:
        raise CheckpointError(f"it was saved with {'; '.join(problems)}")


def _demand(condition: Any, name: str, problem: str) -> None:
    if not np.all(condition):
        raise ParameterError(f"{name}: {problem}")


def _check_limits(s: Settings) -> None:
    for name, spec in SCHEMA.items():
        if spec.kind is float and (value := getattr(s, name)) is not None:
            sizes = np.abs(value)
            allowed = (sizes <= MAX_MAGNITUDE) | np.isinf(sizes)
            _demand(allowed, name, f"{value} is too large; keep it within ±{MAX_MAGNITUDE:g}")
    for side in ("input", "output", "trip"):
        low, high = getattr(s, f"{side}_min"), getattr(s, f"{side}_max")
        problem = f"{list(low)} must be below {side}_max, {list(high)}"
        _demand(np.less(low, high), f"{side}_min", problem)
    # Beside a feedforward, `input_initial` is only an offset.
    centres = [] if any(s.feedforward) else [("input_initial", s.initial)]
    for name, value in (*centres, ("input_safe", s.safe)):
        _demand(
            np.less_equal(s.input_min, value) & np.less_equal(value, s.input_max),
            name,
            f"{list(value)} must lie within input_min {list(s.input_min)} "
            f"and input_max {list(s.input_max)}",
        )
    _demand(
        np.equal(s.output_wrap, 0) | (np.isinf(s.output_min) & np.isinf(s.output_max)),
        "output_wrap",
        "an output that wraps cannot have output_min or output_max; unset one or the other",
    )
    _demand(any(s.output_weight), "output_weight", "at least one must be above 0")
    _demand(
        s.move_weight is None or np.add(s.input_weight, s.move_weight) + s.move_noise_weight > 0,
        "move_weight",
        "each input needs a move_weight or an input_weight above 0, or its plan is not unique",
    )
    _demand(
        s.timeout > s.period or s.trigger == "measurement",
        "timeout_s",
        f"{s.timeout} must be longer than the period 1/rate_hz, {s.period:g} s",
    )


def _check_sizes(s: Settings) -> None:
    for name in ("n_inputs", "n_outputs"):
        _demand(
            getattr(s, name) <= MAX_CHANNELS or s.corrects_a_drive,
            name,
            f"must be ≤ {MAX_CHANNELS}, not {getattr(s, name)}. Only the law over drives takes "
            f"up to {MAX_DRIVES}; use that, or share the channels among several controllers",
        )
    channels = f"with {s.n_inputs} inputs and {s.n_outputs} outputs"
    _demand((s.order or 1) <= s.largest_order, "order", f"at most {s.largest_order} {channels}")
    _demand(
        (s.horizon or 1) <= s.longest_horizon, "horizon", f"at most {s.longest_horizon} {channels}"
    )
    _demand(
        s.use_latest_output or s.horizon != 1,
        "horizon",
        "at least 2 when use_latest_output is false, or no input reaches a predicted output",
    )
    _demand(
        len(s.bank_forgetting or ()) <= MAX_FILTERS, "bank_forgetting", f"at most {MAX_FILTERS}"
    )
    _demand(
        s.alpha_min <= s.alpha_initial,
        "alpha_initial",
        f"{s.alpha_initial} must lie between alpha_min, {s.alpha_min}, and 1",
    )


def _check_start(s: Settings) -> None:
    _demand(
        not s.has_baseline or s.n_inputs == s.n_outputs,
        "baseline_p",
        f"a baseline pairs input k with output k, but there are {s.n_inputs} inputs and "
        f"{s.n_outputs} outputs; make them equal, or start in shadow mode instead",
    )
    if s.warmup_length == 0:
        _demand(
            s.noise_variance is not None and s.order is not None,
            "warmup_steps",
            "0 needs noise_variance and order, which the warm-up would have estimated",
        )
        return
    order = s.order or 1
    needed = order + order * (s.n_outputs + s.n_inputs) + 1 + SPARE_ROWS
    _demand(
        s.warmup_length >= needed,
        "warmup_steps",
        f"{s.warmup_length} is too few for order {order}; give at least {needed}",
    )


def _check_safeguards(s: Settings) -> None:
    if s.has_baseline and s.max_correction is None:
        _demand(
            np.any(s.baseline, axis=0) | np.equal(s.feedforward, 0),
            "max_correction",
            "must be given when the baseline has no feedback; say how far the command may stray "
            "from the reference, in the input's units",
        )
    _demand(
        s.has_baseline or s.max_correction is None,
        "max_correction",
        "bounds the distance from a baseline, but there is none; give baseline_p, baseline_i, "
        "baseline_d or baseline_feedforward, or bound the command with input_min and input_max",
    )
    _demand(
        not s.streams_plans or (s.corrects_a_drive and not (s.stop_at_zero or s.input_safe)),
        "command_type",
        "timed plans need a baseline that only passes positions on; give baseline_feedforward and "
        "max_correction, and no PID gains, stop_at_zero, input_safe, output limits, or settings of "
        "the warm-up, the model or the weights on inputs",
    )
    _demand(
        not s.stop_at_zero or np.less_equal(s.input_min, 0) & np.less_equal(0, s.input_max),
        "stop_at_zero",
        "needs 0 to lie within input_min and input_max",
    )
    _demand(
        not (s.hold_on_fault and s.input_safe),
        "hold_on_fault",
        "sends the last command on a fault, in place of input_safe; give only one of them",
    )
    _demand(
        s.trip_error is None or s.trip_error_s is not None,
        "trip_error_s",
        "must be given with trip_error: the seconds for which such an error may fail to shrink",
    )


def _check_machine(s: Settings) -> None:
    _demand(
        not s.streams_plans or set(s.kinds) == {POSITION},
        "takes",
        "timed plans carry positions; give position, or another command_type",
    )
    _demand(
        not (s.takes and s.hold_on_fault) or set(s.kinds) == {POSITION},
        "hold_on_fault",
        "would keep up a speed or an effort through a fault; give input_safe in its place",
    )
    if s.radians_per_unit and s.corrects_a_drive:
        _demand(
            np.equal(s.radians_per_unit, 0) | [kind == POSITION for kind in s.kinds],
            "radians_per_unit",
            "is for positions; set takes to position, or give 0 for that channel",
        )
    if names := s.joint_names:
        _demand(
            all(names) and len(set(names)) == len(names),
            "joint_names",
            f"give each channel a name of its own, not {list(names)}",
        )
        _demand(
            names == s.selected_joints or set(names) != set(s.selected_joints),
            "joint_names",
            f"output_fields has them in another order, {list(s.selected_joints)}; give that one",
        )


def _check_prior(s: Settings) -> None:
    for name in ("prior_scale", "prior_decay", "prior_correlation"):
        low, high = getattr(s, name)
        _demand(low <= high, name, f"give [low, high], not {[low, high]}")
    _demand(s.prior_scale[1] > 0, "prior_scale", "the upper end must be above 0")
    if s.prior_mean is None and s.prior_covariance is None:
        return
    _demand(s.order is not None, "order", "must be given with prior_mean or prior_covariance")
    size = (s.order or 1) * (s.n_outputs + s.n_inputs)
    if s.prior_mean is not None:
        _demand(
            len(s.prior_mean) == s.n_outputs * size,
            "prior_mean",
            f"has {len(s.prior_mean)} values, needs {size} per output (output lags, input lags)",
        )
    if s.prior_covariance is not None:
        _demand(
            len(s.prior_covariance) in (size**2, s.n_outputs * size**2),
            "prior_covariance",
            f"has {len(s.prior_covariance)} values, needs one {size}×{size} matrix, "
            "or one per output",
        )
        matrices = np.reshape(s.prior_covariance, (-1, size, size))
        deviations = np.sqrt(abs(matrices.diagonal(axis1=1, axis2=2))) + math.ulp(0.0) ** 0.25
        correlations = matrices / deviations[:, :, None] / deviations[:, None, :]
        _demand(
            np.allclose(correlations, correlations.swapaxes(1, 2), atol=1e-9)
            and np.linalg.eigvalsh(correlations).min() > -1e-9,
            "prior_covariance",
            "must be symmetric, with no negative eigenvalue",
        )
