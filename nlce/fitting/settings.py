"""The [fit] table of a campaign file."""

from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from nlce.arrays import Reals
from nlce.parsing import Fraction, Names, Number, Table, form_of, refusal

MOST_MODES = 20_000


def _column(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


Momenta = Annotated[tuple[Fraction, ...], BeforeValidator(_column)]
Energies = Annotated[tuple[Annotated[Number, Field(gt=0, le=1e12)], ...], BeforeValidator(_column)]


class MeasuredModes(Table):
    """Measured modes as columns of equal length. A data file is read into this."""

    h: Momenta = Field(min_length=1, max_length=MOST_MODES)
    """The momentum along the first translation, in reciprocal lattice units."""
    k: Momenta | None = None
    """That along the second. It may be left out on a lattice of one dimension."""
    l: Momenta | None = None  # noqa: E741 - the name that crystallographers use
    """That along the third, likewise."""
    energy: Energies
    """Each mode's energy, in the model's unit."""
    error: Energies | None = None
    """One standard deviation of it. Left out, the scatter about the fit takes its place."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("k", "l", "energy", "error"):
            if (column := getattr(self, key)) is not None and len(column) != len(self.h):
                raise refusal(key, f"it has {len(column)} values, and h has {len(self.h)}")
        if self.l is not None and self.k is None:
            raise refusal("k", "this column is needed beside l")
        return self

    @property
    def hkl(self) -> Reals:
        """The momenta in rows, with the components that are given."""
        return np.transpose([each for each in (self.h, self.k, self.l) if each is not None])


class FitSettings(Table):
    """The [fit] table is for `nlce fit`. The other commands take the couplings as they stand."""

    data: Annotated[
        Annotated[Path, Tag("<plain>")] | Annotated[MeasuredModes, Tag("<table>")],
        Discriminator(form_of),
    ]
    """A file beside the campaign file, with the columns h, k, l, energy and error; or a table of
    those columns."""
    free: Names = Field(min_length=1, max_length=24)
    """The named couplings to fit. Their values in [model] are the start."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.free)) < len(self.free):
            raise refusal("free", "a coupling is listed twice")
        return self

    @property
    def modes(self) -> MeasuredModes:
        assert isinstance(self.data, MeasuredModes)
        return self.data
