"""Read YAML files in any common encoding, with clear errors for common mistakes."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from cutdg._runtime.messages import blaming, canonical, quoted
from cutdg._runtime.text import encoding_of
from cutdg.exceptions import InputError

MAX_BYTES = 2_000_000
MAX_VALUES = 200_000

_NULLS = ("null", "Null", "NULL", "~")
_UNDECODED = "\N{REPLACEMENT CHARACTER}"


def read_yaml(path: Path) -> dict[str, Any]:
    """Read a mapping. Scalars other than null stay text, since YAML's typing misreads ``1e6``."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"the file is larger than the limit, {MAX_BYTES} bytes")
    try:
        root = yaml.compose(_decode(raw), yaml.BaseLoader)
        if not isinstance(root, yaml.MappingNode):
            raise InputError("expected lines of the form 'key: value'")
        return _plain(root, iter(range(MAX_VALUES)))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        raise InputError(f"line {line}: not valid YAML: {error.problem}") from None
    except yaml.YAMLError:
        raise InputError("not a text file") from None
    except RecursionError:
        raise InputError("the file nests too deeply") from None


def _decode(raw: bytes) -> str:
    # A legacy code page does no harm in a comment; `_plain` refuses it anywhere else.
    text = raw.decode(encoding_of(raw), errors="replace").rstrip("\0\x1a")
    return re.sub("[\t\u00a0\u2009\u202f]", " ", text).replace("\u200b", "")


def _plain(node: yaml.Node, budget: Iterator[int]) -> Any:
    line = node.start_mark.line + 1
    if next(budget, None) is None:
        raise InputError(f"the file expands to more than the limit, {MAX_VALUES} values")
    if isinstance(node, yaml.MappingNode):
        return _mapping(node, budget)
    if isinstance(node, yaml.SequenceNode):
        return _items(node, [_plain(item, budget) for item in node.value])
    if _UNDECODED in node.value:
        raise InputError(f"line {line} has a character of unknown encoding; save the file as UTF-8")
    return node.value


def _mapping(node: yaml.MappingNode, budget: Iterator[int]) -> dict[str, Any]:
    if node.flow_style:
        _refuse_split_value(node)
    own: dict[str, Any] = {}
    merged: list[Any] = []
    for key_node, value_node in node.value:
        key = str(_plain(key_node, budget))
        if key.lower() in map(str.lower, own):
            raise InputError(f"{key}: the key is repeated on line {key_node.start_mark.line + 1}")
        with blaming(key):
            value = None if _is_bare(value_node, *_NULLS) else _plain(value_node, budget)
        if _is_bare(key_node, "<<"):
            merged += value if isinstance(value, list) else [value]
        else:
            own[key] = value
    return _with_merged(own, merged)


def _is_bare(node: yaml.Node, *words: str) -> bool:
    """Whether a node is one of YAML's special words, which quotes turn back into text."""
    return isinstance(node, yaml.ScalarNode) and not node.style and node.value in words


def _with_merged(own: dict[str, Any], merged: list[Any]) -> dict[str, Any]:
    """Apply ``<<``. The mapping's own keys win, in any spelling, then those of earlier mappings."""
    inherited: dict[str, Any] = {}
    for mapping in merged:
        if not isinstance(mapping, dict):
            raise InputError(f"<<: expected a mapping to merge, got {quoted(mapping)}")
        taken = set(map(canonical, own | inherited))
        inherited |= {key: value for key, value in mapping.items() if canonical(key) not in taken}
    return inherited | own


def _refuse_split_value(node: yaml.MappingNode) -> None:
    """Raise if a comma has split a value, as in ``{source: 0,5}``, where YAML takes 5 for a key."""
    for (key, value), (rest, nothing) in pairwise(node.value):
        if nothing.value == "" and isinstance(value.value, str) and isinstance(rest.value, str):
            if value.value.count("(") > value.value.count(")"):
                raise InputError(f"{key.value}: inside braces, put a formula with commas in quotes")
            if _splits_number(value.value, rest.value):
                number = quoted(f"{value.value},{rest.value}")
                raise InputError(f"{key.value}: {number} looks like a decimal comma")


def _items(node: yaml.SequenceNode, values: list[Any]) -> list[Any]:
    """Rejoin formulas split at commas, as in ``[atan2(y, x), 1]``, and refuse ``[50, 0,1]``."""
    if not node.flow_style or not all(isinstance(value, str) for value in values):
        return values
    commas = [
        ", " if b.start_mark.index > a.end_mark.index + 1 else "," for a, b in pairwise(node.value)
    ]
    items = values[:1]
    for comma, value in zip(commas, values[1:], strict=True):
        if items[-1].count("(") > items[-1].count(")"):
            items[-1] += comma + value
        elif comma == "," and ", " in commas and _splits_number(items[-1], value):
            raise InputError(
                f"{quoted(f'{items[-1]},{value}')} looks like a decimal comma; "
                "write a decimal point, or a space after the comma"
            )
        else:
            items.append(value)
    return items


def _splits_number(before: str, after: str) -> bool:
    return bool(re.search(r"(?<![\w.])\d+$", before)) and after[:1].isdecimal()
