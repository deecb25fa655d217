"""From a parameter file's bytes to YAML's syntax tree, or to an error that says what to mend."""

from pathlib import Path
from typing import Any

import yaml
from yaml.composer import Composer

from ..errors import ParameterError

MAX_BYTES, MAX_REPEATED = 8 * 2**20, 20_000
UNTAGGED = "?"
NO_BREAK_SPACE = "\N{NO-BREAK SPACE}"
# rcl parses with libyaml, which allows a tab in more places than PyYAML's own parser does.
_Parser: Any = getattr(yaml, "CSafeLoader", yaml.BaseLoader)


class _Tree(Composer):
    """Composes in Python, where deep nesting ends in an error and not in a crash."""

    def __init__(self, data: bytes) -> None:
        super().__init__()
        parser = _Parser(data)
        self.check_event, self.peek_event = parser.check_event, parser.peek_event
        self.get_event = parser.get_event

    def resolve(self, *_: Any) -> str:
        return UNTAGGED

    def descend_resolver(self, *_: Any) -> None:
        pass

    def ascend_resolver(self) -> None:
        pass


def documents(path: str | Path) -> list[Any]:
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ParameterError(f"cannot read the parameter file {path}: {error}") from error
    if len(data) > MAX_BYTES:
        raise ParameterError(f"the parameter file {path} is over 8 MiB, the limit; is it YAML?")
    try:
        tree, roots = _Tree(data), []
        while tree.check_node():
            roots.append(tree.get_node())
        sizes: dict[int, int] = {}
        if sum(_size(root, sizes) for root in roots) - len(sizes) > MAX_REPEATED:
            raise ParameterError(
                f"the aliases in the parameter file {path} repeat over {MAX_REPEATED:,} values, "
                "the limit; write out the ones that you need"
            )
        return roots
    except yaml.reader.ReaderError as error:
        line = data[: error.position].count(b"\n") + 1
        source = "utf-16le" if b"\0" in data else "cp1252"
        raise ParameterError(
            f"the parameter file {path} is not UTF-8 text, at line {line}; save it as UTF-8, "
            f"for example with: iconv -f {source} -t utf-8 {path}"
        ) from error
    except yaml.MarkedYAMLError as error:
        raise ParameterError(
            f"cannot read the parameter file {path}, {_advice(data, error)}"
        ) from error
    except RecursionError as error:
        raise ParameterError(
            f"cannot read the parameter file {path}: it is nested too deeply"
        ) from error


def _size(node: Any, sizes: dict[int, int]) -> int:
    """With its aliases written out. Each is counted once, however often it is used."""
    if id(node) not in sizes:
        sizes[id(node)] = 1  # An alias may refer to itself.
        parts = [] if isinstance(node, yaml.ScalarNode) else node.value
        flat = (
            [each for pair in parts for each in pair]
            if isinstance(node, yaml.MappingNode)
            else parts
        )
        sizes[id(node)] += sum(_size(each, sizes) for each in flat)
    return sizes[id(node)]


def _advice(data: bytes, error: yaml.MarkedYAMLError) -> str:
    wide = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    lines = data.decode("utf-16" if wide else "utf-8-sig", "replace").split("\n")
    at = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    # The parser may stumble only some lines after the cause.
    for number in range(at, -1, -1):
        text = lines[number].partition("#")[0]
        if text.lstrip().startswith("```"):
            return f"line {number + 1}: ``` is a Markdown fence; delete both such lines"
        if NO_BREAK_SPACE in text:
            return f"line {number + 1}: it holds a non-breaking space; type plain spaces there"
        if text.lstrip(" ").startswith("\t"):
            return f"line {number + 1}: it is indented with a tab; indent with spaces"
    return f"line {at + 1}: {error.problem}; check the indentation, colons and brackets there"
