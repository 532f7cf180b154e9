"""Averaging a sum over the model's point group, which boxes break on most lattices.

The image of a box under a symmetry has the same Hamiltonian, and so needs no solving. To add all
images is to average the summed matrices. Symmetries that must also turn the spins are not used.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlce.arrays import Array, Integers
from nlce.geometry.point_group import Motion, motions
from nlce.models.model import Model
from nlce.reduction.embedding import Hopping, added

# A term is kept by a motion if it changes by less than this part of the largest coefficient.
_TOLERANCE = 1e-11


class Moved(NamedTuple):
    """Slot a of cell c becomes slot numbers[a] of the cell c·matrix + shifts[a], times a phase."""

    numbers: Integers
    shifts: Integers
    phases: Array


class Symmetry(NamedTuple):
    """A motion that keeps a model and its reference: what it does to cells, flavours and sites."""

    matrix: Integers
    flavours: Moved
    sites: Moved


def symmetries_beyond_boxes(model: Model) -> list[Symmetry]:
    """The group of the model's symmetries, or nothing if each takes boxes to boxes anyway."""
    if all(motion.keeps_boxes for motion in motions(model.lattice)):
        return []
    kept = [motion for motion in motions(model.lattice) if _keeps_terms(model, motion)]
    found = [
        (motion, symmetry)
        for motion, origin in itertools.product(kept, model.magnetic_cell.origins)
        if (symmetry := _on_reference(model, motion._replace(shifts=motion.shifts + origin)))
    ]
    is_needed = not all(motion.keeps_boxes for motion, _ in found)
    return [symmetry for _, symmetry in found] if is_needed else []


def _keeps_terms(model: Model, motion: Motion) -> bool:
    bonds, zero = model.bond_matrices(), np.zeros((3, 3))
    bonds |= {bond.reverse: matrix.T for bond, matrix in bonds.items()}
    changes = [part[motion.sites] - part for part in model.site_matrices()]
    changes += [bonds.get(motion.of_bond(bond), zero) - matrix for bond, matrix in bonds.items()]
    keeps_spins = np.array_equal(np.take(model.spins, motion.sites), model.spins)
    return keeps_spins and all(abs(each).max() <= _TOLERANCE * model.scale for each in changes)


def _on_reference(model: Model, motion: Motion) -> Symmetry | None:
    """What a motion does to the bare particles, or None if it does not keep the reference."""
    cell, reference, cell_sites = model.magnetic_cell, model.reference, model.lattice.cell_sites
    if cell.numbers(np.array(cell.vectors) @ motion.matrix).any():
        return None
    shifts, sites = np.tile(motion.shifts, (len(cell), 1)), np.tile(motion.sites, len(cell))
    landing = np.repeat(cell.origins, cell_sites, axis=0) @ motion.matrix + shifts
    sublattices = model.sublattices(landing, sites)
    is_cut = any(np.ptp(motion.shifts[list(group)], axis=0).any() for group in reference.groups)
    if is_cut or (moved := reference.moved_flavours(sublattices.tolist())) is None:
        return None
    leaders = [flavour.sublattices[0] for flavour in reference.flavours]
    flavours = Moved(moved[0], shifts[leaders], moved[1])
    return Symmetry(motion.matrix, flavours, Moved(sublattices, shifts, np.ones(len(sites))))


def averaged(hopping: Hopping, symmetries: list[Symmetry]) -> Hopping:
    """The mean of a matrix's images."""
    if not symmetries:
        return hopping
    parts = []
    for symmetry in symmetries:
        rows, columns = (
            symmetry.sites if slots.are_sites else symmetry.flavours
            for slots in (hopping.rows, hopping.columns)
        )
        factors = np.outer(rows.phases, columns.phases.conj()) / len(symmetries)
        further = (1,) * (hopping.amplitudes.ndim - 3)
        # Slots that shift alike keep their offsets, and so can be moved together.
        steps = columns.shifts[None] - rows.shifts[:, None]
        for step in np.unique(steps.reshape(-1, steps.shape[-1]), axis=0):
            chosen = (factors * (steps == step).all(axis=-1)).reshape(*factors.shape, *further)
            amplitudes = np.zeros_like(hopping.amplitudes)
            amplitudes[:, rows.numbers[:, None], columns.numbers] = hopping.amplitudes * chosen
            is_used = amplitudes.reshape(len(amplitudes), -1).any(axis=1) | (not step.any())
            offsets = hopping.offsets @ symmetry.matrix + step
            parts.append(replace(hopping, offsets=offsets[is_used], amplitudes=amplitudes[is_used]))
    return added(parts)
