"""The plain form in which results are kept: named arrays, and facts that fit in JSON."""

from dataclasses import dataclass, field, fields
from typing import Any, Protocol

import numpy as np

from nlce.arrays import Array
from nlce.poles import Poles, Response
from nlce.subspace import Solution, Subspace


@dataclass(frozen=True)
class Record:
    """The outcome of one task: `arrays` by name, and small `facts` such as numbers and names.

    `a | b` joins two records, and b wins where both have a name.
    """

    arrays: dict[str, Array] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)

    def __or__(self, other: "Record") -> "Record":
        return Record(self.arrays | other.arrays, self.facts | other.facts)


class Journal(Protocol):
    """Named entries that outlive the process. An entry is written once and never changed."""

    def get(self, name: str) -> Record | None:
        """The entry of this name, or None if there is none."""

    def put(self, name: str, record: Record) -> bool:
        """Write an entry unless it exists, and say whether this call was the one that wrote it."""

    def names(self) -> list[str]:
        """The names of all entries, sorted."""


def solution_record(solution: Solution) -> Record:
    """Pack a cluster's solution for the store; `solution_from` unpacks it.

    The subspace's matrices keep their names, and those of the refined one get the prefix
    "refined_". An exact solution is its own refinement, and is kept once. Replicas are not kept.
    """
    subspaces = {"": solution.subspace}
    if solution.refined is not None and not solution.is_exact:
        subspaces["refined_"] = solution.refined
    arrays = {
        prefix + part.name: np.asarray(matrix)
        for prefix, subspace in subspaces.items()
        for part in fields(Subspace)
        if (matrix := getattr(subspace, part.name)) is not None
    }
    facts = {"purity": solution.purity, "refined_purity": solution.refined_purity}
    record = Record(arrays, facts | {"exact": solution.is_exact})
    return record | response_record(solution.response) if solution.response else record


def response_record(response: Response) -> Record:
    """Pack a cluster's poles, with the prefix "pole_", and those of their check with "check_"."""
    parts = {"pole_": response.poles} | ({"check_": response.check} if response.check else {})
    return Record(
        {
            prefix + name: values
            for prefix, poles in parts.items()
            for name, values in poles._asdict().items()
        }
    )


def solution_from(record: Record) -> Solution:
    """The solution that `solution_record` packed into this record."""

    def read(prefix: str) -> Subspace:
        names = [part.name for part in fields(Subspace) if prefix + part.name in record.arrays]
        return Subspace(**{name: record.arrays[prefix + name] for name in names})

    def poles(prefix: str) -> Poles | None:
        names = [prefix + name for name in Poles._fields]
        return Poles(*map(record.arrays.__getitem__, names)) if names[0] in record.arrays else None

    subspace, found = read(""), poles("pole_")
    refined = read("refined_") if "refined_overlap" in record.arrays else None
    return Solution(
        subspace,
        subspace if record.facts["exact"] else refined,
        purity=record.facts["purity"],
        refined_purity=record.facts.get("refined_purity"),
        response=Response(found, poles("check_")) if found else None,
    )
