"""The one verdict on a recording whose model is trusted."""

from typing import Any

from .findings import CLEAR_GAIN
from .verdict import SHORT

Figures = dict[str, Any]
NOTICEABLE_GAIN = 0.9  # of a drive's RMS error, corrected and today
_COSTS = {
    "shaking": "shake {:.1f} times as much",
    "distance": "stray {:.1f} times as far from its path",
}
_OF_A_PLANT = {
    "better": "It is worth trying: this controller should follow the reference more closely.",
    "worse": "Keep what you have: the recorded controller is better.",
    "unclear": "Switching brings no clear gain.",
}


def headline(of_the_model: str, figures: Figures) -> str:
    """An estimate of the gain overrules `of_the_model`: a good model is no reason to switch."""
    comparison = figures["comparison"]
    if figures["following"] and not any(row["max_correction"] for row in figures["following"]):
        verdict = "There is nothing to correct: a gripper gets no bound, since it would squeeze."
    elif comparison is None:
        verdict = of_the_model
    elif "rmse_ratio" in comparison:
        verdict = _of_a_drive(comparison)
    else:
        verdict = _OF_A_PLANT[comparison["outlook"]]
    if figures["samples_learnt"] < SHORT:
        verdict += " The recording is short, so start in shadow mode."
    return verdict


def _of_a_drive(comparison: Figures) -> str:
    ratio = comparison["rmse_ratio"]
    error = f"the error would be about {ratio:.0%} of today's"
    if comparison["outlook"] == "worse":
        return f"Keep what you have: {error}."
    if ratio > NOTICEABLE_GAIN:
        return f"Switching brings no clear gain: {error}."
    if costs := [_COSTS[name].format(times) for name, times in comparison["costs"].items()]:
        return f"It is a trade-off: {error}, but the machine would {' and '.join(costs)}."
    if ratio >= CLEAR_GAIN:
        return f"The gain would be small: {error}."
    return f"It is worth trying: {error}."
