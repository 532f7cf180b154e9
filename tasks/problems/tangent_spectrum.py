"""The record of the levels in the tangent spaces of a torus."""

from dataclasses import dataclass
from typing import Any

from nlce.record import Record
from quantum.rings.tangent import Tangent, joined
from tasks.problems.exact_spectrum import spectrum_memory, spectrum_record
from tasks.problems.problem import Context, Problem
from tasks.problems.ring_state import RingState
from tasks.problems.torus import vector_bytes


@dataclass(frozen=True)
class TangentSpectrum(Problem):
    """Finds a torus's low levels in the tangent spaces of trained circuits.

    A tangent space is spanned by the states that arise when one local operator is inserted into the
    circuit, and H is diagonalised within it (Chen, Huang, Zhou, Schuch, Cao and Yang, 2025). Each
    of the `parts` pairs a trained state with such a space, and their levels are joined into one
    spectrum.
    """

    kind = "tangent spectrum"
    parts: tuple[tuple[RingState, Tangent], ...]
    levels: int

    def identity(self) -> Any:
        parts = [
            (state.key, tangent.support, tangent.every_layer, tangent.parity)
            for state, tangent in self.parts
        ]
        return parts, self.levels

    @property
    def needs(self) -> tuple[Problem, ...]:
        return tuple(state for state, _ in self.parts)

    def solve(self, context: Context) -> Record:
        found = []
        for state, tangent in self.parts:
            angles = context.read(state).arrays["angles"]
            found.append(tangent.levels(angles, self.levels, context.progress.cores))
            context.say(f"{len(found)} of {len(self.parts)} tangent spaces are solved")
        levels = joined(found)
        _, tangent = self.parts[0]  # all parts are on the same torus
        spectrum = tangent.torus.labelled(levels.energies, levels.states)
        return spectrum_record(spectrum, levels.variances)

    @property
    def work(self) -> float:
        state, tangent = self.parts[0]
        return 1e-4 * 2.0**state.preparation.cluster.sites * tangent.support**2

    @property
    def memory(self) -> int:
        """The bytes of the inserted states, of the matrices between them, and of the levels."""
        tangent = self.parts[0][1]
        cluster, count = tangent.preparation.cluster, len(tangent.insertions(reduced=True))
        spans = vector_bytes(cluster, 0.8 * count + 130) + 64 * count**2
        return spans + spectrum_memory(cluster, self.levels)
