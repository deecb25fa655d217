"""What a recording holds."""

from collections import Counter
from pathlib import Path
from typing import Any

from .readers.bag import Bag, is_bag
from .readers.parquet import Dataset, is_parquet
from .readers.table import Table
from .readers.ulog import is_ulog, ulog_topics


def describe(path: Path, encoding: str | None = None) -> dict[str, Any]:
    """Counts are of what can really be read, not of what the recording declares."""
    warnings: list[str] = []
    if is_ulog(path):
        topics = {
            name: {"type": ", ".join(columns), "count": len(columns["timestamp"])}
            for name, columns in ulog_topics(path, warnings).items()
        }
        return {"topics": topics, "warnings": warnings}
    if is_parquet(path):
        dataset = Dataset(path)
        if dataset.metadata.problem:
            warnings.append(dataset.metadata.problem)
        return {"columns": list(dataset.columns), "rows": dataset.rows, "warnings": warnings}
    if not is_bag(path):
        table = Table(path, encoding, warnings)
        return {
            "columns": table.columns,
            "rows": sum(1 for _ in table.rows()),
            "warnings": warnings,
        }
    with Bag(path, warnings) as bag:
        counts = Counter(topic.name for topic, _, _ in bag.messages(set(bag.topics)))
    topics = {name: {"type": t.type, "count": counts[name]} for name, t in bag.topics.items()}
    return {"topics": topics, "warnings": warnings}


def format_description(description: dict[str, Any]) -> str:
    if "topics" in description:
        topics = description["topics"].items()
        lines = [f"{t['count']:>9}  {name}  ({t['type']})" for name, t in topics] or ["no topics"]
    else:
        lines = [f"{number:>3}  {name}" for number, name in enumerate(description["columns"], 1)]
        lines.append(f"{description['rows']} rows")
    return printable(lines + [f"warning: {warning}" for warning in description["warnings"]])


def printable(lines: list[str]) -> str:
    """Join lines, leaving no character that a terminal would take as a command."""
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)
