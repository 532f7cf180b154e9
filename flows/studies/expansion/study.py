"""[expansion]: the thermodynamic limit from all boxes or graphs up to a size.

This is the numerical linked-cluster expansion. The study says which clusters to solve, and lays out
as a result what `nlce.reduction` makes of their solutions.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from flows.campaign.references import site_cells
from flows.studies.expansion.neutrons import add_neutrons, maps_of, refuse_too_many
from flows.studies.expansion.schemes import compared, in_vain, scheme_of
from flows.studies.expansion.settings import ExpansionSettings
from flows.studies.expansion.spectra import add_spectrum
from flows.studies.ledger import Ledger
from flows.studies.retraining import Solver
from flows.studies.row import ERRORS, Row
from flows.studies.solving import MAX_QUBITS, SolvingStudy
from flows.studies.study import refuse_unless
from nlce.arrays import Array, Reals
from nlce.clusters.cluster import Cluster
from nlce.clusters.scheme import Embeddings
from nlce.exact.closed_forms import exact_dispersion, exact_energy
from nlce.geometry.crystal import Crystal
from nlce.reduction.closing import Gaps, closing_coupling
from nlce.reduction.excitations import excitations_of
from nlce.reduction.expansion import Expansion
from nlce.reduction.green.limit import add_green, solver_error_in_omega
from nlce.reduction.green.spectrum import MOST_FREQUENCIES
from nlce.reduction.limit import Quantity, gap_warnings, thermodynamic_limit
from nlce.reduction.solver_error import SolverErrors, solver_errors
from nlce.subspace import Solution
from quantum.training.response import ClusterTangent
from tasks.problems.circuit import Training
from tasks.problems.exact import Exact
from tasks.problems.problem import Problem
from tasks.problems.response import ExactResponse, TangentResponse
from tasks.problems.sources import ClusterSource, ResponseSource, Source

if TYPE_CHECKING:
    import xarray as xr


_MAX_VALUES, _MAX_INTENSITIES = 2 * 10**8, 5 * 10**6


class ExpansionStudy(SolvingStudy[ExpansionSettings]):
    """The study of the infinite lattice, with one expansion for each point."""

    size_key = "expansion.max_sites"

    def check(self) -> None:
        """Refuse an expansion that holds no cell, or whose clusters or result fit no memory."""
        lattice, max_sites = self.lattice, self.points[0].options.max_sites
        for index, expansion in enumerate(self._expansions):
            scheme, piece = expansion.scheme, "cell" if self._has_boxes else "unit"
            refuse_unless(
                max_sites >= scheme.step,
                f"expansion.max_sites: one {piece} of this lattice has {scheme.step} sites already",
            )
            refuse_unless(
                self._has_boxes or self.points[index].solver.ansatz != "phva",
                'solver.ansatz: "phva" closes a box into a torus; for graphs, use "hva"',
            )
        refuse_unless(
            len(self.points) * len(self.k_over_pi) * max_sites <= _MAX_VALUES,
            "output.k_over_pi: points × momenta × orders may be 2e8 at most",
        )
        refuse_unless(
            lattice.dimension == 1 or max_sites <= MAX_QUBITS,
            f"expansion.max_sites: clusters of {max_sites} sites do not fit into any memory; "
            f"the limit is {MAX_QUBITS}",
        )
        frequencies = len(self.campaign.spectrum.omega or range(MOST_FREQUENCIES))
        spectra = sum(point.options.is_green for point in self.points)
        refuse_unless(
            spectra * len(self.k_over_pi) * frequencies <= _MAX_INTENSITIES,
            f"spectrum.omega: {spectra:,} points × {len(self.k_over_pi):,} momenta × "
            f"{frequencies:,} frequencies are too many; the limit is {_MAX_INTENSITIES:,}",
        )
        if self.campaign.neutron:
            refuse_too_many(self.campaign.neutron, len(self.points), len(self.k_over_pi))
        for index, expansion in enumerate(self._expansions):
            expansion.scheme.check()
            self.check_solvable(expansion.scheme.hardest, index)

    @property
    def _has_boxes(self) -> bool:
        return self.points[0].options.clusters == "boxes"

    @cached_property
    def k_over_pi(self) -> Reals:
        """The momenta to report, as [k, axis]: the campaign's, or a path through the zone."""
        output, zone = self.campaign.output, self.campaign.zone
        if output.k_over_pi or output.hkl:
            return np.array(output.k_over_pi) if output.k_over_pi else 2 * np.array(output.hkl)
        return zone.path_points(160 if output.path else 32 if zone.dimension == 1 else 96)

    @cached_property
    def _expansions(self) -> list[Expansion]:
        return [
            Expansion(
                scheme_of(point.options.clusters, point.model, point.options.max_sites),
                "sw" if point.options.transformation == "sw" else "pcat",
            )
            for point in self.points
        ]

    def expansion(self, index: int) -> Expansion:
        return self._expansions[index]

    def clusters(self, index: int) -> list[Cluster]:
        return self._expansions[index].scheme.clusters

    def counted(self, index: int) -> Embeddings:
        return self._expansions[index].last_embeddings

    def predecessors(self, index: int, cluster: Cluster) -> list[Cluster]:
        return self._expansions[index].scheme.predecessors(cluster)

    def solver_of(self, index: int, cluster: Cluster) -> Solver:
        solver = super().solver_of(index, cluster)
        if self.points[index].options.is_green and isinstance(solver, Exact):
            return ExactResponse(solver.cluster, solver.bare)
        return solver

    def _tangent(self, circuit: Training) -> ClusterTangent:
        spectrum = self.campaign.spectrum
        insert = spectrum.insert or ("last" if self.campaign.device else "every")
        return ClusterTangent(circuit.vqe, spectrum.support, insert == "every")

    def sequel(self, index: int, solver: Solver) -> Problem | None:
        """For a Green's function, a circuit is followed by its tangent space."""
        if self.points[index].options.is_green and isinstance(solver, Training):
            return TangentResponse(self._tangent(solver))
        return None

    def source_of(self, index: int, circuit: ClusterSource) -> Source:
        if self.points[index].options.is_green:
            return ResponseSource(circuit, self._tangent(circuit.training))
        return circuit

    def solver_errors(
        self, index: int, solutions: Mapping[Cluster, Solution]
    ) -> tuple[float, dict[Cluster, float]]:
        """The error in ω or the spectral weight, whichever is larger, and each cluster's part.

        Without a band it is the error in the energy per site, and for a Green's function that in ω.
        """
        if self.points[index].options.is_green:
            return solver_error_in_omega(self._expansions[index], solutions)
        total, parts = solver_errors(self._expansions[index], solutions)
        solver = self.points[index].solver
        # On a device, shot noise swamps what deeper circuits would gain in the weight.
        bounds_weight = solver.bound_weight and not self.campaign.device

        def bounded(errors: SolverErrors) -> float:
            if not solver.finds_band:
                return errors.energy
            return float(np.fmax(errors.omega, errors.weight if bounds_weight else 0.0))

        return bounded(total), {cluster: bounded(errors) for cluster, errors in parts.items()}

    def outline(self) -> tuple[dict[str, Any], dict[str, str]]:
        """Boxes beside graphs at the first point, and a warning if graphs were chosen in vain."""
        point = self.points[0]
        rows = compared(point.options.clusters, self._expansions[0], partial(self.solver_of, 0))
        methods = [point.solver for point in self.points]
        return {"schemes": rows}, in_vain(rows, methods, has_device=bool(self.campaign.device))

    def row(self, index: int, ledger: Ledger) -> Row:
        """Collect a point's energy, bands, weights and hopping amplitudes, and any closed form."""
        row, state, measured = self.outcome(index, ledger)
        expansion, model = self._expansions[index], self.points[index].model
        simulated, is_green = state.solutions(ledger), self.points[index].options.is_green
        k_over_pi, solutions = self.lattice.from_zone(self.k_over_pi), (simulated, measured or {})
        limit, eta = thermodynamic_limit(expansion, k_over_pi, simulated, measured), 0.0
        if is_green and "missing-clusters" not in limit.warnings:
            asked = self.campaign.spectrum
            green = add_green(limit, expansion, k_over_pi, solutions, asked.eta, asked.omega)
            add_spectrum(row, green, self._errors(green.spectrum.intensity))
            eta = green.spectrum.eta
        if self.campaign.neutron and "missing-clusters" not in limit.warnings:
            sums = excitations_of(expansion, solutions, is_green=is_green, eta=eta)
            point = self.points[index]
            maps = maps_of(self.campaign, point, *sums, self.k_over_pi)
            add_neutrons(row, self.campaign, point, maps, limit, self._errors)
        row.warnings, row.notes = limit.warnings | row.warnings, limit.notes + row.notes
        if not (is_green or self.points[index].solver.finds_band):
            row.warnings |= gap_warnings(scheme_of("boxes", model, expansion.scheme.max_sites))
        for quantity in (limit.energy, limit.omega, limit.gap):
            of_all = np.full((len(self._orders), *quantity.value.shape), np.nan)
            of_all[np.searchsorted(self._orders, expansion.orders)] = quantity.orders
            quantity.orders = of_all
        self._add(row, "energy_per_site", "energy", limit.energy)
        self._add(row, "omega", "omega", limit.omega, "k", "band")
        self._add(row, "gap", "gap", limit.gap)
        weight = limit.weight
        row.add("k", "band", spectral_weight=weight.value)
        row.add("error", "k", "band", spectral_weight_error=self._errors(weight))
        moments = limit.moments
        row.add("site", "component", moments=moments.value)
        row.add("error", "site", "component", moments_error=self._errors(moments))
        row.add("site", "axis", moment_cell=site_cells(model, self.lattice))
        if limit.top and limit.top.has_band:
            sz, spin = limit.top.quantum_numbers(k_over_pi)
            row.add("k", "band", band_sz=sz, band_spin=spin)
            row.add(gap_sz=limit.top.quantum_numbers(limit.top.gap_momentum)[0][0, 0])
            hopping = limit.top.hopping
            row.add("hop", "axis", hopping_offset=hopping.offsets)
            parts = {
                "hopping_real": hopping.amplitudes.real,
                "hopping_imag": hopping.amplitudes.imag,
            }
            row.add("hop", "from_site", "to_site", **parts)
        if (exact := exact_dispersion(model, k_over_pi)) is not None:
            row.add("k", "band", omega_exact=exact)
            row.add(energy_exact=exact_energy(model))
        return row

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        """Label momenta, orders and errors, and add where a sweep's extrapolated gap closes."""
        import xarray as xr

        result = result.assign_coords(
            k_over_pi=(("k", "axis"), self.k_over_pi),
            max_sites=("order", self._orders),
            error=np.array(self._sources, dtype=object),
            component=np.array(list("xyz"), dtype=object),
        )
        output, is_crystal = self.campaign.output, isinstance(self.lattice, Crystal)
        if is_crystal or output.hkl or output.path or self.campaign.neutron:
            result = result.assign_coords(hkl=(("k", "axis"), self.k_over_pi / 2))
        if "components" in result:
            result = result.assign_coords(dict.fromkeys("ab", result["component"].values))
        gains = [
            next(each for each in self._expansions if order in each.orders).noise_gain(order)
            for order in self._orders
        ]
        result["noise_gain"] = "order", gains
        swept = [name for name, values in self.campaign.model.sweeps().items() if len(values) > 1]
        if len(swept) == 1 and not self.points[0].swept:
            couplings = np.array([point.couplings[swept[0]] for point in self.points])
            sz = result["gap_sz"].values if "gap_sz" in result else np.nan * couplings
            names = "gap", "gap_extrapolated", "gap_extrapolated_error"
            gap, extrapolated, error = (result[name].values for name in names)
            gaps = Gaps(gap, extrapolated, error, sz)
            critical = closing_coupling(couplings, [point.model for point in self.points], gaps)
            if critical is not None:
                unit = self.campaign.model.unit_of(swept[0])
                about = {"coupling": swept[0]} | ({"unit": unit} if unit else {})
                result["critical_coupling"] = xr.DataArray(critical, attrs=about)
        return result

    @cached_property
    def _orders(self) -> list[int]:
        """The orders of all points. Those of graphs differ if the units change along a sweep."""
        return sorted({order for expansion in self._expansions for order in expansion.orders})

    @cached_property
    def _sources(self) -> tuple[str, ...]:
        """The errors that a result has. Only a model with a range has one for that."""
        has_range = any(entry.falloff for entry in self.campaign.model.entries())
        return (*ERRORS, "range") if has_range else ERRORS

    def _errors(self, quantity: Quantity) -> list[Array]:
        return [getattr(quantity, source) for source in self._sources]

    def _add(self, row: Row, name: str, short: str, quantity: Quantity, *dimensions: str) -> None:
        """Add a quantity as `name`. Its errors, orders and extrapolation go by `short`."""
        row.add(
            *dimensions, **{name: quantity.value, f"{short}_extrapolated": quantity.extrapolated}
        )
        row.add(*dimensions, **{f"{short}_extrapolated_error": quantity.extrapolated_error})
        row.add("error", *dimensions, **{f"{short}_error": self._errors(quantity)})
        row.add("order", *dimensions, **{f"{short}_by_order": quantity.orders})
