"""Cached Numba kernels, and an explicit eight-lane vector of doubles to write them with.

LLVM does not vectorise butterflies and gathers by itself. It does lower an explicit vector type
to whatever the processor has: one AVX-512 register, two of AVX2 or four of NEON.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types

from nlce.arrays import Reals
from nlce.pauli import bit_signs

LANES = 8
Lanes = Any
# Row m holds (-1)^popcount(lane & m).
LANE_SIGNS = np.array([bit_signs(np.arange(LANES), mask) for mask in range(LANES)])
_F = TypeVar("_F", bound=Callable[..., Any])
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


def kernel(function: _F) -> _F:
    """Compile on first use, release the GIL, and keep the machine code on disk."""
    try:
        # Numba caches beside the source or, in a read-only install, in the user's cache folder.
        return cast(_F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # neither is writable
        return cast(_F, numba.njit(nogil=True, error_model="numpy")(function))


def inlined(function: _F) -> _F:
    """Compile a helper into the kernels that call it."""
    return cast(_F, numba.njit(forceinline=True, error_model="numpy")(function))


def aligned(*shape: int) -> Reals:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    raw = np.zeros(size + LANES)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + size].reshape(shape)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="lanes")


class _LanesModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


extending.register_model(_LanesType)(_LanesModel)
_lanes = _LanesType()
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Eight doubles of a contiguous array, from a flat index on. Bounds are not checked."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8, typ=_VECTOR)

    return _lanes(array, types.intp), build


@_intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """The inverse of `load`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, _lanes), build


@_intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _INDICES([0] * LANES))

    return _lanes(types.float64), build


def _flipped(builder: Any, vector: Any, mask: int) -> Any:
    return builder.shuffle_vector(vector, vector, _INDICES([i ^ mask for i in range(LANES)]))


def _lane_flip(mask: int) -> Callable[..., Any]:
    """The permutation that moves lane i to lane i XOR mask."""

    @_intrinsic
    def flip(_: Any, value: Any) -> Any:
        return _lanes(_lanes), lambda context, builder, _, args: _flipped(builder, args[0], mask)

    return flip


_flip1, _flip2, _flip4, _flip7 = map(_lane_flip, (1, 2, 4, 7))


@inlined
def shuffled(value: Lanes, mask: int) -> Lanes:
    """Lane i moved to lane i XOR mask."""
    if mask == 7:
        return _flip7(value)
    if mask & 1:
        value = _flip1(value)
    if mask & 2:
        value = _flip2(value)
    return _flip4(value) if mask & 4 else value


@_intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum over lanes, in a fixed order."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0]
        for mask in (4, 2, 1):
            vector = builder.fadd(vector, _flipped(builder, vector, mask))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(_lanes), build


@_intrinsic
def sign_of(_: Any, bits: Any) -> Any:
    """(-1)^popcount(bits)."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        odd = builder.trunc(builder.ctpop(args[0]), ir.IntType(1))
        return builder.select(odd, ir.DoubleType()(-1.0), ir.DoubleType()(1.0))

    return types.float64(types.int64), build


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @_intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=("contract",))

        return _lanes(_lanes, _lanes), build

    def choose(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if a == b == _lanes else None

    extending.overload(operation, strict=False)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
