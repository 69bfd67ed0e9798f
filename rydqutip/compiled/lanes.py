"""Eight complex numbers as one value, so that a kernel is sure to use vector instructions.

Numba does not vectorise complex loops over many arrays by itself. Inside a kernel a `Lanes` value
adds, subtracts and multiplies like a number; `load` and `store` move it to and from ordinary
complex arrays. LLVM maps it to the widest registers that the processor has.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

WIDTH = 8

_REAL = ir.VectorType(ir.DoubleType(), WIDTH)
_INTERLEAVED = ir.VectorType(ir.DoubleType(), 2 * WIDTH)
_PAIR = ir.LiteralStructType([_REAL, _REAL])
_FUSE = ("contract", "nsz")

Parts = tuple[Any, Any]
# Callers leave out an intrinsic's first argument, which a type checker cannot know.
_intrinsic: Callable[[Any], Any] = intrinsic


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


Lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _PAIR)


def _shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), list(picks))
    return builder.shuffle_vector(first, second, mask)


def _repeat(builder: Any, scalar: Any) -> Any:
    vector = ir.Constant(ir.VectorType(scalar.type, WIDTH), None)
    vector = builder.insert_element(vector, scalar, ir.IntType(32)(0))
    return _shuffle(builder, vector, vector, [0] * WIDTH)


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> Parts:
    """Return the real and imaginary vectors; a plain number fills every lane."""
    if kind == Lanes:
        return builder.extract_value(value, 0), builder.extract_value(value, 1)
    value = context.cast(builder, value, kind, types.complex128)
    number = context.make_complex(builder, types.complex128, value)
    return _repeat(builder, number.real), _repeat(builder, number.imag)


def _join(builder: Any, parts: Parts) -> Any:
    return cgutils.make_anonymous_struct(builder, parts, _PAIR)


def _generator(formula: Callable[..., Parts]) -> Any:
    """Return the code generator that applies ``formula(builder, *parts)`` to its arguments."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = zip(signature.args, values, strict=True)
        return _join(builder, formula(builder, *(_parts(context, builder, *o) for o in operands)))

    return generate


def _lanewise(formula: Callable[..., Parts], count: int) -> Any:
    """Return the intrinsic of a formula of one or two values."""
    generate = _generator(formula)

    def unary(typing: Any, a: Any) -> Any:
        return Lanes(a), generate

    def binary(typing: Any, a: Any, b: Any) -> Any:
        return Lanes(a, b), generate

    return _intrinsic(unary if count == 1 else binary)


def _sum(b: Any, x: Parts, y: Parts) -> Parts:
    return b.fadd(x[0], y[0], flags=_FUSE), b.fadd(x[1], y[1], flags=_FUSE)


def _difference(b: Any, x: Parts, y: Parts) -> Parts:
    return b.fsub(x[0], y[0], flags=_FUSE), b.fsub(x[1], y[1], flags=_FUSE)


def _product(b: Any, x: Parts, y: Parts) -> Parts:
    rr, ii, ri, ir_ = (b.fmul(x[i], y[j], flags=_FUSE) for i, j in ((0, 0), (1, 1), (0, 1), (1, 0)))
    return b.fsub(rr, ii, flags=_FUSE), b.fadd(ri, ir_, flags=_FUSE)


def _scaled(b: Any, x: Parts, y: Parts) -> Parts:
    return b.fmul(x[0], y[0], flags=_FUSE), b.fmul(x[1], y[0], flags=_FUSE)


def _conjugate(b: Any, x: Parts) -> Parts:
    return x[0], b.fneg(x[1], flags=_FUSE)


def _reciprocal(b: Any, x: Parts) -> Parts:
    squares = [b.fmul(part, part, flags=_FUSE) for part in x]
    size = b.fdiv(ir.Constant(_REAL, [1.0] * WIDTH), b.fadd(*squares, flags=_FUSE))
    return _conjugate(b, _scaled(b, x, (size, size)))


#: ``spread(number)`` is the number in every lane.
spread = _lanewise(lambda builder, x: x, 1)
conj = _lanewise(_conjugate, 1)
inverse = _lanewise(_reciprocal, 1)
times_i = _lanewise(lambda builder, x: (builder.fneg(x[1]), x[0]), 1)
#: ``scale(value, real number)`` takes half the work of a complex product.
scale = _lanewise(_scaled, 2)


