"""report.html: one file that needs no network."""

import html
import json
from pathlib import Path
from string import Template
from typing import Any

from ..fitting.analysis import Analysis
from ..fitting.verdict import WORTH_TRYING
from .advice import advice
from .charts import Charts
from .statements import estimate, events, following, outputs, path, plant, time_base

LEADING_SECTIONS = 2
LONGEST_UNBROKEN = 13  # characters of a cell
MOST_LISTED, MOST_SHADED = 10, 2000
# What each status of the node is marked as. The learnt controller's own work has no mark.
_PHASES = {
    "warm-up": ("#9467bd28", {"warming_up"}),
    "baseline in command": ("#2ca02c28", {"baseline"}),
    "another controller in command": ("#8c564b20", {"observing"}),
}
_FAULT = "#d6272840"
_OUTPUT_FIGURES = {
    "one_step_rmse": "1-step RMSE",
    "persistence_rmse": "repeating the last value",
    "band_95_holds": "95% band holds",
    "horizon_rmse": "{horizon}-step RMSE",
    "horizon_persistence_rmse": "repeating the last value",
    "horizon_band_95_holds": "95% band holds",
    "delay_samples": "delay in samples, per input",
    "tracking_rmse": "tracking RMSE",
    "start_rmse": "during the start",
}
_INPUT_FIGURES = {"input_moves": "changes of value", "saturated_share": "time at a limit"}


def render(
    name: str, analysis: Analysis, summary: dict[str, Any], parameters: Path = Path("params.yaml")
) -> str:
    marks = _marks(summary)
    data = {
        "sections": [section._asdict() for section in Charts(analysis).sections()],
        "span": [analysis.grid.time[0], analysis.grid.time[-1]],
        "marks": marks,
        "leading": LEADING_SECTIONS * summary["is_drive"],  # that come before the statistics
    }
    folder, comparison = Path(__file__).parent, summary["comparison"]
    helps = summary["verdict"].startswith(WORTH_TRYING)
    if comparison:
        helps = comparison["outlook"] == "better"
    sentence, code = advice(summary, parameters)
    program = "\n".join(code)
    return Template((folder / "page.html").read_text(encoding="utf-8")).substitute(
        name=html.escape(name),
        time_base=time_base(summary),
        mood="bad" if not summary["trustworthy"] else "good" if helps else "plain",
        verdict=html.escape(summary["verdict"]),
        estimate=html.escape(" ".join(estimate(summary))),
        plant=_findings(summary),
        next_step=html.escape(sentence),
        code=f"<pre>{html.escape(program)}</pre>" if code else "",
        facts="".join(f"<li>{html.escape(fact)}</li>" for fact in _facts(summary)),
        tables=_table(summary, "outputs", _OUTPUT_FIGURES)
        + _table(summary, "inputs", _INPUT_FIGURES),
        key="".join(
            f'<span style="border-color: {mark["colour"]}">{mark["label"]}</span>' for mark in marks
        ),
        # With no "<" left, no name from the recording can end the script element.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script=(folder / "charts.js").read_text(encoding="utf-8"),
    )


def _findings(summary: dict[str, Any]) -> str:
    if not summary["following"]:
        texts = outputs(summary) + plant(summary) + events(summary)
        return "".join(f"<p>{html.escape(text)}</p>" for text in texts)
    cells = [following(row) for row in summary["following"]]
    verdicts = (verdict.partition(":")[0] for verdict in summary["output_verdicts"])
    rows = zip(summary["outputs"], cells, verdicts, strict=True)
    table = _html_table(
        ["output", *cells[0], "remark"], [[name, *own.values(), end] for name, own, end in rows]
    )
    return table + "".join(f"<p>{html.escape(text)}</p>" for text in path(summary))


def _marks(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """What is shaded behind every plot over time."""
    phases = summary["phases"]
    faults = {phase["status"] for phase in phases} - {"controlling"}
    faults = faults.difference(*(statuses for _, statuses in _PHASES.values()))
    kinds = {**_PHASES, f"fault ({', '.join(sorted(faults))})": (_FAULT, faults)}
    groups = [
        (label, colour, [[p["start"], p["end"]] for p in phases if p["status"] in statuses])
        for label, (colour, statuses) in kinds.items()
    ]
    groups += [
        ("gap", "#00000020", summary["gaps"]),
        ("load", "#17becf80", [[time, time] for time in summary["loads"]]),
        ("change of the plant", "#ffb000c0", [[time, time] for time in summary["changes"]]),
    ]
    return [
        {"label": label, "colour": colour, "spans": spans[:MOST_SHADED]}
        for label, colour, spans in groups
        if spans
    ]


def _facts(summary: dict[str, Any]) -> list[str]:
    facts = []
    if summary["order"]:
        facts.append(f"Model order {summary['order']}; {summary['outliers']} outliers set aside.")
    for key, event in (("changes", "The plant changed"), ("loads", "A load came or went")):
        if times := summary[key]:
            moments = [f"{time:.5g} s" for time in times[:MOST_LISTED]]
            facts.append(f"{event} at {', '.join(moments)}{', …' * (len(times) > MOST_LISTED)}")
    if differences := summary.get("largest_difference_from_node"):
        listed = ", ".join(f"{name} {value:.2g}" for name, value in differences.items())
        facts.append(f"Largest difference from the live node: {listed}.")
    return facts + summary["warnings"]


def _is_known(value: Any) -> bool:
    return any(map(_is_known, value)) if isinstance(value, list) else value is not None


def _cell(key: str, value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(_cell(key, item) for item in value)
    if value is None:
        return "–"
    return f"{value:.1%}" if key.endswith(("holds", "share")) else f"{value:.4g}"


def _table(summary: dict[str, Any], side: str, figures: dict[str, str]) -> str:
    keys = [key for key in figures if key in summary and any(map(_is_known, summary[key]))]
    titles = [side[:-1], *(figures[key].format(horizon=summary["horizon"]) for key in keys)]
    names = enumerate(summary[side])
    return _html_table(
        titles, [[name, *(_cell(key, summary[key][k]) for key in keys)] for k, name in names]
    )


def _html_cell(text: str) -> str:
    style = ' class="short"' if len(text) <= LONGEST_UNBROKEN else ""
    return f"<td{style}>{html.escape(text)}</td>"


def _html_table(titles: list[str], rows: list[list[str]]) -> str:
    lines = ["".join(f"<th>{title}</th>" for title in titles)]
    lines += ["".join(map(_html_cell, row)) for row in rows]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="wide"><table>{body}</table></div>'
