"""What reading a campaign file needs to know about one kind of study."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from nlce.geometry.fit import Extent
from nlce.geometry.lattice import Lattice
from nlce.parsing import Table, refusal


@dataclass(frozen=True)
class MethodTable:
    """The table of a campaign file that chooses a kind of study, such as [expansion]."""

    name: str
    """The word between the brackets."""
    settings: type[Table]
    """Its keys. Their docstrings become the reference page."""
    sweepable: tuple[str, ...] = ()
    """The keys for which a list of values makes a sweep."""
    circuit_keys: tuple[str, ...] = ()
    """The keys that only shape circuits, and so mean nothing to an exact solution."""
    references: Literal["polarised", "finite", "infinite"] = "polarised"
    """Whether it knows only spins-1/2 along Z, or takes any [reference]: for one finite cluster, or
    for clusters that stand for the infinite lattice."""
    is_green: Callable[[Any], bool] = lambda options: False
    """Whether the settings ask for a Green's function, which [spectrum] then shapes."""
    check: Callable[[Any, Lattice], None] = lambda options, lattice: None
    """Raises a `refusal` if the settings do not fit the lattice."""
    extent: Callable[[Any], Extent] | None = None
    """The one finite cluster that the settings ask for. Bonds that do not fit it are warned of."""
    extent_as_typed: Callable[[Extent], str] = lambda extent: f"cells = {list(extent.cells)}"
    """The line of the table that would ask for such a cluster."""


def check_cells(options: Any, lattice: Lattice) -> None:
    """Refuse a key `cells` that does not have one length for each translation."""
    if len(options.cells) != lattice.dimension:
        raise refusal("cells", f"this lattice needs {lattice.dimension} numbers")
