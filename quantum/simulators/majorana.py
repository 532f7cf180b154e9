"""A simulator for circuits on an open Ising chain, whose effort is polynomial in the length N.

On such a chain every gate is a plane rotation of 2N Majorana operators, so a circuit is one
orthogonal 2N×2N matrix. The conventions are those of `nlce.exact.fermions`.
"""

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.compiled import kernel
from nlce.exact import fermions
from nlce.models.pauli import Hamiltonian
from quantum.circuit import Circuit


class MajoranaSimulator:
    """Simulates the state U|0…0⟩ of one chain.

    The costs of the excited states are multiples of this state's, so they need no simulation.
    """

    def __init__(self, circuit: Circuit, hamiltonian: Hamiltonian) -> None:
        self._circuit = circuit
        self._planes = np.array([fermions.plane(gate.word) for gate in circuit.gates], dtype=int)
        self._coupling = fermions.coupling_matrix(hamiltonian)

    def rotation(self, angles: Reals) -> Reals:
        """The orthogonal matrix by which the circuit mixes the Majorana operators."""
        return self._run(angles)[0]

    def _run(self, angles: Reals) -> tuple[Reals, Reals]:
        return _rotate(2 * self._circuit.sites, self._planes, 2 * self._circuit.per_gate(angles))

    def _blocks(self, rotation: Reals) -> tuple[Array, Array]:
        """H in the circuit's own modes: the one-body block, and the one that creates pairs."""
        modes = fermions.creators(rotation)
        image = 4j * modes.conj().T @ self._coupling
        return image @ modes, image @ modes.conj()

    def cost(self, angles: Reals, *, variance: bool) -> tuple[float, Reals]:
        """The energy or the variance, with its gradient."""
        rotation, generators = self._run(angles)
        # H and the vacuum, as antisymmetric matrices of the operators at the circuit's input.
        coupling = rotation.T @ self._coupling @ rotation
        vacuum = np.kron(np.eye(self._circuit.sites), [[0.0, 1.0], [-1.0, 0.0]])
        if variance:
            pairing = (coupling + vacuum @ coupling @ vacuum) / 2
            value, derivative = np.sum(pairing**2), 2 * pairing
        else:
            value, derivative = -np.sum(vacuum * coupling) / 2, -vacuum / 2
        # torque[a, b] is the slope of the cost under a small rotation in the plane of a and b.
        torque = coupling @ derivative - derivative @ coupling
        slopes = np.sum((generators[:, 0] @ torque) * generators[:, 1], axis=1)
        return float(value), self._circuit.per_angle(-4 * slopes)

    def refined(self, angles: Reals) -> Reals:
        """The rotation after one first-order step against the remaining pair creation."""
        rotation = self.rotation(angles)
        one_body, pairing = self._blocks(rotation)
        energies, vectors = np.linalg.eigh(one_body)
        pairing = vectors.conj().T @ pairing @ vectors.conj()
        mixing = np.arctan2(2 * np.abs(pairing), energies[:, None] + energies) / 2
        modes = fermions.creators(rotation) @ vectors
        modes = modes + modes.conj() @ (mixing * np.exp(-1j * np.angle(pairing))).T
        rotation[:, 0::2], rotation[:, 1::2] = 2 * modes.real, -2 * modes.imag
        left, _, right = np.linalg.svd(rotation)
        result: Reals = left @ right
        return result


@kernel
def _rotate(size: int, planes: Integers, turns: Reals) -> tuple[Reals, Reals]:
    """The product of the rotations, and each gate's plane as seen from the circuit's input."""
    rotation, generators = np.eye(size), np.empty((len(planes), 2, size))
    for gate in range(len(planes)):
        cos, sin = np.cos(turns[gate]), np.sin(turns[gate])
        first, second = rotation[planes[gate]], rotation[planes[gate] + 1]
        for at in range(size):
            a, b = first[at], second[at]
            generators[gate, 0, at], generators[gate, 1, at] = a, b
            first[at], second[at] = cos * a + sin * b, cos * b - sin * a
    return rotation, generators
