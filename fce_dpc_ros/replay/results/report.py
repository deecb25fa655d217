"""report.html: one file that needs no network."""

import html
import json
from pathlib import Path
from string import Template
from typing import Any

from ..fitting.analysis import Analysis
from .charts import Charts

MOST_LISTED, MOST_SHADED = 10, 2000
_OUTPUT_FIGURES = {
    "one_step_rmse": "1-step RMSE",
    "persistence_rmse": "repeating the last value",
    "band_95_holds": "95% band holds",
    "horizon_rmse": "{horizon}-step RMSE",
    "horizon_persistence_rmse": "repeating the last value",
    "horizon_band_95_holds": "95% band holds",
    "delay_samples": "delay in samples, per input",
    "tracking_rmse": "tracking RMSE",
}
_INPUT_FIGURES = {"input_moves": "changes of value", "saturated_share": "time at a limit"}


def render(name: str, analysis: Analysis, summary: dict[str, Any]) -> str:
    data = {
        "sections": [section._asdict() for section in Charts(analysis).sections()],
        "span": [analysis.grid.time[0], analysis.grid.time[-1]],
        "changes": summary["changes"],
        "gaps": summary["gaps"][:MOST_SHADED],
    }
    folder = Path(__file__).parent
    return Template((folder / "page.html").read_text(encoding="utf-8")).substitute(
        name=html.escape(name),
        mood="good" if summary["trustworthy"] else "bad",
        verdict=html.escape(summary["verdict"]),
        facts="".join(f"<li>{html.escape(fact)}</li>" for fact in _facts(summary)),
        tables=_table(summary, "outputs", _OUTPUT_FIGURES)
        + _table(summary, "inputs", _INPUT_FIGURES),
        # With no "<" left, no name from the recording can end the script element.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script=(folder / "page.js").read_text(encoding="utf-8"),
    )


def _facts(summary: dict[str, Any]) -> list[str]:
    facts = [f"{summary['samples']:,} samples of {summary['period']:g} s."]
    if summary["order"]:
        facts[0] += f" Model order {summary['order']}; {summary['outliers']} outliers set aside."
    if changes := summary["changes"]:
        moments = [f"{time:.5g} s" for time in changes[:MOST_LISTED]]
        facts.append(
            f"The plant changed at {', '.join(moments)}{', …' * (len(changes) > MOST_LISTED)}"
        )
    if differences := summary.get("largest_difference_from_node"):
        listed = ", ".join(f"{name} {value:.2g}" for name, value in differences.items())
        facts.append(f"Largest difference from the live node: {listed}.")
    return facts + summary["warnings"]


def _cell(key: str, value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(_cell(key, item) for item in value)
    if value is None:
        return "–"
    return f"{value:.1%}" if key.endswith(("holds", "share")) else f"{value:.4g}"


def _table(summary: dict[str, Any], side: str, figures: dict[str, str]) -> str:
    keys = [key for key in figures if key in summary]
    titles = [side[:-1], *(figures[key].format(horizon=summary["horizon"]) for key in keys)]
    rows = ["".join(f"<th>{title}</th>" for title in titles)]
    for index, name in enumerate(summary[side]):
        cells = [html.escape(name), *(_cell(key, summary[key][index]) for key in keys)]
        rows.append("".join(f"<td>{cell}</td>" for cell in cells))
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"
