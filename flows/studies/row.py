"""The numbers, warnings and notes that a study finds for one point."""

from dataclasses import dataclass, field
from typing import Any

# The sources of error, in their order along a result's dimension `error`.
ERRORS = ("truncation", "solver", "statistical")


@dataclass
class Row:
    """One point of a result: variables as (dimensions, values), and warnings by code.

    A warning says that a number may be wrong. A note says what right numbers leave out.
    `knows_bias` is false if it was measured on a device whose bias cannot be estimated.
    """

    variables: dict[str, tuple[tuple[str, ...], Any]] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    knows_bias: bool = True

    def add(self, *dimensions: str, **values: Any) -> None:
        """Add variables that share these dimensions, as in `row.add("k", "band", omega=omega)`."""
        self.variables |= {name: (dimensions, value) for name, value in values.items()}
