"""Two operations on short runs of numbers, as vector instructions.

numba vectorises only long loops, so these are written out for LLVM, which fits them to any
processor. Arrays are C-contiguous doubles, indexed as if flat. Nothing checks the bounds.
"""

from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, overload

Index = int | np.integer
_FAST = ("contract", "reassoc")
_Typed = tuple[Signature, Callable[..., ir.Value | None]] | None


def dot(a: np.ndarray, i: Index, b: np.ndarray, j: Index, size: int) -> float:
    """Of ``size`` elements from ``i`` in one and ``j`` in the other; a constant multiple of 4."""
    return a.flat[i : i + size] @ b.flat[j : j + size]


def add_scaled(out: np.ndarray, i: Index, scale: float, terms: tuple[float, ...]) -> None:
    """Add ``scale`` times the terms to the elements from ``i``."""
    out.flat[i : i + len(terms)] += scale * np.array(terms)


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


def _lanes(builder: ir.IRBuilder, vector: ir.Value, lanes: Sequence[int]) -> ir.Value:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
    return builder.shuffle_vector(vector, vector, mask)


def _vector(builder: ir.IRBuilder, values: Sequence[ir.Value]) -> ir.Value:
    vector = ir.Constant(ir.VectorType(ir.DoubleType(), len(values)), ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


@intrinsic(prefer_literal=True)
def _dot(
    typing: Context, a: types.Type, i: types.Type, b: types.Type, j: types.Type, size: types.Type
) -> _Typed:
    if not (_is_flat(a) and _is_flat(b) and isinstance(size, types.IntegerLiteral)):
        return None
    count = size.literal_value

    def build(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        one = builder.load(_run(context, builder, a, args[:2], count), align=8)
        other = builder.load(_run(context, builder, b, args[2:], count), align=8)
        products = builder.fmul(one, other, flags=_FAST)
        total = _lanes(builder, products, range(4))
        for first in range(4, count, 4):
            total = builder.fadd(
                total, _lanes(builder, products, range(first, first + 4)), flags=_FAST
            )
        pair = builder.fadd(_lanes(builder, total, [0, 1]), _lanes(builder, total, [2, 3]))
        return builder.fadd(*(builder.extract_element(pair, ir.IntType(32)(n)) for n in (0, 1)))

    return types.float64(a, types.int64, b, types.int64, size), build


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


overload(dot, inline="always", prefer_literal=True, strict=False)(
    lambda a, i, b, j, size: lambda a, i, b, j, size: _dot(a, i, b, j, size)
)
overload(add_scaled, inline="always", strict=False)(
    lambda out, i, scale, terms: lambda out, i, scale, terms: _add_scaled(out, i, scale, terms)
)
