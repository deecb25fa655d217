"""Markdown output for the benchmarks."""

import numpy as np


def print_table(title, header, rows):
    print(f"\n### {title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        cells = (f"{float(f'{c:.3g}'):g}" if isinstance(c, float) else str(c) for c in row)
        print("| " + " | ".join(cells) + " |", flush=True)


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))
