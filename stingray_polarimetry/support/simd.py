"""Two operations on short runs of numbers, as vector instructions.

numba vectorises only long loops, so these are written out for LLVM, which fits them to any
processor. Arrays are C-contiguous doubles, indexed as if flat. Nothing checks the bounds.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, overload

Index = int | np.integer
_LINE = 64  # bytes
_FAST = ("contract", "reassoc")
_Typed = tuple[Signature, Callable[..., ir.Value | None]] | None


def two_dots(a: np.ndarray, i: Index, b: np.ndarray, j: Index, size: int) -> complex:
    """The dot products of the run from ``i`` with two runs that follow each other from ``j``.

    They are the answer's real and imaginary parts. ``size`` is a constant multiple of 8.
    """
    return complex(*b.flat[j : j + 2 * size].reshape(2, size) @ a.flat[i : i + size])


def add_scaled(out: np.ndarray, i: Index, scale: float, terms: tuple[float, ...]) -> None:
    """Add ``scale`` times the terms to the elements from ``i``."""
    out.flat[i : i + len(terms)] += scale * np.array(terms)


def aligned_empty(*shape: int) -> np.ndarray:
    """Doubles that begin on a cache line. A vector that straddles two takes twice as long."""
    size = math.prod(shape)
    spare = np.empty(size + _LINE // 8)
    first = -spare.ctypes.data % _LINE // 8
    return spare[first : first + size].reshape(shape)


def _is_flat(array: types.Type) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


def _run(
    context: BaseContext,
    builder: ir.IRBuilder,
    kind: types.Array,
    place: Sequence[ir.Value],
    size: int,
) -> ir.Value:
    """A pointer to a vector. ``place`` is the array and the index."""
    first = builder.gep(context.make_array(kind)(context, builder, place[0]).data, [place[1]])
    return builder.bitcast(first, ir.VectorType(ir.DoubleType(), size).as_pointer())


def _lanes(
    builder: ir.IRBuilder, one: ir.Value, other: ir.Value, lanes: range | list[int]
) -> ir.Value:
    """Some elements of two vectors, which are numbered as if end to end."""
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
    return builder.shuffle_vector(one, other, mask)


def _vector(builder: ir.IRBuilder, values: Sequence[ir.Value]) -> ir.Value:
    vector = ir.Constant(ir.VectorType(ir.DoubleType(), len(values)), ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


@intrinsic(prefer_literal=True)
def _two_dots(
    typing: Context, a: types.Type, i: types.Type, b: types.Type, j: types.Type, size: types.Type
) -> _Typed:
    if not (_is_flat(a) and _is_flat(b) and isinstance(size, types.IntegerLiteral)):
        return None
    count = size.literal_value

    def build(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        def load(kind: types.Array, array: ir.Value, index: ir.Value, past: int) -> ir.Value:
            place = array, builder.add(index, index.type(past))
            return builder.load(_run(context, builder, kind, place, 8), align=8)

        def eight_sums(start: int) -> ir.Value:
            products = [
                builder.fmul(
                    load(a, args[0], args[1], k), load(b, args[2], args[3], start + k), flags=_FAST
                )
                for k in range(0, count, 8)
            ]
            return functools.reduce(functools.partial(builder.fadd, flags=_FAST), products)

        # Interleave the two, so that each halving of the vector serves both.
        real, imag = eight_sums(0), eight_sums(count)
        total = builder.fadd(
            _lanes(builder, real, imag, [0, 8, 2, 10, 4, 12, 6, 14]),
            _lanes(builder, real, imag, [1, 9, 3, 11, 5, 13, 7, 15]),
        )
        for half in (4, 2):
            lower = _lanes(builder, total, total, range(half))
            total = builder.fadd(lower, _lanes(builder, total, total, range(half, 2 * half)))
        answer = context.make_complex(builder, types.complex128)
        answer.real = builder.extract_element(total, ir.IntType(32)(0))
        answer.imag = builder.extract_element(total, ir.IntType(32)(1))
        return answer._getvalue()

    return types.complex128(a, types.int64, b, types.int64, size), build


@intrinsic
def _add_scaled(
    typing: Context, out: types.Type, i: types.Type, scale: types.Type, terms: types.Type
) -> _Typed:
    if not (_is_flat(out) and isinstance(terms, types.UniTuple) and terms.dtype == types.float64):
        return None
    count = len(terms)

    def build(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]
    ) -> None:
        values = _vector(builder, [builder.extract_value(args[3], n) for n in range(count)])
        scaled = builder.fmul(values, _vector(builder, [args[2]] * count), flags=_FAST)
        run = _run(context, builder, out, args[:2], count)
        builder.store(builder.fadd(builder.load(run, align=8), scaled, flags=_FAST), run, align=8)

    return types.void(out, types.int64, types.float64, terms), build


overload(two_dots, inline="always", prefer_literal=True, strict=False)(
    lambda a, i, b, j, size: lambda a, i, b, j, size: _two_dots(a, i, b, j, size)
)
overload(add_scaled, inline="always", strict=False)(
    lambda out, i, scale, terms: lambda out, i, scale, terms: _add_scaled(out, i, scale, terms)
)
