"""A CUDA kernel with its CPU twin, and the C signature that every launch is checked against."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpuplan.backend.structs import constants_in_c, structs_in_c

WARP, FULL_BLOCK = 32, 256

_PACKAGE = Path(__file__).parents[1]
KERNEL_FOLDER = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"
"""Inside the package once installed, beside it in a checkout."""

_SCALARS = {"u8": np.uint8, "int": np.int32, "i64": np.int64, "float": np.float32, "double": np.float64}
_INCLUDE = re.compile(r'^#include "(.+\.cuh)"$', re.MULTILINE)
_PYTHON_INCLUDE = re.compile(r'^#include "(.+)\.py"$', re.MULTILINE)
_DECLARATION = re.compile(r"(?:const\s+)?(\w+)\s*(\*?)\s*(?:__restrict__\s+)?(\w+)")


class Parameter(NamedTuple):
    """A kernel's parameter or a struct's member. `members` is empty for numbers."""

    name: str
    c_type: str
    is_pointer: bool
    dtype: np.dtype[Any]  # of the value, or of what it points to
    members: tuple["Parameter", ...]


@dataclass(frozen=True)
class Kernel:
    """`twin(start, stop, *arguments)` does for items `start` to `stop` what the CUDA kernel of the same
    name and arguments does for all. On a GPU an item gets one thread, or a whole block of them. A twin that
    works in vectors gets ranges that start at multiples of `grain`.

    The items of a job are its `replicas`, with a block each. A kernel that spreads a replica over many blocks
    has `spread` instead, which counts a job's items; its twin takes them in `job.parts` shares, if any.
    With `dynamic_shared`, a block gets the `shared_bytes` that its job asks for.

    The two must agree bit for bit, but for the arrays that `tolerances` names, which come from a maths
    library.
    """

    file: str
    twin: Callable[..., None]
    block_per_item: bool = False
    block: int = FULL_BLOCK
    grain: int = 1
    spread: Callable[[Any], int] | None = None
    dynamic_shared: bool = False
    tolerances: Mapping[str, float] = field(default_factory=dict, compare=False)

    @property
    def name(self) -> str:
        return self.twin.__name__

    @property
    def source(self) -> str:
        return spliced_source(self.file)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return kernel_signatures(self.file)[self.name]


@dataclass(frozen=True)
class Cycle:
    """Spread kernels that follow each other `job.steps` times. Each takes the jobs, and then the step.

    `twin(job, relay)` does the same with their twins, in each thread that is given the relay.
    """

    kernels: tuple[Kernel, ...]
    twin: Callable[..., None]


@cache
def spliced_source(file: str, folder: Path = KERNEL_FOLDER) -> str:
    """A kernel file with all that it includes pasted in: CuPy's cache would miss an edit to a header."""
    included: set[Path] = set()

    def splice(name: str, beside: Path) -> str:
        """The includes of Python files stay."""
        path = (beside / name).resolve()
        if path in included:
            return ""
        included.add(path)
        text = path.read_text(encoding="utf-8").replace("#pragma once", "")
        return _INCLUDE.sub(lambda match: splice(match[1], path.parent), text)

    return _with_python(splice(file, folder))


def _with_python(source: str) -> str:
    """With the structs and the constants of each Python file in the place of its first include."""
    mentioned = set(re.findall(r"\w+", re.sub(r"//.*", "", source)))
    modules: set[str] = set()
    constants: dict[str, str] = {}

    def in_c(match: re.Match[str]) -> str:
        module = match[1].replace("/", ".")
        if module in modules:
            return ""
        modules.add(module)
        definitions = []
        for name, definition in constants_in_c(module, mentioned).items():
            if name not in constants:
                constants[name] = definition
                definitions.append(definition)
            elif constants[name] != definition:
                raise TypeError(f"{module} gives {name} another value or type than an earlier include")
        return "".join(definitions) + structs_in_c(module)

    return _PYTHON_INCLUDE.sub(in_c, source)


@cache
def kernel_signatures(file: str) -> dict[str, tuple[Parameter, ...]]:
    """The parameters of each kernel of a file."""
    code = re.sub(r"//.*", "", spliced_source(file))
    found = re.findall(
        r'extern "C" __global__ void\s+(?:__launch_bounds__\(.*?\)\s+)?(\w+)\((.*?)\)', code, re.S
    )
    return {name: _declared(code, parameters.split(",")) for name, parameters in found}


def _declared(code: str, declarations: list[str]) -> tuple[Parameter, ...]:
    parameters = []
    for declaration in filter(None, map(str.strip, declarations)):
        match = _DECLARATION.fullmatch(declaration)
        if not match:
            raise TypeError(f"cannot check {declaration!r}: declare one plain member or parameter at a time")
        c_type, star, name = match.groups()
        if c_type in _SCALARS:
            parameters.append(Parameter(name, c_type, bool(star), np.dtype(_SCALARS[c_type]), ()))
            continue
        body = re.search(rf"struct {c_type} {{(.*?)}};", code, re.S)
        if not body:
            raise TypeError(f"cannot check {declaration!r}: use a struct or one of {', '.join(_SCALARS)}")
        members = _declared(code, body[1].split(";"))
        layout = np.dtype([(m.name, np.uint64 if m.is_pointer else m.dtype) for m in members], align=True)
        parameters.append(Parameter(name, c_type, bool(star), layout, members))
    return tuple(parameters)
