"""Turns a preview, or a stream of set-points, into the reference over the whole horizon."""

import numpy as np

from ....arrays import Array
from ....settings.parameters import Settings
from ....storage.stateful import Stateful
from ...reference.forecast import Forecast
from .drives import output_bounds

FORECAST_REACH = 4.0  # bounds; the furthest from the set-point that commands are made in advance


class Reference(Stateful):
    """A *preview* gives the future, and its last row holds. A *stream* gives only the present, and
    is forecast from its own past.
    """

    SAVED = ("_forecast", "is_preview")

    def __init__(self, settings: Settings) -> None:
        self._forecast = Forecast(settings.n_outputs)
        self.is_preview = False
        self.use(settings)

    def use(self, settings: Settings) -> None:
        self._settings = settings
        self._bounds = output_bounds(settings)

    def restart(self) -> None:
        self._forecast.restart()

    def ahead(self, rows: Array, length: int, is_new_sample: bool) -> Array:
        """At least `length` rows, one for each measurement from the present one.

        Args:
            rows: what the caller gave.
            is_new_sample: whether a sample of the model has just ended. The forecast then learns.
        """
        if self.is_preview or not self._settings.predict_reference:
            self._forecast.restart()
            if len(rows) >= length:
                return rows
            return rows.take(np.arange(length), axis=0, mode="clip")

        stride = self._settings.drive_stride
        latest = rows[0] / self._bounds
        forecast = self._forecast.path(latest, length // stride + 1, stride, is_new_sample)
        if self._settings.command_lead:
            forecast = forecast.clip(latest - FORECAST_REACH, latest + FORECAST_REACH)
        # As a change, so that rounding cannot make a set-point that rests seem to move.
        return rows[0] + (forecast - latest) * self._bounds
