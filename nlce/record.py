"""The plain form in which results are kept: named arrays, and facts that fit in JSON."""

from dataclasses import dataclass, field, fields
from typing import Any, Protocol

import numpy as np

from nlce.arrays import Array
from nlce.subspace import Solution, Subspace


@dataclass(frozen=True)
class Record:
    arrays: dict[str, Array] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)

    def __or__(self, other: "Record") -> "Record":
        return Record(self.arrays | other.arrays, self.facts | other.facts)


class Journal(Protocol):
    """Named entries that outlive the process. An entry is written once and never changed."""

    def get(self, name: str) -> Record | None: ...

    def put(self, name: str, record: Record) -> bool:
        """Whether this call wrote the entry, and not an earlier one."""

    def names(self) -> list[str]: ...


def solution_record(solution: Solution) -> Record:
    arrays = {
        prefix + part.name: np.asarray(matrix)
        for prefix, subspace in (("", solution.subspace), ("refined_", solution.refined))
        if subspace is not None and not (prefix and solution.is_exact)
        for part in fields(Subspace)
        if (matrix := getattr(subspace, part.name)) is not None
    }
    facts = {"purity": solution.purity, "refined_purity": solution.refined_purity}
    return Record(arrays, facts | {"exact": solution.is_exact})


def solution_from(record: Record) -> Solution:
    def read(prefix: str) -> Subspace:
        names = [part.name for part in fields(Subspace) if prefix + part.name in record.arrays]
        return Subspace(**{name: record.arrays[prefix + name] for name in names})

    subspace = read("")
    refined = read("refined_") if "refined_overlap" in record.arrays else None
    return Solution(
        subspace,
        subspace if record.facts["exact"] else refined,
        purity=record.facts["purity"],
        refined_purity=record.facts.get("refined_purity"),
    )
