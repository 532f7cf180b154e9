"""[cluster]: one finite cluster beside its exact solution."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from flows.campaign.settings import MAX_SITES
from flows.studies.cluster.settings import ClusterSettings
from flows.studies.ground import UNCHECKED, check_gap, check_ground, gap_jobs, ground_jobs
from flows.studies.ledger import Ledger
from flows.studies.row import ERRORS, Row
from flows.studies.solving import SolvingStudy
from flows.studies.study import refuse_unless
from nlce.arrays import Reals
from nlce.clusters.cluster import Cluster, supercell
from nlce.clusters.scheme import Embeddings
from nlce.exact import fermions
from nlce.record import solution_from
from nlce.reduction.accuracy import (
    Comparison,
    inaccuracy_warning,
    negative_gap_warning,
    resolution,
)
from nlce.reduction.diagnosis import (
    GROSS_ENERGY,
    GROSS_EXCITATION,
    LEAST_CONDITIONING,
    isolation_warning,
)
from nlce.reduction.effective import block_diagonalise
from nlce.reduction.levels import distance, has_fallen_below, level_energies, level_errors
from nlce.subspace import Solution
from quantum.settings import SolverSettings
from tasks.problems.circuit import Training
from tasks.problems.exact import Exact
from tasks.problems.placement import Placement
from tasks.problems.problem import Job

if TYPE_CHECKING:
    import xarray as xr


# Up to this size, the trained states are also located in the exact spectrum.
_PLACED_SITES = 12


def _remedy(solver: SolverSettings, warnings: Mapping[str, str]) -> str:
    """What to change for a better circuit."""
    if "iteration-limit" in warnings:
        return "raise solver.max_iterations"
    if solver.method == "adiabatic":
        return 'raise solver.layers, or train the circuit with method = "vqe"'
    key = "layers" if solver.ansatz != "qca" else "generators" if solver.generators else "order"
    remedy = f"raise solver.{key}, or {'lower' if solver.tolerance else 'set'} solver.tolerance"
    if "band-not-isolated" in warnings:
        return f"{remedy}, though no circuit may single out a band that meets other states"
    return remedy


class ClusterStudy(SolvingStudy[ClusterSettings]):
    """The study of one open or periodic cluster at each point, solved as in an expansion."""

    size_key = "cluster.cells"

    @cached_property
    def _clusters(self) -> list[Cluster]:
        return [
            supercell(point.model, point.options.cells, point.options.periodic)
            for point in self.points
        ]

    def check(self) -> None:
        """Refuse a cluster that is too large, or that its solver cannot take."""
        sites = math.prod(self.points[0].options.cells) * self.lattice.cell_sites
        refuse_unless(sites <= MAX_SITES, f"cluster.cells: the limit is {MAX_SITES} sites")
        for index, cluster in enumerate(self._clusters):
            self.check_solvable(cluster, index)
            options, cell = self.points[index].options, self.points[index].model.magnetic_cell
            windings = np.diag(options.cells) * (np.array(options.cells) > 1)
            refuse_unless(
                not (options.periodic and cell.numbers(windings).any()),
                "cluster.cells: the ordered reference does not close around this periodic cluster, "
                f"which must hold its magnetic cell {list(map(list, cell.vectors))} a whole number "
                "of times",
            )

    def clusters(self, index: int) -> list[Cluster]:
        return [self._clusters[index]]

    def counted(self, index: int) -> Embeddings:
        return {self._clusters[index]: ()}

    def solver_errors(
        self, index: int, solutions: Mapping[Cluster, Solution]
    ) -> tuple[float, dict[Cluster, float]]:
        """How far refining moves H_eff or, without a band, the energy per site."""
        cluster = self._clusters[index]
        solution = solutions[cluster]
        energy, matrix = distance(solution.subspace, solution.refined or solution.subspace)
        error = float(matrix if self.points[index].solver.finds_band else energy / cluster.sites)
        return error, {cluster: error}

    def _comparisons(self, index: int, ledger: Ledger) -> tuple[Exact, Placement | None]:
        """The exact solution and, for a small trained band, its place in the exact spectrum."""
        cluster = self._clusters[index]
        bare = self.points[index].solver.bare_states(cluster)
        state = self.solving(index, ledger)
        solver = state.final[cluster]
        if (
            isinstance(solver, Training)
            and bare.particles
            and state.settled
            and cluster.qubits <= _PLACED_SITES
        ):
            return Exact(cluster, bare), Placement(solver)
        return Exact(cluster, bare), None

    def _may_lack_lowest(self, index: int) -> bool:
        """Whether a level could lie below the excitations. Among free fermions, none can."""
        is_free = fermions.is_free(self._clusters[index])
        return self.points[index].solver.finds_band and not is_free

    def jobs(self, index: int, ledger: Ledger) -> list[Job]:
        """The solver's jobs, and those of the exact solutions with which it is compared."""
        exact, placement = self._comparisons(index, ledger)
        jobs = [
            *super().jobs(index, ledger),
            Job(exact, self.label(index, f"exact {exact.cluster.name}")),
            *ground_jobs(exact.cluster, self.label(index, "lowest level")),
        ]
        if self._may_lack_lowest(index):
            jobs += gap_jobs(exact.cluster, self.label(index, "lowest excitation"))
        return jobs + ([Job(placement, self.label(index, "spectrum"))] if placement else [])

    def row(self, index: int, ledger: Ledger) -> Row:
        """Collect a point's levels with their errors, the exact levels, and the warnings."""
        row, state, measured = self.outcome(index, ledger)
        cluster, (exact, placement) = self._clusters[index], self._comparisons(index, ledger)
        simulated = state.solutions(ledger).get(cluster)
        solution = simulated if measured is None else measured.get(cluster)
        # levels[:, n] is level n's value, solver error and statistical error. Level 0 is the ground
        # energy, and the others are measured from it.
        levels, truth, deviations = np.full((3, 1), np.nan), np.full(1, np.nan), np.full(2, np.nan)
        if simulated and solution:
            values = level_energies(solution.subspace)
            copies = [level_energies(copy) for copy in solution.replicas]
            spread = np.std(copies, axis=0, ddof=1) if copies else np.zeros(len(values))
            levels = np.array([values, level_errors(simulated, cluster.hamiltonian), spread])
        else:
            row.warnings["missing-clusters"] = "the cluster is missing or has failed"
        if record := ledger.get(exact):
            reference = solution_from(record)
            truth = level_energies(reference.subspace)
            self._check_model(row, index, reference, ledger)
            if simulated and solution:
                deviations = distance(solution.subspace, reference.subspace)
                self._check_solution(row, index, simulated, solution, truth)
        else:
            row.warnings.setdefault("missing-clusters", UNCHECKED)
        levels[0, 0] += cluster.constant
        row.add(ground_energy=levels[0, 0], energy_per_site=levels[0, 0] / cluster.sites)
        row.add(
            ground_energy_exact=truth[0] + cluster.constant,
            energy_deviation=deviations[0],
            matrix_deviation=deviations[1],
        )
        row.add("error", ground_energy_error=levels[1:, 0])
        row.add("level", excitations=levels[0, 1:], excitations_exact=truth[1:])
        row.add("error", "level", excitations_error=levels[1:, 1:])
        trained = ledger.get(state.final[cluster])
        row.add(residual=trained.facts.get("residual", 0.0) if trained else np.nan)
        if placement and (placed := ledger.get(placement)):
            row.add(
                "state",
                spectrum=placed.arrays["energies"] + cluster.constant,
                spectrum_weight=placed.arrays["weights"],
            )
        return row

    def _check_model(self, row: Row, index: int, exact: Solution, ledger: Ledger) -> None:
        """Add what is wrong with the levels that the method aims at, however well it finds them."""
        cluster, truth = self._clusters[index], level_energies(exact.subspace)
        wording = cluster.model.reference.wording
        check_ground(row, cluster, truth[0], ledger)
        row.warnings |= isolation_warning({cluster.name: exact.purity}, wording)
        if self._may_lack_lowest(index):
            where = f"`excitations`, which holds the levels that are most like {wording.particles}"
            check_gap(row, cluster, truth[1:].min(), where, ledger)
        if (conditioning := block_diagonalise(exact.subspace).conditioning) < LEAST_CONDITIONING:
            row.warnings["ill-conditioned-overlap"] = (
                f"the overlap with the bare particles is nearly singular ({conditioning:.1e}), so "
                f"H_eff and matrix_deviation have lost precision; {wording.remedy}"
            )

    def _check_solution(
        self, row: Row, index: int, simulated: Solution, reported: Solution, truth: Reals
    ) -> None:
        """Hold the circuit against the exact levels. It is judged without a device's noise."""
        hamiltonian, solver = self._clusters[index].hamiltonian, self.points[index].solver
        levels, errors = level_energies(simulated.subspace), level_errors(simulated, hamiltonian)
        negligible, remedy = resolution(hamiltonian), _remedy(solver, row.warnings)
        if solver.cost.startswith("trace") and has_fallen_below(levels, truth, negligible):
            remedy = 'it has fallen to levels below the band, so try solver.cost = "variance"'
        comparisons = [
            Comparison("the ground energy", levels[0], errors[0], truth[0], GROSS_ENERGY),
            Comparison("an excitation", levels[1:], errors[1:], truth[1:], GROSS_EXCITATION),
        ]
        row.warnings |= inaccuracy_warning(comparisons, negligible, remedy)
        if solver.finds_band:
            remedy = remedy if levels[1:].min() < 0 else "raise device.shots"
            gap = level_energies(reported.subspace)[1:].min()
            row.warnings |= negative_gap_warning(gap, truth[1:].min(), negligible, remedy)

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        """Label the kinds of error. A single cluster has no truncation error."""
        return result.assign_coords(error=np.array(ERRORS[1:], dtype=object))
