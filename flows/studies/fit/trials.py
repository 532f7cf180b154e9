"""The points that a fit tries. Each is an ordinary expansion, whose bands are kept."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flows.campaign.campaign import Campaign
from flows.studies.expansion.neutrons import scattering_of
from flows.studies.expansion.study import ExpansionStudy
from flows.studies.ledger import Ledger
from nlce.arrays import Reals
from nlce.errors import InputError
from nlce.fitting.matching import Bands
from nlce.fitting.search import Couplings
from nlce.geometry.crystal import Crystal
from nlce.neutrons.scattering import Probe, plain_probe, wave_vectors
from nlce.reduction.excitations import excitations_of
from nlce.reduction.versions import Solutions
from tasks.problems.problem import Job

# A momentum across the lattice that the data leave out is averaged over this many values.
_ACROSS = 6


class UnsolvedError(Exception):
    """The search has come to points whose clusters are not solved yet."""


def campaign_at(campaign: Campaign, couplings: Couplings, max_sites: int) -> Campaign:
    """A fit's campaign with these values of its free couplings, and at this order."""
    assert campaign.fit
    model = campaign.model.at(dict(zip(campaign.fit.free, couplings, strict=True)))
    options = campaign.options[0][1].model_copy(update={"max_sites": max_sites})
    tables = campaign.tables | {"model": model.model_dump(mode="json", exclude_none=True)}
    return replace(campaign, model=model, options=[({}, options)], tables=tables)


def probe_of(study: ExpansionStudy, hkl: Reals) -> Probe:
    """How modes at these momenta were seen.

    That is by neutrons for a crystal or with [neutron], and otherwise by the model's own operators.
    """
    campaign, point = study.campaign, study.points[0]
    lacking = max(0, study.lattice.dimension + len(study.lattice.across) - hkl.shape[1])
    if lacking and not campaign.output.k_across:
        # Multiples of irrational numbers spread evenly over the phases, whatever the distances.
        others = np.outer(range(_ACROSS), np.sqrt([2, 3])[:lacking])
        filled = (np.hstack([hkl, np.tile(other, (len(hkl), 1))]) for other in others)
        probes = [plain_probe(point.model, wave_vectors(campaign.zone, each)) for each in filled]
        factors = np.concatenate([each.factors for each in probes], axis=2) / np.sqrt(_ACROSS)
        return Probe(probes[0].k_over_pi, factors)
    if lacking and campaign.output.k_across:
        hkl = np.hstack([hkl, np.tile(campaign.output.k_across[-lacking:], (len(hkl), 1)) / 2])
    vectors = wave_vectors(campaign.zone, hkl)
    if campaign.neutron or isinstance(study.lattice, Crystal):
        return scattering_of(campaign, point).probe(vectors)
    return plain_probe(point.model, vectors)


def bands_of(study: ExpansionStudy, ledger: Ledger, hkl: Reals, *, refined: bool = False) -> Bands:
    """A solved point's bands at these momenta. The `refined` ones serve its errors alone."""
    solutions: Solutions = study.solving(0, ledger).solutions(ledger), {}
    is_green = study.points[0].options.is_green
    versions, sums = excitations_of(study.expansion(0), solutions, is_green=is_green)
    modes = sums.only(versions.compared[1] if refined else versions.value).modes(
        *probe_of(study, hkl)
    )
    return Bands(*(part[0] for part in modes))


class Trials:
    """All points that a fit has asked for so far, with their `jobs`."""

    def __init__(self, campaign: Campaign) -> None:
        assert campaign.fit
        self._campaign, self._hkl = campaign, campaign.fit.modes.hkl
        self._studies: dict[tuple[int, Couplings], ExpansionStudy | None] = {}
        self._bands: dict[tuple[int, Couplings], Bands | None] = {}
        self._last: ExpansionStudy | None = None
        self.jobs: dict[str, Job] = {}

    def study(self, max_sites: int, couplings: Couplings) -> ExpansionStudy | None:
        """The expansion at a point, or None if the model has no reference there."""
        if (name := (max_sites, couplings)) not in self._studies:
            try:
                study = ExpansionStudy(campaign_at(self._campaign, couplings, max_sites))
                study.check()
                study.nearby, self._studies[name] = self._last, study
            except InputError:
                self._studies[name] = None
        return self._studies[name]

    def bands(
        self, ledger: Ledger, max_sites: int, points: Sequence[Couplings]
    ) -> list[Bands | None]:
        """The bands at these points. If any is unsolved, all their jobs are noted first."""
        new = {
            (max_sites, point): self.study(max_sites, point)
            for point in points
            if (max_sites, point) not in self._bands
        }
        jobs = [job for study in new.values() if study for job in study.jobs(0, ledger)]
        for job in jobs:
            self.jobs.setdefault(job.key, job)
        if not all([ledger.has(job.problem) for job in jobs]):  # noqa: C419 - all are read ahead
            raise UnsolvedError
        for name, study in new.items():
            self._bands[name] = bands_of(study, ledger, self._hkl) if study else None
            if len(points) == 1:
                self._last = study or self._last
        return [self._bands[max_sites, point] for point in points]
