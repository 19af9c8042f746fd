"""Explicit vectors of 16 lanes for numba, for loops that its compiler will not vectorise by itself.

A vector is an LLVM vector, which becomes AVX-512, AVX2 or NEON instructions as the machine allows.
Python's arithmetic, bitwise and comparison operators work lane by lane. A scalar operand takes the
vector's type, so float32 stays float32 and results match a CUDA thread's bit for bit. Arrays are
C-contiguous and indexed as if flat. These functions exist only inside compiled code.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from gpuplan.backend.jit import inline

LANES = 16
Lanes: TypeAlias = Any

_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic
_I32 = ir.IntType(32)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


class _Model(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), LANES))


extending.register_model(_Vector)(_Model)
_MASK = _Vector(numba.boolean)


def _is_float(vector: _Vector) -> bool:
    return isinstance(vector.dtype, types.Float)


def _indices(values: Any) -> Any:
    return ir.Constant(ir.VectorType(_I32, LANES), list(values))


def _spread(builder: Any, scalar: Any) -> Any:
    blank = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    return builder.shuffle_vector(
        builder.insert_element(blank, scalar, _I32(0)), blank, _indices([0] * LANES)
    )


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> tuple[_Vector, list[Any]]:
    """Spread the scalars among `values` to the type of the vector among them."""
    vector = _common(*kinds)
    assert vector is not None
    return vector, [
        value if kind == vector else _spread(builder, context.cast(builder, value, kind, vector.dtype))
        for kind, value in zip(kinds, values, strict=True)
    ]


def _common(*kinds: Any) -> _Vector | None:
    vectors = {kind for kind in kinds if isinstance(kind, _Vector)}
    return vectors.pop() if len(vectors) == 1 else None


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _shuffled(builder: Any, left: Any, right: Any, order: Any) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(_I32, len(order)), list(order)))


def _has(context: Any, feature: str) -> bool:
    return f"+{feature}" in context.codegen().magic_tuple()[2].split(",")


def _by_halves(builder: Any, name: str, arguments: Callable[[Any], tuple[Any, ...]]) -> Any:
    """Call an instruction of eight lanes twice. `arguments` is given a function that halves a vector."""
    halves = []
    for lanes in (range(8), range(8, LANES)):
        values = arguments(lambda vector, lanes=lanes: _shuffled(builder, vector, vector, lanes))
        halves.append(_call(builder, name, values[0].type, *values))
    return _shuffled(builder, halves[0], halves[1], range(LANES))


def _suffix(vector: _Vector) -> str:
    return f"v{LANES}{'f' if _is_float(vector) else 'i'}{vector.dtype.bitwidth}"


def _compare(builder: Any, vector: _Vector, relation: str, left: Any, right: Any) -> Any:
    return (builder.fcmp_ordered if _is_float(vector) else builder.icmp_signed)(relation, left, right)


def _overload(function: Any, emit: Callable[[Any, _Vector, Any, Any], Any], gives_mask: bool = False) -> None:
    def typer(left: Any, right: Any) -> _Vector | None:
        vector = _common(left, right)
        return _MASK if vector and gives_mask else vector

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, (left, right) = _operands(context, builder, signature.args, values)
        return emit(builder, vector, left, right)

    extending.type_callable(function)(lambda context: typer)
    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        extending.lower_builtin(function, *kinds)(lower)


def _arithmetic(whole: str, real: str) -> Callable[..., Any]:
    return lambda builder, vector, a, b: getattr(builder, real if _is_float(vector) else whole)(a, b)


def _comparison(relation: str) -> Callable[..., Any]:
    return lambda builder, vector, a, b: _compare(builder, vector, relation, a, b)


def _choice(relation: str) -> Callable[..., Any]:
    return lambda builder, vector, a, b: builder.select(_compare(builder, vector, relation, a, b), a, b)


def maximum(left: Lanes, right: Lanes) -> Lanes:
    """The larger of each pair of lanes; `right` where either is NaN."""
    raise TypeError("vectors exist only in compiled code")


def minimum(left: Lanes, right: Lanes) -> Lanes:
    """The smaller of each pair of lanes."""
    raise TypeError("vectors exist only in compiled code")


for _name, _whole, _real in (
    ("add", "add", "fadd"),
    ("sub", "sub", "fsub"),
    ("mul", "mul", "fmul"),
    ("truediv", "", "fdiv"),
    ("and_", "and_", ""),
    ("or_", "or_", ""),
    ("lshift", "shl", ""),
    ("rshift", "ashr", ""),
):
    _overload(getattr(operator, _name), _arithmetic(_whole, _real))
    _overload(getattr(operator, "i" + _name.rstrip("_")), _arithmetic(_whole, _real))
for _name, _relation in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "=="), ("ne", "!=")):
    _overload(getattr(operator, _name), _comparison(_relation), gives_mask=True)
_overload(maximum, _choice(">"))
_overload(minimum, _choice("<"))


def _address(context: Any, builder: Any, kind: Any, value: Any, index: Any, reach: int) -> Any:
    """Point at flat element `index`. NUMBA_BOUNDSCHECK checks it, and `reach` elements beyond it."""
    array = context.make_array(kind)(context, builder, value)
    if context.enable_boundscheck:
        for at in (index, builder.add(index, index.type(reach))):
            cgutils.do_boundscheck(context, builder, at, array.nitems)
    return builder.gep(array.data, [index])


@_intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """Sixteen elements from `start` on."""
    vector = _Vector(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _address(context, builder, array, values[0], values[1], LANES - 1)
        kind = context.get_value_type(vector)
        return builder.load(builder.bitcast(first, kind.as_pointer()), align=1, typ=kind)

    return vector(array, types.intp), emit


@_intrinsic
def store(typing: Any, array: Any, start: Any, vector: Any) -> Any:
    """Write sixteen elements from `start` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = _address(context, builder, array, values[0], values[1], LANES - 1)
        builder.store(values[2], builder.bitcast(first, values[2].type.as_pointer()), align=1)

    return types.none(array, types.intp, _Vector(array.dtype)), emit


