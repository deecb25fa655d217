"""What `auto` does beyond its parameters.

Each addition steps aside for an explicit setting that it would override. A checkpoint lists those
in force, so that a run recorded by an earlier release repeats exactly.
"""

from .parameters import Settings

SPLIT_FORGETTING = "split forgetting"
MOVING_CENTRE = "moving centre"
CALMING = "calming"
BRAKING = "braking"
GENTLE_START = "gentle start"
STRIDE = "stride"
DRIVER_LIMIT = "driver's limit"
GLITCH_GUARD = "glitch guard"
RESPONSE_GUARD = "response guard"
THRASH_GUARD = "thrash guard"


def additions_for(s: Settings) -> frozenset[str]:
    auto = s.preset == "auto"
    own_bank = s.adaptation == "bank" and s.bank_forgetting is None
    own_prior = s.scaling and not (s.prior_mean or s.prior_covariance)
    own_start = auto and s.warmup_steps is None and s.warmup_signal == "binary" and s.warm_start
    own_start = own_start and s.check_response
    in_samples = s.order or s.horizon or s.noise_variance or not s.use_latest_output
    applies = {
        SPLIT_FORGETTING: own_bank,
        MOVING_CENTRE: own_bank and own_prior,
        CALMING: s.move_weight is None,
        BRAKING: auto,
        GENTLE_START: own_start or s.has_baseline,
        STRIDE: own_start and not in_samples,
        DRIVER_LIMIT: own_start and s.has_limits,
        GLITCH_GUARD: auto and s.outlier_threshold != 0,
        RESPONSE_GUARD: auto and s.check_response,
        THRASH_GUARD: auto,
    }
    return frozenset(name for name, in_force in applies.items() if in_force)
