"""From probes to raw counts on any provider: choose qubits, transpile, send and collect."""

import hashlib
import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial

import numpy as np

from nlce.arrays import Integers
from nlce.errors import DeviceError, InputError
from nlce.record import Journal, Record
from quantum.measurement.billing import SESSION_GAP, Pack, Tariff, by_equal_shots
from quantum.measurement.experiment import Probe
from quantum.measurement.receipts import entries
from quantum.measurement.sheet import families_of
from quantum.providers.patches import Chip, cut_out
from quantum.providers.provider import Delivery, Program, Provider, Rows, Submission, Waiting
from quantum.providers.survey import tariff_of
from quantum.providers.transpile import Template, templates


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


class Device:
    """One task's access to a provider. `key` names the task, and `store_id` its store.

    `losable` is the seconds that the task's failed jobs may have cost, and still be sent again.
    """

    def __init__(
        self,
        provider: Provider,
        journal: Journal,
        *,
        key: str,
        store_id: str,
        session: str | None = None,
        say: Callable[[str], None] = lambda message: None,
        losable: float = math.inf,
    ) -> None:
        self.provider, self._journal, self._say, self._losable = provider, journal, say, losable
        self._key, self._store_id, self._session = key, store_id, session

    def sample(
        self,
        name: str,
        qubits: int,
        probes: list[Probe],
        shots: Integers,
        packs: Sequence[Pack] | None = None,
        readout: int | None = None,
    ) -> Record:
        """Run each probe for its shots, in these jobs or else in one for each number of shots.

        The counts are rows of (patch, probe, outcome, count), in that order. `readout` is the first
        of the two probes that calibrate the readout, by default the last two.

        Every job's counts are journalled, so a second call repeats nothing. All jobs are started
        before the first is waited for, so that they stand in the queue together.
        """
        batch = _Batch(self.provider, self._journal, qubits, probes)
        packs = list(by_equal_shots(shots) if packs is None else packs)
        labels = [
            _digest(self._key, name, n, pack.shots, pack.probes) for n, pack in enumerate(packs)
        ]
        jobs = self._run(name, batch, dict(zip(labels, packs, strict=True)), batch.patches)
        # If a coupler died between two jobs, they ran on different qubits, and each needs its
        # readout.
        first = len(probes) - 2 if readout is None else readout
        calibrated = [job.facts["patches"] for job in jobs if first in job.arrays["rows"]]
        for job in list(jobs) if shots[first] else ():
            if (patches := job.facts["patches"]) not in calibrated:
                pack = Pack(int(shots[first]), [first, first + 1], [1, 1])
                jobs += self._run(
                    name, batch, {_digest(self._key, name, patches): pack}, partial(list, patches)
                )
                calibrated.append(patches)
        return _merged(jobs, shots, qubits) | Record(facts={"calibrated": self.provider.calibrated})

    def _run(
        self,
        name: str,
        batch: "_Batch",
        packs: dict[str, Pack],
        patches: Callable[[], list[list[int]]],
    ) -> list[Record]:
        """The counts of these jobs. Those that were sent are fetched even if others fail."""
        pending: dict[str, tuple[Submission, Waiting]] = {}
        faults: list[Exception] = []
        for label, pack in packs.items():
            if self._journal.get(f"counts-{label}") is None:
                submission = self._submission(batch, label, pack, patches)
                try:
                    pending[label] = (
                        submission,
                        self.provider.start(submission, self._journal, self._session),
                    )
                except InputError as error:  # such as a quota that is used up
                    faults.append(error)
        for done, (label, (submission, wait)) in enumerate(pending.items(), start=1):
            self._journal.put(
                f"counts-{label}", _record(wait(), batch.in_order(packs[label])[0], submission)
            )
            self._say(f"{name}: job {done} of {len(pending)} is done")
        for fault in faults:
            raise fault
        found = (self._journal.get(f"counts-{label}") for label in packs)
        return [batch.with_patches(job) for job in found if job]

    def _submission(
        self, batch: "_Batch", label: str, pack: Pack, patches: Callable[[], list[list[int]]]
    ) -> Submission:
        return Submission(
            program=cache(lambda: batch.program(pack, patches())),
            repeats=batch.in_order(pack)[1],
            qubits=batch.qubits,
            shots=pack.shots,
            label=label,
            tag=f"nlce-{_digest(self._store_id, label)}",
            seconds=batch.tariff.seconds(pack.executions)
            + SESSION_GAP * self.provider.settings.holds_session,
            limit=batch.tariff.limit(pack),
            losable=self._losable,
        )


