"""Four complex numbers as one value in a kernel, so that each instruction works on all four.

In plain Python such a value is a NumPy array. In a kernel it is a vector that LLVM fits to any
processor, and has only these operators: ``+``, ``-``, ``.real``, ``.imag``, and ``*`` with a
number, real lanes or complex lanes on the left. Arrays are C-contiguous and complex, and are
indexed as if flat, in steps of four. Nothing checks the bounds.
"""

import operator
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, overload, overload_attribute, register_model

from . import simd

LANES = 4

_VECTOR = ir.VectorType(ir.DoubleType(), 2 * LANES)
_FAST = ("contract",)
_Typed = tuple[Signature, Callable[..., ir.Value | None]] | None
_Values = Sequence[ir.Value]


def empty(*shape: int) -> np.ndarray:
    """An array with the lanes on one more axis, aligned for quick loads. Kernels cannot call it."""
    return simd.aligned_empty(*shape, 2 * LANES).view(complex)


def zero() -> np.ndarray:
    """Four zeros."""
    return np.zeros(LANES, dtype=complex)


def load(array: np.ndarray, i: int | np.integer) -> np.ndarray:
    """The ``i``-th four elements."""
    return array.reshape(-1, LANES)[i].copy()


def store(array: np.ndarray, i: int | np.integer, value: np.ndarray) -> None:
    """Set the ``i``-th four elements."""
    array.reshape(-1, LANES)[i] = value


def times_i(value: np.ndarray) -> np.ndarray:
    """The same as ``1j * value``, in fewer instructions."""
    return 1j * value


def conj(value: np.ndarray) -> np.ndarray:
    """The complex conjugates."""
    return value.conj()


class _Lanes(types.Type):
    """Complex lanes hold (Re, Im) four times. Real lanes hold each of their numbers twice."""


_COMPLEX = _Lanes("complex_lanes")
_REAL = _Lanes("real_lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: types.Type) -> None:
        super().__init__(manager, kind, _VECTOR)


def _is_flat(array: types.Type) -> bool:
    return isinstance(array, types.Array) and (array.layout, array.dtype) == ("C", types.complex128)


def _pointer(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
) -> ir.Value:
    """To a vector, for ``args`` that begin with an array and an index."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [args[1]])


def _mix(builder: ir.IRBuilder, real: ir.Value, imag: ir.Value, parts: tuple[int, int]) -> ir.Value:
    """Take Re and Im from two vectors. Of the ``parts``, 0 is their own Re and 1 their Im."""
    order = []
    for lane in range(LANES):
        order += [2 * lane + parts[0], _VECTOR.count + 2 * lane + parts[1]]
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(real, imag, mask)


def _part(builder: ir.IRBuilder, vector: ir.Value, part: int) -> ir.Value:
    """Real lanes of Re, for 0, or of Im."""
    return _mix(builder, vector, vector, (part, part))


def _broadcast(builder: ir.IRBuilder, number: ir.Value) -> ir.Value:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for place in range(_VECTOR.count):
        vector = builder.insert_element(vector, number, ir.IntType(32)(place))
    return vector


@intrinsic
def _zero(typing: Context) -> _Typed:
    return _COMPLEX(), lambda *_: ir.Constant(_VECTOR, [0.0] * _VECTOR.count)


@intrinsic
def _load(typing: Context, array: types.Type, i: types.Type) -> _Typed:
    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> ir.Value:
        return builder.load(_pointer(context, builder, signature, args), align=8)

    return (_COMPLEX(array, types.int64), build) if _is_flat(array) else None


@intrinsic
def _store(typing: Context, array: types.Type, i: types.Type, value: types.Type) -> _Typed:
    def build(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: _Values
    ) -> None:
        builder.store(args[2], _pointer(context, builder, signature, args), align=8)

    return (types.void(array, types.int64, _COMPLEX), build) if _is_flat(array) else None


@intrinsic
def _real(typing: Context, value: types.Type) -> _Typed:
    return _REAL(value), lambda _, builder, __, args: _part(builder, args[0], 0)


@intrinsic
def _imag(typing: Context, value: types.Type) -> _Typed:
    return _REAL(value), lambda _, builder, __, args: _part(builder, args[0], 1)


@intrinsic
def _add(typing: Context, one: types.Type, other: types.Type) -> _Typed:
    return _COMPLEX(one, other), lambda _, builder, __, args: builder.fadd(*args, flags=_FAST)


@intrinsic
def _subtract(typing: Context, one: types.Type, other: types.Type) -> _Typed:
    return _COMPLEX(one, other), lambda _, builder, __, args: builder.fsub(*args, flags=_FAST)


@intrinsic
def _times_i(typing: Context, value: types.Type) -> _Typed:
    return _COMPLEX(value), lambda _, builder, __, args: _mix(
        builder, builder.fneg(args[0]), args[0], (1, 0)
    )


@intrinsic
def _conj(typing: Context, value: types.Type) -> _Typed:
    return _COMPLEX(value), lambda _, builder, __, args: _mix(
        builder, args[0], builder.fneg(args[0]), (0, 1)
    )


@intrinsic
def _multiply(typing: Context, one: types.Type, other: types.Type) -> _Typed:
    def build(_: BaseContext, builder: ir.IRBuilder, __: Signature, args: _Values) -> ir.Value:
        left, right = args
        if one == types.float64:
            return builder.fmul(_broadcast(builder, left), right, flags=_FAST)
        if one == _REAL:
            return builder.fmul(left, right, flags=_FAST)
        if one == _COMPLEX:
            a, b = (_part(builder, left, part) for part in (0, 1))
        else:
            a, b = (_broadcast(builder, builder.extract_value(left, part)) for part in (0, 1))
        # (a + ib) (x + iy) = (ax - by) + i (ay + bx)
        straight = builder.fmul(a, right, flags=_FAST)
        crossed = builder.fmul(b, _mix(builder, right, right, (1, 0)), flags=_FAST)
        difference = builder.fsub(straight, crossed, flags=_FAST)
        return _mix(builder, difference, builder.fadd(straight, crossed, flags=_FAST), (0, 1))

    return _COMPLEX(one, other), build


def _define(
    operation: Callable[..., object], body: Callable[..., object], *left: types.Type
) -> None:
    """Let an operator take one of the types ``left``, and then complex lanes."""
    overload(operation)(lambda a, b: body if a in left and b == _COMPLEX else None)


_define(operator.add, lambda a, b: _add(a, b), _COMPLEX)
_define(operator.iadd, lambda a, b: _add(a, b), _COMPLEX)
_define(operator.sub, lambda a, b: _subtract(a, b), _COMPLEX)
_define(
    operator.mul, lambda a, b: _multiply(a, b), types.float64, types.complex128, _REAL, _COMPLEX
)
overload_attribute(_Lanes, "real")(lambda a: (lambda a: _real(a)) if a == _COMPLEX else None)
overload_attribute(_Lanes, "imag")(lambda a: (lambda a: _imag(a)) if a == _COMPLEX else None)
overload(zero, strict=False)(lambda: lambda: _zero())
overload(load, inline="always", strict=False)(lambda array, i: lambda array, i: _load(array, i))
overload(times_i, strict=False)(lambda value: lambda value: _times_i(value))
overload(conj, strict=False)(lambda value: lambda value: _conj(value))
overload(store, inline="always", strict=False)(
    lambda array, i, value: lambda array, i, value: _store(array, i, value)
)