def _define(operation: Any, formula: Callable[..., Parts]) -> None:
    """Give `Lanes` an operator, with a plain number allowed on the right."""

    @type_callable(operation)
    def result_type(context: Any) -> Any:
        return lambda a, b: (
            Lanes if a == Lanes and (b == Lanes or isinstance(b, types.Number)) else None
        )

    for right in (_LanesType, types.Number):
        lower_builtin(operation, _LanesType, right)(_generator(formula))


_define(operator.add, _sum)
_define(operator.sub, _difference)
_define(operator.mul, _product)
_define(operator.iadd, _sum)
_define(operator.isub, _difference)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Return a vector pointer to ``array[index]``, for the first two arguments."""
    kind, index_kind = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    indices = [
        context.cast(builder, index, index_type, types.intp)
        for index, index_type in zip(
            cgutils.unpack_tuple(builder, values[1]), index_kind, strict=True
        )
    ]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, indices)
    return builder.bitcast(pointer, _INTERLEAVED.as_pointer())


def _addressable(array: Any, index: Any) -> bool:
    return array.dtype == types.complex128 and array.layout == "C" and array.ndim == len(index)


@_intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return eight neighbours along the last axis, from ``index`` on. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = builder.load(_address(context, builder, signature, values), align=8)
        real, imag = (_shuffle(builder, data, data, range(p, 2 * WIDTH, 2)) for p in (0, 1))
        return _join(builder, (real, imag))

    return (Lanes(array, index), generate) if _addressable(array, index) else None


@_intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write ``value`` where `load` reads."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real, imag = _parts(context, builder, signature.args[2], values[2])
        picks = [lane + WIDTH * part for lane in range(WIDTH) for part in (0, 1)]
        pointer = _address(context, builder, signature, values)
        builder.store(_shuffle(builder, real, imag, picks), pointer, align=8)
        return context.get_dummy_value()

    return (types.none(array, index, value), generate) if _addressable(array, index) else None


def _reverse(b: Any, x: Parts) -> Parts:
    real, imag = (_shuffle(b, part, part, range(WIDTH - 1, -1, -1)) for part in x)
    return real, imag


#: The lanes in the opposite order.
flip = _lanewise(_reverse, 1)


@_intrinsic
def first_lanes(typing: Any, value: Any, count: Any) -> Any:
    """Return ``value`` with zeros, even in place of NaN, after its first ``count`` lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        limit = _repeat(builder, context.cast(builder, values[1], signature.args[1], types.int64))
        kept = builder.icmp_signed("<", ir.Constant(limit.type, list(range(WIDTH))), limit)
        parts = _parts(context, builder, Lanes, values[0])
        real, imag = (builder.select(kept, part, ir.Constant(_REAL, None)) for part in parts)
        return _join(builder, (real, imag))

    return Lanes(value, count), generate


@_intrinsic
def total(typing: Any, value: Any) -> Any:
    """Return the sum of the lanes, a complex number."""

    def add_halves(builder: Any, vector: Any) -> Any:
        while (half := vector.type.count // 2) >= 1:
            halves = (_shuffle(builder, vector, vector, range(s, s + half)) for s in (0, half))
            vector = builder.fadd(*halves)
        return builder.extract_element(vector, ir.IntType(32)(0))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number = context.make_complex(builder, types.complex128)
        parts = _parts(context, builder, Lanes, values[0])
        number.real, number.imag = (add_halves(builder, part) for part in parts)
        return number._getvalue()

    return types.complex128(value), generate


@_intrinsic
def scratch(typing: Any, size: Any) -> Any:
    """Return stack room for a literal number of values. With fixed indices it is registers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(_PAIR, size.literal_value), zfill=False)
        return builder.bitcast(room, _PAIR.as_pointer())

    if isinstance(size, types.IntegerLiteral):
        return types.CPointer(Lanes)(size), generate
    return None


def padded(length: int) -> int:
    """Return the least multiple of `WIDTH` that holds ``length`` values."""
    return -(-length // WIDTH) * WIDTH


def aligned(shape: tuple[int, ...]) -> NDArray[np.complex128]:
    """Return zeros that start on a cache line, where whole vectors load twice as fast."""
    size = math.prod(shape)
    room = np.zeros(2 * size + 8)
    first = -room.ctypes.data % 64 // 8
    return room[first : first + 2 * size].view(complex).reshape(shape)
