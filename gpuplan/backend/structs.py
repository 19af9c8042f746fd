"""Named tuples that are also C structs, so that a twin and its kernel cannot disagree on a layout.

A kernel file includes a Python file by its path, and gets that file's structs in C. A member's annotation
gives its C type. Plain `int` and `float` have 32 bits there, and an array is read-only unless `Mutable`.
"""

from collections import defaultdict
from importlib import import_module
from typing import Annotated, TypeAlias, TypeVar, get_args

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


def _definition(kind: type) -> str:
    members = "".join(f"    {_c_type(member)} {name};\n" for name, member in kind.__annotations__.items())
    return f"struct {kind.__name__} {{\n{members}}};\n"


def _c_type(member: type) -> str:
    _, c_type, *marks = get_args(member) or (member, member.__name__)
    return str(c_type.removeprefix("const ") if "mutable" in marks else c_type)
