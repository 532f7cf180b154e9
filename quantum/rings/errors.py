"""How far a trained state on a ring or torus is from an eigenstate.

The estimates need no exact solution. Where there is one, it decides whether they can be trusted.
"""

from typing import Any

import numpy as np
import scipy

from nlce.arrays import Array, Reals
from nlce.exact.matching import match_levels
from nlce.exact.spectrum import Spectrum
from nlce.models.pauli import Hamiltonian
from nlce.reduction.accuracy import resolution, rounding
from quantum.simulators.frame import Frame
from quantum.simulators.operator import Operator

_STEPS = 40
# A level with less weight than this in the start has come in by rounding.
_LEAST_WEIGHT = 1e-14
# In parts of the norm of H: when two levels are one, and when a level has converged.
_DEGENERATE, _CONVERGED = 1e-9, 1e-11


def energy_error(variance: Any, scale: float) -> Any:
    """Estimate the error of a level's energy from its variance ⟨H²⟩ - ⟨H⟩².

    An admixture ε of a level at distance Δ shifts the energy by ε²·Δ and gives the variance ε²·Δ²,
    so the error is variance/Δ. Here Δ is taken to be `scale`, the largest coupling. The estimate
    never exceeds the standard deviation, which bounds the distance to an exact level.
    """
    return np.minimum(variance / scale, np.sqrt(variance))


def level_errors(variances: Reals, hamiltonian: Hamiltonian) -> Reals:
    """The usual estimate of each level's error, which holds unless other levels lie close by."""
    errors: Reals = energy_error(variances, hamiltonian.scale) + rounding(hamiltonian)
    return errors


def verified_errors(
    found: Spectrum, variances: Reals, exact: Spectrum, hamiltonian: Hamiltonian
) -> tuple[Reals, Array]:
    """Give the error of each level that was `found`, and the numbers of exact levels that were not.

    Some exact level lies within a state's standard deviation of its energy, so that is always a
    true bound. The tighter `level_errors` take its place only where the exact levels bear them out.
    """
    bounds = np.sqrt(variances) + rounding(hamiltonian)
    distances, absent = match_levels(found, bounds + resolution(hamiltonian), exact)
    # The lowest level is reported as the ground energy, whichever exact level it is nearest to.
    distances[0] = found.energies[0] - exact.energies[0]
    estimates = level_errors(variances, hamiltonian)
    return np.where(distances <= estimates, estimates, bounds), absent


def refined_state(hamiltonian: Hamiltonian, start: Array) -> tuple[float, Array]:
    """The lowest energy that a few Lanczos steps reach from `start`, and its state.

    Both states are full vectors, shape [2^N]. In the orthonormal basis of start, H·start, H²·start
    and so on, H is tridiagonal. The steps keep the start's symmetries, such as its momentum.
    """
    frame = Frame(hamiltonian.sites)
    operator, state = Operator(hamiltonian, frame), frame.encode(start[None])
    basis = np.empty((_STEPS, frame.size), complex)
    basis[0] = state.values[0] / np.linalg.norm(state.values)
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    for step in range(_STEPS):
        image = operator(state.like(basis[step : step + 1])).values[0]
        diagonal.append(np.vdot(basis[step], image).real)
        for _ in range(2):  # the second pass removes the rounding of the first
            image -= (basis[: step + 1] @ image.conj()).conj() @ basis[: step + 1]
        length = float(np.linalg.norm(image))
        energies, vectors = scipy.linalg.eigh_tridiagonal(
            np.array(diagonal), np.array(off_diagonal)
        )
        # Rounding lets in levels of other symmetries. Most have no weight in the start, and
        # projecting the start on the level removes those that are degenerate with it.
        lowest = energies[np.argmax(vectors[0] ** 2 > _LEAST_WEIGHT)]
        level = vectors[:, np.abs(energies - lowest) < _DEGENERATE * hamiltonian.norm_bound]
        coefficients = level @ level[0] / np.linalg.norm(level[0])
        residual = length * abs(coefficients[-1])
        if step + 1 == _STEPS or residual < _CONVERGED * hamiltonian.norm_bound:
            break
        off_diagonal.append(length)
        basis[step + 1] = image / length
    refined = coefficients @ basis[: len(diagonal)]
    return float(lowest), frame.decode(state.like(refined[None]))[0]
