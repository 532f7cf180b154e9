"""Measuring a cluster's poles: the matrices between the states of its tangent space, from shots.

Words that are inserted within the circuit take Hadamard tests, as on a ring. Words P and Q after
its last layer need only mean values in the trained state ψ itself. Their overlap is ⟨P·Q⟩, and if ψ
is an eigenstate, H - E0 has the element ⟨P·[H, Q] + [P, H]·Q⟩/2. The commutators hold only the few
terms of H that touch a word, so the noise does not grow with the cluster.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nlce.arrays import Array, Reals
from nlce.errors import SolverError
from nlce.models.pauli import Hamiltonian, Pauli
from nlce.poles import LADDER, Poles, Response
from nlce.subspace import Solution, Subspace
from quantum.measurement.cluster import ClusterSubject
from quantum.measurement.experiment import Experiment, Form, Index, Matrices, Product, scaled
from quantum.measurement.inserted import Inserted, norm_noise
from quantum.simulators.insertions import permuted
from quantum.training.costs import Cost
from quantum.training.response import ClusterTangent

# A measured direction counts if its squared length is this many times the noise of the norm.
_CLEAR_OF_NOISE = 8
# The directions that do not count may hold this much weight, times 2S. A spin flip holds 2 of it.
_MOST_LOST = 0.7
_MOST_REPLICAS = 48
# A gate's error strikes two qubits at once, and a word that holds both is damped only once, where
# the correction counts it twice. Products of inserted words are long, so their damping is in doubt
# by this part however shallow the circuit is. The part is fitted on fake_kingston.
_LEAST_DOUBT = 0.4
# In sharing out shots, a state that no spin makes by itself counts for this much.
_MINOR = 0.3
# A sum of words with complex coefficients.
_Words = dict[Pauli, complex]


@dataclass(frozen=True)
class ResponseSubject:
    """The `tangent` space of a cluster whose circuit is that of `ground`."""

    ground: ClusterSubject
    tangent: ClusterTangent

    @property
    def angles(self) -> Reals:
        return self.ground.angles

    @cached_property
    def _inserted(self) -> Inserted:
        vqe, insertions = self.tangent.vqe, self.tangent.insertions
        shifts = permuted(insertions, self.ground.symmetries)
        sectors = tuple(self.tangent.sector(word) for _, word in insertions)
        start = tuple(vqe.bare.circuit(0))
        return Inserted(start, vqe.circuit, vqe.cluster.hamiltonian, insertions, shifts, sectors)

    def experiment(self, *, zne: bool) -> Experiment:
        """The circuits for "hamiltonian", and for "norm" less the identity. State 0 is ψ."""
        if self.tangent.every_layer:
            return self._inserted.experiment(self.angles, zne=zne)
        inserted, elements = self._inserted, self._elements
        shape = (len(inserted.insertions),) * 2
        shapes: dict[str, Index] = {"hamiltonian": shape, "norm": shape}
        experiment = Experiment(inserted.circuit.sites, shapes, zne=zne, least_doubt=_LEAST_DOUBT)
        steps = inserted.steps(self.angles, [])
        means = {
            word: experiment.measure(steps, basis, (Product(1.0, word.sites),))
            for word, basis in shared_bases(set().union(*elements.values())).items()
        }
        for (name, a, b), words in elements.items():
            form: Form = [
                part for word, value in words.items() for part in scaled(value, means[word])
            ]
            places = [(shift[a], shift[b]) for shift in inserted.shifts]
            experiment.element(name, form, places, hermitian=True)
        return experiment

    @cached_property
    def _elements(self) -> dict[tuple[str, int, int], _Words]:
        """The words whose means make each element that no symmetry gives, after the last layer."""
        inserted, is_real = self._inserted, self.tangent.vqe.cluster.is_real
        words = [word for _, word in inserted.insertions]
        commutators = [_commutator(inserted.hamiltonian, word) for word in words]
        found: dict[tuple[str, int, int], _Words] = {}
        for a, b in itertools.combinations_with_replacement(range(len(words)), 2):
            first = min(sorted((shift[a], shift[b])) for shift in inserted.shifts)
            if inserted.sectors[a] != inserted.sectors[b] or first != [a, b]:
                continue
            if a != b:
                found["norm", a, b] = _product({words[a]: 1}, {words[b]: 1})
            if a:
                halves = (
                    _product({words[a]: 0.5}, commutators[b]),
                    _product(commutators[a], {words[b]: -0.5}),
                )
                found["hamiltonian", a, b] = _summed(
                    itertools.chain(*(half.items() for half in halves))
                )
        found["hamiltonian", 0, 0] = dict(inserted.hamiltonian.terms)
        # A word with an odd number of Y is imaginary, and has no mean in a real state.
        real = {
            key: {
                word: value
                for word, value in sums.items()
                if not (is_real and word.letters.count("Y") % 2)
            }
            for key, sums in found.items()
        }
        return {key: sums for key, sums in real.items() if sums}

    def _centred(self, matrices: Matrices) -> tuple[Array, Array]:
        """The overlaps and H - E0, between the states less their parts along ψ."""
        hamiltonian = matrices["hamiltonian"]
        norm = matrices["norm"] + np.eye(len(hamiltonian))
        less_ground = np.eye(len(norm)) - np.outer(np.eye(len(norm))[0], norm[0])
        if self.tangent.every_layer:
            hamiltonian = (
                less_ground.conj().T @ (hamiltonian - hamiltonian[0, 0].real * norm) @ less_ground
            )
        return less_ground.conj().T @ norm @ less_ground, hamiltonian

    def _poles(self, matrices: Matrices, counts: Sequence[int]) -> Poles:
        """The levels among the longest directions, of which each sector gives its count."""
        (norm, hamiltonian), parts = self._centred(matrices), []
        for numbers, count in zip(self.tangent.sectors, counts, strict=True):
            block = np.ix_(numbers, numbers)
            squares, directions = np.linalg.eigh(norm[block])
            is_kept = (np.arange(len(numbers)) >= len(numbers) - count) & (squares > 1e-10)
            basis = directions[:, is_kept] / np.sqrt(squares[is_kept])
            energies, vectors = np.linalg.eigh(basis.conj().T @ hamiltonian[block] @ basis)
            overlaps = (basis @ vectors).conj().T @ norm[block]
            parts.append(Poles(energies, np.tensordot(overlaps, self.tangent.probes[numbers], 1)))
        return Poles.joined(parts)

    def _subspace(self, matrices: Matrices) -> Subspace:
        """The energy of ψ, and its moments. Those of a singlet vanish."""
        means = np.tensordot(matrices["norm"][0], self.tangent.probes, 1)
        moments = (means @ LADDER.conj()).real if means.shape[1] == 3 else np.zeros((len(means), 3))
        return Subspace(
            np.ones((1, 1)), matrices["hamiltonian"][:1, :1].real, np.eye(1), None, moments
        )

    def _refuse_lost_particles(self, norm: Array, poles: Poles) -> None:
        """Refuse poles that lack much of the spins' weight, since their G has no inverse."""
        probes, amplitudes = (
            each.reshape(len(each), math.prod(each.shape[1:]))
            for each in (self.tangent.probes, poles.amplitudes)
        )
        lost = probes.conj().T @ norm @ probes - amplitudes.conj().T @ amplitudes
        cluster = self.tangent.vqe.cluster
        if np.linalg.eigvalsh(lost)[-1] > _MOST_LOST * max(cluster.spins):
            raise SolverError(
                f"the noise of the shots hides a particle of a cluster of {cluster.sites} sites, "
                "so it has no Green's function. Raise device.shots or device.qpu_seconds, which "
                "adds to the stored shots, or lower spectrum.support"
            )

    def solution(self, stacks: Matrices, shots: Matrices) -> Solution:
        """The solution from stacks that hold the measured matrices, and then copies of them.

        The overlaps are singular, so only the directions count that stand clear of their noise,
        which the resampled stacks `shots` show. The measured overlaps alone choose them. The check
        has as many directions without any noise, and serves to estimate what the others would add.
        """
        measured, *copies = (
            {name: stack[copy] for name, stack in stacks.items()}
            for copy in range(min(len(stacks["norm"]), 1 + _MOST_REPLICAS))
        )
        norm, counts = self._centred(measured)[0], []
        for numbers in self.tangent.sectors:
            block = np.ix_(numbers, numbers)
            noise = norm_noise(shots["norm"][: 1 + _MOST_REPLICAS, numbers][..., numbers])
            squares = np.linalg.eigvalsh(norm[block])
            counts.append(int((squares > _CLEAR_OF_NOISE * noise).sum()))
        poles = self._poles(measured, counts)
        self._refuse_lost_particles(norm, poles)
        experiment = self.experiment(zne=False)
        ideal = experiment.matrices(experiment.design @ experiment.ideal()[0][:, None])
        response = Response(
            poles,
            self._poles({name: stack[0] for name, stack in ideal.items()}, counts),
            tuple(self._poles(copy, counts) for copy in copies),
        )
        replicas = tuple(map(self._subspace, copies))
        return Solution(self._subspace(measured), replicas=replicas, response=response)

    @cached_property
    def importance(self) -> Matrices:
        """About how far an error of 1 in each element moves a band."""
        cluster = self.tangent.vqe.cluster
        net_weight = math.hypot(*(where.weight for where in self.ground.embeddings))
        of_states = np.where(self.tangent.probes.any(axis=(1, 2)), 1.0, _MINOR)
        weights = net_weight * np.outer(of_states, of_states) / 2
        # A level feels an error in the norm times its energy.
        cost = (
            cluster.hamiltonian.norm_bound / 2
            if self.tangent.every_layer
            else 2 * self.tangent.vqe.scale
        )
        return {"hamiltonian": weights, "norm": cost * weights}

    def effect(self, matrices: Matrices) -> Array:
        return np.ravel([weights * matrices[name] for name, weights in self.importance.items()])

    def part(self, matrices: Matrices) -> Array:
        return self.effect(matrices)

    def cost_experiment(self, points: Sequence[Reals], *, zne: bool) -> Experiment:
        return self.ground.cost_experiment(points, zne=zne)

    def costs(self, matrices: Matrices) -> Reals:
        return self.ground.costs(matrices)

    def simulated_cost(self) -> Cost:
        return self.ground.simulated_cost()


