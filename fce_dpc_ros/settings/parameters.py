"""Every parameter of the controller and its node, declared once.

Validation, the ROS descriptors and docs/parameters.md all come from these declarations.
"""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from ..errors import ParameterError
from .field_path import FieldPath
from .schema import Spec, declare

Numbers = tuple[float, ...]

MAX_CHANNELS = 12  # under every law but that over drives
MAX_DRIVES = 32
MAX_ORDER = 60
MAX_HORIZON = 100
MAX_COEFFICIENTS = 400  # order × (n_inputs + n_outputs)
MAX_PLAN = 400  # horizon × the larger channel count
MAX_MAGNITUDE = 1e100  # so that squares and sums of any accepted value stay finite
LONGEST_DEFAULT_WARMUP = 300
MOST_COUPLED_FOR_FRICTION = 3
ARRAY_TYPE = "std_msgs/msg/Float64MultiArray"
POSITION_BOUND = 0.08  # rad; the `max_correction` that is proposed for a joint that turns
LARGEST_BOUND_IN_RADIANS = 1.0  # Under a larger `max_correction`, an arm counts in other units.
RANGE_SHARE_FOR_NO_BOUND = 0.01
STATE_TYPE = "control_msgs/msg/JointTrajectoryControllerState"
SHORTEST_DRIVE_PERIOD_S = 0.0159  # of a drive's model; faster measurements are averaged

# What a command can mean.
POSITION = "position"
SPEED = "speed"
EFFORT = "effort"
KINDS = (POSITION, SPEED, EFFORT)
UNKNOWN_KIND = ""

NO_DESCRIPTION = "none"  # a `robot_description` that keeps any other from being used


def _per_input(default: Any, description: str, **details: Any) -> Any:
    return _per_channel("input", default, description, details)


def _per_output(default: Any, description: str, **details: Any) -> Any:
    return _per_channel("output", default, description, details)


def _per_channel(side: str, default: Any, description: str, details: dict[str, Any]) -> Any:
    return declare(float, default, description, **{"length": f"{side}s", "unit": side, **details})


_LIMIT: dict[str, Any] = {"unbounded": True, "live": True}
_WEIGHT: dict[str, Any] = {"unit": "", "low": 0, "high": 1e12, "live": True}
_POSITIVE: dict[str, Any] = {"low": 0, "above_low": True}
_FRACTION: dict[str, Any] = {"low": 0, "high": 1}


