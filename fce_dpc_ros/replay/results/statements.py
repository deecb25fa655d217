"""Sentences that both the terminal and the report give."""

from typing import Any

_OUTLOOKS = {
    "better": "switching should help",
    "worse": "the recorded controller is better",
    "unclear": "switching brings no clear gain",
}


def time_base(summary: dict[str, Any]) -> str:
    return (
        f"Period {summary['period']:g} s ({1 / summary['period']:.4g} Hz), duration "
        f"{summary['duration']:.6g} s, {summary['samples']:,} samples."
    )


def estimate(summary: dict[str, Any]) -> list[str]:
    """Nothing unless another controller's work towards a reference was recorded."""
    figures = summary["comparison"]
    if figures is None:
        if "tracking_rmse" not in summary or "largest_difference_from_node" in summary:
            return []
        reason = (
            "no stretch between changes and long gaps gives a model that can be simulated"
            if summary["trustworthy"]
            else "the model is not trusted"
        )
        return [f"The gain from switching is not estimated, since {reason}."]
    least, usual, most = figures["error_ratio"]
    return [
        f"Estimate, from a simulation on the learnt model: {_OUTLOOKS[figures['outlook']]}. The "
        f"mean squared error would be {_short(usual)} times the recorded one ({_short(least)} to "
        f"{_short(most)} over the model's uncertainty). The command would move by "
        f"{figures['estimated_activity'][1]:.2%} of its range a sample, against "
        f"{figures['recorded_activity']:.2%}. A real run can still fall outside that range."
    ]


def _short(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
