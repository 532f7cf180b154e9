"""A way to write compiled code whose Python loops are unrolled while it is compiled.

The fastest passes hold eight vectors in registers and come in many variants. Numba would need
each variant written out by hand. Here a plain Python function is run once, at compile time, on
`Symbol`s: each operation on them emits one LLVM instruction. Python's own lists, loops and `if`s
leave no trace in the result, while `repeat`, `submasks` and `branches` emit loops and
choices that do.

The vectors here have four lanes, half as many as elsewhere, so that each fits one of the sixteen
registers of AVX2.
"""

from collections.abc import Callable, Iterator
from typing import Any, cast

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)
_INTEGER = ir.IntType(64)


class Symbol:
    """An integer, a number, a vector or an array whose value is known only when the code runs."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def _with(self, instruction: str, other: "Symbol | int") -> "Symbol":
        operand = other.value if isinstance(other, Symbol) else _INTEGER(other)
        if self.value.type == _INTEGER:
            return Symbol(self.builder, getattr(self.builder, instruction)(self.value, operand))
        # The flag lets a product and a sum fuse into one instruction.
        emit = getattr(self.builder, "f" + instruction)
        return Symbol(self.builder, emit(self.value, operand, flags=("contract",)))

    def __add__(self, other: "Symbol | int") -> "Symbol":
        return self._with("add", other)

    def __sub__(self, other: "Symbol | int") -> "Symbol":
        return self._with("sub", other)

    def __mul__(self, other: "Symbol | int") -> "Symbol":
        return self._with("mul", other)

    def __and__(self, other: "Symbol | int") -> "Symbol":
        return self._with("and_", other)

    def __or__(self, other: "Symbol | int") -> "Symbol":
        return self._with("or_", other)

    def __xor__(self, other: "Symbol | int") -> "Symbol":
        return self._with("xor", other)

    def __rshift__(self, other: int) -> "Symbol":
        return self._with("ashr", other)

    def __neg__(self) -> "Symbol":
        return self * -1

    def parity(self) -> "Symbol":
        """1 if this integer has an odd number of bits set, and otherwise 0."""
        return Symbol(self.builder, self.builder.ctpop(self.value)) & 1

    def shuffled(self, mask: int) -> "Symbol":
        """This vector with lane i moved to lane i XOR mask."""
        order = _INDICES([lane ^ mask for lane in range(WIDTH)])
        return Symbol(self.builder, self.builder.shuffle_vector(self.value, self.value, order))

    def _address(self, index: "Symbol | int") -> Any:
        offset = index.value if isinstance(index, Symbol) else _INTEGER(index)
        return self.builder.gep(self.value, [offset])

    def __getitem__(self, index: "Symbol | int") -> "Symbol":
        """One entry of this contiguous array, by its flat index."""
        return Symbol(self.builder, self.builder.load(self._address(index)))

    def splat(self) -> "Symbol":
        """This number in every lane of a vector."""
        first = self.builder.insert_element(_VECTOR(None), self.value, _INTEGER(0))
        return Symbol(self.builder, self.builder.shuffle_vector(first, first, _INDICES(None)))

    def total(self) -> "Symbol":
        """The sum over this vector's lanes, in a fixed order."""
        pairs = self + self.shuffled(2)
        sums = pairs + pairs.shuffled(1)
        return Symbol(self.builder, self.builder.extract_element(sums.value, _INTEGER(0)))

    def __setitem__(self, index: "Symbol | int", number: "Symbol") -> None:
        self.builder.store(number.value, self._address(index))

    def load(self, index: "Symbol | int") -> "Symbol":
        """A vector of this contiguous array, from a flat index on."""
        address = self.builder.bitcast(self._address(index), _VECTOR.as_pointer())
        return Symbol(self.builder, self.builder.load(address, align=8, typ=_VECTOR))

    def store(self, index: "Symbol | int", vector: "Symbol") -> None:
        address = self.builder.bitcast(self._address(index), _VECTOR.as_pointer())
        self.builder.store(vector.value, address, align=8)

    def new_vector(self) -> "Symbol":
        """An array of one vector of zeros. It stays in a register, for a sum over a loop."""
        slot = cgutils.alloca_once_value(self.builder, _VECTOR(None))
        return Symbol(self.builder, self.builder.bitcast(slot, ir.DoubleType().as_pointer()))


def repeat(count: Symbol) -> Iterator[Symbol]:
    """`for counter in repeat(count)` emits its body once, in a loop from 0 to count - 1."""
    with cgutils.for_range(count.builder, count.value) as loop:
        yield Symbol(count.builder, loop.index)


def submasks(mask: Symbol) -> Iterator[Symbol]:
    """`for bits in submasks(mask)` emits a loop over each choice of the mask's bits, ascending."""
    builder = mask.builder
    start, body, end = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    bits = Symbol(builder, builder.phi(_INTEGER))
    bits.value.add_incoming(_INTEGER(0), start)
    yield bits
    # Subtracting the mask adds one, with the carry passed across the bits that it lacks.
    following = ((bits - mask) & mask).value
    bits.value.add_incoming(following, builder.block)
    builder.cbranch(builder.icmp_signed("==", following, _INTEGER(0)), end, body)
    builder.position_at_end(end)


def branches(choice: Symbol, count: int) -> Iterator[int]:
    """`for case in branches(choice, count)` emits its body for each case; only `choice` runs."""
    builder = choice.builder
    end = builder.append_basic_block()
    switch = builder.switch(choice.value, end)
    for case in range(count):
        block = builder.append_basic_block()
        switch.add_case(case, block)
        builder.position_at_end(block)
        yield case
        builder.branch(end)
    builder.position_at_end(end)


def _symbols(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A Numba value as a Symbol, or a tuple as a list of them."""
    if isinstance(kind, types.BaseTuple):
        parts = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        return [_symbols(context, builder, *part) for part in parts]
    if isinstance(kind, types.Array):
        value = context.make_array(kind)(context, builder, value).data
    return Symbol(builder, value)


def unrolled(function: Callable[..., None]) -> Callable[..., None]:
    """Let kernels call a function of Symbols, on 64-bit integers, contiguous arrays and tuples."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function(*_symbols(context, builder, signature.args[0], args[0]))
        return context.get_dummy_value()

    def typed(_: Any, *arguments: Any) -> Any:
        return types.void(types.StarArgTuple.from_types(arguments)), build

    return cast(Callable[..., None], extending.intrinsic(typed))
