"""The tools for writing compiled loops: cached Numba kernels, and a vector of eight doubles.

The eight places of a vector are its lanes. LLVM does not by itself vectorise loops that pair up
distant amplitudes. It does translate an explicit vector type into whatever the processor has: one
AVX-512 register, two of AVX2 or four of NEON.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types

from nlce.arrays import Reals

LANES = 8
Lanes = Any
# Row m holds (-1)^popcount(lane & m).
LANE_SIGNS = (-1.0) ** np.bitwise_count(np.arange(LANES)[:, None] & np.arange(LANES))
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
    # Python never calls a helper, so the wrappers for that would only add to the compile time.
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_F, numba.njit(forceinline=True, error_model="numpy", **options)(function))


def aligned_empty(*shape: int) -> Reals:
    """An unfilled array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    raw = np.empty(size + LANES)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + size].reshape(shape)


def aligned(*shape: int) -> Reals:
    """Zeros that start on a cache line."""
    zeros = aligned_empty(*shape)
    zeros.fill(0.0)
    return zeros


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
def borrowed(_: Any, array: Any) -> Any:
    """The same array without its reference count, for a kernel whose caller keeps it alive.

    Taking a row of it then needs no atomic instruction, which would wait for all pending stores.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        view = context.make_array(array)(context, builder, args[0])
        view.meminfo = view.meminfo.type(None)
        return view._getvalue()

    return array(array), build


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Eight doubles of a contiguous array, from a flat index on. Bounds are not checked."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8, typ=_VECTOR)

    return _lanes(array, types.intp), build


@_intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write eight doubles into a contiguous array, from a flat index on, unchecked."""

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


@_intrinsic
def shuffled(_: Any, value: Any, mask: Any) -> Any:
    """The vector with lane i moved to lane i XOR mask."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # A processor's shuffle needs its pattern at compile time, so each mask has a branch.
        # Where the mask is a constant, LLVM keeps that branch alone.
        start, end = builder.block, builder.append_basic_block()
        switch = builder.switch(args[1], end)
        builder.position_at_end(end)
        result = builder.phi(_VECTOR)
        result.add_incoming(args[0], start)
        for case in range(1, LANES):
            branch = builder.append_basic_block()
            switch.add_case(case, branch)
            with builder.goto_block(branch):
                result.add_incoming(_flipped(builder, args[0], case), branch)
                builder.branch(end)
        return result

    return _lanes(_lanes, types.intp), build


def _picker(lanes: list[int]) -> Callable[..., Any]:
    """A function of two vectors that picks these lanes from the sixteen that they hold."""

    @_intrinsic
    def pick(_: Any, first: Any, second: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.shuffle_vector(*args, _INDICES(lanes))

        return _lanes(_lanes, _lanes), build

    return pick


# These part eight complex numbers into real and imaginary parts, and join them again.
even_lanes = _picker([0, 2, 4, 6, 8, 10, 12, 14])
odd_lanes = _picker([1, 3, 5, 7, 9, 11, 13, 15])
low_lanes_zipped = _picker([0, 8, 1, 9, 2, 10, 3, 11])
high_lanes_zipped = _picker([4, 12, 5, 13, 6, 14, 7, 15])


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


@_intrinsic
def parity_of(_: Any, bits: Any) -> Any:
    """1 if an odd number of bits is set, and otherwise 0."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.and_(builder.ctpop(args[0]), ir.IntType(64)(1))

    return types.int64(types.int64), build


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Let a Python operator act lane by lane. A product and a sum may fuse into one instruction."""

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
