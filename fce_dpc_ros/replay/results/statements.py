"""Sentences that both the terminal and the report give."""

import shlex
from pathlib import Path
from typing import Any

from ...core.figures.gauge import MILLIMETRES

Summary = dict[str, Any]
_ROLES = {"correction": "as a correction to the baseline", "alone": "acting alone"}
_PARTS = {
    "dead_time": "dead time",
    "lag": "lag",
    "friction": "friction",
    "sag": "sag",
    "rest": "the rest",
}
_LAUNCH = "ros2 launch fce_dpc_ros controller.launch.py"


def time_base(summary: Summary) -> str:
    return (
        f"Period {summary['period']:g} s ({1 / summary['period']:.4g} Hz), duration "
        f"{summary['duration']:.6g} s, {summary['samples']:,} samples."
    )


def estimate(summary: Summary) -> list[str]:
    """Nothing unless another controller's work towards a reference was recorded."""
    figures = summary["comparison"]
    if figures is None:
        if "tracking_rmse" not in summary or "largest_difference_from_node" in summary:
            return []
        if not summary["trustworthy"]:
            return ["The gain from switching is not estimated, since the model is not trusted."]
        if summary.get("following"):
            return ["The gain is not estimated. Record more of its work, with no gaps."]
        return [
            "The gain from switching is not estimated, since the model cannot support a figure. "
            "Record ten or more quick steps of the reference, of several sizes, with no gaps, and "
            "give the command's real limits in --params."
        ]
    if summary.get("following"):
        return [
            "The estimates come from a simulation on a linear model, in which the recording's "
            "disturbances and noise stay as they were. Expect them to hold within a factor of 3."
        ]
    least, usual, most = figures["error_ratio"]
    return [
        f"Estimate, from a simulation of this controller {_ROLES[figures['role']]}: the mean "
        f"squared error would be {_short(usual)} times the recorded one ({_short(least)} to "
        f"{_short(most)}). The command would move by {figures['estimated_activity'][1]:.2%} of its "
        f"range a sample, against {figures['recorded_activity']:.2%}. A real run can still fall "
        "outside that range."
    ]


def outputs(summary: Summary) -> list[str]:
    """A line for each output: how a drive follows, or else the verdict on its own model."""
    names, verdicts = summary["outputs"], summary["output_verdicts"]
    if not summary["following"]:
        lines = zip(names, verdicts, strict=True)
        return [f"'{name}': {verdict}." for name, verdict in lines if len(names) > 1]
    return [
        f"'{name}': {_listed(following(row)) if row['moved'] else verdict}."
        for name, row, verdict in zip(names, summary["following"], verdicts, strict=True)
    ]


def _listed(cells: dict[str, str]) -> str:
    return "; ".join(f"{title} {cell}" for title, cell in cells.items())


def following(row: Summary) -> dict[str, str]:
    """One output's figures, by their titles."""
    left, needed, bound = (
        row[k] for k in ("estimated_rmse", "needed_correction", "max_correction")
    )
    unknown = "not shown by this log" if row["moved"] else "unknown, as it was hardly moved"
    too_tight = f", but the file allows {_short(bound)}" * (needed > 1.001 * bound)
    shares = row.get("shares") or {}
    parts = _PARTS if row.get("gain") is None else _PARTS | {"sag": "slip and load"}
    made_of = [f"{share:.0%} {parts[part]}" for part, share in shares.items() if share >= 0.005]
    if row.get("gain") is not None:
        made_of.append(f"with a gain of {_short(row['gain'])}")
    dead = "" if row.get("dead_time") is None else f", of which {_ms(row['dead_time'])} dead"
    return {
        "RMS error today": f"{_short(row['rmse'])} {row['unit']}".strip(),
        "largest": _short(row["largest_error"]),
        "made of": ", ".join(made_of) or unknown,
        "lag": unknown if row["lag"] is None else f"{_ms(row['lag'])} ms{dead}",
        "corrected": unknown if left is None else "below " * row["below_floor"] + _short(left),
        "max_correction needed": _short(needed) + too_tight,
    }


def path(summary: Summary) -> list[str]:
    """For an arm: how far it strays from its path, and how soon it arrives."""
    if not (figures := summary.get("path")):
        return []
    today, ours = (f"{_short(each)} {figures['unit']}" for each in figures["gauged_distance"])
    subject = "tool's largest" if figures["unit"] == MILLIMETRES else "largest"
    sentences = [f"The {subject} distance from the path is {today} today, and {ours} corrected."]
    if figures["rests"] and figures["settling_time"] != [None, None]:
        today, ours = (
            f"{t:.2f} s" if t is not None else "longer than its rests"
            for t in figures["settling_time"]
        )
        settles = f"To settle within {_short(figures['within'])} after a move takes"
        sentences.append(f"{settles} {today} today, and {ours} corrected.")
    if figures["delay"] > 0.001:
        sentences.append(
            f"On its quickest moves it would run up to {1000 * figures['delay']:.0f} ms late along "
            "that path, which the corrected errors leave out; max_delay_s caps it."
        )
    return [" ".join(sentences)]


def plant(summary: Summary) -> list[str]:
    """A sentence for each output."""
    sentences = []
    described = [] if summary.get("following") else summary["plant"]
    for name, figures in zip(summary["outputs"], described, strict=False):
        phrases = {
            "gain": "a gain of {}",
            "slope": "no steady gain in this log (a unit step moves it by about {} a second)",
            "time_constant": "a time constant of {} s",
            "resonance_hz": "a resonance at {} Hz",
            "delay": "a delay of {} s",
            "noise": "noise of {} (RMS)",
        }
        parts = [
            text.format(_short(figures[key]))
            for key, text in phrases.items()
            if figures[key] is not None
        ]
        sentences.append(
            f"From '{summary['inputs'][figures['input']]}' to '{name}': {', '.join(parts)}."
        )
    return sentences


def next_step(summary: Summary, parameters: Path) -> str:
    if not summary["trustworthy"]:
        return "Next: do as the verdict says, then run this replay command again with --overwrite."
    command = f"{_LAUNCH} {shlex.quote(f'params_file:={parameters}')}"
    advice = f"check the topics in {parameters.name}, and watch the robot"
    return f"Next, {advice}. This sends nothing: {command}"


def _ms(seconds: float) -> str:
    return f"{1000 * seconds:.{int(seconds < 0.003)}f}"


def _short(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
