"""The statevector simulator, which evolves several states through a circuit and differentiates."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np

from nlce.arrays import Array, Reals
from nlce.compiled import aligned
from quantum.circuit import Circuit
from quantum.simulators.evolution import Evolution
from quantum.simulators.frame import Frame, States
from quantum.simulators.operator import Operator

_T = TypeVar("_T")
# A function that says how many cores may be used right now.
Cores = Callable[[], int]
# Gates times amplitudes, below which handing a state to a thread costs more than it saves.
_THREAD_WORK = 400_000
# Doubles between two buffers. Without them, equal places in a state and in its cotangent would
# lie a power of two apart, and compete for the same few slots of the cache.
_PADDING = 272


def one_core() -> int:
    return 1


def frame_for(circuit: Circuit, *, parity: bool) -> Frame:
    """The frame in which the circuit runs fastest.

    `parity` promises that all states and operators to come respect the parity ΠZ.
    """
    halved = parity and circuit.keeps_parity and circuit.sites > 3
    return Frame(circuit.sites, x_basis=circuit.sites > 4 and _is_ising(circuit), halved=halved)


def _is_ising(circuit: Circuit) -> bool:
    """Whether each gate is a single Z or is made of X's, and so diagonal in the X basis."""
    words = {gate.word.letters for gate in circuit.gates}
    return all(letters == "Z" or set(letters) == {"X"} for letters in words)


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="nlce-state")


class Simulator:
    """Evolves the states of a frame through one circuit, and gives gradients by its angles.

    Each state is evolved by one thread, so no result depends on the number of cores.
    """

    def __init__(self, circuit: Circuit, frame: Frame, cores: Cores = one_core) -> None:
        self.circuit, self.frame = circuit, frame
        self._evolution = Evolution(circuit, frame)
        self._cores = cores if len(circuit.gates) * frame.size > _THREAD_WORK else one_core
        self._buffers: list[Reals] = []

    def evolve(self, angles: Reals, states: States) -> States:
        """U(angles) applied to each state."""
        self._evolution.set_turns(self.circuit.per_gate(angles))
        starts = np.ascontiguousarray(states.values, complex)
        result = states.empty_like().values

        def evolve_row(row: int, buffers: Reals) -> None:
            self._evolution.forward(starts[row], states.odd[row], result[row], buffers)

        self._for_each_row(evolve_row, len(result))
        return states.like(result)

    def gradient(self, evolved: States, cotangents: Array, counts: Reals | None = None) -> Reals:
        """Σ 2·Re⟨cotangent|∂ state⟩ for each angle, where `evolved` is what `evolve` returned last.

        That is the gradient of a cost whose derivatives by the bras ⟨state| are the cotangents.
        With `counts`, each state enters the sum that many times.
        """
        states = np.ascontiguousarray(evolved.values, complex)
        cotangents = np.ascontiguousarray(cotangents, complex)

        def slopes_of_row(row: int, buffers: Reals) -> Reals:
            return self._evolution.backward(states[row], evolved.odd[row], cotangents[row], buffers)

        return self._total(self._for_each_row(slopes_of_row, len(cotangents)), counts)

    def energy(
        self, angles: Reals, starts: States, operator: Operator, counts: Reals
    ) -> tuple[float, Reals]:
        """Σ count·⟨state|H|state⟩ over the evolved states, and its gradient.

        This is `evolve`, the operator and `gradient` in one. It takes each state there and back
        before it begins the next, so that the state stays in the cache and its layers can be kept.
        """
        self._evolution.set_turns(self.circuit.per_gate(angles))
        values = np.ascontiguousarray(starts.values, complex)

        def energy_of_row(row: int, buffers: Reals) -> tuple[float, Reals]:
            return self._evolution.round_trip(values[row], starts.odd[row], operator, buffers)

        energies, slopes = zip(*self._for_each_row(energy_of_row, len(values)), strict=True)
        return float(np.sum(counts * energies)), self._total(slopes, counts)

    def _total(self, slopes: Sequence[Reals], counts: Reals | None) -> Reals:
        """The gradient by the angles, from each state's slopes by the gates."""
        weighted = np.array(slopes) if counts is None else counts[:, None] * np.array(slopes)
        return self.circuit.per_angle(weighted.sum(axis=0))

    def _for_each_row(self, work: Callable[[int, Reals], _T], count: int) -> list[_T]:
        """The results of `work` for rows 0 to count - 1. Each thread has its buffers to lend."""
        threads = max(1, min(self._cores(), count))
        while len(self._buffers) < threads:
            length = 2 * self.frame.size
            self._buffers.append(
                aligned(self._evolution.buffer_count, length + _PADDING)[:, :length]
            )
        if threads == 1:
            return [work(row, self._buffers[0]) for row in range(count)]

        def share(thread: int) -> list[_T]:
            return [work(row, self._buffers[thread]) for row in range(thread, count, threads)]

        shares = list(_pool(threads).map(share, range(threads)))
        return [shares[row % threads][row // threads] for row in range(count)]
