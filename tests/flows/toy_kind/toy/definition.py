"""The study and the registration of [toy]."""

import numpy as np

from flows.studies.kind import Kind
from flows.studies.ledger import Ledger
from flows.studies.row import Row
from flows.studies.study import Study, refuse_unless
from nlce.clusters.cluster import supercell
from nlce.record import solution_from
from tasks.problems.exact import Exact
from tasks.problems.problem import Job
from tasks.problems.sources import Source

from .settings import TABLE, ToySettings


class ToyStudy(Study[ToySettings]):
    size_key = "toy.length"

    def check(self) -> None:
        refuse_unless(self.lattice.dimension == 1, "model.lattice: [toy] needs one dimension")

    def _problem(self, index: int) -> Exact:
        point = self.points[index]
        chain = supercell(point.model, (point.options.length,))
        return Exact(chain, chain.bare_states(with_particles=False))

    def jobs(self, index: int, ledger: Ledger) -> list[Job]:
        return [Job(self._problem(index), self.label(index, "chain"))]

    def sources(self, index: int, ledger: Ledger) -> list[tuple[str, Source]]:
        return []

    def row(self, index: int, ledger: Ledger) -> Row:
        row, record = Row(), ledger.get(self._problem(index))
        row.add(ground_energy=solution_from(record).subspace.levels()[0][0] if record else np.nan)
        return row


KIND = Kind(TABLE, ToyStudy)
