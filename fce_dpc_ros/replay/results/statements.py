"""Sentences that both the terminal and the report give."""

from pathlib import Path
from typing import Any

from ...core.figures.gauge import MILLIMETRES, OWN_UNITS
from .advice import advice

Summary = dict[str, Any]
_ROLES = {"correction": "as a correction to the baseline", "alone": "acting alone"}
_PARTS = {
    "dead_time": "dead time",
    "lag": "lag",
    "friction": "friction",
    "sag": "sag",
    "rest": "the rest",
}
NO_UNIT = "as logged"
UNKNOWN = "–"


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
        if rows := summary.get("following"):
            if not any(row["max_correction"] for row in rows):
                return []
            return ["The gain is not estimated. Record more of its work, with no gaps."]
        return [
            "The gain from switching is not estimated, since the model cannot support a figure. "
            "Record ten or more quick steps of the reference, of several sizes, with no gaps, and "
            "give the command's real limits in --params."
        ]
    if summary.get("following"):
        return [
            "The estimates come from a simulation on a linear model, in which the recording's "
            "disturbances and noise stay as they were. Expect them to hold within a factor of 3. "
            "Each arrow leads from today's figure to the corrected one. "
            "Shaking is the RMS acceleration. Overshoot is how far a joint leaves the range of its "
            "goals, sag included. Both are of the stretch that was simulated."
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
        is_told = len(names) > 1 or summary["trustworthy"]
        return [f"'{name}': {verdict}." for name, verdict in lines if is_told]
    return [
        f"'{name}': {_listed(following(row)) if _is_shown(row) else verdict}."
        for name, row, verdict in zip(names, summary["following"], verdicts, strict=True)
    ]


def _is_shown(row: Summary) -> bool:
    return bool(row["moved"] and (row["max_correction"] or not row["holds"]))


def _listed(cells: dict[str, str]) -> str:
    return "; ".join(f"{title} {cell}" for title, cell in cells.items() if cell != UNKNOWN)


def following(row: Summary) -> dict[str, str]:
    """One output's figures, by their titles."""
    return {
        "unit": row["unit"] or NO_UNIT,
        "RMS error today": _short(row["rmse"]),
        "corrected": _corrected(row),
        "largest today": _short(row["largest_error"]),
        "shaking (unit/s²)": _change(row["shaking"]),
        "overshoot": _change(row["overshoot"]),
        "made of": _made_of(row),
        "lag": _lag(row),
        "max_correction needed": _bound(row),
    }


def _corrected(row: Summary) -> str:
    if row["estimated_rmse"] is None:
        return UNKNOWN
    figure = _short(row["estimated_rmse"])
    return f"below {figure}" if row["below_floor"] else figure


def _change(pair: list[float | None] | None) -> str:
    """From today's figure to the corrected one."""
    if pair is None or pair[0] is None or pair[1] is None:
        return UNKNOWN
    return f"{_short(pair[0])} → {_short(pair[1])}"


def _made_of(row: Summary) -> str:
    if row["holds"]:
        return "holding something"
    shares = row.get("shares") or {}
    parts = _PARTS if row.get("gain") is None else _PARTS | {"sag": "slip and load"}
    made_of = [f"{share:.0%} {parts[part]}" for part, share in shares.items() if share >= 0.005]
    if row.get("gain") is not None:
        made_of.append(f"with a gain of {_short(row['gain'])}")
    return ", ".join(made_of) or UNKNOWN


def _lag(row: Summary) -> str:
    if row["lag"] is None:
        return "not shown by this log"
    dead = "" if row.get("dead_time") is None else f", of which {_ms(row['dead_time'])} dead"
    return f"{_ms(row['lag'])} ms{dead}"


def _bound(row: Summary) -> str:
    needed = row["needed_correction"]
    if not needed:
        return "none"
    if needed > 1.001 * row["max_correction"]:
        return f"{_short(needed)}, but the file allows {_short(row['max_correction'])}"
    return _short(needed)


def path(summary: Summary) -> list[str]:
    """For an arm: how far it strays from its path, and how soon it arrives."""
    if not (figures := summary.get("path")):
        return []
    units = {row["unit"] for row in summary["following"] if row["max_correction"]}
    of_joints = (units.pop() if len(units) == 1 else "") or OWN_UNITS
    unit = of_joints if figures["unit"] == OWN_UNITS else figures["unit"]
    today, ours = (f"{_short(each)} {unit}" for each in figures["gauged_distance"])
    subject = "tool's largest" if figures["unit"] == MILLIMETRES else "largest"
    sentences = [f"The {subject} distance from the path is {today} today, and {ours} corrected."]
    if figures["rests"] and figures["settling_time"] != [None, None]:
        today, ours = (
            f"{t:.2f} s" if t is not None else "longer than its rests"
            for t in figures["settling_time"]
        )
        settles = f"To settle within {_short(figures['within'])} {of_joints} after a move takes"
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
    for name, unit, figures in zip(summary["outputs"], summary["units"], described, strict=False):
        phrases = {
            "gain": "a gain of {}",
            "slope": "no steady gain in this log (a unit step moves it by about {} a second)",
            "time_constant": "a time constant of {} s",
            "resonance_hz": "a resonance at {} Hz",
            "delay": "a delay of {} s",
            "noise": "noise of {}{unit} (RMS)",
        }
        parts = [
            text.format(_short(figures[key]), unit=f" {unit}".rstrip())
            for key, text in phrases.items()
            if figures[key] is not None
        ]
        sentences.append(
            f"From '{summary['inputs'][figures['input']]}' to '{name}': {', '.join(parts)}."
        )
    return sentences


def events(summary: Summary) -> list[str]:
    """They are not looked for in a drive."""
    if summary["is_drive"] or not summary["trustworthy"]:
        return []
    changes = len(summary["changes"])
    sentence = "No change of the plant was found."
    if changes:
        sentence = f"The plant's behaviour changed at {_counted(changes, 'moment')}."
    if loads := len(summary["loads"]):
        sentence += f" A load came or went {_counted(loads, 'time')}."
    return [sentence]


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def next_step(summary: Summary, parameters: Path) -> str:
    """A sentence, and on the lines after it any command or program."""
    sentence, code = advice(summary, parameters)
    return "\n".join([sentence, *(f"    {line}" for line in code)])


def _ms(seconds: float) -> str:
    return f"{1000 * seconds:.{int(seconds < 0.003)}f}"


def _short(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
