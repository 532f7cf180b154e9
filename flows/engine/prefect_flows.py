"""The Prefect flow of a campaign. Deployments name it by this module, so it must stay here."""

from typing import Any

from prefect import flow


@flow(name="nlce-campaign", persist_result=False)
def campaign_flow(
    file: str,
    store: str | None = None,
    out: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overrides: list[str] | None = None,
    fit: bool = False,
) -> Any:
    """Run or continue a campaign. The file is read afresh each time, and only new work is done.

    With `fit` it does what `nlce fit` does.
    """
    # Every task carries this function to its worker, which must not have to load the rest.
    from flows.engine.conducting import conduct

    return conduct(
        file,
        store=store,
        out=out,
        workers=workers,
        scheduler=scheduler,
        overrides=overrides or (),
        is_fit=fit,
    )
