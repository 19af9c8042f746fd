"""Checks the arguments of every launch against its kernel's signature, since CuPy and numba do not."""

import struct
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from gpuplan.backend.kernel import Kernel, Parameter
from gpuplan.core.instance import Array

_STRUCT_CODES = {"uint8": "B", "int32": "i", "int64": "q", "float32": "f", "float64": "d"}


class Whereabouts(NamedTuple):
    """How to tell that an array is on a device."""

    attribute: str
    """Every array that the device can use has a true one."""
    demand: str


ON_THE_HOST = Whereabouts("flags.c_contiguous", "takes a C-contiguous array on the host")
ON_A_GPU = Whereabouts("memory", "takes an array on the GPU")


class _Member(NamedTuple):
    path: str
    parameter: Parameter
    offset: int


class _FlatStruct:
    """A struct with those inside it spread out. A job has a hundred members, and a round may launch hundreds
    of jobs, so all members are fetched and compared in a few calls.
    """

    def __init__(self, parameter: Parameter, whereabouts: Whereabouts) -> None:
        members = list(_members(parameter))
        structs = [one for one in members if one.parameter.members]
        arrays = [one for one in members if one.parameter.is_pointer]
        numbers = [one for one in members if not (one.parameter.members or one.parameter.is_pointer)]
        facts = {
            "_fields": _names(parameter),
            **{f"{one.path}._fields": _names(one.parameter) for one in structs},
            **{f"{one.path}.dtype": one.parameter.dtype for one in arrays},
            **{f"{one.path}.__class__": _python_type(one.parameter) for one in numbers},
        }
        self._facts_of, self._facts = _getter(list(facts)), tuple(facts.values())
        self._marks_of = _getter(
            [f"{one.path}.{name}" for one in arrays for name in (whereabouts.attribute, "shape")]
        )
        narrow = [one.path for one in numbers if one.parameter.dtype == np.int32]
        self._narrow_of = _getter(narrow)

    def fits(self, value: Any) -> bool:
        try:
            is_alike = self._facts_of(value) == self._facts and all(self._marks_of(value))
        except AttributeError:
            return False
        return is_alike and max(map(abs, self._narrow_of(value)), default=0) < 2**31


class _Packer:
    """Lays structs out as a GPU has them. Whatever would be unsafe there cannot be packed, which spares the
    launches of a round any other check.
    """

    def __init__(self, parameter: Parameter) -> None:
        leaves = [one for one in _members(parameter) if not one.parameter.members]
        arrays = [one for one in leaves if one.parameter.is_pointer]
        self._dtypes_of = _getter([f"{one.path}.dtype" for one in arrays])
        self._dtypes = tuple(one.parameter.dtype for one in arrays)
        self._values_of = _getter([one.path + ".address" * one.parameter.is_pointer for one in leaves])
        layout = "<"
        for one in leaves:
            code = "Q" if one.parameter.is_pointer else _STRUCT_CODES[one.parameter.dtype.name]
            layout += f"{one.offset - struct.calcsize(layout)}x{code}"
        self._pack = struct.Struct(f"{layout}{parameter.dtype.itemsize - struct.calcsize(layout)}x").pack

    def __call__(self, value: Any) -> bytes | None:
        try:
            return self._pack(*self._values_of(value)) if self._dtypes_of(value) == self._dtypes else None
        except (AttributeError, struct.error):
            return None


@cache
def _flat_structs(kernel: Kernel, whereabouts: Whereabouts) -> tuple[_FlatStruct | None, ...]:
    """For each parameter that is a struct."""
    return tuple(_FlatStruct(one, whereabouts) if one.members else None for one in kernel.parameters)


@cache
def _packer(kernel: Kernel, position: int) -> _Packer:
    return _Packer(kernel.parameters[position])


def check_arguments(kernel: Kernel, arguments: tuple[Any, ...], whereabouts: Whereabouts) -> None:
    """TypeError for the first that does not fit."""
    flat = _flat_structs(kernel, whereabouts)
    if len(arguments) != len(flat):
        raise TypeError(f"{kernel.name} takes {len(flat)} arguments, not {len(arguments)}")
    for parameter, own, value in zip(kernel.parameters, flat, arguments, strict=True):
        if not (own and own.fits(value)):
            _check(parameter, value, whereabouts, f"{kernel.name}.{parameter.name}")


def packed_structs(kernel: Kernel, position: int, values: Sequence[Any]) -> Array:
    """For a GPU. TypeError for the first that does not fit."""
    parameter, pack = kernel.parameters[position], _packer(kernel, position)
    parts = []
    for value in values:
        if (part := pack(value)) is None:
            _check(parameter, value, ON_A_GPU, f"{kernel.name}.{parameter.name}")
        assert part
        parts.append(part)
    return np.frombuffer(b"".join(parts), parameter.dtype)


def _check(parameter: Parameter, value: Any, whereabouts: Whereabouts, path: str) -> None:
    """Member by member, so as to name the fault."""
    if parameter.members:
        if getattr(value, "_fields", None) != _names(parameter):
            raise TypeError(f"{path} takes a named tuple of {', '.join(_names(parameter))}")
        for member, own in zip(parameter.members, value, strict=True):
            _check(member, own, whereabouts, f"{path}.{member.name}")
    elif parameter.is_pointer:
        if getattr(value, "dtype", None) != parameter.dtype or not getattr(value, "shape", ()):
            raise TypeError(
                f"{path} takes an array of {parameter.dtype}, not {getattr(value, 'dtype', value)}"
            )
        if not _resides(value, whereabouts):
            raise TypeError(f"{path} {whereabouts.demand}")
    elif type(value) is not _python_type(parameter):
        raise TypeError(
            f"{path} takes a Python number for its {parameter.c_type}, not {type(value).__name__}"
        )
    elif isinstance(value, int) and abs(value) >= 1 << 8 * parameter.dtype.itemsize - 1:
        raise TypeError(f"{path} is {value}, too large for its {parameter.c_type}")


def _resides(array: Any, whereabouts: Whereabouts) -> bool:
    try:
        return bool(attrgetter(whereabouts.attribute)(array))
    except AttributeError:
        return False


def _python_type(number: Parameter) -> type:
    """Exactly this, since each other type would have numba compile the twin once more."""
    return float if number.dtype.kind == "f" else int


def _names(parent: Parameter) -> tuple[str, ...]:
    return tuple(member.name for member in parent.members)


def _members(parent: Parameter, prefix: str = "", offset: int = 0) -> Iterator[_Member]:
    for parameter in parent.members:
        assert parent.dtype.fields
        member = _Member(prefix + parameter.name, parameter, offset + parent.dtype.fields[parameter.name][1])
        yield member
        yield from _members(parameter, f"{member.path}.", member.offset)


def _getter(paths: list[str]) -> Callable[[Any], tuple[Any, ...]]:
    """`attrgetter` gives a tuple only for two or more."""
    return (
        attrgetter(*paths)
        if len(paths) > 1
        else lambda value: tuple(attrgetter(path)(value) for path in paths)
    )
