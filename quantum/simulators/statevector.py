"""The statevector simulator: picks the fastest kernel that a circuit allows, and drives it."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np

from nlce.arrays import Array, Reals
from nlce.compiled import aligned
from quantum.circuit import Circuit
from quantum.simulators import ising
from quantum.simulators.blocks import pack, unpack
from quantum.simulators.frame import Frame, States
from quantum.simulators.general import GeneralKernel

_T = TypeVar("_T")
# How many cores may be used right now.
Cores = Callable[[], int]
# Gates times amplitudes, below which handing a state to a thread costs more than it saves.
_THREAD_WORK = 400_000


def one_core() -> int:
    return 1


def frame_for(circuit: Circuit, *, parity: bool) -> Frame:
    """The best frame. `parity` says that all states and operators to come respect it."""
    halved = parity and circuit.keeps_parity and circuit.sites > 3
    return Frame(circuit.sites, x_basis=ising.suits(circuit), halved=halved)


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="nlce-state")


class Simulator:
    """Each state is evolved by itself, so no result depends on the number of cores."""

    def __init__(self, circuit: Circuit, frame: Frame, cores: Cores = one_core) -> None:
        self.circuit, self.frame = circuit, frame
        self._kernel = (ising.IsingKernel if frame.x_basis else GeneralKernel)(circuit, frame)
        self._cores = cores if len(circuit.gates) * frame.size > _THREAD_WORK else one_core
        self._buffers: list[Reals] = []

    def evolve(self, angles: Reals, states: States) -> States:
        """U(angles) on each state."""
        self._kernel.set_angles(self.circuit.per_gate(angles))
        result = np.empty_like(states.values)

        def one(row: int, buffer: Reals) -> None:
            pack(states.values[row], buffer[0])
            self._kernel.forward(buffer[0], states.odd[row])
            unpack(buffer[0], result[row])

        self._each(one, len(result))
        return states.like(result)

    def gradient(self, evolved: States, cotangents: Array) -> Reals:
        """Σ 2·Re⟨cotangent|∂ state⟩ by the adjoint method, for what `evolve` returned last."""

        def one(row: int, buffer: Reals) -> Reals:
            pack(evolved.values[row], buffer[0])
            pack(cotangents[row], buffer[1])
            return self._kernel.backward(buffer[0], buffer[1], buffer[2], evolved.odd[row])

        return self.circuit.per_angle(np.sum(self._each(one, len(cotangents)), axis=0))

    def _each(self, work: Callable[[int, Reals], _T], count: int) -> list[_T]:
        threads = max(1, min(self._cores(), count))
        while len(self._buffers) < threads:
            # The padding keeps a state and its cotangent out of the same cache sets.
            size = 2 * self.frame.size
            self._buffers.append(aligned(3, size + 272)[:, :size])
        if threads == 1:
            return [work(row, self._buffers[0]) for row in range(count)]

        def share(thread: int) -> list[_T]:
            return [work(row, self._buffers[thread]) for row in range(thread, count, threads)]

        shares = list(_pool(threads).map(share, range(threads)))
        return [shares[row % threads][row // threads] for row in range(count)]
