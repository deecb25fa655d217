"""Tables as people save them give the clean file's numbers, or a message that says why not."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from fce_dpc_ros import DataError
from fce_dpc_ros.replay.readers.columns import read_columns
from fce_dpc_ros.replay.readers.table import Table
from fce_dpc_ros.replay.request import Request
from support.bags import INPUTS, OUTPUTS, table_lines

CLEAN = table_lines()


def read(tmp_path, lines, encoding="utf-8", newline="\n", names=("u", "y"), **options):
    path = tmp_path / "log.csv"
    path.write_bytes((newline.join(lines) + newline).encode(encoding))
    request = Request(path, tmp_path, names[:1], names[1:], **options)
    return read_columns(Table(path, None, []), request, [])


def retimed(title, convert):
    return [
        f"{title},u,y",
        *(f"{convert(k)},{line.partition(',')[2]}" for k, line in enumerate(CLEAN[1:])),
    ]


def moment(row):
    return datetime(2024, 2, 1, 23, 59, 58) + timedelta(milliseconds=20 * row)


FORMS = {
    "clean": (CLEAN, {}),
    "byte-order mark": (CLEAN, {"encoding": "utf-8-sig"}),
    "utf-16": (table_lines("\t"), {"encoding": "utf-16", "newline": "\r\n"}),
    "utf-16 unmarked": (CLEAN, {"encoding": "utf-16-be"}),
    "code page": (["time,u,T (°C)", *CLEAN[1:]], {"encoding": "cp1252", "names": ("u", "T (°C)")}),
    "old Mac": (CLEAN, {"newline": "\r"}),
    "decimal commas": (["sep=;", *table_lines(";", ",")], {}),
    "decimal commas and spaces": (table_lines("  ", ","), {}),
    "quoted decimal commas": ([f'"{line}"' for line in table_lines('","', ",")], {}),
    "titles": (["Bench 3, run 12", "", "Exported 2024-02-01,,", *CLEAN], {}),
    "units": ([CLEAN[0], "-,V,rad/s", *CLEAN[1:]], {}),
    "commented header": (["# a log", "# time u y", *table_lines(" ")[1:]], {}),
    "no header": (CLEAN[1:], {"names": ("2", "3")}),
    "cut first line": (["34,0.5", *CLEAN[1:]], {"names": ("2", "3")}),
    "title and no header": (["Bench 3,,", *CLEAN[1:]], {"names": ("2", "3")}),
    "no time": ([line.partition(",")[2] for line in CLEAN], {"period": 0.02}),
    "coloured": ([f"\x1b[1;32m{line}\x1b[0m" for line in CLEAN], {}),
    "blank rows": ([row for line in CLEAN for row in (line, "", ",,")], {}),
    "trailing separators": ([line + ",," for line in CLEAN], {}),
    "repeated header and footer": ([*CLEAN[:99], CLEAN[0], *CLEAN[99:], "end of log"], {}),
    "text column": ([line + ",ok" for line in CLEAN], {}),
    "milliseconds": (retimed("Time [ms]", lambda k: 20 * k), {}),
    "Unix nanoseconds": (retimed("%time", lambda k: 17 * 10**17 + 2 * 10**7 * k), {}),
    "spreadsheet days": (retimed("date", lambda k: 45352.5 + 0.02 * k / 86400), {}),
    "ISO dates": (retimed("when", lambda k: moment(k).isoformat()), {}),
    "local dates": (retimed("when", lambda k: moment(k).strftime("%d/%m/%Y %H:%M:%S.%f")), {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_numbers(tmp_path, form):
    lines, options = FORMS[form]
    outputs, inputs = read(tmp_path, lines, **options)
    np.testing.assert_allclose(outputs.values, OUTPUTS[:300], atol=1e-6)
    np.testing.assert_allclose(inputs.values, INPUTS[:300], atol=1e-6)
    np.testing.assert_allclose(outputs.time - outputs.time[0], 0.02 * np.arange(300), atol=1e-6)


@pytest.mark.parametrize(
    "lines, text",
    [
        (
            ["time;u;y", *(f"{k};1,234;2,500" for k in range(9))],
            "'2,500' the comma could mark decimals or thousands",
        ),
        ([*CLEAN[:9], "0.16,high,1", *CLEAN[10:]], "line 10, column 'u': 'high' is not a number"),
        ([*CLEAN[:9], "0.16,1,5,1", *CLEAN[10:]], "line 10: 4 cells"),
        (retimed("row", lambda k: k), "--period"),
        (["time,y,y", *CLEAN[1:]], "columns 2 and 3 are both 'y'"),
        (["time,in,out", *CLEAN[1:]], "it has 1: time, 2: in, 3: out"),
        ([CLEAN[0], "0,#REF!,1", *CLEAN[2:]], "line 2, column 'u': '#REF!'"),
        ([CLEAN[0], *(f"{k},,1" for k in range(9))], "the column 'u' is empty"),
        ([*CLEAN[:9], "#DIV/0!,1,1", *CLEAN[10:]], "line 10, column 'time'"),
        (["just some words"], "no rows of numbers"),
        ([], "no rows of numbers"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, lines, text):
    with pytest.raises(DataError, match=re.escape(text)):
        read(tmp_path, lines)


@pytest.mark.parametrize("decimal, value", [(",", 1.234), (".", 1234)])
def test_the_decimal_option_settles_the_doubt(tmp_path, decimal, value):
    lines = ["time;u;y", *(f"{k};1,234;2" for k in range(9))]
    assert read(tmp_path, lines, decimal=decimal)[1].values[0] == value
