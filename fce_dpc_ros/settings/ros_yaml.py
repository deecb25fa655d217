"""YAML as rcl reads it, which is not as PyYAML does.

A repeated key adds to the first, `y` and `n` are booleans, `1e-4` is a number, `010` is octal, and
tags other than `!!str` mean nothing. Only PyYAML's syntax tree is used.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ..errors import ParameterError
from .yaml_syntax import NO_BREAK_SPACE, documents

_TRUE, _FALSE = ("y", "yes", "true", "on"), ("n", "no", "false", "off")
_INTEGER = re.compile(r"([+-]?)(?:0[xX]([0-9a-fA-F]+)|(0[0-7]*)|([1-9][0-9]*))")
_DECIMAL = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?|nan)", re.I | re.A)
_HEXADECIMAL = re.compile(r"[+-]?0x([\da-f]+\.?[\da-f]*|\.[\da-f]+)(p[+-]?\d{1,3})?", re.I | re.A)
_DOTTED = re.compile(r"[+-]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)")
_TEXT = "tag:yaml.org,2002:str"


class Document(NamedTuple):
    """`sections` maps each node's name or pattern to its values, in the order that rcl applies."""

    sections: dict[str, dict[str, Any]]
    mended: bool  # it holds something that rcl would refuse or misread, but whose sense is plain


def scalar(text: str) -> bool | int | float | str:
    """The value of an unquoted scalar."""
    if text in (text.lower(), text.upper(), text.title()) and text.lower() in _TRUE + _FALSE:
        return text.lower() in _TRUE
    if match := _INTEGER.fullmatch(text):
        base, digits = next(
            pair for pair in zip((16, 8, 10), match.groups()[1:], strict=True) if pair[1]
        )
        if -(2**63) <= (value := int(match[1] + digits, base)) < 2**63:
            return value
    if _DOTTED.fullmatch(text):
        return float(text.replace(".", ""))
    if _DECIMAL.fullmatch(text):
        return float(text)
    return float.fromhex(text) if _HEXADECIMAL.fullmatch(text) else text


def read_document(path: str | Path) -> Document:
    roots = documents(path)
    try:
        reader = _Reader(path, roots)
        for root in roots:
            reader.read_nodes(root, [])
    except RecursionError as error:
        raise ParameterError(f"{path}: an alias refers to itself; write its values out") from error
    return Document(reader.sections, reader.mended)


def _aliased(roots: list[Any]) -> set[int]:
    """The ids of the nodes that are reached more than once."""
    seen: set[int] = set()
    aliased, waiting = set(), list(roots)
    while waiting:
        if id(node := waiting.pop()) in seen:
            aliased.add(id(node))
        elif isinstance(node, yaml.MappingNode):
            waiting += [part for pair in node.value for part in pair]
        elif isinstance(node, yaml.SequenceNode):
            waiting += node.value
        seen.add(id(node))
    return aliased


def _rank(value: Any) -> int:
    """Set twice in one section, a parameter keeps a value of each type. rclpy takes the first."""
    listed = isinstance(value, list)
    kind = type(value[0] if listed and value else value)
    return 4 * listed + [bool, int, float, str, list].index(kind)


class _Reader:
    def __init__(self, path: str | Path, roots: list[Any]) -> None:
        self._path, self._aliased = path, _aliased(roots)
        self.mended = bool(self._aliased)
        self.sections: dict[str, dict[str, Any]] = {}

    def _where(self, node: Any) -> str:
        return f"{self._path}, line {node.start_mark.line + 1}"

    def _check_placed(self, node: Any, names: list[str]) -> None:
        """Outside `ros__parameters`, only an anchor's values can take effect."""
        if isinstance(node, yaml.MappingNode) or not node.value or id(node) in self._aliased:
            return
        what = f"'{': '.join(names)}'" if names else "what stands here"
        raise ParameterError(
            f"{self._where(node)}: {what} would have no effect; put each setting under a node's "
            "name such as '/**:', then 'ros__parameters:', with two underscores, and indent it"
        )

    def read_nodes(self, node: Any, names: list[str], anchored: bool = False) -> None:
        anchored |= id(node) in self._aliased
        if not anchored:
            self._check_placed(node, names)
        for key, child in self._entries(node):
            if key != "ros__parameters" or not names:
                self.read_nodes(child, [*names, key], anchored)
            else:
                self._check_placed(child, [*names, key])
                name = "".join(part if part.endswith("/") else f"{part}/" for part in names)[:-1]
                section = self.sections.setdefault(name, {})
                for parameter, value in self._values(child, ""):
                    if "." in parameter or _rank(value) <= _rank(section.get(parameter, value)):
                        section[parameter] = value

    def _entries(self, node: Any) -> Iterator[tuple[str, Any]]:
        """As YAML merges: a mapping's own keys win, and then the first anchor that has the key."""
        own: list[tuple[str, Any]] = []
        merged: list[Any] = []
        for key, child in node.value if isinstance(node, yaml.MappingNode) else ():
            if NO_BREAK_SPACE in str(key.value):
                raise ParameterError(
                    f"{self._where(key)}: it holds a non-breaking space; type plain spaces there"
                )
            if key.value == "<<":
                merged += child.value if isinstance(child, yaml.SequenceNode) else [child]
            else:
                own.append((str(key.value), child))
        for source in merged:
            if not isinstance(source, yaml.MappingNode):
                raise ParameterError(
                    f"{self._where(source)}: << merges only mappings; give *anchor"
                )
            self.mended, taken = True, {key for key, _ in own}
            own = [entry for entry in self._entries(source) if entry[0] not in taken] + own
        yield from own

    def _values(self, node: Any, prefix: str) -> Iterator[tuple[str, Any]]:
        for key, child in self._entries(node):
            if isinstance(child, yaml.MappingNode):
                yield from self._values(child, f"{prefix}{key}.")
            elif isinstance(child, yaml.SequenceNode):
                yield prefix + key, self._list(prefix + key, child)
            elif child.tag != _TEXT and not child.style and child.value in ("null", "~"):
                self.mended = True  # as `ros2 param dump` writes a parameter that is unset
                yield prefix + key, ""
            else:
                yield prefix + key, self._scalar(prefix + key, child)

    def _list(self, name: str, node: Any) -> list[Any]:
        values = [self._scalar(name, item) for item in node.value]
        mixed = set(map(type, values)) == {int, float}
        self.mended |= mixed or not values
        return [float(value) for value in values] if mixed else values

    def _scalar(self, name: str, node: Any) -> Any:
        where = self._where(node)
        if not isinstance(node, yaml.ScalarNode):
            raise ParameterError(f"{name}: a list cannot be nested, as in {where}; flatten it")
        if node.tag == _TEXT or node.style in ("'", '"'):
            return node.value
        if not node.value:
            raise ParameterError(f"{name}: has no value in {where}; give one, or remove the line")
        return scalar(node.value)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> Any:
        ambiguous = not isinstance(scalar(text), str)
        return self.represent_scalar(_TEXT, text, "'" if ambiguous else None)


_Dumper.add_representer(str, _Dumper.represent_text)


def format_document(sections: dict[str, dict[str, Any]]) -> str:
    """rcl has no empty list, so that becomes empty text, which also means "unset"."""
    document = {
        node: {"ros__parameters": {k: "" if v == [] else v for k, v in values.items()}}
        for node, values in sections.items()
    }
    return yaml.dump(document, Dumper=_Dumper, sort_keys=False, allow_unicode=True)
