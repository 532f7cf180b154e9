"""[fit]: the couplings that best give some measured modes, at one order after another.

The jobs depend on the campaign and the store alone, as those of any study do. The search is run
from its start until it asks for a point that is not solved, and that point's jobs come next. A run
that was killed thus retraces its steps from the store, and solves nothing twice.
"""

from __future__ import annotations

import contextlib
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from flows.campaign.campaign import Campaign
from flows.studies.expansion.settings import ExpansionSettings
from flows.studies.expansion.study import ExpansionStudy
from flows.studies.fit.contents import fit_row
from flows.studies.fit.trials import Trials, UnsolvedError, campaign_at
from flows.studies.ledger import Ledger
from flows.studies.row import Row
from flows.studies.study import Study
from nlce.fitting.search import Couplings, Minimum, Search
from nlce.reduction.convergence import Milestones
from tasks.execute import one_blas_thread
from tasks.problems.problem import Job
from tasks.problems.sources import Source

if TYPE_CHECKING:
    import xarray as xr

# The part of a coupling's size over which slopes are taken: for exact levels, for the fitted poles
# of a Green's function, and for circuits.
_EXACT_STEP, _GREEN_STEP, _CIRCUIT_STEP = 1e-4, 1e-3, 1e-2
# A coupling's size is its start, but at least this part of its width.
_LEAST_SIZE = 0.05


class FitStudy(Study[ExpansionSettings]):
    """The study of a fit. Its one point is the start, and its result is that of the best point."""

    size_key = ExpansionStudy.size_key

    def __init__(self, campaign: Campaign, epoch: int = 0) -> None:
        super().__init__(campaign, epoch)
        assert campaign.fit
        self._fit, self._trials = campaign.fit, Trials(campaign)
        self._given = np.array([self.points[0].couplings[name] for name in self._fit.free])
        self._max_sites = self.points[0].options.max_sites
        self._minima: list[Minimum] = []

    @cached_property
    def _search(self) -> Search:
        """An energy is expected within the modes' own, and a field or a g within itself."""
        model, point, start = self.campaign.model, self.points[0], np.abs(self._given)
        is_energy = [model.unit_of(name) == model.energy_unit for name in self._fit.free]
        widths = np.where(is_energy, np.mean(self._fit.modes.energy), np.maximum(start, 1))
        step = _GREEN_STEP if point.options.is_green else _EXACT_STEP
        step = step if point.solver.method == "ed" else _CIRCUIT_STEP
        return Search(
            self._fit.modes,
            np.maximum(start, _LEAST_SIZE * widths),
            widths,
            step,
            is_smooth=step == _EXACT_STEP,
        )

    @cached_property
    def _start(self) -> Couplings:
        """A coupling of 0 starts a little above. It then has its bonds, and a slope even if the
        bands depend on its square alone.
        """
        return self._search.rounded(np.where(self._given, self._given, self._search.sizes))

    @cached_property
    def _largest(self) -> ExpansionStudy:
        return ExpansionStudy(campaign_at(self.campaign, self._start, self._max_sites))

    @cached_property
    def _orders(self) -> list[int]:
        """The first order that holds every bond, and the last two that lie a full step apart."""
        expansion = self._largest.expansion(0)
        first = min(expansion.bonded_sites, expansion.orders[-1])
        earlier = Milestones(expansion).orders[:-1] or expansion.orders[:-1] or [first]
        return sorted({first, max(first, earlier[-1]), expansion.orders[-1]})

    def check(self) -> None:
        self._largest.check()

    def foreseen(self, ledger: Ledger) -> list[Job]:
        return self._largest.jobs(0, ledger)

    def _advance(self, ledger: Ledger) -> None:
        """Take the search as far as the records allow."""
        with contextlib.suppress(UnsolvedError), one_blas_thread():
            for order in self._orders[len(self._minima) :]:
                start = self._minima[-1].couplings if self._minima else self._start
                bands_at = partial(self._trials.bands, ledger, order)
                is_rough = not self._minima and len(self._orders) > 1
                self._minima.append(self._search.minimum(bands_at, start, one_to_one=is_rough))

    def jobs(self, index: int, ledger: Ledger) -> list[Job]:
        self._advance(ledger)
        return list(self._trials.jobs.values())

    def sources(self, index: int, ledger: Ledger) -> list[tuple[str, Source]]:
        return []

    def _best(self, ledger: Ledger) -> _Reported:
        """The expansion at the fitted couplings or, until there are any, at the start."""
        self._advance(ledger)
        is_done = len(self._minima) == len(self._orders)
        couplings = self._minima[-1].couplings if is_done else self._start
        best = _Reported(campaign_at(self.campaign, couplings, self._max_sites))
        best.of_fit = fit_row(best, ledger, self._search, self._orders, self._minima)
        return best

    def row(self, index: int, ledger: Ledger) -> Row:
        return self._best(ledger).row(index, ledger)

    def reduce(self, ledger: Ledger) -> xr.Dataset:
        self.read_ahead(ledger)
        names = np.array(self._fit.free, dtype=object)
        return self._best(ledger).reduce(ledger).assign_coords(fit_coupling=names, fit_other=names)


class _Reported(ExpansionStudy):
    """An expansion whose row has the numbers and the warnings of a fit too."""

    of_fit: Row

    def row(self, index: int, ledger: Ledger) -> Row:
        row = super().row(index, ledger)
        row.variables |= self.of_fit.variables
        row.warnings = self.of_fit.warnings | row.warnings
        return row
