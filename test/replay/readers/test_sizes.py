"""What is too large, or is not text, is refused before it is loaded."""

import tracemalloc

import numpy as np
import pytest

from fce_dpc_ros import ParameterError
from fce_dpc_ros.replay import request
from fce_dpc_ros.settings.parameter_file import read_parameter_file
from support.bags import refusal

FILES = {
    "rows": (lambda: b"time,u,y\n" + b"0.01,1,2\n" * 1_500_000, "over 100,000 rows"),
    "columns": (lambda: (b"1," * 20_000 + b"1\n") * 300, "5,000"),
    "one line": (lambda: b"1," * 10_000_000, "a line of over 200,000 bytes"),
    "noise": (lambda: np.random.default_rng(0).bytes(10**6), "is a binary file"),
    "HDF5": (lambda: b"\x89HDF\r\n" + b"time,u,y\n" * 99, "is a binary file"),
    "pointer": (lambda: b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_table_is_refused_with_its_cause_in_little_memory(tmp_path, capsys, monkeypatch, name):
    make, cause = FILES[name]
    (file := tmp_path / "log.csv").write_bytes(make())
    monkeypatch.setattr(request, "MAX_SAMPLES", 100_000)
    line = file, tmp_path / "out", "--input", "u", "--output", "y"
    assert cause in refusal(capsys, *line)
    tracemalloc.start()
    refusal(capsys, *line)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6


def test_aliases_that_multiply_and_a_huge_parameter_file_are_refused(tmp_path):
    head, file = "/**:\n  ros__parameters:\n    a0: &a0 {x: 1}\n", tmp_path / "p.yaml"
    levels = (", ".join(f"k{j}: *a{i}" for j in range(9)) for i in range(12))
    file.write_text(
        head + "".join(f"    a{i + 1}: &a{i + 1} {{{v}}}\n" for i, v in enumerate(levels))
    )
    with pytest.raises(ParameterError, match="aliases .* the limit"):
        read_parameter_file(file)
    file.write_text(head + "# filler\n" * 1_000_000)
    with pytest.raises(ParameterError, match="8 MiB"):
        read_parameter_file(file)
