"""[tangent]: many-particle levels of a torus, around a ground-state circuit."""

import math

import numpy as np
import xarray as xr

from flows.campaign.tables import TangentSettings
from flows.studies.measuring import Measuring, measuring
from flows.studies.rings import check_ring_solver, energy_error
from flows.studies.study import ERRORS, Ledger, Row, Study, refuse_unless
from nlce.arrays import Array
from nlce.exact.spectrum import Torus
from nlce.geometry.cluster import Cluster
from quantum.rings.preparation import Preparation, Start
from quantum.rings.tangent import Tangent, joined
from quantum.settings import layer_count
from tasks.device import RingSource, Source
from tasks.problem import Job
from tasks.rings import ExactSpectrum, RingState, TangentSpectrum, spectrum_record

_MAX_SITES = 24
_MAX_MEASURED = 400


class TangentStudy(Study[TangentSettings]):
    size_key = "tangent.cells"

    def _torus(self, index: int) -> Cluster:
        return Cluster(self.points[index].model, self.points[index].options.cells, periodic=True)

    def _has_cat(self, index: int) -> bool:
        terms = self._torus(index).hamiltonian.terms
        return all(word.letters == "Z" or (word.letters == "XX" and c < 0) for word, c in terms)

    def check(self) -> None:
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
            singlets = hamiltonian.is_isotropic and all(c > 0 for _, c in hamiltonian.terms)
            refuse_unless(
                singlets or point.model.is_polarised,
                "model: circuits start from a field h > 0, or from the singlets of a Heisenberg "
                'antiferromagnet. This model has neither; use method = "ed"',
            )
            refuse_unless(
                point.options.start in ("auto", "even") or self._has_cat(index),
                "tangent.start: the odd start needs the Ising model with J > 0 and hl = 0",
            )
            for _, tangent in self._spectrum(index).parts:
                refuse_unless(
                    tangent.preparation.circuit.gates, "tangent.layers: the circuit is empty"
                )
                refuse_unless(
                    not self.campaign.device
                    or len(tangent.insertions(reduced=False)) <= _MAX_MEASURED,
                    f"tangent.layers: a device can take at most {_MAX_MEASURED} inserted states; "
                    "lower layers, support or cells",
                )

    def _spectrum(self, index: int) -> TangentSpectrum:
        point, cluster = self.points[index], self._torus(index)
        options, torus = point.options, Torus(cluster)
        choice = options.start
        if choice == "auto":
            ring = self.lattice.name == "chain" and self._has_cat(index)
            choice = "both" if ring and options.insert == "every" else "even"
        layers = options.layers or (
            max(16, cluster.sites) if cluster.hamiltonian.is_isotropic else "N/2+2"
        )
        parts = []
        for parity in torus.parities:
            start: Start = "odd-cat" if choice == "odd" or (choice == "both" and parity) else "even"
            start = "singlets" if cluster.hamiltonian.is_isotropic else start
            own = Preparation(cluster, start, layer_count(layers, cluster.sites))
            parts.append(
                (
                    RingState(own, point.solver),
                    Tangent(own, options.support, options.insert == "every", parity),
                )
            )
        return TangentSpectrum(tuple(parts), options.levels)

    def _exact(self, index: int) -> ExactSpectrum:
        return ExactSpectrum(self._torus(index), self.points[index].options.levels)

    def jobs(self, index: int, ledger: Ledger) -> list[Job]:
        if self.points[index].solver.method == "ed":
            return [Job(self._exact(index), self.label(index, "exact levels"))]
        spectrum, device = self._spectrum(index), measuring(self, index, ledger)
        jobs = [
            Job(state, self.label(index, f"{state.preparation.start} state"))
            for state, _ in spectrum.parts
        ]
        return [
            *jobs,
            Job(spectrum, self.label(index, "tangent space")),
            *(device.jobs if device else []),
        ]

    def sources(self, index: int, ledger: Ledger) -> list[tuple[str, Source]]:
        found: list[tuple[str, Source]] = []
        for state, tangent in (
            self._spectrum(index).parts if self.points[index].solver.method != "ed" else ()
        ):
            insertions = tangent.insertions(reduced=False)
            number = {insertion: n for n, insertion in enumerate(insertions)}
            shifts = tuple(
                tuple(number[own._replace(word=own.word.moved(shift))] for own in insertions)
                for shift in tangent.shifts
            )
            name = {0: "even levels", 1: "odd levels", None: "levels"}[tangent.parity]
            found.append((name, RingSource(state, tuple(insertions), shifts, orthonormal=False)))
        return found

    def row(self, index: int, ledger: Ledger) -> Row:
        row, exact = Row(), self.points[index].solver.method == "ed"
        record = ledger.get(self._exact(index) if exact else self._spectrum(index))
        device = measuring(self, index, ledger)
        if record is None or (device and not device.counts):
            row.add(ground_energy=np.nan)
            row.warnings["missing-clusters"] = "the spectrum is missing or has failed"
            return row
        found = record.arrays | {"spread": 0 * record.arrays["energies"]}
        if device:
            device.annotate(row)
            found = self._measured(index, device)
            if (lost := len(record.arrays["energies"]) - len(found["energies"])) > 0:
                row.warnings["levels-lost-in-noise"] = (
                    f"{lost} levels do not stand clear of the shot noise, and are left out; "
                    "raise device.shots"
                )
        cluster, energies = self._torus(index), found["energies"]
        errors = np.array(
            [energy_error(found["variance"], cluster.hamiltonian.scale), found["spread"]]
        )
        row.add(ground_energy=energies[0], energy_per_site=energies[0] / cluster.sites)
        row.add("error", ground_energy_error=errors[:, 0])
        parity = np.where(found["parity"] == 0, np.nan, found["parity"])
        row.add(
            "level", energy=energies, parity=parity, spin=found["spin"], pole_weight=found["weight"]
        )
        row.add("level", "axis", k_over_pi=found["k_over_pi"])
        row.add("error", "level", energy_error=errors)
        return row

    def _measured(self, index: int, device: Measuring) -> dict[str, Array]:
        spectrum, parts, spreads = self._spectrum(index), [], []
        for (_, tangent), (subject, matrices) in zip(
            spectrum.parts, device.estimates(), strict=True
        ):
            norm = matrices["norm"] + np.eye(matrices["norm"].shape[1])
            for levels, copies in tangent.measured_levels(
                subject.angles, spectrum.levels, norm, matrices["hamiltonian"]
            ):
                parts.append(levels)
                spreads.append(copies.std(axis=0, ddof=1))
        levels = joined(parts)
        labelled = spectrum.parts[0][1].torus.labelled(levels.energies, levels.states)
        return spectrum_record(labelled, levels.variances).arrays | {
            "spread": np.concatenate(spreads)[labelled.source]
        }

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        return result.assign_coords(error=np.array(ERRORS[1:], dtype=object))
