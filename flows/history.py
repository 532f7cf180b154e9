"""The campaigns that a store has seen, so that it can be reduced without their files."""

import contextlib
import copy
import time
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

from flows.campaign.campaign import Campaign
from flows.reading import parse
from flows.studies.kinds import study_of
from flows.studies.ledger import Ledger
from flows.studies.study import Study
from nlce.errors import InputError
from nlce.parsing import suggestion
from nlce.record import Record
from storage.store import Store, digest
from tasks.problems.counts import Measurement


class _Entry(NamedTuple):
    """What the name of an entry in the history tells, so that most entries need not be read.

    The name is <time>-<campaign>-<tables>, followed by -<epoch> if the campaign has a device.
    `campaign` is a hash of the campaign's name, and `tables` one of all its settings.
    """

    name: str
    campaign: str
    tables: str
    epoch: int | None

    @classmethod
    def of(cls, name: str, facts: dict[str, Any]) -> Self:
        tables = facts["tables"]
        settings = digest([tables, facts.get("no_bonds", False)])[:12]
        epoch = facts["epoch"] if "device" in tables else None
        return cls(name, _tag(tables["name"]), settings, epoch)

    @property
    def suffix(self) -> str:
        return f"-{self.campaign}-{self.tables}" + ("" if self.epoch is None else f"-{self.epoch}")


def _tag(campaign_name: str) -> str:
    return digest(campaign_name)[:12]


def keep_campaign(store: Store, campaign: Campaign, epoch: int) -> None:
    """Add the campaign to the store's history, unless it is the last entry already."""
    facts = {"tables": campaign.tables, "epoch": epoch}
    if _has_empty_bonds(campaign.tables):
        facts["no_bonds"] = True
    suffix = _Entry.of("", facts).suffix
    last = store.campaigns.names()[-1:]
    if not (last and last[0].endswith(suffix) and store.campaigns.find(last[0])):
        try:
            store.campaigns.put(f"{time.time_ns():020d}{suffix}", Record(facts=facts))
        except OSError as error:
            raise InputError(f"store: cannot write to {store.location}: {error}") from None


def _has_empty_bonds(tables: dict[str, Any]) -> bool:
    lattice = tables["model"]["lattice"]
    return isinstance(lattice, dict) and lattice.get("bonds") == []


def _stored_campaign(facts: dict[str, Any]) -> Campaign:
    """The campaign of one entry, with the meaning that it had when it ran.

    Older stores hold `bonds = []` as the default of a file that left `bonds` out. An entry in
    which the empty list means that there are no bonds is therefore marked with `no_bonds`. Their
    `tolerance` bounded omega alone, and they have no key `bound_weight`.
    """
    tables = copy.deepcopy(facts["tables"])
    if _has_empty_bonds(tables) and not facts.get("no_bonds"):
        del tables["model"]["lattice"]["bonds"]
    if "tolerance" in tables["solver"]:
        tables["solver"].setdefault("bound_weight", False)
    return parse(tables)


class History:
    """The versions of the campaigns that have run on a store. Only those in use are read."""

    def __init__(self, store: Store) -> None:
        if store.id is None:
            raise InputError(f"store: there is none at {store.location}")
        self._store, self._listed = store, store.campaigns.names()[::-1]
        self._read: dict[str, dict[str, Any]] = {}

    def _facts(self, name: str) -> dict[str, Any] | None:
        """An entry's campaign and epoch, or None if it is damaged."""
        content = name.partition("-")[2]  # entries that differ only in their time are the same
        if content not in self._read and (record := self._store.campaigns.get(name)):
            self._read[content] = record.facts
        return self._read.get(content)

    def _entries(self) -> Iterator[_Entry]:
        """The most recent first. Those of older stores are named <time>-<hash>, and are read."""
        for name in self._listed:
            _, *parts = name.split("-")
            if len(parts) > 1:
                yield _Entry(name, parts[0], parts[1], int(parts[2]) if parts[2:] else None)
            elif facts := self._facts(name):
                yield _Entry.of(name, facts)

    def names(self) -> list[str]:
        """The names of the store's campaigns, the most recent first."""
        found: dict[str, str] = {}
        for entry in self._entries():
            if entry.campaign not in found and (facts := self._facts(entry.name)):
                found[entry.campaign] = facts["tables"]["name"]
        if not found:
            raise InputError(f"store: {self._store.location} holds no campaign; run one")
        return list(found.values())

    def study(self, name: str | None = None, epoch: int | None = None) -> Study[Any]:
        """A campaign as it ran last, or as it last ran in an earlier epoch.

        Without a name, it is the campaign that ran last.
        """
        wanted = None if name is None else _tag(name)
        for entry in self._entries():
            if wanted is None and self._facts(entry.name):
                wanted = entry.campaign
            is_wanted = entry.campaign == wanted and epoch in (None, entry.epoch or 0)
            if is_wanted and (facts := self._facts(entry.name)):
                return study_of(_stored_campaign(facts), facts["epoch"])
        names = self.names()
        if name is not None and name not in names:
            raise InputError(f"--campaign: the store has no {name!r}; {suggestion(name, names)}")
        raise InputError(f"--measurement: the campaign has no measurement {(epoch or 0) + 1}")

    def device_studies(self) -> list[Study[Any]]:
        """Each distinct version of a campaign that may have left jobs on a device.

        A version has left none if the next run of its campaign had the same settings and the next
        epoch, because an epoch begins only once the one before it is measured.
        """
        self.names()
        followers: dict[str, _Entry] = {}
        found: dict[str, dict[str, Any] | None] = {}
        for entry in self._entries():
            follower, followers[entry.campaign] = followers.get(entry.campaign), entry
            if entry.epoch is None or found.get(entry.suffix):
                continue
            if follower and follower.suffix == entry._replace(epoch=entry.epoch + 1).suffix:
                continue
            if not (follower and follower.suffix == entry.suffix):  # or that one has decided
                found[entry.suffix] = self._facts(entry.name)
        versions = filter(None, found.values())
        return [study_of(_stored_campaign(facts), facts["epoch"]) for facts in versions]


def current_study(campaign: Campaign, ledger: Ledger) -> Study[Any]:
    """The study that a run of this campaign would work on now.

    With `remeasure`, that is the last measurement if it is not complete, or else a new one.
    """
    study = study_of(campaign)
    if campaign.device and campaign.device.remeasure:
        with contextlib.suppress(InputError):  # the store has not seen this campaign
            last = History(ledger.store).study(campaign.name)
            study.epoch = last.epoch + _is_measured(last, ledger)
        while _is_measured(study, ledger):  # by a campaign of another name
            study.epoch += 1
    return study


def _is_measured(study: Study[Any], ledger: Ledger) -> bool:
    """Whether the study measures on a device, and all its jobs are done."""
    study.read_ahead(ledger)
    problems = [job.problem for job in study.all_jobs(ledger)]
    measures = any(isinstance(problem, Measurement) for problem in problems)
    return measures and all(map(ledger.has, problems))
