"""One class for each kind of control. A law is imported, and so compiled, only if it is chosen."""

from ...settings.parameters import Settings
from ..model import Model
from .law import Law


def law_for(settings: Settings, model: Model | None = None) -> type[Law]:
    """`model` is the one that it will start with, if any."""
    if settings.corrects_a_drive:
        from .over_drive.law import DriveLaw

        return DriveLaw
    if settings.has_baseline:
        from .over_pid.law import PidLaw

        return PidLaw
    if settings.is_algorithm_1 and (model is None or model.measurements == 1):
        from .paper import PaperLaw

        return PaperLaw
    from .standalone.law import StandaloneLaw

    return StandaloneLaw
