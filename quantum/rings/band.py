"""The numbers that a ring's states give about its band, whether trained, refined or exact."""

from collections.abc import Mapping, Sequence

import numpy as np

from nlce.arrays import Array, Reals
from nlce.record import Record
from quantum.rings.wannier import band, bell_energy, localised_weight

# The quantities that are weights. All others are energies.
WEIGHTS = ("weight", "momentum_weight")
# Restarts whose energies differ by less than this part of the largest coupling are equally good.
_NEAR = 1e-4


def band_quantities(states: Mapping[str, Record]) -> dict[str, Reals]:
    """Each reported quantity by name, from the records of the states by their roles.

    "ground state" and "particle" are needed. The weights come from "localised particle" if that is
    given. The lowest level of the "odd sector" joins the gap, and the Fourier coefficient comes
    from the "Bell pair" or else from the band itself.

    Each record comes from `quantum.rings.wannier`. The band E(k) and its amplitudes have the shape
    [momenta], and ω(k) = E(k) - E0. The particle's energy is the mean of E(k), and the Bell pair's
    that of (1 + cos k)·E(k). Their difference is the Fourier coefficient, minus the mean of ω·cos k
    (Jaiswal, Lovas and Balents, 2025).
    """
    ground, particle = states["ground state"].facts["energy"], states["particle"]
    energies = particle.arrays["band"]
    amplitudes = states.get("localised particle", particle).arrays["amplitudes"]
    # The odd sector's circuit stays at k = 0, and the band may have its minimum elsewhere.
    odd = states["odd sector"].facts["energy"] if "odd sector" in states else np.inf
    bell = states["Bell pair"].facts["energy"] if "Bell pair" in states else bell_energy(energies)
    found = {
        "ground_energy": ground,
        "omega": energies - ground,
        "mean_omega": energies.mean() - ground,
        "gap": min(odd, energies.min()) - ground,
        "fourier_coefficient": particle.facts["energy"] - bell,
        "weight": localised_weight(amplitudes),
        "momentum_weight": np.abs(amplitudes) ** 2,
    }
    return {name: np.asarray(value, dtype=float) for name, value in found.items()}


def best_restarts(restarts: Sequence[Record], scale: float) -> tuple[int, int]:
    """Choose among a particle's restarts: the one of lowest energy, and the most localised one.

    The first gives the best band. The second gives the weights, and is sought only among those
    whose energy comes close to the lowest. `scale` is the largest coupling.
    """
    energies = [record.facts["energy"] for record in restarts]
    lowest = min(energies)
    near = [number for number, energy in enumerate(energies) if energy <= lowest + _NEAR * scale]
    weights = [localised_weight(record.arrays["amplitudes"]) for record in restarts]
    return energies.index(lowest), max(near, key=lambda number: weights[number])


def least_excitation(quantities: Mapping[str, Reals]) -> float:
    """The lowest excitation energy among `band_quantities`."""
    return min(float(quantities[name].min()) for name in ("omega", "gap") if name in quantities)


def fall_below_band(found: Mapping[str, Reals], exact: Mapping[str, Reals]) -> Reals:
    """How far a circuit's energy E0 + ω(k) lies below the exact band's, at each momentum.

    It can get there only by way of a lower level that hardly overlaps a single flip.
    """
    return (exact["omega"] + exact["ground_energy"]) - (found["omega"] + found["ground_energy"])


def measured_quantities(ground: Array, translates: Array) -> dict[str, Reals]:
    """What a device gives of `band_quantities`, with resampled copies along the first axis.

    ground[copy, 0, 0] is the ground energy, and translates[copy, m, n] is ⟨ψm|H|ψn⟩ between the
    translates of the localised particle.
    """
    energies = ground[:, 0, 0].real
    omega = band(translates[:, 0]) - energies[:, None]
    return {"ground_energy": energies, "omega": omega, "mean_omega": omega.mean(axis=1)}


def band_errors(
    trained: Mapping[str, Reals], refined: Mapping[str, Reals], margin: float, rounding: float
) -> dict[str, Reals]:
    """The solver error of each of `band_quantities`, from how far refining the states moves it.

    The errors of two states can cancel in a difference, while what refining leaves of them does
    not. So each quantity also gets a tenth of the largest shift among those of its kind.
    """
    shifts = {name: np.abs(trained[name] - refined[name]) for name in trained}
    in_energy = 0.1 * max(shifts["omega"].max(), shifts["ground_energy"]) + rounding
    # A weight is of first order in a state's error, and so keeps fewer digits than an energy.
    in_weight = 0.1 * shifts["momentum_weight"].max() + 1e-8
    floors = dict.fromkeys(WEIGHTS, in_weight) | {"ground_energy": rounding}
    return {name: margin * shift + floors.get(name, in_energy) for name, shift in shifts.items()}
