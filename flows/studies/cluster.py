"""[cluster]: one finite cluster beside its exact solution."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import xarray as xr

from flows.campaign.tables import MAX_SITES, ClusterSettings
from flows.studies.ground import check_ground, ground_jobs
from flows.studies.solving import SolvingStudy
from flows.studies.study import ERRORS, Ledger, Row, refuse_unless
from nlce.arrays import Reals
from nlce.geometry.cluster import Cells, Cluster
from nlce.record import solution_from
from nlce.reduction.effective import block_diagonalise
from nlce.reduction.expansion import Weighted
from nlce.reduction.limit import isolation_warning
from nlce.subspace import Solution, Subspace
from tasks.clusters import Exact, Placement, Training
from tasks.problem import Job

_PLACED_SITES = 12


def _levels(subspace: Subspace) -> Reals:
    """The ground energy, then the one-particle levels above it."""
    energies = subspace.levels()[0]
    return np.append(energies[0], energies[1:] - energies[0])


def _distance(one: Subspace, other: Subspace) -> Reals:
    """The difference in the ground energy, and the spectral norm of that in H_eff."""
    a, b = block_diagonalise(one), block_diagonalise(other)
    matrices = np.linalg.norm(a.matrix - b.matrix, 2) if a.matrix.size else np.nan
    return np.array([abs(a.ground_energy - b.ground_energy), matrices])


class ClusterStudy(SolvingStudy[ClusterSettings]):
    size_key = "cluster.cells"

    @cached_property
    def _clusters(self) -> list[Cluster]:
        return [Cluster(p.model, p.options.cells, p.options.periodic) for p in self.points]

    def check(self) -> None:
        refuse_unless(
            self._clusters[0].sites <= MAX_SITES, f"cluster.cells: the limit is {MAX_SITES} sites"
        )
        for index, cluster in enumerate(self._clusters):
            self.check_solvable(cluster, index)

    def clusters(self, index: int) -> dict[Cells, Cluster]:
        return {self._clusters[index].cells: self._clusters[index]}

    def counting(self, index: int) -> dict[Cells, Weighted]:
        return {self._clusters[index].cells: ()}

    def solver_errors(
        self, index: int, solutions: Mapping[Cells, Solution]
    ) -> tuple[float, dict[Cells, float]]:
        cluster = self._clusters[index]
        solution = solutions[cluster.cells]
        energy, matrix = _distance(solution.subspace, solution.refined or solution.subspace)
        error = float(matrix if self.points[index].solver.excited else energy / cluster.sites)
        return error, {cluster.cells: error}

    def _beside(self, index: int, ledger: Ledger) -> tuple[Exact, Placement | None]:
        cluster, excited = self._clusters[index], self.points[index].solver.excited
        state = self.solving(index, ledger)
        solver = state.final[cluster.cells]
        if (
            isinstance(solver, Training)
            and excited
            and state.settled
            and cluster.sites <= _PLACED_SITES
        ):
            return Exact(cluster, excited), Placement(solver)
        return Exact(cluster, excited), None

    def jobs(self, index: int, ledger: Ledger) -> list[Job]:
        exact, placement = self._beside(index, ledger)
        jobs = [
            *super().jobs(index, ledger),
            Job(exact, self.label(index, f"exact {exact.cluster.name}")),
            *ground_jobs(exact.cluster, self.label(index, "lowest level")),
        ]
        return jobs + ([Job(placement, self.label(index, "spectrum"))] if placement else [])

    def row(self, index: int, ledger: Ledger) -> Row:
        row, state, measured = self.outcome(index, ledger)
        cluster, (exact, placement) = self._clusters[index], self._beside(index, ledger)
        simulated = self.solutions(state, ledger).get(cluster.cells)
        solution = simulated if measured is None else measured.get(cluster.cells)
        levels, truth, errors = np.full((3, 1), np.nan), np.full(1, np.nan), np.full(2, np.nan)
        if simulated and solution:
            own = _levels(solution.subspace)
            copies = [_levels(copy) for copy in solution.replicas]
            solver = np.abs(
                _levels(simulated.subspace) - _levels(simulated.refined or simulated.subspace)
            )
            levels = np.array([own, solver, np.std(copies, axis=0, ddof=1) if copies else 0 * own])
        else:
            row.warnings["missing-clusters"] = "the cluster is missing or has failed"
        if record := ledger.get(exact):
            truth = _levels(solution_from(record).subspace)
            check_ground(row, cluster, truth[0], ledger)
            row.warnings |= isolation_warning({cluster.name: record.facts["purity"]})
            errors = (
                _distance(solution.subspace, solution_from(record).subspace) if solution else errors
            )
        row.add(ground_energy=levels[0, 0], energy_per_site=levels[0, 0] / cluster.sites)
        row.add(
            ground_energy_exact=truth[0], energy_deviation=errors[0], matrix_deviation=errors[1]
        )
        row.add("error", ground_energy_error=levels[1:, 0])
        row.add("level", excitations=levels[0, 1:], excitations_exact=truth[1:])
        row.add("error", "level", excitations_error=levels[1:, 1:])
        trained = ledger.get(state.final[cluster.cells])
        row.add(residual=trained.facts.get("residual", 0.0) if trained else np.nan)
        if placement and (placed := ledger.get(placement)):
            row.add(
                "state",
                spectrum=placed.arrays["energies"],
                spectrum_weight=placed.arrays["weights"],
            )
        return row

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        return result.assign_coords(error=np.array(ERRORS[1:], dtype=object))