@_intrinsic
def store_selected(typing: Any, array: Any, start: Any, vector: Any, lanes: Any) -> Any:
    """Write side by side the 32-bit lanes whose bits are set. The rest of sixteen elements may be spoilt."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first, whole = _address(context, builder, array, values[0], values[1], LANES - 1), values[2]
        if not _has(context, "avx2"):
            mask = builder.bitcast(
                builder.trunc(values[3], ir.IntType(LANES)), ir.VectorType(ir.IntType(1), LANES)
            )
            _call(builder, f"llvm.masked.compressstore.{_suffix(vector)}", ir.VoidType(), whole, first, mask)
            return
        eight, orders = ir.VectorType(_I32, 8), _orders_of_set_bits(builder)
        for low in (0, 8):
            byte = builder.and_(builder.lshr(values[3], values[3].type(low)), values[3].type(255))
            order = builder.load(builder.gep(orders, [_I32(0), byte]))
            half = builder.bitcast(_shuffled(builder, whole, whole, range(low, low + 8)), eight)
            selected = _call(builder, "llvm.x86.avx2.permd", eight, half, order)
            builder.store(selected, builder.bitcast(first, eight.as_pointer()), align=1)
            first = builder.gep(first, [builder.ctpop(byte)])

    return types.none(array, types.intp, _Vector(array.dtype), types.int64), emit


def _orders_of_set_bits(builder: Any) -> Any:
    """For each byte, the places of its set bits, and then of the others."""
    eight = ir.VectorType(_I32, 8)
    orders = [eight(sorted(range(8), key=lambda at: not byte >> at & 1)) for byte in range(256)]
    name = "gpuplan_orders_of_set_bits"
    return builder.module.globals.get(name) or cgutils.global_constant(
        builder, name, ir.ArrayType(eight, len(orders))(orders), "linkonce_odr"
    )


def _gather(context: Any, builder: Any, kind: Any, array: Any, indices: Any) -> Any:
    vector = _Vector(kind.dtype)
    if context.enable_boundscheck:
        for at in range(LANES):
            index = builder.sext(builder.extract_element(indices, _I32(at)), ir.IntType(64))
            _address(context, builder, kind, array, index, 0)
    data = context.make_array(kind)(context, builder, array).data
    # llvmlite types an element address by its base, so build it on a scalar and retype it.
    pointers = builder.gep(data, [_I32(0)])
    pointers.indices, pointers.type = [indices], ir.VectorType(data.type, LANES)
    result = context.get_value_type(vector)
    name = f"llvm.masked.gather.{_suffix(vector)}.v{LANES}p0"
    return _call(builder, name, result, pointers, _I32(1), _spread(builder, cgutils.true_bit), result(None))


@_intrinsic
def gather(typing: Any, array: Any, indices: Any) -> Any:
    """`array[indices]`, for int32 indices."""
    signature = _Vector(array.dtype)(array, _Vector(numba.int32))
    return signature, lambda context, builder, _, values: _gather(context, builder, array, *values)


@_intrinsic
def gather_fours(typing: Any, array: Any, indices: Any, start: Any) -> Any:
    """`array[i]` to `array[i + 3]` for the 16 `indices` from `start` on: loads and a transpose, no gather."""
    result = types.UniTuple(_Vector(array.dtype), 4)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shuffled = partial(_shuffled, builder)

        def in_each_four(left: Any, right: Any, pattern: tuple[int, ...]) -> Any:
            return shuffled(left, right, [first + at for first in range(0, LANES, 4) for at in pattern])

        # One at a time from memory: taking lanes out of a register would compete with the shuffles.
        stored = _address(context, builder, indices, values[1], values[2], LANES - 1)
        four, loads = ir.VectorType(context.get_value_type(array.dtype), 4), []
        for at in range(LANES):
            place = builder.gep(stored, [_I32(at)], source_etype=_I32)
            index = builder.zext(builder.load_atomic(place, "monotonic", 4, typ=_I32), ir.IntType(64))
            first = _address(context, builder, array, values[0], index, 3)
            loads.append(builder.load(builder.bitcast(first, four.as_pointer()), align=1, typ=four))
        halves = [[shuffled(loads[at], loads[at + 4], range(8)) for at in (row, row + 8)] for row in range(4)]
        rows = [shuffled(low, high, range(LANES)) for low, high in halves]
        columns = []
        for mix in ((0, 16, 1, 17), (2, 18, 3, 19)):
            upper, lower = in_each_four(rows[0], rows[1], mix), in_each_four(rows[2], rows[3], mix)
            columns += [in_each_four(upper, lower, pick) for pick in ((0, 1, 16, 17), (2, 3, 18, 19))]
        return context.make_tuple(builder, result, columns)

    return result(array, indices, types.intp), emit


@_intrinsic
def among_eight(typing: Any, table: Any, start: Any, offsets: Any) -> Any:
    """`table[start + offsets % 8]` of a float32 table: under AVX2, permutations in place of a gather."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not _has(context, "avx2"):
            first = _spread(builder, builder.trunc(values[1], _I32))
            indices = builder.add(first, builder.and_(values[2], _indices([7] * LANES)))
            return _gather(context, builder, table, values[0], indices)
        kind = ir.VectorType(ir.FloatType(), 8)
        first = _address(context, builder, table, values[0], values[1], 7)
        eight = builder.load(builder.bitcast(first, kind.as_pointer()), align=1, typ=kind)
        return _by_halves(builder, "llvm.x86.avx2.permps", lambda half: (eight, half(values[2])))

    return _Vector(numba.float32)(table, types.intp, _Vector(numba.int32)), emit