class _Batch:
    """The probes of one call of `sample`, with their qubits and their transpiled circuits."""

    def __init__(
        self, provider: Provider, journal: Journal, qubits: int, probes: list[Probe]
    ) -> None:
        self._provider, self._journal, self.qubits, self._probes = provider, journal, qubits, probes
        self._families = families_of(probes)
        self._templates: dict[tuple[object, ...], list[Template]] = {}

    @cached_property
    def tariff(self) -> Tariff:
        return tariff_of(self._provider, self.qubits, self._probes)

    def _journalled(self) -> list[list[list[int]]]:
        """Each choice of patches so far, the latest last."""
        facts = (entry.facts for entry in entries(self._journal, "patch"))
        return [of_entry.get("patches") or [of_entry["qubits"]] for of_entry in facts]

    def patches(self) -> list[list[int]]:
        """The task's patches. They move only if one of their qubits or couplers fails."""
        settings = self._provider.settings
        chip, earlier = Chip(self._provider.target(self.qubits), settings), self._journalled()
        if not (earlier and chip.holds(earlier[-1])):
            chosen = chip.patches(self.qubits, self._probes, settings.most_copies)
            self._journal.put(f"patch-{len(earlier):03d}", Record(facts={"patches": chosen}))
        return self._journalled()[-1]

    def with_patches(self, job: Record) -> Record:
        """A job's counts with its patches. One that does not name them ran on the task's first."""
        return job | Record(facts={"patches": job.facts.get("patches") or self._journalled()[0]})

    def in_order(self, pack: Pack) -> tuple[list[int], list[int]]:
        """A job's probes family by family, which is the order of its rows, and their repeats."""
        order = np.argsort(self._families[pack.probes], kind="stable")
        return np.array(pack.probes)[order].tolist(), np.array(pack.repeats)[order].tolist()

    def program(self, pack: Pack, patches: list[list[int]]) -> Program:
        """A job's circuits. A family is transpiled whole, so that its rows run the same gates."""
        target, rows = cut_out(self._provider.target(self.qubits), patches[0]), []
        pairs = zip(*self.in_order(pack), strict=True)
        for family, of_family in itertools.groupby(pairs, lambda pair: self._families[pair[0]]):
            members, (probes, repeats) = (
                np.flatnonzero(self._families == family),
                zip(*of_family, strict=True),
            )
            if (key := (family, *patches[0])) not in self._templates:
                self._templates[key] = templates(target, [self._probes[n] for n in members])
            [template] = self._templates[key]
            values = [
                template.values[number] for number in np.searchsorted(members, probes).tolist()
            ]
            rows.append(Rows(template.circuit, np.array(values), list(repeats)))
        return Program(patches, rows)


def _record(delivery: Delivery, probes: list[int], submission: Submission) -> Record:
    """One job's entry in the journal: its table by probe, where each bit was read, and its bill."""
    rows, copies, outcomes, counts = delivery.table
    table = np.array([np.array(probes)[rows], outcomes, counts])
    arrays = {"table": table, "copies": copies, "rows": np.array(probes), "places": delivery.places}
    bill = {"estimated": submission.seconds, "used": delivery.seconds, "session": delivery.session}
    return Record(arrays, {"job": delivery.job, "patches": delivery.patches, "bill": bill})


def _merged(jobs: list[Record], shots: Integers, qubits: int) -> Record:
    """The tables of all jobs as one, with the counts of equal patch, probe and outcome added up."""
    patches = list(dict.fromkeys(tuple(patch) for job in jobs for patch in job.facts["patches"]))
    places = np.zeros((len(patches), len(shots), qubits), int)
    codes, counts, taken = [], [], np.zeros(len(shots), int)
    for job in jobs:
        probe, outcome, count = job.arrays["table"]
        numbers = np.array([patches.index(tuple(patch)) for patch in job.facts["patches"]])
        copies = job.arrays.get("copies", 0 * probe)
        places[numbers[:, None], job.arrays["rows"]] = job.arrays["places"]
        codes.append((numbers[copies] * len(shots) + probe) << qubits | outcome)
        counts.append(count)
        taken += np.bincount(probe, count, len(shots)).astype(int) // len(numbers)
    if (taken < shots).any():
        raise DeviceError("the device's counts do not add up to the shots that were asked for")
    distinct, rows = np.unique(np.concatenate(codes), return_inverse=True)
    patch, probe = np.divmod(distinct >> qubits, len(shots))
    arrays = {
        "patch": patch,
        "probe": probe,
        "outcome": distinct & (1 << qubits) - 1,
        "places": places,
    }
    arrays |= {"count": np.bincount(rows, np.concatenate(counts)).astype(int), "shots": taken}
    facts = {
        "jobs": [job.facts["job"] for job in jobs],
        "shots": int(taken.sum()),
        "qubits": list(patches[0]),
        "patches": list(map(list, patches)),
        "bills": [job.facts.get("bill") for job in jobs],
    }
    return Record(arrays, facts)
