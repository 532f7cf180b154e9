"""How circuits are packed into jobs, and their cost in seconds of a quantum processor (QPU)."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from nlce.arrays import Integers
from quantum.measurement.experiment import Probe
from quantum.measurement.sheet import families_of

# Fewer shots than this give no honest error bar. Twirling needs a multiple of it.
GRAIN = 16
# IBM's limit on the executions of one job, and the rate at which it takes jobs.
MOST_EXECUTIONS = 10_000_000
JOBS_PER_MINUTE = 5
# A job may have 50 MB. Its circuits and its angles each stay well below half of that, if it has no
# more rotations in its distinct circuits, and no more in all its rows, than this.
_MOST_DISTINCT_ROTATIONS = 4000
_MOST_ROTATIONS = 2_000_000
# The most probes in a job of equal shots.
_MOST_PROBES = 2000
# IBM's rule of thumb: a job costs 2 s, and an execution 100 µs on top of the delay between two.
_JOB_SECONDS = 2.0
_EXECUTION_SECONDS = 1e-4
USUAL_DELAY = 2.5e-4
# A session is also billed between its jobs, while results are fetched and the next one is sent.
SESSION_GAP = 4.0
# A job is stopped once it has run for this many times its estimate. A stopped job is lost, so the
# margin is tight only where a budget demands that.
_CAPPED_MARGIN, _LOOSE_MARGIN = 1.05, 3.0


class Pack(NamedTuple):
    """One job. All its rows have the same `shots`, and probes[n] fills repeats[n] of them."""

    shots: int
    probes: list[int]
    repeats: list[int]

    @property
    def executions(self) -> int:
        return self.shots * sum(self.repeats)


class Tariff(NamedTuple):
    """The seconds that one execution of a circuit costs, and whether a budget `is_capped`."""

    execution: float
    is_capped: bool = False

    @classmethod
    def of(cls, delay: float, duration: float, *, is_capped: bool) -> "Tariff":
        """The tariff of circuits of this duration, with this delay between two executions."""
        return cls(delay + max(_EXECUTION_SECONDS, duration), is_capped)

    def seconds(self, executions: int, jobs: int = 1) -> float:
        """The estimated cost of some jobs."""
        return _JOB_SECONDS * jobs + self.execution * executions

    def limit(self, pack: Pack) -> int:
        """The whole seconds after which a job is stopped, so that it cannot cost more."""
        return math.ceil(
            (_CAPPED_MARGIN if self.is_capped else _LOOSE_MARGIN) * self.seconds(pack.executions)
        )

    def executions_within(self, seconds: float, jobs: int) -> int:
        """The most executions in this many jobs whose `limit`s add up to no more than `seconds`."""
        estimate = (seconds - jobs) / _CAPPED_MARGIN  # each limit is rounded up
        return max(0, int((estimate - _JOB_SECONDS * jobs) / self.execution))


def held_seconds(busy: float, jobs: int) -> float:
    """How long a session is held for this many jobs that run for `busy` seconds in all."""
    waiting_for_turns = 60 * (max(jobs - 1, 0) // JOBS_PER_MINUTE)
    return max(busy, waiting_for_turns) + SESSION_GAP * jobs


def packed(probes: Sequence[Probe], shots: Integers) -> Iterator[Pack]:
    """As few jobs as the limits allow, for shots that are all multiples of one number.

    All rows of a job must have equal shots, so a probe that needs more fills several rows. Jobs are
    cut between families, which keeps each family beside the lessons that calibrate it.
    """
    if not shots.any():
        return
    unit, families = int(np.gcd.reduce(shots)), families_of(probes)
    groups: list[list[int]] = [[]]
    distinct = total = 0
    for family in np.unique(families[shots > 0]):
        members = np.flatnonzero((families == family) & (shots > 0)).tolist()
        length = len(probes[members[0]].rotations)
        rotations = length * int(shots[members].sum()) // unit
        if groups[-1] and (
            distinct + length > _MOST_DISTINCT_ROTATIONS or total + rotations > _MOST_ROTATIONS
        ):
            groups.append([])
            distinct = total = 0
        groups[-1] += members
        distinct, total = distinct + length, total + rotations
    for members in groups:
        repeats = (shots[members] // unit).tolist()
        most = max(GRAIN, MOST_EXECUTIONS // sum(repeats) // GRAIN * GRAIN)
        yield from (Pack(count, members, repeats) for count in _parts(unit, most))


def by_equal_shots(shots: Integers) -> Iterator[Pack]:
    """One job for each number of shots that some probes have.

    Training sends equal shots anyway. And the tags of a batch from a store without packed batches
    follow from this grouping, so it finds that batch's paid jobs.
    """
    for wanted in np.unique(shots[shots > 0]).tolist():
        members = np.flatnonzero(shots == wanted).tolist()
        for count in _parts(wanted, MOST_EXECUTIONS):
            jobs = math.ceil(len(members) / min(_MOST_PROBES, MOST_EXECUTIONS // count))
            for part in np.array_split(members, jobs):
                yield Pack(count, part.tolist(), [1] * len(part))


def _parts(total: int, most: int) -> list[int]:
    full, rest = divmod(total, most)
    return [most] * full + [rest] * bool(rest)


class Bill(NamedTuple):
    """The seconds that some jobs were `estimated` at, and those that they `used`, or NaN."""

    estimated: float = 0.0
    used: float = 0.0
    jobs: int = 0

    def __add__(self, other: Any) -> "Bill":
        return Bill(
            self.estimated + other.estimated, self.used + other.used, self.jobs + other.jobs
        )

    @property
    def spent(self) -> float:
        """What counts toward a budget: the seconds used, or else the estimate."""
        return self.used if math.isfinite(self.used) else self.estimated
