"""The campaigns that a store has seen, so that it can be reduced without their files."""

import contextlib
import copy
import time
from collections.abc import Iterator
from typing import Any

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


def keep_campaign(store: Store, campaign: Campaign, epoch: int) -> None:
    """Add the campaign to the store's history, unless it is the last entry already.

    Entries are named <time>-<digest>, so that the last one sorts last.
    """
    facts = {"tables": campaign.tables, "epoch": epoch}
    if _has_empty_bonds(campaign.tables):
        facts["no_bonds"] = True
    suffix = digest(facts)[:12]
    last = store.campaigns.names()[-1:]
    if not (last and last[0].endswith(suffix) and store.campaigns.find(last[0])):
        try:
            store.campaigns.put(f"{time.time_ns():020d}-{suffix}", Record(facts=facts))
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


def _versions(store: Store) -> Iterator[dict[str, Any]]:
    """Each stored campaign with its epoch, the most recent first."""
    records = map(store.campaigns.get, reversed(store.campaigns.names()))
    return (record.facts for record in records if record)


def stored_names(store: Store) -> list[str]:
    """The names of the store's campaigns, the most recent first."""
    if store.id is None:
        raise InputError(f"store: there is none at {store.location}")
    if not (names := list(dict.fromkeys(facts["tables"]["name"] for facts in _versions(store)))):
        raise InputError(f"store: {store.location} holds no campaign; run one")
    return names


def stored_study(store: Store, name: str | None = None, epoch: int | None = None) -> Study[Any]:
    """A campaign as it ran last, or as it last ran in an earlier epoch."""
    names = stored_names(store)
    if name is not None and name not in names:
        raise InputError(f"--campaign: the store has no {name!r}; {suggestion(name, names)}")
    for facts in _versions(store):
        if facts["tables"]["name"] == (name or names[0]) and epoch in (None, facts["epoch"]):
            return study_of(_stored_campaign(facts), facts["epoch"])
    raise InputError(f"--measurement: the campaign has no measurement {(epoch or 0) + 1}")


def stored_studies(store: Store, *, with_table: str) -> list[Study[Any]]:
    """Every distinct version of the store's campaigns that has this table."""
    stored_names(store)
    distinct = {digest(facts): facts for facts in _versions(store) if with_table in facts["tables"]}
    return [study_of(_stored_campaign(facts), facts["epoch"]) for facts in distinct.values()]


def current_study(campaign: Campaign, ledger: Ledger) -> Study[Any]:
    """The study that a run of this campaign would work on now.

    With `remeasure`, that is the last measurement if it is not complete, or else a new one.
    """
    study = study_of(campaign)
    if campaign.device and campaign.device.remeasure:
        with contextlib.suppress(InputError):  # the store has not seen this campaign
            last = stored_study(ledger.store, campaign.name)
            study.epoch = last.epoch + _is_measured(last, ledger)
        while _is_measured(study, ledger):  # by a campaign of another name
            study.epoch += 1
    return study


def _is_measured(study: Study[Any], ledger: Ledger) -> bool:
    """Whether the study measures on a device, and all its jobs are done."""
    problems = [job.problem for job in study.all_jobs(ledger)]
    measures = any(isinstance(problem, Measurement) for problem in problems)
    return measures and all(map(ledger.has, problems))