@_intrinsic
def shift_down(typing: Any, vector: Any, counts: Any) -> Any:
    """`vector >> minimum(counts, 31)` in int32, for counts from 0: AVX2's shift needs no minimum."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if _has(context, "avx2"):
            return _by_halves(builder, "llvm.x86.avx2.psrav.d.256", lambda half: tuple(map(half, values)))
        return builder.ashr(values[0], _choice("<")(builder, counts, values[1], _indices([31] * LANES)))

    return vector(_Vector(numba.int32), _Vector(numba.int32)), emit


@inline
def clamp(vector: Lanes, least: Lanes, most: Lanes) -> Lanes:
    return minimum(maximum(vector, least), most)


@_intrinsic
def splat(typing: Any, scalar: Any) -> Any:
    """A scalar in every lane."""
    return _Vector(scalar)(scalar), lambda context, builder, signature, values: _spread(builder, values[0])


@_intrinsic
def iota(typing: Any) -> Any:
    """0 to 15, as int32."""
    return _Vector(numba.int32)(), lambda *unused: _indices(range(LANES))


@_intrinsic
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes of `mask`, `no` in the others. One of the two may be a scalar."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], *_operands(context, builder, (yes, no), values[1:])[1])

    result: Any = _common(yes, no)
    return result(_MASK, yes, no), emit


@_intrinsic
def convert(typing: Any, vector: Any, dtype: Any) -> Any:
    """Each lane as `dtype`, by C's rules."""
    result = _Vector(dtype.instance_type)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if _is_float(vector) and _is_float(result):
            cast = builder.fpext if result.dtype.bitwidth > vector.dtype.bitwidth else builder.fptrunc
        elif _is_float(vector) or _is_float(result):
            cast = builder.fptosi if _is_float(vector) else builder.sitofp
        elif result.dtype.bitwidth < vector.dtype.bitwidth:
            cast = builder.trunc
        else:
            cast = builder.sext if vector.dtype.signed else builder.zext
        return cast(values[0], context.get_value_type(result))

    return result(vector, dtype), emit


