"""The bare states of a cluster of units: all units in their ground states, or one in a flavour."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.models.bare_states import BareStates
from nlce.models.pauli import Hamiltonian, Pauli, Rotation, permuted_states
from nlce.models.spins import LETTERS, qubits_of, word_matrix
from nlce.models.units.preparation import preparation_of
from nlce.models.units.unit import Unit


@dataclass(frozen=True)
class UnitStates(BareStates):
    """The bare states of the `units`, of which number u lies on the sites members[u]."""

    units: tuple[Unit, ...]
    members: tuple[tuple[int, ...], ...]

    probe_letters = LETTERS

    def reference_identity(self) -> Any:
        return [
            [list(sites), unit.identity]
            for sites, unit in zip(self.members, self.units, strict=True)
        ]

    @cached_property
    def homes(self) -> list[tuple[int, int]]:
        """For each state, a unit and the number of its state. All other units are in state 0."""
        flavours = [
            (number, flavour + 1)
            for number, unit in enumerate(self.units)
            for flavour in range(unit.flavour_count)
        ]
        return [(0, 0), *flavours][: len(self)]

    @property
    def conserves_sz(self) -> bool:
        return self.units[0].flips is not None

    @cached_property
    def flips(self) -> list[int | None]:
        """Each state's total S - Sz, which is None if Sz is not conserved."""
        of_units = [unit.flips for unit in self.units if unit.flips is not None]
        if not of_units:
            return [None] * len(self)
        ground = sum(counts[0] for counts in of_units)
        return [ground + of_units[unit][state] - of_units[unit][0] for unit, state in self.homes]

    @cached_property
    def unit_qubits(self) -> list[tuple[int, ...]]:
        """The qubits of each unit."""
        of_sites = qubits_of(self.spins)
        return [sum((of_sites[site] for site in sites), ()) for sites in self.members]

    @cached_property
    def reference_moments(self) -> Reals:
        """The mean values of X, Y and Z in Φ0, as [site, letter]."""
        moments = np.empty((len(self.spins), 3))
        for unit, sites in zip(self.units, self.members, strict=True):
            moments[list(sites)] = unit.moments
        return moments

    @property
    def is_real(self) -> bool:
        return all(np.isrealobj(unit.states) for unit in self.units)

    @cached_property
    def _parities(self) -> list[int] | None:
        """Each state's parity, counted from that of Φ0, or None if one has none."""
        of_units = []
        for unit in self.units:
            odd = np.bitwise_count(np.arange(unit.qubit_states.shape[1])) % 2
            weights = np.abs(unit.qubit_states) ** 2 @ odd
            if np.abs(weights - weights.round()).max() > 1e-11:
                return None
            of_units.append(weights.round().astype(int).tolist())
        return [of_units[unit][state] ^ of_units[unit][0] for unit, state in self.homes]

    @property
    def have_parity(self) -> bool:
        return self._parities is not None

    def product(
        self, state: int, codes: Sequence[Integers], *, of_qubits: bool
    ) -> tuple[Integers, Array]:
        """The basis states in Φ[state] and their amplitudes, in the basis of spins or of qubits.

        codes[u] holds what each basis state of unit u adds to the code of the cluster's basis
        state.
        """
        found, amplitudes = np.zeros(1, int), np.ones(1)
        excited, flavour = self.homes[state]
        for number, unit in enumerate(self.units):
            vector = (unit.qubit_states if of_qubits else unit.states)[
                flavour * (number == excited)
            ]
            present = np.flatnonzero(vector)
            found = np.add.outer(codes[number][present], found).ravel()
            amplitudes = np.outer(vector[present], amplitudes).ravel()
        return found, amplitudes

    def _on_qubits(self, state: int) -> tuple[Integers, Array]:
        return self.product(state, list(map(permuted_states, self.unit_qubits)), of_qubits=True)

    def vector(self, state: int) -> Array:
        indices, amplitudes = self._on_qubits(state)
        vector = np.zeros(1 << self.qubits, float if self.is_real else complex)
        vector[indices] = amplitudes
        return vector

    def overlaps(self, vectors: Array) -> Array:
        parts = map(self._on_qubits, range(len(self)))
        return np.array([vectors[:, indices] @ amplitudes.conj() for indices, amplitudes in parts])

    def code(self, state: int) -> tuple[int, ...]:
        unit, flavour = self.homes[state]
        code = preparation_of(self.units[unit]).codes[flavour]
        return tuple(sorted(self.unit_qubits[unit][qubit] for qubit in code))

    @cached_property
    def preparation(self) -> list[Rotation]:
        return [
            (word.moved(qubits), angle)
            for unit, qubits in zip(self.units, self.unit_qubits, strict=True)
            for word, angle in preparation_of(unit).rotations
        ]

    @cached_property
    def _images(self) -> dict[tuple[int, ...], tuple[list[int], Array] | None]:
        return {}

    def _image(self, permutation: Sequence[int]) -> tuple[list[int], Array] | None:
        """The state that each state is moved to and the phases, or None if one is no bare state."""
        if (key := tuple(permutation)) not in self._images:
            self._images[key] = self._find_image(key)
        return self._images[key]

    def _find_image(self, permutation: tuple[int, ...]) -> tuple[list[int], Array] | None:
        numbers = {frozenset(qubits): number for number, qubits in enumerate(self.unit_qubits)}
        states, phases, common = [0], [1.0 + 0j], 1.0 + 0j
        for unit, qubits in zip(self.units, self.unit_qubits, strict=True):
            landing = [permutation[qubit] for qubit in qubits]
            if (target := numbers.get(frozenset(landing))) is None:
                return None
            order = tuple(map(self.unit_qubits[target].index, landing))
            if (matched := _matched(unit, self.units[target], order)) is None:
                return None
            flavours, factors = matched
            common *= factors[0]
            if self.particles:
                states += [self.homes.index((target, flavour)) for flavour in flavours[1:]]
                phases += list(factors[1:] / factors[0])
        return states, common * np.array(phases)

    def moved(self, state: int, permutation: Sequence[int]) -> int:
        image = self._image(permutation)
        assert image is not None
        return image[0][state]

    def phases(self, permutation: Sequence[int]) -> Array | None:
        image = self._image(permutation)
        return None if image is None else image[1]

    def lands_on(self, other: BareStates, permutation: Sequence[int]) -> bool:
        assert isinstance(other, UnitStates)
        there = {
            sites: unit.identity for sites, unit in zip(other.members, other.units, strict=True)
        }
        return all(
            there.get(tuple(permutation[site] for site in sites)) == unit.identity
            for sites, unit in zip(self.members, self.units, strict=True)
        )

    def sectors(self, hamiltonian: Hamiltonian) -> tuple[int, ...]:
        if counts := [count for count in self.flips if count is not None]:
            return tuple(counts[0] - count for count in counts)
        return tuple((hamiltonian.keeps_parity and self._parities) or [0] * len(self))

    def dressed_guess(self, state: int, ground: Array) -> Array:
        """Apply |flavour⟩⟨ground state| on the particle's unit, and project out `ground`."""
        number, flavour = self.homes[state]
        states, qubits = self.units[number].qubit_states, self.unit_qubits[number]
        # An axis of the reshaped vector is a qubit, the last one first.
        axes = [self.qubits - 1 - qubit for qubit in reversed(qubits)]
        front = list(range(len(axes)))
        tensor = np.moveaxis(ground.reshape((2,) * self.qubits), axes, front)
        created = np.outer(states[flavour], states[0].conj() @ tensor.reshape(states.shape[1], -1))
        guess: Array = np.moveaxis(created.reshape(tensor.shape), front, axes).ravel()
        result: Array = guess - ground * np.vdot(ground, guess)
        return result

    def transitions(self, states: Array, ground: Array) -> Array:
        amplitudes = np.zeros((len(states), len(self.spins), 3), complex)
        for (site, qubits), axis in itertools.product(enumerate(qubits_of(self.spins)), range(3)):
            probed = sum(Pauli(LETTERS[axis], (qubit,)).apply(ground) for qubit in qubits)
            amplitudes[:, site, axis] = (states @ np.conj(probed)).conj()
        return amplitudes

    def _factors(self, word: Pauli) -> list[tuple[int, Array]]:
        """Each unit on which a word of the spins acts, with its matrix in the unit's states."""
        parts = defaultdict(list)
        for letter, site in zip(word.letters, word.sites, strict=True):
            number = next(n for n, sites in enumerate(self.members) if site in sites)
            parts[number].append((letter, self.members[number].index(site)))
        found = []
        for number, part in parts.items():
            unit, (letters, sites) = self.units[number], zip(*part, strict=True)
            found.append((number, unit.elements(word_matrix(unit.spins, "".join(letters), sites))))
        return found

    def first_order(self, hamiltonian: Hamiltonian) -> tuple[float, Array]:
        """E0 = ⟨Φ0|H|Φ0⟩, and the matrix of H - E0 between the particles.

        A term A·B on two units changes a particle on the first by ⟨0|B|0⟩·(A - ⟨0|A|0⟩), and moves
        one from the second to the first by ⟨α|A|0⟩·⟨0|B|β⟩; and the same the other way round.
        """
        firsts = np.cumsum([0, *(unit.flavour_count for unit in self.units)])
        blocks = [slice(first, stop) for first, stop in itertools.pairwise(firsts)]
        energy, matrix = 0.0, np.zeros((firsts[-1],) * 2, complex)
        for word, coefficient in hamiltonian.terms:
            factors = self._factors(word)
            means = [factor[0, 0].real for _, factor in factors]
            energy += coefficient * float(np.prod(means))
            other_means = means[::-1] if len(means) == 2 else [1.0]
            for (unit, factor), other_mean in zip(factors, other_means, strict=True):
                change = factor[1:, 1:] - factor[0, 0] * np.eye(len(factor) - 1)
                matrix[blocks[unit], blocks[unit]] += coefficient * other_mean * change
            for (target, creating), (source, removing) in itertools.permutations(factors, 2):
                hop = np.outer(creating[1:, 0], removing[0, 1:])
                matrix[blocks[target], blocks[source]] += coefficient * hop
        return energy, matrix

    def are_exact(self, hamiltonian: Hamiltonian) -> bool:
        """A lone unit is exact, and so is a saturated state with Sz and with all its magnons."""
        if len(self.units) == 1:
            return True
        return any(
            all(
                unit.flips is not None
                and [abs(count - end * sum(unit.spins)) for count in unit.flips]
                == [0] + [1] * len(unit.spins)
                for unit in self.units
            )
            for end in (0, 1)
        )


@cache
def _matched(source: Unit, target: Unit, order: tuple[int, ...]) -> tuple[list[int], Array] | None:
    """Which state of `target` each state of `source` is once its qubit i is qubit order[i].

    It gives their numbers and phases, or None unless they match one to one, the ground states too.
    """
    if source.flavour_count != target.flavour_count:
        return None
    overlaps = source.qubit_states @ target.qubit_states[:, permuted_states(order)].conj().T
    partners = np.abs(overlaps).argmax(axis=1)
    phases = overlaps[np.arange(len(overlaps)), partners]
    return None if partners[0] or np.abs(phases).min() < 1 - 1e-11 else (partners.tolist(), phases)