@dataclass(frozen=True)
class Settings:
    """Checked parameters, with the preset's defaults filled in. None means "work it out"."""

    preset: str = declare(
        str,
        "auto",
        "A set of defaults, each of which can be overridden.",
        choices=("auto", "paper"),
    )
    n_inputs: int = declare(
        int,
        1,
        f"Number of commands. More than {MAX_CHANNELS} need the law over drives.",
        low=1,
        high=MAX_DRIVES,
    )
    n_outputs: int = declare(
        int,
        1,
        f"Number of measurements. More than {MAX_CHANNELS} need the law over drives.",
        low=1,
        high=MAX_DRIVES,
    )
    takes: tuple[str, ...] | None = declare(
        str,
        None,
        "What each command means to a drive. Unset: a speed with `stop_at_zero`, a position with "
        "`hold_on_fault` or timed plans, and otherwise unknown.",
        choices=KINDS,
        length="inputs",
    )
    radians_per_unit: Numbers | None = _per_output(
        None,
        "The size of a position's unit: 1 for radians, 0.01745 for degrees, and 0 if it is no "
        "angle. Only angles get terms for gravity and inertia. Unset: 1 for an arm whose every "
        "`max_correction` is under 1, and otherwise 0.",
        unit="rad/output",
        low=0,
    )
    joint_names: tuple[str, ...] | None = declare(
        str, None, "What each channel is called. Unset: as in `output_fields`.", length="outputs"
    )
    robot_description: str = declare(
        str,
        "",
        "A URDF's text or path. It improves the terms for gravity and inertia, and gives "
        "distances at the tool. Unset: the node takes it from the topic of that name. With "
        "`none`, no URDF is used.",
        live=True,
    )

    input_min: Numbers = _per_input(-math.inf, "The command never goes below this.", **_LIMIT)
    input_max: Numbers = _per_input(math.inf, "The command never goes above this.", **_LIMIT)
    input_max_move: Numbers = _per_input(
        math.inf,
        "The command never changes by more than this from one sample to the next.",
        **_POSITIVE,
        **_LIMIT,
    )
    input_initial: Numbers | None = _per_input(
        None,
        "The command at rest. The warm-up is centred on it, and a baseline is added to it. Unset: "
        "the allowed value nearest to 0.",
        live=True,
    )
    input_safe: Numbers | None = _per_input(
        None, "The command on a fault. Unset: `input_initial`.", live=True
    )
    hold_on_fault: bool = declare(
        bool,
        False,
        "On a fault, repeat the last command in place of `input_safe`, or send nothing if there "
        "was none. Use it for a driver that takes positions.",
    )
    stop_at_zero: bool = declare(
        bool,
        False,
        "While every reference is exactly zero, every command is too. Use it for a base.",
    )
    output_min: Numbers = _per_output(
        -math.inf, "The plan tries to keep the output above this. It is a soft limit.", **_LIMIT
    )
    output_max: Numbers = _per_output(
        math.inf, "The plan tries to keep the output below this. It is a soft limit.", **_LIMIT
    )
    output_confidence: float = declare(
        float,
        0.95,
        "The probability with which the plan expects to keep inside each soft limit.",
        low=0.5,
        high=0.999999,
        live=True,
    )
    output_wrap: Numbers = _per_output(
        0.0, "Period after which the output repeats, such as 6.283185; 0 is none.", low=0
    )
    counter_wrap: Numbers = _per_output(
        0.0,
        "Range after which the sensor's counter overflows, such as 65536; 0 is none. The "
        "reference does not wrap with it, as it does with `output_wrap`.",
        low=0,
    )

    tightness: float = declare(
        float,
        0.5,
        "Trades a quiet command, at 0, against a small error, at 1. It has no effect once "
        "`move_weight` is given.",
        **_FRACTION,
        live=True,
    )
    output_weight: Numbers = _per_output(1.0, "Weight on the tracking error.", **_WEIGHT)
    move_weight: Numbers | None = _per_input(
        None,
        "Weight on the command's changes. Unset: it follows `tightness`.",
        paper=0.0,
        **_WEIGHT,
    )
    move_noise_weight: float = declare(
        float,
        2.0,
        "Adds this times the noise's variance σ² to a given `move_weight`, so that noise is "
        "chased less.",
        paper=0.0,
        **_WEIGHT,
    )
    input_weight: Numbers = _per_input(
        0.0,
        "Weight on the command's distance from `input_reference`. It is the paper's 1/q.",
        paper=1e-4,
        **_WEIGHT,
    )
    input_reference: Numbers | None = _per_input(
        None, "Where `input_weight` pulls the input. Unset: `input_initial`.", live=True
    )
    predict_reference: bool = declare(
        bool,
        True,
        "Extrapolate a stream of set-points over the horizon. A preview, where there is one, is "
        "used instead.",
        paper=False,
        live=True,
    )
    fce_weight: float = declare(
        float,
        1.0,
        "Factor on the regulariser r, which is the cost of the model's uncertainty. 1 gives the "
        "Final Control Error, and 0 treats the model as exact.",
        **_WEIGHT,
    )
    dither_std: Numbers | None = _per_input(
        None,
        "Standard deviation of a noise that is added to each command, to keep the model learning. "
        "Unset: none, or 0.2% of the input range if `move_weight` is given.",
        low=0,
        paper=0.1,
        live=True,
    )
    seed: int = declare(int, 0, "Seed of the warm-up signal and the dither.", low=0, high=2**53)

    horizon: int | None = declare(
        int,
        None,
        "How far ahead each plan looks: the paper's T. Unset: 20, or longer to see past dead time "
        "and inverse response.",
        unit="samples",
        low=1,
        high=MAX_HORIZON,
        paper=10,
    )
    order: int | None = declare(
        int,
        None,
        "How many past inputs and outputs the model uses: the paper's ρ̂. Unset: chosen from the "
        "warm-up by Akaike's criterion.",
        unit="samples",
        low=1,
        high=MAX_ORDER,
        paper=10,
    )
    use_latest_output: bool = declare(
        bool,
        True,
        "Learn from each measurement before planning the command that answers it. The paper's "
        "Algorithm 1 plans first.",
        paper=False,
    )
    scaling: bool = declare(
        bool, True, "Centre and scale each channel by the warm-up data.", paper=False
    )
    output_scale: Numbers | None = _per_output(
        None,
        "The typical size of each output, by which it is scaled. Unset: it comes from the warm-up.",
        **_POSITIVE,
    )
    offset_variance: float = declare(
        float,
        3.0,
        "Prior variance of the model's constant term, which takes up loads; 0 leaves the term out.",
        low=0,
        high=1e6,
        paper=0.0,
    )

    warmup_steps: int | None = declare(
        int,
        None,
        "A fixed length for the warm-up, which then runs in open loop. Unset: it ends when there "
        "is a model. Under `paper` it then lasts 200 samples, or none if `noise_variance` is "
        "given.",
        unit="samples",
        low=0,
        high=100_000,
    )
    warmup_amplitude: Numbers | None = _per_input(
        None,
        "Size of the warm-up signal. Unset: 1 to 10% of the input range, or less with a baseline.",
        **_POSITIVE,
        paper=0.3,
    )
    warmup_signal: str = declare(
        str,
        "binary",
        "The warm-up's test signal: `binary` holds two levels for random times, and `white` is "
        "Gaussian noise.",
        choices=("binary", "white"),
        paper="white",
    )
    warm_start: bool = declare(
        bool,
        True,
        "Start from the model that the warm-up has learnt. If false, the warm-up only measures "
        "the noise.",
        paper=False,
    )
    check_response: bool = declare(
        bool,
        True,
        "Watch for an output that the commands do not move, and stop pushing it.",
        paper=False,
    )
    response_timeout_s: float | None = declare(
        float,
        None,
        "How long an output may ignore the commands before a fault latches; 0 is for ever. Unset: "
        "for ever with a baseline. With none, 10 s, or 500 samples of the model if that is "
        "longer.",
        unit="s",
        low=0,
        live=True,
    )
    baseline_p: Numbers | None = _per_input(
        None,
        "Your PID's gain on the error, which is reference − output. Unset: 0.",
        unit="input/output",
    )
    baseline_i: Numbers | None = _per_input(
        None, "Your PID's gain on the error's integral. Unset: 0.", unit="input/(output·s)"
    )
    baseline_d: Numbers | None = _per_input(
        None, "Your PID's gain on the error's derivative. Unset: 0.", unit="input·s/output"
    )
    baseline_feedforward: Numbers | None = _per_input(
        None,
        "The baseline's gain on the reference itself; 1 passes the reference on to a drive. "
        "Unset: 0.",
        unit="input/output",
    )
    max_correction: Numbers | None = _per_input(
        None,
        "The bound: the command is never further than this from the baseline's. Unset: a quarter "
        "of the input range. It must be given if the baseline has no feedback.",
        low=0,
        live=True,
    )
    max_velocity: Numbers = _per_input(
        math.inf,
        "Over a drive, the correction never takes the command's rate of change past this.",
        unit="input/s",
        **_POSITIVE,
        **_LIMIT,
    )
    max_acceleration: Numbers = _per_input(
        math.inf,
        "Over a drive, the correction never takes the command's acceleration past this. A stop "
        "brakes at 80% of it. With no limit, a stop brakes as suits the path.",
        unit="input/s²",
        **_POSITIVE,
        **_LIMIT,
    )
    max_delay_s: float | None = declare(
        float,
        None,
        "The most that the joints together may run late along their path. Unset: their own lag. "
        "Give 0 to keep to the clock, as beside a conveyor.",
        unit="s",
        low=0,
        high=1e6,
        live=True,
    )
    handover_steps: int = declare(
        int,
        8,
        "When control begins, the command's moves are limited at first. The limit is lifted over "
        "this many samples.",
        unit="samples",
        low=0,
        high=10_000,
        paper=0,
    )

    noise_variance: Numbers | None = _per_output(
        None,
        "The variance σ² of the measurement's noise at the start. Unset: estimated from the "
        "warm-up.",
        unit="output²",
        **_POSITIVE,
    )
    noise_adaptation: float = declare(
        float,
        0.03,
        "Rate per sample at which the noise's variance σ² follows the prediction errors; 0 fixes "
        "it.",
        low=0,
        high=0.5,
        paper=0.0,
    )
    outlier_threshold: float | None = declare(
        float,
        None,
        "A reading that is further than this from its prediction is doubted for one sample. "
        "Unset: only impossible readings are doubted. With 0, none is.",
        unit="deviations",
        low=0,
        paper=0.0,
    )
    adaptation: str = declare(
        str,
        "bank",
        "How the forgetting factor α is chosen: by a `bank` of filters that each forget at "
        "another rate, or by the paper's `newton` step.",
        choices=("bank", "newton"),
        paper="newton",
    )
    bank_forgetting: Numbers | None = declare(
        float,
        None,
        "The forgetting rate 1 − α² of each filter of the bank, for 16 filters at most. Unset: a "
        "bank with separate rates for the dynamics and the offset.",
        length="any",
        **_FRACTION,
    )
    bank_discount: float = declare(
        float,
        0.97,
        "The share of each filter's past score that is kept at every sample. The score is its "
        "log-likelihood.",
        **_FRACTION,
    )
    innovation_limit: float = declare(
        float,
        3.0,
        "The bank's filters give less weight to a prediction error that is larger than this; 0 "
        "turns that off.",
        unit="deviations",
        low=0,
    )
    alpha_initial: float = declare(
        float,
        0.9999,
        "The forgetting factor α from which the Newton step starts.",
        low=0.01,
        high=1,
    )
    alpha_min: float = declare(
        float,
        0.9,
        "The lowest α that the Newton step may choose; 1 never forgets.",
        low=0.01,
        high=1,
    )
    beta: float = declare(
        float, 0.1, "The averaging rate β of the Newton step; 0 fixes α.", **_FRACTION
    )

    prior_scale: Numbers = declare(
        float,
        (0.0, 1.0),
        "Range of the prior's c, which sets the size of the model's coefficients.",
        length=2,
        low=0,
    )
    prior_decay: Numbers = declare(
        float,
        (0.3, 0.9),
        "Range of the prior's λ, by which their variance shrinks from one lag to the next.",
        length=2,
        **_FRACTION,
    )
    prior_correlation: Numbers = declare(
        float,
        (0.0, 1.0),
        "Range of the prior's ϱ, the correlation between neighbouring lags.",
        length=2,
        low=-1,
        high=1,
    )
    prior_mean: Numbers | None = declare(
        float,
        None,
        "Your own prior mean of the model's coefficients, in the signals' units. Needs `order`.",
        length="any",
    )
    prior_covariance: Numbers | None = declare(
        float,
        None,
        "Your own prior covariance Q of the model's coefficients, row by row. Needs `order`.",
        length="any",
    )

    rate_hz: float = declare(
        float,
        50.0,
        "Rate of the measurements, and of the control timer.",
        unit="Hz",
        low=1e-4,
        high=10_000,
    )
    trip_error: Numbers | None = _per_output(
        None,
        "An error past this that has not shrunk for `trip_error_s` latches a fault. Unset: none.",
        **_POSITIVE,
        **_LIMIT,
    )
    trip_error_s: float | None = declare(
        float,
        None,
        "How long an error may stay past `trip_error` without shrinking. It must be given with "
        "`trip_error`.",
        unit="s",
        low=0,
        live=True,
    )

    # The rest concerns the node alone.
    timeout_s: float | None = declare(
        float,
        None,
        "Age at which a measurement is stale, which is a fault. Unset: 5 periods, and at least "
        "0.25 s.",
        unit="s",
        high=1e6,
        live=True,
        **_POSITIVE,
    )
    trigger: str = declare(
        str, "timer", "Step on the timer, or on each measurement.", choices=("timer", "measurement")
    )
    use_stamps: bool = declare(
        bool,
        True,
        "Use a measurement's header stamp, if it has one, to tell its age and whether it is new.",
    )
    reference_timeout_s: float = declare(
        float,
        0.0,
        "Age at which a reference is stale, which is a fault; 0 keeps it for ever.",
        unit="s",
        low=0,
        live=True,
    )
    reference_default: Numbers | None = _per_output(
        None, "What to hold while there is no reference. Unset: the output at that moment."
    )
    keep_reference: bool = declare(
        bool, True, "A reference stays in force through deactivation and disabling.", live=True
    )
    enable_topic: str = declare(
        str,
        "",
        "Topic of a `std_msgs/Bool`. The node controls only while that is true. Unset: it always "
        "does.",
    )
    enable_inverted: bool = declare(
        bool, False, "Control only while `enable_topic` is false, as for a `twist_mux` lock."
    )
    enable_timeout_s: float = declare(
        float,
        0.0,
        "Control stops once `enable_topic` has been silent for this long; 0 keeps its last value "
        "for ever.",
        unit="s",
        low=0,
    )
    trip_min: Numbers = _per_output(-math.inf, "An output below this latches a fault.", **_LIMIT)
    trip_max: Numbers = _per_output(math.inf, "An output above this latches a fault.", **_LIMIT)
    autostart: bool = declare(bool, True, "Configure and activate at start.")
    shadow: bool = declare(
        bool,
        False,
        "Learn from another controller, and send nothing until `~/take_over`. In the library, "
        "`step` returns the baseline alone.",
    )
    lockstep: bool = declare(
        bool, False, "Answer each numbered sample of the simulated plant exactly once."
    )
    checkpoint_file: str = declare(str, "", "Resume from this file if it exists, and save to it.")
    adopt_checkpoint: bool = declare(
        bool, False, "Accept a `checkpoint_file` that was learnt on other topics."
    )
    checkpoint_period_s: float = declare(
        float,
        60.0,
        "Time between saves; 0 saves only on request and at shutdown.",
        unit="s",
        low=0,
        high=1e6,
    )
    diagnostics_rate_hz: float = declare(
        float, 10.0, "Rate of `/diagnostics` and the plot topics.", unit="Hz", low=0.01, high=1000
    )

    output_topic: str = declare(str, "plant_output", "Topic of the measurement.")
    output_type: str = declare(str, ARRAY_TYPE, "Message type of the measurement.")
    output_fields: tuple[str, ...] | None = declare(
        str, None, "Field paths of the outputs in the measurement. Unset: `data`.", length="outputs"
    )
    reference_topic: str = declare(str, "reference", "Topic of the reference.")
    reference_type: str = declare(str, ARRAY_TYPE, "Message type of the reference.")
    reference_fields: tuple[str, ...] | None = declare(
        str,
        None,
        "Field paths in the reference. Unset: `data`, which may hold several rows.",
        length="outputs",
    )
    command_topic: str = declare(str, "control_input", "Topic of the command.")
    command_type: str = declare(
        str,
        ARRAY_TYPE,
        "Message type of the command. A `JointTrajectory` with no `command_fields` carries timed "
        "plans.",
    )
    command_fields: tuple[str, ...] | None = declare(
        str,
        None,
        "Field paths in the command. One input fills several fields as 'a, b', or 'a, -b'. Unset: "
        "`data`.",
        length="inputs",
    )
    command_frame_id: str = declare(str, "", "Frame of a command that has a header.")
    applied_topic: str = declare(
        str,
        "",
        "Topic of the input that the machine really got. Unset: `command_topic`, in shadow mode "
        "only.",
    )
    applied_type: str = declare(
        str,
        "",
        "Message type on `applied_topic`. Unset: as the command; for timed plans, a "
        "`controller_state`.",
    )
    applied_fields: tuple[str, ...] | None = declare(
        str, None, "Field paths on `applied_topic`. Unset: as in the command.", length="inputs"
    )
    speed_scaling_topic: str = declare(
        str, "", "Topic of the robot's speed scaling. Trajectories run at that share of real time."
    )

    @cached_property
    def period(self) -> float:
        return 1 / self.rate_hz

    @cached_property
    def timeout(self) -> float:
        return self.timeout_s or max(5 * self.period, 0.25)

    @property
    def warmup_length(self) -> int:
        if self.warmup_steps is not None:
            return self.warmup_steps
        if self.preset == "paper":
            return 0 if self.noise_variance else 200
        return min(150 + 50 * self.n_inputs, LONGEST_DEFAULT_WARMUP)

    @cached_property
    def initial(self) -> Numbers:
        if any(self.feedforward):
            return self.input_initial or (0.0,) * self.n_inputs
        limits = zip(self.input_min, self.input_max, strict=True)
        return self.input_initial or tuple(min(max(0.0, low), high) for low, high in limits)

    @cached_property
    def safe(self) -> Numbers:
        limits = zip(self.initial, self.input_min, self.input_max, strict=True)
        return self.input_safe or tuple(min(max(each, low), high) for each, low, high in limits)

    @cached_property
    def input_range(self) -> Numbers:
        """The span of each input's limits; an input without both counts as spanning 2."""
        limits = zip(self.input_min, self.input_max, strict=True)
        return tuple(high - low if high - low < math.inf else 2.0 for low, high in limits)

    @cached_property
    def baseline_sign(self) -> Numbers:
        """The way that its gains take each output to move with its input; 0 if it has none."""
        gains = zip(*self.baseline[:2], self.feedforward, strict=True)
        firsts = (p or i or passed for p, i, passed in gains)
        return tuple(float((gain > 0) - (gain < 0)) for gain in firsts)

    @cached_property
    def correction_bound(self) -> Numbers:
        return self.max_correction or tuple(span / 4 for span in self.input_range)

    @cached_property
    def span(self) -> Numbers:
        """The range that moves are measured against: less than the input's under a tight bound."""
        if not (self.has_baseline and self.max_correction):
            return self.input_range
        limits = zip(
            self.input_min, self.input_max, self.max_correction, self.input_range, strict=True
        )
        return tuple(min(high - low, 4 * bound) or whole for low, high, bound, whole in limits)

    @cached_property
    def amplitude(self) -> Numbers:
        """The test signal's full size. A drive's own loop multiplies it, so there it is less."""
        return self._test_signal(0.035, self.input_range if self.has_feedback else self.span)

    @cached_property
    def largest_amplitude(self) -> Numbers:
        """What it grows to, if the plant hardly answers that."""
        return self._test_signal(0.07, self.input_range)

    def _test_signal(self, share_with_baseline: float, ranges: Numbers) -> Numbers:
        if self.warmup_amplitude or not self.has_baseline:
            return self.warmup_amplitude or tuple(0.1 * span for span in self.input_range)
        bounds = zip(ranges, self.correction_bound, strict=True)
        return tuple(
            min(share_with_baseline * span, bound / 2) or 1e-9 * span for span, bound in bounds
        )

    @cached_property
    def dither(self) -> Numbers:
        share = 0.0 if self.shapes_effort else 0.002
        return self.dither_std or tuple(share * span for span in self.span)

    @cached_property
    def periods(self) -> Numbers:
        """After which each measurement repeats, or 0."""
        return tuple(a or b for a, b in zip(self.counter_wrap, self.output_wrap, strict=True))

    @cached_property
    def feedforward(self) -> Numbers:
        return self.baseline_feedforward or (0.0,) * self.n_inputs

    @cached_property
    def baseline(self) -> tuple[Numbers, ...]:
        """The gains p, i and d."""
        given = self.baseline_p, self.baseline_i, self.baseline_d
        return tuple(gains or (0.0,) * self.n_inputs for gains in given)

    @cached_property
    def has_feedback(self) -> bool:
        return any(map(any, self.baseline))

    @cached_property
    def has_baseline(self) -> bool:
        return self.has_feedback or any(self.feedforward)

    @cached_property
    def is_algorithm_1(self) -> bool:
        """Whether the paper's steps run in the paper's order, with none added."""
        added = self.use_latest_output or self.handover_steps or self.splits_forgetting
        return self.preset == "paper" and not (added or self.has_baseline)

    @cached_property
    def corrects_a_drive(self) -> bool:
        """Whether the reference is only passed on, and no setting asks for a model of its own."""
        return all(self.feedforward) and not (self.has_feedback or self.given(BEYOND_A_DRIVES_LAW))

    def given(self, names: tuple[str, ...]) -> list[str]:
        """Those of them that differ from their defaults."""
        return [name for name in names if getattr(self, name) != _default(self, name)]

    @cached_property
    def drive_stride(self) -> int:
        return math.ceil(SHORTEST_DRIVE_PERIOD_S * self.rate_hz)

    @cached_property
    def streams_plans(self) -> bool:
        return self.command_type.endswith("/JointTrajectory") and not self.command_fields

    @cached_property
    def command_lead(self) -> int:
        """The measurements by which a command leads the reference, if commands are sent in advance.

        A trajectory controller commands what its trajectory has for the next cycle.
        """
        return 1 if self.streams_plans else 0

    @cached_property
    def joints(self) -> tuple[str, ...]:
        """The joints' names in ROS messages, or none if they are not known."""
        return self.selected_joints or self.joint_names or ()

    @cached_property
    def selected_joints(self) -> tuple[str, ...]:
        """The names in `output_fields`, if every output is selected by one."""
        paths = [FieldPath(text) for text in self.output_fields or ()]
        keys = [next((key for _, key in path.parts if isinstance(key, str)), "") for path in paths]
        return tuple(keys) if all(keys) else ()

    @cached_property
    def names(self) -> tuple[str, ...]:
        """What the log and the diagnostics call each output."""
        numbered = tuple(f"output {k}" for k in range(self.n_outputs))
        return self.joint_names or self.selected_joints or numbered

    @cached_property
    def kinds(self) -> tuple[str, ...]:
        """What each input takes: one of `KINDS`, or `UNKNOWN_KIND`."""
        if self.takes:
            return self.takes
        if self.stop_at_zero:
            return (SPEED,) * self.n_inputs
        if self.hold_on_fault or self.streams_plans:
            return (POSITION,) * self.n_inputs
        return (UNKNOWN_KIND,) * self.n_inputs

    @cached_property
    def is_arm(self) -> bool:
        """Whether there are several drives, and all of them take positions.

        They then follow one path, and keep to it by running late or slowing down together.
        """
        return self.corrects_a_drive and self.n_inputs > 1 and set(self.kinds) == {POSITION}

    @cached_property
    def output_bounds(self) -> Numbers:
        """A drive's `max_correction` in its output's units. A share of its range replaces 0."""
        channels = zip(self.correction_bound, self.input_range, self.feedforward, strict=True)
        return tuple(
            (bound or RANGE_SHARE_FOR_NO_BOUND * span) / abs(gain) for bound, span, gain in channels
        )

    @cached_property
    def angle_units(self) -> Numbers:
        """`radians_per_unit`, or its default."""
        if self.radians_per_unit:
            return self.radians_per_unit
        is_in_radians = self.is_arm and max(self.output_bounds) < LARGEST_BOUND_IN_RADIANS
        return (float(is_in_radians),) * self.n_outputs

    @cached_property
    def passes_positions(self) -> bool:
        """Whether the node passes positions on, and keeps the robot where it is on a fault."""
        return all(self.feedforward) and (self.hold_on_fault or self.streams_plans)

    # What `auto` does beyond its parameters. Each steps aside for a setting that it would override.

    @cached_property
    def splits_forgetting(self) -> bool:
        return self.adaptation == "bank" and not self.bank_forgetting and self.offset_variance > 0

    @cached_property
    def has_own_prior(self) -> bool:
        return (
            self.splits_forgetting
            and self.scaling
            and not (self.prior_mean or self.prior_covariance)
        )

    @cached_property
    def moves_centre(self) -> bool:
        return self.has_own_prior or (any(self.periods) and self.offset_variance > 0)

    @cached_property
    def learns_friction(self) -> bool:
        """Not in a large coupled model, where each output would get every output's signals."""
        small = self.separates_channels or self.n_outputs <= MOST_COUPLED_FOR_FRICTION
        return self.has_own_prior and self.use_latest_output and small

    @cached_property
    def separates_channels(self) -> bool:
        return self.has_own_prior and self.has_baseline and self.n_inputs > 1

    @cached_property
    def shapes_effort(self) -> bool:
        return self.move_weight is None

    @cached_property
    def has_own_start(self) -> bool:
        plain = self.warmup_steps is None and self.warmup_signal == "binary" and self.warm_start
        return plain and self.watches_response

    @cached_property
    def chooses_stride(self) -> bool:
        in_samples = self.order or self.horizon or self.noise_variance
        return self.has_own_start and self.use_latest_output and not in_samples

    @cached_property
    def seeks_driver_limit(self) -> bool:
        return self.has_own_start and self.has_limits and not self.has_baseline

    @cached_property
    def rejects_glitches(self) -> bool:
        return self.preset == "auto" and self.outlier_threshold != 0

    @cached_property
    def watches_response(self) -> bool:
        return self.preset == "auto" and self.check_response

    def response_samples(self, stride: int) -> float:
        if self.response_timeout_s is None:
            return max(10 * self.rate_hz, 500 * stride)
        return self.response_timeout_s * self.rate_hz or math.inf

    @property
    def has_output_limits(self) -> bool:
        return any(map(math.isfinite, self.output_min + self.output_max))

    @property
    def has_limits(self) -> bool:
        on_inputs = self.input_min + self.input_max + self.input_max_move
        return self.has_output_limits or any(map(math.isfinite, on_inputs))

    @property
    def largest_order(self) -> int:
        return min(MAX_ORDER, MAX_COEFFICIENTS // (self.n_inputs + self.n_outputs))

    @property
    def longest_horizon(self) -> int:
        return min(MAX_HORIZON, MAX_PLAN // max(self.n_inputs, self.n_outputs))


SCHEMA: dict[str, Spec] = {field.name: field.metadata["spec"] for field in fields(Settings)}


# These describe a warm-up, a model or a cost that the law for drives does not have.
BEYOND_A_DRIVES_LAW = (
    *("preset", "warmup_steps", "warmup_amplitude", "warmup_signal", "warm_start", "order"),
    *("horizon", "use_latest_output", "scaling", "output_scale", "offset_variance"),
    *("noise_variance", "adaptation", "bank_forgetting", "bank_discount", "innovation_limit"),
    *("prior_scale", "prior_decay", "prior_correlation", "prior_mean", "prior_covariance"),
    *("move_weight", "input_weight", "output_min", "output_max", "handover_steps"),
)


def _default(settings: Settings, name: str) -> Any:
    spec, channels = SCHEMA[name], {"inputs": settings.n_inputs, "outputs": settings.n_outputs}
    return None if spec.default is None else spec.check(name, spec.default, channels)


def check_values(schema: Mapping[str, Spec], given: Mapping[str, Any]) -> dict[str, Any]:
    """Check each value by itself, and fill in the defaults. None, "" and [] mean unset."""
    for name in given:
        if name not in schema:
            near = difflib.get_close_matches(str(name), schema, 1)
            hint = f"did you mean '{near[0]}'? " if near else ""
            raise ParameterError(f"{name}: no such parameter; {hint}allowed: {', '.join(schema)}")
    values: dict[str, Any] = {}
    for name, spec in schema.items():
        value = given.get(name)
        if is_unset(value):
            paper = values.get("preset") == "paper" and spec.paper is not None
            value = spec.paper if paper else spec.default
        channels = {side: values.get(f"n_{side}", 1) for side in ("inputs", "outputs")}
        values[name] = None if value is None else spec.check(name, value, channels)
    return values


def is_unset(value: Any) -> bool:
    return value is None or (isinstance(value, str | list | tuple) and not value)
