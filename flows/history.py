"""The campaigns that a store has seen, so that it can be reduced without their files."""

import time
from typing import Any

from flows.campaign.campaign import Campaign, parse
from flows.studies.kinds import study_of
from flows.studies.study import Study
from nlce.errors import InputError
from nlce.record import Record
from nlce.tables import suggestion
from storage.store import Store, digest


def keep_campaign(store: Store, campaign: Campaign, epoch: int) -> None:
    """Entries are named <time>-<name's digest>-<digest>, so that the last one sorts last."""
    facts = {"tables": campaign.tables, "epoch": epoch}
    suffix = f"{digest(campaign.name)[:8]}-{digest(facts)[:12]}"
    last = store.campaigns.names()[-1:]
    if not (last and last[0].endswith(suffix) and store.campaigns.find(last[0])):
        try:
            store.campaigns.put(f"{time.time_ns():020d}-{suffix}", Record(facts=facts))
        except OSError as error:
            raise InputError(f"store: cannot write to {store.location}: {error}") from None


def stored_studies(store: Store) -> dict[str, dict[str, Any]]:
    """The last version of each campaign by name, the most recent first."""
    if store.id is None:
        raise InputError(f"store: there is none at {store.location}")
    found: dict[str, dict[str, Any]] = {}
    seen = set()
    for entry in reversed(store.campaigns.names()):
        if entry.split("-")[1] not in seen and (record := store.campaigns.get(entry)):
            seen.add(entry.split("-")[1])
            found[record.facts["tables"]["name"]] = record.facts
    if not found:
        raise InputError(f"store: {store.location} holds no campaign; run one")
    return found


def stored_study(store: Store, name: str | None = None, epoch: int | None = None) -> Study[Any]:
    stored = stored_studies(store)
    if name is not None and name not in stored:
        raise InputError(f"--campaign: the store has no {name!r}; {suggestion(name, stored)}")
    facts = stored[name or next(iter(stored))]
    if epoch is not None and epoch > facts["epoch"]:
        raise InputError(f"--measurement: the campaign has {facts['epoch'] + 1} of them")
    return study_of(parse(facts["tables"]), facts["epoch"] if epoch is None else epoch)
