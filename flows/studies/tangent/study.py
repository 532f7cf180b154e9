"""[tangent]: many-particle levels of a torus, around a ground-state circuit."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from flows.studies.checks import ON_THE_SPOT_SITES, check_jobs, checked, solved_on_the_spot
from flows.studies.ground import UNCHECKED
from flows.studies.ledger import Ledger
from flows.studies.measuring import Measuring, measuring
from flows.studies.rings import check_ring_solver, training_advice
from flows.studies.row import ERRORS, Row
from flows.studies.study import Study, refuse_unless
from flows.studies.tangent.checks import check_levels
from flows.studies.tangent.search import Search, search
from flows.studies.tangent.settings import TangentSettings
from nlce.arrays import Array
from nlce.clusters.cluster import Cluster, supercell
from nlce.exact.spin import conserves_spin
from nlce.record import Record
from quantum.measurement.inserted import norm_noise
from quantum.rings.errors import level_errors
from quantum.rings.tangent import (
    has_cat_start,
    has_singlet_start,
    measured_spectrum,
    usual_tangents,
)
from quantum.settings import layer_count
from tasks.problems.exact_spectrum import ExactSpectrum, spectrum_record
from tasks.problems.problem import Job, Problem
from tasks.problems.ring_state import RingState
from tasks.problems.sources import RingSource, Source
from tasks.problems.tangent_spectrum import TangentSpectrum

if TYPE_CHECKING:
    import xarray as xr


# Beyond this many sites, the exact check keeps only a few levels of each momentum and parity.
_FULLY_CHECKED_SITES = 12
_FEW_LEVELS = 3
_MAX_SITES = 24
# A device measures every pair of inserted states, so its circuits grow as their square.
_MAX_MEASURED = 400


class TangentStudy(Study[TangentSettings]):
    """The study of a torus's low levels. Points are known by their `index` in `points`."""

    size_key = "tangent.cells"

    def _torus(self, index: int) -> Cluster:
        return supercell(self.points[index].model, self.points[index].options.cells, periodic=True)

    def check(self) -> None:
        """Refuse a torus that is too large, or a model for which no circuit has a start."""
        sites = math.prod(self.points[0].options.cells) * self.lattice.cell_sites
        refuse_unless(
            2 <= sites <= _MAX_SITES,
            f"tangent.cells: expected 2 to {_MAX_SITES} sites, not {sites}",
        )
        for index, point in enumerate(self.points):
            check_ring_solver(point.solver, "tangent")
            hamiltonian = self._torus(index).hamiltonian
            refuse_unless(hamiltonian.terms, "model: all couplings are zero")
            if point.solver.method == "ed":
                continue
            refuse_unless(
                has_singlet_start(hamiltonian) or point.model.reference.is_gapped,
                "model: circuits start from a field h > 0, or from the singlets of a Heisenberg "
                'antiferromagnet. This model has neither; use method = "ed"',
            )
            refuse_unless(
                point.options.start in ("auto", "even") or has_cat_start(hamiltonian),
                "tangent.start: the odd start needs the Ising model with J > 0 and hl = 0",
            )
            for _, tangent in self._first_spectrum(index).parts:
                refuse_unless(
                    tangent.preparation.circuit.gates, "tangent.layers: the circuit is empty"
                )
                refuse_unless(
                    not self.campaign.device
                    or len(tangent.insertions(reduced=False)) <= _MAX_MEASURED,
                    f"tangent.layers: a device can take at most {_MAX_MEASURED} inserted states; "
                    "lower layers, support or cells",
                )

    def _first_spectrum(self, index: int) -> TangentSpectrum:
        """The tangent spaces around the states that grow out of the usual starts."""
        point, cluster = self.points[index], self._torus(index)
        options = point.options
        usual_layers = max(16, cluster.sites) if cluster.hamiltonian.is_isotropic else "N/2+2"
        layers = layer_count(options.layers or usual_layers, cluster.sites)
        tangents = usual_tangents(
            cluster, layers, options.start, options.support, every_layer=options.insert == "every"
        )
        parts = tuple(
            (RingState(tangent.preparation, point.solver), tangent) for tangent in tangents
        )
        return TangentSpectrum(parts, options.levels)

    def _exact(self, index: int) -> ExactSpectrum:
        """The exact spectrum that `method = "ed"` reports."""
        return ExactSpectrum(self._torus(index), self.points[index].options.levels)

    def _exact_check(self, index: int) -> ExactSpectrum:
        """The exact spectrum against which circuits are checked, with fewer levels if large."""
        cluster, levels = self._torus(index), self.points[index].options.levels
        is_small = cluster.sites <= _FULLY_CHECKED_SITES
        return ExactSpectrum(cluster, levels if is_small else min(levels, _FEW_LEVELS))

    def _search(self, index: int, ledger: Ledger) -> Search:
        return search(self._first_spectrum(index), ledger, lambda name: self.label(index, name))

    def jobs(self, index: int, ledger: Ledger) -> list[Job]:
        """The search for the spectrum and its exact check; once it has settled, the measuring."""
        if self.points[index].solver.method == "ed":
            return [Job(self._exact(index), self.label(index, "exact levels"))]
        found = self._search(index, ledger)
        device = measuring(self, index, ledger) if found.settled else None
        checks = check_jobs(self._exact_check(index), self.label(index, "exact check"))
        return [*found.jobs, *checks, *(device.jobs if device else [])]

    def sources(self, index: int, ledger: Ledger) -> list[tuple[str, Source]]:
        """For each parity, a device measures the matrices between all inserted states."""
        if self.points[index].solver.method == "ed":
            return []
        found: list[tuple[str, Source]] = []
        for state, tangent in self._search(index, ledger).best.parts:
            insertions, shifts = tangent.insertions(reduced=False), tangent.shifted_insertions()
            name = {0: "even levels", 1: "odd levels", None: "levels"}[tangent.parity]
            found.append((name, RingSource(state, tuple(insertions), shifts, orthonormal=False)))
        return found

    def _with_spins(self, row: Row, index: int, problem: Problem, ledger: Ledger) -> Record | None:
        """Give the stored spectrum, or solve a small one again if its spins are missing.

        Older records lack the spins of odd clusters, and of any cluster in a field.
        """
        record, cluster = ledger.get(problem), self._torus(index)
        if not record or not conserves_spin(cluster.hamiltonian):
            return record
        if np.isfinite(record.arrays["spin"]).all():
            return record
        if cluster.sites <= ON_THE_SPOT_SITES:
            return solved_on_the_spot(problem, ledger) or record
        row.notes.append("The stored levels have no spins; a run on a new store measures them.")
        return record

    def row(self, index: int, ledger: Ledger) -> Row:
        """Collect a point's levels with their quantum numbers, their errors and the warnings.

        Levels that a device has measured replace the simulated ones.
        """
        row, cluster = Row(), self._torus(index)
        is_exact = self.points[index].solver.method == "ed"
        spectrum = None if is_exact else self._search(index, ledger).best
        record = self._with_spins(row, index, spectrum or self._exact(index), ledger)
        device = measuring(self, index, ledger)
        if record is None or (device and not device.counts):
            row.add(ground_energy=np.nan)
            row.warnings["missing-clusters"] = "the spectrum is missing or has failed"
            return row
        zeros = np.zeros(len(record.arrays["energies"]))
        found, solver_errors = record.arrays | {"spread": zeros}, zeros
        if spectrum:
            solver_errors = self._checked_errors(row, index, spectrum, record, ledger)
        if spectrum and device:
            device.annotate(row)
            found = self._measured(spectrum, device)
            ground_error = solver_errors[0]
            solver_errors = level_errors(found["variance"], cluster.hamiltonian)
            # Cutting the noisy directions can only take the lowest level further from the truth.
            solver_errors[0] = max(solver_errors[0], ground_error)
            if (lost := len(record.arrays["energies"]) - len(found["energies"])) > 0:
                row.warnings["levels-lost-in-noise"] = (
                    f"{lost} levels do not stand clear of the noise, and are left out; "
                    "raise device.shots or device.qpu_seconds, or on a noisy device lower "
                    "tangent.layers"
                )
        energies, errors = found["energies"], np.array([solver_errors, found["spread"]])
        row.add(ground_energy=energies[0], energy_per_site=energies[0] / cluster.sites)
        row.add("error", ground_energy_error=errors[:, 0])
        parity = np.where(found["parity"] == 0, np.nan, found["parity"])
        row.add(
            "level", energy=energies, parity=parity, spin=found["spin"], pole_weight=found["weight"]
        )
        row.add("level", "axis", k_over_pi=found["k_over_pi"])
        row.add("error", "level", energy_error=errors)
        return row

    def _checked_errors(
        self, row: Row, index: int, spectrum: TangentSpectrum, record: Record, ledger: Ledger
    ) -> Array:
        """The solver errors of the simulated levels. What the checks find is added to the row."""
        point, hamiltonian = self.points[index], self._torus(index).hamiltonian
        errors = level_errors(record.arrays["variance"], hamiltonian)
        circuits = {
            f"the {state.preparation.start} state": trained
            for state, _ in spectrum.parts
            if (trained := ledger.get(state))
        }
        if spectrum.parts[0][0].preparation.start == "product":
            row.notes.append(
                "The usual start does not lead to the ground state, so the circuits start from "
                "product states, with angles of their own on every bond."
            )
        exact = checked(self._exact_check(index), ledger)
        excess = record.arrays["energies"][0] - exact.arrays["energies"][0] if exact else errors[0]
        limit, remedy = training_advice(
            "tangent", circuits, point.solver, excess / hamiltonian.scale
        )
        row.warnings |= limit
        if point.options.start == "odd":
            remedy = f'set tangent.start = "auto", or {remedy}'
        if not exact:
            row.warnings["missing-clusters"] = UNCHECKED
        elif not self._search(index, ledger).settled:
            row.warnings["missing-clusters"] = (
                "circuits from other starts are missing or have failed"
            )
        return check_levels(row, record, exact, hamiltonian, remedy) if exact else errors

    def _measured(self, spectrum: TangentSpectrum, device: Measuring) -> dict[str, Array]:
        """The arrays of a spectrum's record from measured counts, with each level's `spread`."""
        # The statistical error and the device's must belong to the same levels, so one cut serves
        # both.
        noises = [max(map(norm_noise, stacks)) for stacks in device.stacks("norm")]
        estimates = zip(spectrum.parts, device.estimates(), noises, strict=True)
        parts = [
            (tangent, subject.angles, stacks, noise)
            for (_, tangent), (subject, stacks), noise in estimates
        ]
        levels, variances, spreads = measured_spectrum(parts, spectrum.levels)
        return spectrum_record(levels, variances).arrays | {"spread": spreads[levels.source]}

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        """Label the kinds of error. A torus has no truncation error."""
        return result.assign_coords(error=np.array(ERRORS[1:], dtype=object))
