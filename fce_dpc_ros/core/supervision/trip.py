"""The user's own limit on the following error: `trip_error` for `trip_error_s`."""

from ...arrays import Array
from ...settings.parameters import Settings
from ...storage.stateful import Stateful

MIN_PROGRESS = 0.1  # of `trip_error`: progress that starts the time again
SMOOTHING = 0.1  # of `trip_error_s`, so that noise does not pass for progress


class ErrorTrip(Stateful):
    SAVED = ("_errors", "_peaks", "_samples")

    def __init__(self, n_outputs: int) -> None:
        self._errors, self._peaks = [0.0] * n_outputs, [0.0] * n_outputs
        self._samples = [0] * n_outputs

    def restart(self) -> None:
        self._samples = [0] * len(self._samples)

    def problem(self, settings: Settings, errors: Array) -> str:
        """Call for every measurement."""
        assert settings.trip_error and settings.trip_error_s is not None
        timeout = settings.trip_error_s * settings.rate_hz
        for k, (error, limit) in enumerate(
            zip(abs(errors).tolist(), settings.trip_error, strict=True)
        ):
            if not self._samples[k]:
                self._errors[k] = self._peaks[k] = error
            self._errors[k] += (error - self._errors[k]) / max(SMOOTHING * timeout, 1)
            if self._errors[k] <= limit:
                self._samples[k] = 0
            elif self._errors[k] < self._peaks[k] - MIN_PROGRESS * limit:
                self._peaks[k], self._samples[k] = self._errors[k], 1
            else:
                self._peaks[k] = max(self._peaks[k], self._errors[k])
                self._samples[k] += 1
            if self._samples[k] > timeout:
                return (
                    f"{settings.names[k]} is {error:g} from its reference, past trip_error, and "
                    f"has come no nearer for {settings.trip_error_s:g} s; check the sensor and the "
                    "load"
                )
        return ""
