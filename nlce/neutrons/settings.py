"""The [neutron] table of a campaign file."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from nlce.neutrons.form_factors import Coefficients, tabulated, typed
from nlce.parsing import Integer, Number, Rising, Table, Vector3, refusal, sweep_values

Values = Annotated[tuple[Number, ...], BeforeValidator(sweep_values)]


def _ions(value: Any) -> Any:
    ions = [value] if isinstance(value, str) else value
    for ion in ions if isinstance(ions, list | tuple) else ():
        tabulated(str(ion))
    return ions


def _form_factors(value: Any) -> tuple[Coefficients, ...]:
    is_nested = isinstance(value, list | tuple) and value and isinstance(value[0], list | tuple)
    return tuple(map(typed, value if is_nested else [value]))


class NeutronSettings(Table):
    """The [neutron] table asks for the cross-section of unpolarised neutrons. It solves nothing."""

    ion: Annotated[tuple[str, ...], BeforeValidator(_ions)] | None = Field(None, min_length=1)
    """The ion whose form factor is taken, such as "Cu2+", or a list as for `spin`."""
    form_factor: Annotated[tuple[Coefficients, ...], BeforeValidator(_form_factors)] | None = None
    """In place of `ion`: the coefficients [A, a, B, b, C, c, D] of ⟨j0⟩, or a list of such lists.
    Without either, the form factor is 1."""
    resolution: Number | None = Field(None, ge=1e-12, le=1e12)
    """The Gaussian's full width at half maximum, in energy. Left out, 3% of the whole range."""
    omega: Rising | None = None
    """The energy transfers, as a range or a list. Left out, those that hold the weight."""
    energies: Values | None = Field(None, max_length=12)
    """The energies of maps over the `plane`."""
    plane: tuple[Vector3, Vector3, Vector3] = ((-1, -1, 0), (1, -1, 0), (-1, 1, 0))
    """A corner of those maps, and the two corners next to it, each as [h, k, l]."""
    plane_points: Integer = Field(81, ge=2, le=400)
    """The momenta along each edge of the plane."""
    powder: Values | None = None
    """The lengths |Q| of a powder average in 1/Å, as a range or a list."""
    directions: Integer = Field(500, ge=10, le=100_000)
    """The directions of Q over which a powder is averaged."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.ion and self.form_factor:
            raise refusal("form_factor", "give either this or ion")
        if np.linalg.matrix_rank(np.subtract(self.plane[1:], self.plane[0])) < 2:
            raise refusal("plane", "the three corners lie on one line")
        if self.powder and min(self.powder) < 0:
            raise refusal("powder", "a length |Q| cannot be negative")
        return self

    @property
    def form_factors(self) -> tuple[Coefficients, ...]:
        """The coefficients for all sites or for each kind of site, or none."""
        return self.form_factor or tuple(map(tabulated, self.ion or ()))