@_intrinsic
def reinterpret(typing: Any, vector: Any, dtype: Any) -> Any:
    """The same bits as `dtype`."""
    result = _Vector(dtype.instance_type)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(result))

    return result(vector, dtype), emit


def _unary(name: str) -> Callable[..., Any]:
    def typer(typing: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _call(builder, f"llvm.{name}.{_suffix(vector)}", values[0].type, values[0])

        return vector(vector), emit

    typer.__name__ = typer.__qualname__ = name
    return _intrinsic(typer)


sqrt, absolute, floor = _unary("sqrt"), _unary("fabs"), _unary("floor")


@_intrinsic
def fma(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """`left * right + addend` with one rounding, as CUDA's `fmaf`. Two of the three may be scalars."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, operands = _operands(context, builder, signature.args, values)
        return _call(builder, f"llvm.fma.{_suffix(vector)}", operands[0].type, *operands)

    result: Any = _common(left, right, addend)
    return result(left, right, addend), emit


@_intrinsic
def bits(typing: Any, mask: Any) -> Any:
    """A mask as an integer, lane 0 in its lowest bit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(LANES)), ir.IntType(64))

    return types.int64(_MASK), emit


@_intrinsic
def lowest_bit(typing: Any, word: Any) -> Any:
    """The position of the lowest bit that is set."""
    return types.int64(types.int64), lambda context, builder, _, values: builder.cttz(
        values[0], cgutils.true_bit
    )


@_intrinsic
def count_bits(typing: Any, word: Any) -> Any:
    """How many bits are set."""
    return types.int64(types.int64), lambda context, builder, _, values: builder.ctpop(values[0])


@_intrinsic
def running_sum(typing: Any, vector: Any) -> Any:
    """The inclusive prefix sums of integer lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        for step in (1, 2, 4, 8):
            order = _indices(lane - step if lane >= step else LANES for lane in range(LANES))
            sums = builder.add(sums, builder.shuffle_vector(sums, ir.Constant(sums.type, None), order))
        return sums

    return vector(vector), emit


def _reduction(name: str) -> Callable[..., Any]:
    def typer(typing: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            intrinsic = f"llvm.vector.reduce.{name}.{_suffix(vector)}"
            return _call(builder, intrinsic, values[0].type.element, *values)

        return vector.dtype(vector), emit

    return _intrinsic(typer)


total, highest = _reduction("add"), _reduction("smax")
"""Of integer lanes."""


@_intrinsic
def lane(typing: Any, vector: Any, index: Any) -> Any:
    """One lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return vector.dtype(vector, types.intp), emit
