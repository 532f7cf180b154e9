"""A cluster's poles from its ground-state circuit, by diagonalising H in its tangent space.

The space is that of Chen, Huang, Zhou, Schuch, Cao and Yang (2025), less the trained state ψ. It
holds every δσ|ψ⟩, so the poles have the zeroth and first moments of ψ's own correlations.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nlce.arrays import Array, Reals
from nlce.exact.lanczos import Lanczos, Seen
from nlce.linear_algebra import inner, orthonormal
from nlce.models.pauli import Pauli
from nlce.models.spins import LETTERS, qubits_of
from nlce.poles import LADDER, Poles, Response, probed_operators
from quantum.simulators.frame import Frame, States
from quantum.simulators.insertions import NOTHING, Insertion, inserted_states, words_within
from quantum.simulators.operator import Operator
from quantum.simulators.statevector import Cores, frame_for, one_core
from quantum.training.vqe import Vqe

# The inserted states are linearly dependent. A direction shorter than this is rounding error.
_DEPENDENT = 1e-6
# The Lanczos steps that refine the ground state, and those that give the check's poles.
_GROUND_STEPS, _CHECK_STEPS = 40, 24


@dataclass(frozen=True)
class ClusterTangent:
    """The tangent space of a cluster's ground-state circuit.

    Inserted words span at most `support` joined qubits. Without `every_layer` they act only after
    the last layer.
    """

    vqe: Vqe
    support: int
    every_layer: bool

    def identity(self) -> Any:
        """What decides the space, beside the circuit."""
        return self.support, self.every_layer, self._letters

    @cached_property
    def _has_parity(self) -> bool:
        vqe = self.vqe
        return (
            vqe.cluster.hamiltonian.keeps_parity
            and vqe.bare.have_parity
            and vqe.circuit.keeps_parity
        )

    def sector(self, word: Pauli) -> tuple[bool, bool]:
        """Whether a word is odd under half turns about Z and about X, where these keep ψ.

        States whose words differ in this are orthogonal, and H does not link them.
        """
        is_singlet = self.vqe.cluster.model.reference.triplets
        odd_about_z = (self._has_parity or is_singlet) and not word.keeps_parity
        return odd_about_z, is_singlet and word.signs.bit_count() % 2 == 1

    @cached_property
    def _letters(self) -> str:
        """The letters of which the probed operators are made."""
        return "Z" if self.vqe.cluster.model.reference.triplets else LETTERS

    @cached_property
    def insertions(self) -> tuple[Insertion, ...]:
        """That of ψ itself, and then those in the sectors that a single spin reaches."""
        last, reached = (
            self.vqe.circuit.layers,
            {self.sector(Pauli(x, (0,))) for x in self._letters},
        )
        words = words_within(self.vqe.cluster.hamiltonian, self.support)
        layers = range(last + 1) if self.every_layer else [last]
        found = (Insertion(*pair) for pair in itertools.product(layers, words))
        return NOTHING, *(each for each in found if self.sector(each.word) in reached)

    @cached_property
    def sectors(self) -> list[list[int]]:
        """The numbers of the insertions in each sector, without that of ψ."""
        found: dict[tuple[bool, bool], list[int]] = {}
        for number, (_, word) in enumerate(self.insertions[1:], 1):
            found.setdefault(self.sector(word), []).append(number)
        return list(found.values())

    @cached_property
    def probes(self) -> Array:
        """The states O|ψ⟩ as sums of the inserted ones, as [insertion, site, probed operator]."""
        cluster, last = self.vqe.cluster, self.vqe.circuit.layers
        sums = np.zeros((len(self.insertions), cluster.sites, 3))
        site_of = {
            qubit: site for site, own in enumerate(qubits_of(cluster.spins)) for qubit in own
        }
        for row, (layer, word) in zip(sums, self.insertions, strict=True):
            if layer == last and len(word.sites) == 1:
                row[site_of[word.sites[0]], LETTERS.index(word.letters)] = 1
        operators = probed_operators(triplets=cluster.model.reference.triplets)
        result: Array = sums @ LADDER[list(operators)].T
        return result

    def response(self, angles: Reals, cores: Cores = one_core) -> Response:
        """The poles at these angles, with those of the refined state as their check."""
        frame = Frame(self.vqe.cluster.qubits)
        operator = Operator(self.vqe.cluster.hamiltonian, frame)

        def apply(rows: Array) -> Array:
            padded = rows if rows.shape[1] == frame.size else frame.encode(rows).values
            images = operator(States(padded, np.zeros(len(rows), int))).values
            return np.ascontiguousarray(images[:, : rows.shape[1]])

        ground = self._states([0], angles, cores)[0]
        energy, parts = np.vdot(ground, apply(ground[None])[0]).real, []
        for numbers in self.sectors:
            basis = orthonormal(self._states(numbers, angles, cores), [ground[None]], _DEPENDENT)
            if len(basis):
                energies, vectors = np.linalg.eigh(inner(basis, apply(basis)))
                amplitudes = vectors.conj().T @ inner(basis, self._probed(ground, numbers))
                parts.append(self._poles(Seen(energies - energy, amplitudes), numbers))
        return Response(Poles.joined(parts), Poles.joined(self._refined(apply, ground)))

    def _states(self, numbers: list[int], angles: Reals, cores: Cores) -> Array:
        circuit, chosen = self.vqe.circuit, [self.insertions[number] for number in numbers]
        frame, start = frame_for(circuit, parity=self._has_parity), self.vqe.bare.vector(0)
        return np.vstack(list(inserted_states(circuit, frame, start, angles, chosen, cores)))

    def _probed(self, state: Array, numbers: list[int]) -> Array:
        """δσ|state⟩ for those of these insertions of which the probed operators are made."""
        images = np.array([self.insertions[n].word.apply(state) for n in self._single(numbers)])
        result: Array = images - np.outer(images @ state.conj(), state)
        return result

    def _single(self, numbers: list[int]) -> list[int]:
        return [number for number in numbers if self.probes[number].any()]

    def _poles(self, seen: Seen, numbers: list[int]) -> Poles:
        """Levels with their amplitudes from the `_probed` states, as poles."""
        return Poles(
            seen.energies, np.tensordot(seen.amplitudes, self.probes[self._single(numbers)], 1)
        )

    def _refined(self, apply: Callable[[Array], Array], trained: Array) -> Iterator[Poles]:
        """Better poles from Lanczos steps on the trained state. They serve error bars alone."""
        blocks = [trained[None]]
        while len(blocks) < _GROUND_STEPS and len(
            new := orthonormal(apply(blocks[-1]), blocks, 1e-11 * self.vqe.scale)
        ):
            blocks.append(new)
        basis = np.vstack(blocks)
        energies, vectors = np.linalg.eigh(inner(basis, apply(basis)))
        # Rounding may lead into other sectors, whose levels the trained state has no part in.
        lowest = int(np.argmax(np.abs(vectors[0]) > 1e-5))
        ground = vectors[:, lowest] @ basis
        del blocks, basis
        for numbers in self.sectors:
            seen = Lanczos(apply, self._probed(ground, numbers), _CHECK_STEPS).levels()
            yield self._poles(seen._replace(energies=seen.energies - energies[lowest]), numbers)
