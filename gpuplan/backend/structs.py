"""Structs and constants that are written once, in Python, so that a twin and its kernel cannot disagree.

A kernel file includes a Python file by its path. It gets that file's structs in C, and those of its numbers
in capitals that it mentions, without any leading underscore. An annotation gives the C type. Plain `int` and
`float` have 32 bits there, and an array is read-only unless `Mutable`.
"""

import re
from collections import defaultdict
from collections.abc import Container
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Annotated, TypeAlias, TypeVar, get_args

import numpy as np

from gpuplan.core.instance import Array

Member = TypeVar("Member")

Bytes: TypeAlias = Annotated[Array, "const u8*"]
Ints: TypeAlias = Annotated[Array, "const int*"]
Longs: TypeAlias = Annotated[Array, "const i64*"]
Floats: TypeAlias = Annotated[Array, "const float*"]
Doubles: TypeAlias = Annotated[Array, "const double*"]
Mutable: TypeAlias = Annotated[Member, "mutable"]
Long: TypeAlias = Annotated[int, "i64"]
Double: TypeAlias = Annotated[float, "double"]

_of_module: defaultdict[str, list[type]] = defaultdict(list)


def struct(kind: type[Member]) -> type[Member]:
    _of_module[kind.__module__].append(kind)
    return kind


def structs_in_c(module: str) -> str:
    import_module(module)
    return "".join(map(_definition, _of_module[module]))


def constants_in_c(module: str, mentioned: Container[str]) -> dict[str, str]:
    """Each one's definition, by its name in C."""
    members = vars(import_module(module))
    assigned = _assigned_in(members["__file__"])
    annotations = members.get("__annotations__", {})
    return {
        name.lstrip("_"): _constant(name.lstrip("_"), value, annotations.get(name))
        for name, value in members.items()
        if name in assigned and name.isupper() and name.lstrip("_") in mentioned
        if isinstance(value, int | float | np.number)
    }


@cache
def _assigned_in(file: str) -> set[str]:
    """At its top level, and not by an import."""
    text = Path(file).read_text(encoding="utf-8")
    return {
        name for names in re.findall(r"^([\w, ]+?)(?::.*?)? = ", text, re.M) for name in names.split(", ")
    }


def _constant(name: str, value: float | np.number, annotation: type | None) -> str:
    if annotation:
        c_type = _c_type(annotation)
    elif isinstance(value, int | np.integer):
        c_type = "int" if abs(int(value)) < 2**31 else "i64"
    else:
        c_type = "float"
    if c_type == "float":
        literal = f"{float(np.float32(value)).hex()}f"
    else:
        literal = float(value).hex() if c_type == "double" else str(int(value))
    return f"[[maybe_unused]] constexpr {c_type.replace('i64', 'long long')} {name} = {literal};\n"


def _definition(kind: type) -> str:
    members = "".join(f"    {_c_type(member)} {name};\n" for name, member in kind.__annotations__.items())
    return f"struct {kind.__name__} {{\n{members}}};\n"


def _c_type(member: type) -> str:
    _, c_type, *marks = get_args(member) or (member, member.__name__)
    return str(c_type.removeprefix("const ") if "mutable" in marks else c_type)
