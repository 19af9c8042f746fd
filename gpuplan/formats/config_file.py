"""A config's YAML as plain values, with `--set` overrides applied."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from gpuplan.config import TypedNumber
from gpuplan.core.errors import InputError, located
from gpuplan.core.frames import is_frame
from gpuplan.core.limits import require_at_most
from gpuplan.formats.files import require_file
from gpuplan.formats.text import read_text

MAX_BYTES = 1_000_000
MAX_VALUES = 100_000
MAX_DEPTH = 20

_RIVALS = {"search.seconds": "sweeps", "search.sweeps": "seconds"}


def read_config(path: Path) -> dict[str, Any]:
    with located(path):
        require_file(path)
        require_at_most(path.stat().st_size, MAX_BYTES, "bytes", "check that this is the config")
        values = parse_yaml(read_text(path))
        if not isinstance(values, dict):
            raise InputError("this is not a config; write lines of `key: value`, starting with `problem:`")
        return values


def parse_yaml(text: str) -> Any:
    """YAML as 1.2 reads it (`1e3` is a number, `NO` and `007` are text), with no tags and no repeated key."""
    require_at_most(max(map(text.count, ",\n")), MAX_VALUES, "values", "simplify the config")
    try:
        node = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        cure = "indent with spaces, not tabs" if "\\t" in str(error.problem) else "change the YAML there"
        raise InputError(f"line {mark.line + 1 if mark else 1}: {error.problem}; {cure}") from None
    except RecursionError:
        raise InputError(f"it is nested over {MAX_DEPTH} levels deep; simplify the config") from None
    except yaml.YAMLError:
        raise InputError("this is not YAML that can be read; check that it is the right file") from None
    return None if node is None else _plain(node, 0, iter(range(MAX_VALUES)))


def _plain(node: yaml.Node, depth: int, allowance: Iterable[int]) -> Any:
    line = f"line {node.start_mark.line + 1}"
    if depth > MAX_DEPTH or next(iter(allowance), None) is None:
        raise InputError(f"{line}: over {MAX_DEPTH} levels or {MAX_VALUES:,} values; simplify the config")
    if node.tag.rpartition(":")[2] not in ("str", "seq", "map"):
        raise InputError(f"{line}: the tag {node.tag} has no meaning here; remove it")
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, depth + 1, allowance) for item in node.value]
    if isinstance(node, yaml.ScalarNode):
        return node.value if node.style else _scalar(node.value)
    mapping = {}
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(f"{line}: a key is a list or a mapping; put text with braces in quotes")
        if key.value in mapping:
            raise InputError(f"line {key.start_mark.line + 1}: the key {key.value!r} is repeated; keep one")
        mapping[key.value] = _plain(value, depth + 1, allowance)
    merged = mapping.pop("<<") if isinstance(mapping.get("<<"), dict) else {}
    return {**merged, **mapping}


def _scalar(text: str) -> Any:
    if re.fullmatch(r"0|-?[1-9]\d{0,30}", text):
        return int(text)
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text):
        return TypedNumber(text)
    return {"": None, "~": None, "null": None, "true": True, "false": False}.get(text.lower(), text)


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Turn each `dotted.key=value` of the command line into an item."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        with located(f"--set {assignment}"):
            if not equals or not key.strip():
                raise InputError("write it as key=value, such as search.seconds=5")
            overrides[key.strip()] = parse_yaml(text)
    return overrides


def overridden(values: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `values` with each dotted key set.

    Setting one budget of `search` drops the other, and setting a key that is swept ends its sweep.
    """
    result = dict(values)
    for dotted, value in overrides.items():
        if isinstance(sweep := result.get("sweep"), Mapping):
            result["sweep"] = {key: swept for key, swept in sweep.items() if key != dotted}
        *parents, key = dotted.split(".", 1 if dotted.startswith("sweep.") else -1)
        section = result
        for parent in parents:
            inner = section.get(parent)
            if not is_frame(inner) and (inner is True or not inner):
                inner = {}
            if not isinstance(inner, Mapping):
                inner = {"files" if parent == "terrain" else "file": inner}
            section[parent] = section = dict(inner)
        section[key] = value
        if value is not None:
            section.pop(_RIVALS.get(dotted, ""), None)
    return result
