"""[wannier]: a ring's whole band from one localised state."""

import numpy as np
import xarray as xr

from flows.campaign.tables import WannierSettings
from flows.studies.ground import check_ground, ground_jobs
from flows.studies.measuring import measuring
from flows.studies.rings import check_ring_solver, energy_error
from flows.studies.study import ERRORS, Ledger, Row, Study, refuse_unless
from nlce.arrays import Reals
from nlce.geometry.cluster import Cluster
from nlce.record import Record
from quantum.rings.preparation import NOTHING, Preparation, Start
from quantum.rings.wannier import band, momenta, translates
from quantum.settings import layer_count
from tasks.device import RingSource, Source
from tasks.problem import Job
from tasks.rings import ExactRingState, RingState

State = RingState | ExactRingState


class WannierStudy(Study[WannierSettings]):
    size_key = "wannier.sites"

    def check(self) -> None:
        refuse_unless(self.lattice.name == "chain", 'model.lattice: [wannier] needs "chain"')
        for index, point in enumerate(self.points):
            check_ring_solver(point.solver, "wannier")
            terms = self._ring(index).hamiltonian.terms
            if point.options.excitation == "soliton":
                refuse_unless(
                    {word.letters for word, _ in terms} == {"XX", "Z"}
                    and all(bond.offset in ((1,), (-1,)) for _, bond, _ in point.model.bond_terms)
                    and all(c < 0 for word, c in terms if word.letters == "XX"),
                    "wannier.excitation: solitons need the Ising chain with J > 0, h ≠ 0, hl = 0",
                )
            else:
                refuse_unless(
                    point.model.is_polarised and self._ring(index).hamiltonian.keeps_parity,
                    "model: a magnon needs a field h > 0, and parity (hl = 0) to keep it from "
                    "falling into the ground state. Otherwise use [expansion] or [tangent]",
                )

    def _ring(self, index: int) -> Cluster:
        return Cluster(self.points[index].model, (self.points[index].options.sites,), periodic=True)

    def _states(self, index: int, *, exact: bool) -> dict[str, list[State]]:
        point, ring = self.points[index], self._ring(index)
        starts: dict[str, Start] = {"ground state": "even-cat", "particle": "wall"}
        if point.options.excitation == "magnon":
            # Every spin flipped is odd, and at rest, only on a ring of odd length.
            odd: Start = "all-flipped" if ring.sites % 2 else "odd-cat"
            starts = {
                "ground state": "even",
                "particle": "flip",
                "odd sector": odd,
                "Bell pair": "bell",
            }
        found: dict[str, list[State]] = {}
        for name, start in starts.items():
            own = Preparation(ring, start, layer_count(point.options.layers, ring.sites))
            restarts = range(point.options.restarts if name == "particle" else 1)
            found[name] = (
                [ExactRingState(own)]
                if exact
                else [RingState(own, point.solver, n) for n in restarts]
            )
        return found

    def _solved(self, index: int) -> dict[str, list[State]]:
        return self._states(index, exact=self.points[index].solver.method == "ed")

    def jobs(self, index: int, ledger: Ledger) -> list[Job]:
        jobs = ground_jobs(self._ring(index), self.label(index, "lowest level"))
        for name, states in (
            *self._solved(index).items(),
            *self._states(index, exact=True).items(),
        ):
            for state in states:
                title = f"exact {name}" if isinstance(state, ExactRingState) else name
                title += (
                    f" {state.restart + 1}"
                    if isinstance(state, RingState) and len(states) > 1
                    else ""
                )
                jobs.append(Job(state, self.label(index, title)))
        ready = all(ledger.has(job.problem) for job in jobs)
        device = measuring(self, index, ledger) if ready else None
        return jobs + (device.jobs if device else [])

    def _best(self, index: int, ledger: Ledger) -> tuple[State, State]:
        """The restart of lowest energy, and the most localised of those that come close to it."""
        states = self._solved(index)["particle"]
        found = [(state, record) for state in states if (record := ledger.get(state))]
        if not found:
            return states[0], states[0]
        lowest, record = min(found, key=lambda own: own[1].facts["energy"])
        near = record.facts["energy"] + 1e-4 * self._ring(index).hamiltonian.scale
        return lowest, max(
            (own for own in found if own[1].facts["energy"] <= near),
            key=lambda own: _weight(own[1]),
        )[0]

    def sources(self, index: int, ledger: Ledger) -> list[tuple[str, Source]]:
        ground, particle = self._solved(index)["ground state"][0], self._best(index, ledger)[0]
        if not isinstance(ground, RingState) or not isinstance(particle, RingState):
            return []
        moves = tuple(translates(particle.preparation))
        shifts = tuple(tuple(np.roll(range(len(moves)), n).tolist()) for n in range(len(moves)))
        return [
            ("ground state", RingSource(ground, (NOTHING,), ((0,),), orthonormal=True)),
            ("band", RingSource(particle, moves, shifts, orthonormal=True)),
        ]

    def row(self, index: int, ledger: Ledger) -> Row:
        row, states = Row(), self._solved(index)
        records = {name: [ledger.get(state) for state in own] for name, own in states.items()}
        lowest, localised = (ledger.get(state) for state in self._best(index, ledger))
        exact = {name: ledger.get(own[0]) for name, own in self._states(index, exact=True).items()}
        device, k = measuring(self, index, ledger), np.pi * self._momenta()
        row.add("k", "band", omega=np.full((len(k), 1), np.nan))
        if exact["particle"] and exact["ground state"]:
            omega = exact["particle"].arrays["band"] - exact["ground state"].facts["energy"]
            row.add("k", "band", omega_exact=omega[:, None])
            check_ground(row, self._ring(index), exact["ground state"].facts["energy"], ledger)
            row.add(weight_exact=_weight(exact["particle"]))
        ground = records["ground state"][0]
        if not (ground and lowest and localised) or (device and not device.counts):
            row.warnings["missing-clusters"] = "states are missing or have failed"
            return row
        scale = self._ring(index).hamiltonian.scale
        base = energy_error(ground.facts["residual"], scale)
        energies, bands = np.array([ground.facts["energy"]]), lowest.arrays["band"][None]
        if device:
            device.annotate(row)
            (_, one), (_, many) = device.estimates()
            energies, bands = one["hamiltonian"][:, 0, 0].real, band(many["hamiltonian"][:, 0])
        omega = bands - energies[:, None]
        spread = [np.std(x[1:], axis=0, ddof=1) if device else 0 * x[0] for x in (energies, omega)]
        solver = np.maximum(energy_error(lowest.arrays["variance"], scale), base)
        row.add("k", "band", omega=omega[0][:, None])
        row.add("error", "k", "band", omega_error=np.array([solver, spread[1]])[..., None])
        row.add(ground_energy=energies[0], energy_per_site=energies[0] / self._ring(index).sites)
        row.add("error", ground_energy_error=[base, spread[0]])
        row.add(mean_omega=omega[0].mean(), weight=_weight(localised))
        row.add("k", momentum_weight=np.abs(localised.arrays["amplitudes"]) ** 2)
        row.add("site", magnetisation=localised.arrays["magnetisation"])
        restarts = [record for record in records["particle"] if record]
        phases = np.array([_phases(record) for record in restarts])
        row.add(
            "restart",
            restart_weight=[_weight(record) for record in restarts],
            phase_spread=phases.std(axis=1),
        )
        row.add("restart", "k", phases=phases)
        if odd := records.get("odd sector", [None])[0]:
            # That circuit stays at k = 0, and the band may have its minimum elsewhere.
            level, variance = min(
                (odd.facts["energy"], odd.facts["residual"]),
                *zip(lowest.arrays["band"], lowest.arrays["variance"], strict=True),
            )
            row.add(gap=level - ground.facts["energy"])
            row.add("error", gap_error=[max(energy_error(variance, scale), base), 0.0])
        if bell := records.get("Bell pair", [None])[0]:
            row.add(fourier_coefficient=lowest.facts["energy"] - bell.facts["energy"])
        return row

    def _momenta(self) -> Reals:
        return momenta(self._states(0, exact=True)["particle"][0].preparation)

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        errors = np.array(ERRORS[1:], dtype=object)
        return result.assign_coords(
            k_over_pi=(("k", "axis"), self._momenta()[:, None]), error=errors
        )


def _weight(record: Record) -> float:
    return float(abs(record.arrays["amplitudes"].mean()) ** 2)


def _phases(record: Record) -> Reals:
    amplitudes = record.arrays["amplitudes"]
    result: Reals = np.angle(amplitudes * amplitudes.mean().conj())
    return result
