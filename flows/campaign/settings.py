"""The tables [spectrum], [output] and [compute], and types that method tables share."""

import itertools
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from nlce.parsing import Fraction, Integer, Number, Rising, Table, refusal

MAX_SITES = 256
MAX_K_POINTS = 100_000
MOMENTUM_KEYS = "k_over_pi", "hkl", "path"
FigureFormat = Literal["png", "pdf", "svg"]
FIGURE_FORMATS: tuple[str, ...] = get_args(FigureFormat)


def _listed(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return value if isinstance(value, list | tuple) else [value]


def _formats(value: Any) -> Any:
    words = [word.strip().lower() if isinstance(word, str) else word for word in _listed(value)]
    return [word for number, word in enumerate(words) if word not in words[:number]]


Cells = Annotated[
    tuple[Annotated[Integer, Field(ge=1, le=MAX_SITES)], ...],
    BeforeValidator(_listed),
    Field(min_length=1, max_length=3),
]
Momentum = Annotated[
    tuple[Annotated[Number, Field(ge=-1e6, le=1e6)], ...], BeforeValidator(_listed)
]


class OutputSettings(Table):
    """The [output] table says what a report shows, and in which formats."""

    k_over_pi: Annotated[tuple[Momentum, ...], BeforeValidator(_listed)] | None = Field(
        None, min_length=1, max_length=MAX_K_POINTS
    )
    """An expansion's momenta, as k·a/π per translation. Left out, a high-symmetry path."""
    hkl: tuple[tuple[Fraction, ...], ...] | None = Field(
        None, min_length=1, max_length=MAX_K_POINTS
    )
    """The same in reciprocal lattice units, so that 0.5 is a `k_over_pi` of 1. They may lie beyond
    the first zone, and be fractions such as "1/3"."""
    path: tuple[tuple[Fraction, ...], ...] | None = Field(None, min_length=2, max_length=30)
    """In place of either: the corners of a path, in reciprocal lattice units."""
    k_across: Momentum | None = Field(None, min_length=1, max_length=2)
    """The momentum over π in the directions that the translations leave, per unit of length. With
    1, the two legs of a ladder scatter in opposite phase. Left out, 0."""
    broadening: Number | None = Field(None, gt=0)
    """The Gaussian width in energy with which S(k, ω) is drawn. Left out, 1.5% of the range."""
    figure_formats: Annotated[tuple[FigureFormat, ...], BeforeValidator(_formats)] | None = Field(
        None, min_length=1
    )
    """The formats in which a report's figures are written, such as `["png", "pdf"]`. Left out,
    PNG alone."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(given := [key for key in MOMENTUM_KEYS if getattr(self, key)]) > 1:
            raise refusal(given[1], f"give either this or {given[0]}")
        if any(one == other for one, other in itertools.pairwise(self.path or ())):
            raise refusal("path", "two corners in a row are the same")
        return self

    @property
    def formats(self) -> tuple[str, ...]:
        """The figures' formats, with the default filled in."""
        return self.figure_formats or ("png",)


class SpectrumSettings(Table):
    """The [spectrum] table says how `transformation = "green"` gives S(k, ω)."""

    eta: Number | None = Field(None, ge=1e-12, le=1e12)
    """The Lorentzian half-width. Left out, the finest that the order supports. Changing it needs no
    new solve."""
    omega: Rising | None = None
    """The frequencies, as a range or a list. Left out, those that hold the weight. Changing them
    needs no new solve."""
    support: Integer = Field(2, ge=1, le=6)
    """For circuits: the operators that are inserted act within this many joined qubits."""
    insert: Literal["every", "last"] | None = None
    """For circuits: at which layers they are inserted. Left out, "last" on a device, which needs no
    ancilla and far fewer circuits, and otherwise "every"."""


class ComputeSettings(Table):
    """The [compute] table says where tasks run. It never changes a result."""

    workers: Integer | None = Field(None, ge=1, le=100_000)
    """How many workers to start. Left out, one per core, or one for a `cluster`."""
    scheduler: str | None = None
    """The address of a running Dask scheduler."""
    cluster: str | None = Field(None, pattern=r"^[A-Za-z_][\w.]*\.\w+$")
    """A Dask cluster class to start, such as "dask_jobqueue.SLURMCluster"."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The arguments of that class. They are never stored or logged. `security`, which switches on
    TLS, may also be given without a class."""
    adapt: dict[str, Any] | None = None
    """In place of `workers`: the arguments of the cluster's `adapt`, such as `maximum`."""
    memory_gb: Number | None = Field(None, gt=0, le=1e9)
    """The memory that this machine's workers may use together. Left out, what is available."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scheduler and self.cluster:
            raise refusal("scheduler", "give either a scheduler or a cluster class")
        if not self.cluster and (self.options.keys() - {"security"} or self.adapt is not None):
            raise refusal("cluster", "options and adapt need a cluster class")
        return self

    @property
    def is_local(self) -> bool:
        return not (self.scheduler or self.cluster)
