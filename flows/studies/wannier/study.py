"""[wannier]: a ring's whole band from one localised state.

A point trains a few states, each known by its role: the "ground state", the "particle" and, for a
magnon, the "odd sector" and the "Bell pair". `quantum.rings.band` makes the reported values from
them. Each state also has an exact twin for the checks, and most a refined one for the errors.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from flows.studies.checks import check_jobs, checked
from flows.studies.ground import UNCHECKED, check_ground, ground_jobs
from flows.studies.ledger import Ledger
from flows.studies.measuring import measuring
from flows.studies.rings import check_ring_solver, training_advice
from flows.studies.row import ERRORS, Row
from flows.studies.study import Study, refuse_unless
from flows.studies.wannier.checks import (
    Quantities,
    check_circuits,
    check_magnon,
    check_soliton,
    magnon_jobs,
)
from flows.studies.wannier.settings import WannierSettings
from nlce.arrays import Reals
from nlce.clusters.cluster import Cluster, supercell
from nlce.models.ring_starts import Start
from nlce.record import Record
from nlce.reduction.accuracy import ERROR_MARGIN, negative_gap_warning, resolution, rounding
from quantum.rings.band import (
    band_errors,
    band_quantities,
    best_restarts,
    least_excitation,
    measured_quantities,
)
from quantum.rings.preparation import Preparation
from quantum.rings.wannier import (
    has_solitons,
    localised_weight,
    momenta,
    relative_phases,
    starts_by_role,
    translate_shifts,
    translates,
    weight_outside_sector,
)
from quantum.settings import layer_count
from quantum.simulators.insertions import NOTHING
from tasks.problems.exact_ring_state import ExactRingState
from tasks.problems.problem import Job, Problem
from tasks.problems.refined_ring_state import RefinedRingState
from tasks.problems.ring_state import RingState
from tasks.problems.sources import RingSource, Source

if TYPE_CHECKING:
    import xarray as xr


State = RingState | ExactRingState
# The dimensions of the quantities that are not single numbers.
_DIMENSIONS = {"omega": ("k", "band"), "momentum_weight": ("k",)}
# A state has left its sector of Sz if more than this weight lies outside.
_LEAKED_WEIGHT = 1e-3


class WannierStudy(Study[WannierSettings]):
    """The study of one band on a ring. Points are known by their `index` in `points`."""

    size_key = "wannier.sites"

    def check(self) -> None:
        """Refuse a model that does not have the particle which is asked for."""
        refuse_unless(self.lattice.name == "chain", 'model.lattice: [wannier] needs "chain"')
        for index, point in enumerate(self.points):
            check_ring_solver(point.solver, "wannier")
            if point.options.excitation == "soliton":
                refuse_unless(
                    has_solitons(self._ring(index)),
                    "wannier.excitation: solitons need the Ising chain with J > 0, h ≠ 0, hl = 0",
                )
            else:
                refuse_unless(
                    point.model.reference.is_gapped and self._ring(index).hamiltonian.keeps_parity,
                    "model: a magnon needs a field h > 0, and parity (hl = 0) to keep it from "
                    "falling into the ground state. Otherwise use [expansion] or [tangent]",
                )

    def _ring(self, index: int) -> Cluster:
        return supercell(
            self.points[index].model, (self.points[index].options.sites,), periodic=True
        )

    def _is_magnon(self, index: int) -> bool:
        return self.points[index].options.excitation == "magnon"

    def _starts(self, index: int) -> dict[str, Start]:
        """The start of each state, by its role."""
        return starts_by_role(self._ring(index), is_magnon=self._is_magnon(index))

    def _exact_states(self, index: int) -> dict[str, ExactRingState]:
        """The exact state for each role. It has no circuit, so its one layer means nothing."""
        return {
            role: ExactRingState(Preparation(self._ring(index), start, 1))
            for role, start in self._starts(index).items()
        }

    def _circuits(self, index: int, *, keeps_sz: bool) -> dict[str, list[State]]:
        """The trained states for each role: several restarts of the particle, and one of the rest.

        With `keeps_sz` the gates can only add phases, so one layer is enough.
        """
        point, ring = self.points[index], self._ring(index)
        layers = 1 if keeps_sz else layer_count(point.options.layers, ring.sites)
        return {
            role: [
                RingState(
                    Preparation(ring, start, layers, keeps_sz=keeps_sz), point.solver, restart
                )
                for restart in range(point.options.restarts if role == "particle" else 1)
            ]
            for role, start in self._starts(index).items()
        }

    def _states(self, index: int, ledger: Ledger) -> dict[str, list[State]]:
        """The states that the result comes from, by their roles, each with its restarts."""
        if self.points[index].solver.method == "ed":
            return {role: [state] for role, state in self._exact_states(index).items()}
        plain = self._circuits(index, keeps_sz=False)
        if not self._ring(index).hamiltonian.conserves_sz or _have_kept_sz(plain, ledger):
            return plain
        return self._circuits(index, keeps_sz=True)

    def _chosen(self, index: int, ledger: Ledger) -> dict[str, State]:
        """One state for each role.

        The particle is the restart of lowest energy. The localised particle is the most localised
        of those that come close to it.
        """
        states = self._states(index, ledger)
        chosen = {role: restarts[0] for role, restarts in states.items()}
        records = {state: record for state in states["particle"] if (record := ledger.get(state))}
        if records:
            scale, finished = self._ring(index).hamiltonian.scale, list(records)
            lowest, localised = best_restarts(list(records.values()), scale)
            chosen["particle"], chosen["localised particle"] = finished[lowest], finished[localised]
        return chosen

    def _refined(self, index: int, ledger: Ledger) -> dict[str, RefinedRingState]:
        """The refined states. The refined band gives the weights and the Fourier coefficient."""
        return {
            role: RefinedRingState(state)
            for role, state in self._chosen(index, ledger).items()
            if isinstance(state, RingState) and role not in ("localised particle", "Bell pair")
        }

    def jobs(self, index: int, ledger: Ledger) -> list[Job]:
        """The states and the exact checks; once those are done, the refining and measuring."""
        jobs = ground_jobs(self._ring(index), self.label(index, "lowest level"))
        if self._is_magnon(index):
            jobs += magnon_jobs(self._ring(index), self.points[index].label)
        for role, states in self._states(index, ledger).items():
            for state in states:
                if isinstance(state, RingState):
                    title = f"{role} {state.restart + 1}" if len(states) > 1 else role
                    jobs.append(Job(state, self.label(index, title)))
        for role, state in self._exact_states(index).items():
            jobs.append(Job(state, self.label(index, f"exact {role}")))
        if not all(ledger.has(job.problem) for job in jobs):
            return jobs
        for role, refined in self._refined(index, ledger).items():
            jobs += check_jobs(refined, self.label(index, f"refined {role}"))
        device = measuring(self, index, ledger)
        return jobs + (device.jobs if device else [])

    def sources(self, index: int, ledger: Ledger) -> list[tuple[str, Source]]:
        """A device measures the ground energy, and H between the particle's translates."""
        chosen = self._chosen(index, ledger)
        ground, particle = chosen["ground state"], chosen["particle"]
        if not isinstance(ground, RingState) or not isinstance(particle, RingState):
            return []
        moves = tuple(translates(particle.preparation))
        shifts = translate_shifts(len(moves))
        return [
            ("ground state", RingSource(ground, (NOTHING,), ((0,),), orthonormal=True)),
            ("band", RingSource(particle, moves, shifts, orthonormal=True)),
        ]

    def row(self, index: int, ledger: Ledger) -> Row:
        """Collect a point's band with its errors, the exact band, and the warnings.

        What a device has measured replaces the simulated value, and adds a statistical error.
        """
        row, ring, device = Row(), self._ring(index), measuring(self, index, ledger)
        row.add("k", "band", omega=np.full((len(self._momenta()), 1), np.nan))
        exact = self._quantities(index, _stored(self._exact_states(index), ledger))
        if exact:
            row.add("k", "band", omega_exact=exact["omega"][:, None])
            row.add(weight_exact=exact["weight"])
            check_ground(row, ring, float(exact["ground_energy"]), ledger)
        records = _stored(self._chosen(index, ledger), ledger)
        simulated = self._quantities(index, records)
        if not simulated or (device and not device.counts):
            row.warnings["missing-clusters"] = "states are missing or have failed"
            return row
        errors = self._solver_errors(index, simulated, ledger)
        values = dict(simulated)
        spreads = {name: np.zeros(value.shape) for name, value in simulated.items()}
        if device:
            device.annotate(row)
            stacks = (matrices["hamiltonian"] for _, matrices in device.estimates())
            for name, copies in measured_quantities(*stacks).items():
                values[name], spreads[name] = copies[0], np.std(copies[1:], axis=0, ddof=1)
        for name, value in values.items():
            dimensions = _DIMENSIONS.get(name, ())
            shape = (*value.shape, 1) if name == "omega" else value.shape
            both_errors = np.reshape([errors[name], spreads[name]], (2, *shape))
            row.add(*dimensions, **{name: value.reshape(shape)})
            row.add("error", *dimensions, **{f"{name}_error": both_errors})
        row.add(energy_per_site=values["ground_energy"] / ring.sites)
        row.add("site", magnetisation=records["localised particle"].arrays["magnetisation"])
        self._add_restarts(row, index, ledger)
        self._check(row, index, values, simulated, errors, exact, ledger)
        return row

    def _check(
        self,
        row: Row,
        index: int,
        values: Quantities,
        simulated: Quantities,
        errors: Quantities,
        exact: Quantities,
        ledger: Ledger,
    ) -> None:
        """Add the warnings. The circuits are judged as simulated, without a device's noise."""
        ring, chosen = self._ring(index), self._chosen(index, ledger)
        records = _stored(chosen, ledger)
        trained = {f"the {role}": records[role] for role in self._starts(index) if role in records}
        worst = errors["omega"].max() / ring.hamiltonian.scale
        limit, remedy = training_advice("wannier", trained, self.points[index].solver, worst)
        row.warnings |= limit
        if not self._is_magnon(index):
            check_soliton(row, ring)
        elif exact:
            check_magnon(row, ring, simulated, exact, ledger)
        if exact:
            check_circuits(row, ring, simulated, errors, exact, remedy)
        if len(records) < len(chosen):
            row.warnings["missing-clusters"] = "states are missing or have failed"
        elif not exact or np.isnan(worst):
            row.warnings["missing-clusters"] = UNCHECKED
        row.warnings |= negative_gap_warning(
            least_excitation(values),
            least_excitation(exact) if exact else np.nan,
            resolution(ring.hamiltonian),
            remedy if least_excitation(simulated) < 0 else "raise device.shots",
        )

    def _quantities(self, index: int, records: Mapping[str, Record]) -> dict[str, Reals]:
        """What can be reported from these states: nothing without a ground state and a band."""
        if not {"ground state", "particle"} <= records.keys():
            return {}
        quantities = band_quantities(records)
        if not self._is_magnon(index):
            del quantities["gap"], quantities["fourier_coefficient"]
        return quantities

    def _solver_errors(self, index: int, simulated: Quantities, ledger: Ledger) -> dict[str, Reals]:
        """Each quantity's solver error: zero if exact, and NaN while refined states are missing."""
        if self.points[index].solver.method == "ed":
            return {name: np.zeros(value.shape) for name, value in simulated.items()}
        problems = self._refined(index, ledger).items()
        records = {
            role: record for role, problem in problems if (record := checked(problem, ledger))
        }
        if not (refined := self._quantities(index, records)):
            return {name: np.full(value.shape, np.nan) for name, value in simulated.items()}
        return band_errors(
            simulated, refined, ERROR_MARGIN, rounding(self._ring(index).hamiltonian)
        )

    def _add_restarts(self, row: Row, index: int, ledger: Ledger) -> None:
        """Add how localised each restart of the particle is: its weight, and its phases."""
        records = map(ledger.get, self._states(index, ledger)["particle"])
        amplitudes = [record.arrays["amplitudes"] for record in records if record]
        phases = np.array([relative_phases(restart) for restart in amplitudes])
        weights = [localised_weight(restart) for restart in amplitudes]
        row.add("restart", restart_weight=weights, phase_spread=phases.std(axis=1))
        row.add("restart", "k", phases=phases)

    def _momenta(self) -> Reals:
        return momenta(self._exact_states(0)["particle"].preparation)

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        """Label the momenta and the kinds of error. A ring has no truncation error."""
        errors = np.array(ERRORS[1:], dtype=object)
        return result.assign_coords(
            k_over_pi=(("k", "axis"), self._momenta()[:, None]), error=errors
        )


def _stored(problems: Mapping[str, Problem], ledger: Ledger) -> dict[str, Record]:
    return {role: record for role, problem in problems.items() if (record := ledger.get(problem))}


def _have_kept_sz(states: Mapping[str, list[State]], ledger: Ledger) -> bool:
    """Whether the store holds circuits that were free to change Sz, and have not done so.

    Their results are right, and so they stay in use, with all that a device has measured on them.
    """
    for state in (state for restarts in states.values() for state in restarts):
        if (record := ledger.get(state)) is None:
            return False
        if weight_outside_sector(state.preparation, record.arrays["angles"]) > _LEAKED_WEIGHT:
            return False
    return True
