"""How far a trained state on a ring is from an eigenstate, found without an exact solution."""

from typing import Any

import numpy as np
import scipy.linalg

from nlce.arrays import Array
from nlce.models.pauli import Hamiltonian
from quantum.simulators.frame import Frame
from quantum.simulators.operator import Operator

_STEPS = 40


def energy_error(variance: Any, scale: float) -> Any:
    """A level's error from its variance, if the states mixed in lie at least one coupling away.

    It is never more than the standard deviation, which bounds the distance to an exact level.
    """
    return np.minimum(variance / scale, np.sqrt(variance))


def refined_state(hamiltonian: Hamiltonian, start: Array) -> tuple[float, Array]:
    """The lowest energy that a few Lanczos steps reach from `start`, and its state."""
    frame = Frame(hamiltonian.sites)
    operator, state = Operator(hamiltonian, frame), frame.encode(start[None])
    basis = np.empty((_STEPS, frame.size), complex)
    basis[0] = state.values[0] / np.linalg.norm(state.values)
    diagonal: list[float] = []
    beside: list[float] = []
    for step in range(_STEPS):
        image = operator(state.like(basis[step : step + 1])).values[0]
        diagonal.append(np.vdot(basis[step], image).real)
        for _ in range(2):  # the second pass removes the rounding of the first
            image -= (basis[: step + 1] @ image.conj()).conj() @ basis[: step + 1]
        length = float(np.linalg.norm(image))
        energies, vectors = scipy.linalg.eigh_tridiagonal(np.array(diagonal), np.array(beside))
        # Rounding lets in levels of other symmetries. Most have no weight in the start, and
        # projecting the start on the level removes those that are degenerate with it.
        lowest = energies[np.argmax(vectors[0] ** 2 > 1e-14)]
        level = vectors[:, np.abs(energies - lowest) < 1e-9 * hamiltonian.norm_bound]
        coefficients = level @ level[0] / np.linalg.norm(level[0])
        residual = length * abs(coefficients[-1])
        if step + 1 == _STEPS or residual < 1e-11 * hamiltonian.norm_bound:
            break
        beside.append(length)
        basis[step + 1] = image / length
    refined = coefficients @ basis[: len(diagonal)]
    return float(lowest), frame.decode(state.like(refined[None]))[0]