def _summed(terms: Iterable[tuple[Pauli, complex]]) -> _Words:
    total: _Words = defaultdict(complex)
    for word, value in terms:
        total[word] += value
    return {word: value for word, value in total.items() if value}


def _product(left: _Words, right: _Words) -> _Words:
    pairs = itertools.product(left.items(), right.items())
    products = ((*one.times(other), x * y) for (one, x), (other, y) in pairs)
    return _summed((word, phase * value) for word, phase, value in products)


def _commutator(hamiltonian: Hamiltonian, word: Pauli) -> _Words:
    """[H, P], which is 2·T·P summed over the terms T that anticommute with P."""
    terms = ((term, 2 * value) for term, value in hamiltonian.terms if not term.commutes(word))
    return _product(dict(terms), {word: 1})


def shared_bases(words: Iterable[Pauli]) -> dict[Pauli, dict[int, str]]:
    """For each word, a basis in which it is read. The longest come first, and others join them."""
    ordered = sorted(words, key=lambda word: (-len(word.sites), word))
    flips, signs = np.zeros((2, len(ordered)), int)
    numbers = []
    for word in ordered:
        own_flips, own_signs = word.flips, word.signs
        clashes = (
            ((flips ^ own_flips) | (signs ^ own_signs)) & (flips | signs) & (own_flips | own_signs)
        )
        numbers.append(number := int(np.argmin(clashes != 0)))
        flips[number] |= own_flips
        signs[number] |= own_signs
    full = [Pauli.from_masks(int(flips[n]), int(signs[n])) for n in range(max(numbers) + 1)]
    bases = [dict(zip(word.sites, word.letters, strict=True)) for word in full]
    return {word: bases[number] for word, number in zip(ordered, numbers, strict=True)}
