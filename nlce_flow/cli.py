"""The `nlce` command. Each command imports what it needs, so that --help answers at once."""

import contextlib
import gc
import os
import signal
import sys
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from flows.engine.children import collect_rarely
from nlce.errors import DeviceError, InputError, RunCancelledError, SolverError
from nlce_flow._encoding import exact_path, spell_out_in_streams, use_utf8_for_files

app = typer.Typer(
    help="Ground-state energies and dispersions of spin models in the thermodynamic limit.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_GO_ON = "Finished work is in the store; the same command goes on."

File = Annotated[Path, typer.Argument(metavar="FILE", help="The campaign file.")]
Stored = Annotated[str, typer.Argument(metavar="STORE", help="The store's folder or URL.")]
StoreOption = Annotated[
    str | None,
    typer.Option(
        "--store", metavar="PATH_OR_URL", help="The store. Left out, results/<name>.zarr."
    ),
]
Out = Annotated[
    str | None,
    typer.Option(metavar="FOLDER", help="For tables and figures. Left out, results/<name>."),
]
Json = Annotated[
    bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")
]
Workers = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Dask workers. Left out, one per core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use a running Dask scheduler.")
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override a key of the file."),
]
Host = Annotated[str, typer.Option(metavar="ADDRESS", help="Where our own Prefect server listens.")]
Port = Annotated[int, typer.Option(min=1, max=65535, metavar="N", help="Its port.")]


def _version(wanted: bool) -> None:
    if wanted:
        import nlce_flow

        print(nlce_flow.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def init(file: File = Path("campaign.toml")) -> None:
    """Write a commented starter campaign."""
    try:
        with file.open("xb") as target:
            target.write(Path(__file__).with_name("starter.toml").read_bytes())
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}") from None
    print(f"Wrote {exact_path(file)}. Start it with `nlce run`.")


@app.command("fit", help="Fit couplings to measured modes, or continue such a fit.")
@app.command(help="Run or continue a campaign.")
def run(
    context: typer.Context,
    file: File,
    store: StoreOption = None,
    out: Out = None,
    as_json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overrides: Set = None,
    inline: Annotated[
        bool, typer.Option("--inline", help="Plain calls, without Prefect and Dask.")
    ] = False,
) -> None:
    """`nlce run` and `nlce fit`, which take the same options."""
    from flows.engine.server import early_server

    is_fit = context.info_name == "fit"
    _refuse_bad_file(file, overrides, is_fit=is_fit)
    with contextlib.nullcontext() if inline else early_server():
        from flows.engine.preparation import prepare_run
        from flows.queued import queued_jobs, queued_text
        from flows.run import finish_run
        from nlce_flow._progress import progress

        places: dict[str, Any] = {
            "store": store,
            "out": out,
            "workers": workers,
            "scheduler": scheduler,
        }
        with progress() as observe:
            prepared = prepare_run(
                file,
                **places,
                overrides=overrides or (),
                inline=inline,
                is_fit=is_fit,
                observe=observe,
            )
            try:
                reduced = finish_run(prepared)
            finally:
                prepared.ledger.forget_missing()
                if text := queued_text(
                    queued_jobs(prepared.study, prepared.ledger), prepared.store
                ):
                    print(text, file=sys.stderr)
    tally = prepared.schedule.tally
    _show(reduced, tally.counts, as_json)
    if not as_json:
        print("Tasks: {solved} solved, {reused} reused, {failed} failed.".format(**tally.counts))
    for label, why in tally.failures:
        print(f"Failed: {label}: {why}", file=sys.stderr)
    raise typer.Exit(1 if tally.failures else 0)


def _refuse_bad_file(file: Path, overrides: list[str] | None, *, is_fit: bool = False) -> None:
    """Read the campaign before the solvers are imported, so that a mistake is named at once.

    A pipe is left alone, since it can be read only once.
    """
    from flows.reading import load

    if os.path.isfile(file) or not os.path.exists(file):  # noqa: PTH110, PTH113 - they never raise
        load(file, overrides or (), is_fit=is_fit)


def _show(reduced: Any, tasks: dict[str, int], as_json: bool) -> None:
    from flows.reports.document import document
    from nlce_flow import _display

    if as_json:
        _display.print_json(document(reduced.result, tasks))
    else:
        _display.show_result(reduced)


@app.command()
def plan(
    file: File,
    store: StoreOption = None,
    out: Out = None,
    as_json: Json = False,
    overrides: Set = None,
) -> None:
    """Show a campaign's bonds, tasks, memory and cost, and draw its lattice. Nothing is solved."""
    _refuse_bad_file(file, overrides)
    from flows.plan import describe_plan
    from nlce_flow import _display
    from nlce_flow._progress import progress

    with progress():
        found = describe_plan(file, store, overrides or (), out)
    if as_json:
        _display.print_json(found)
    else:
        _display.show_plan(found)


@app.command()
def status(store: Stored, as_json: Json = False) -> None:
    """Show what is finished, failed and missing."""
    from flows.status import describe_store
    from nlce_flow import _display

    found = describe_store(store)
    if as_json:
        return _display.print_json(found)
    for campaign in found["campaigns"]:
        counts = Counter(job["state"] for job in campaign["jobs"])
        parts = (f"{counts[state]} {state}" for state in ("finished", "failed", "missing"))
        print(f"{campaign['name']}: {', '.join(parts)}.")
        rows = [
            [job["label"], job["state"], job["note"]]
            for job in campaign["jobs"]
            if job["state"] != "finished"
        ]
        if rows:
            _display.table([["task", "state", "why"], *sorted(rows, key=lambda row: row[1])])
    if found["queued"]:
        rows = [list(job.values()) for job in found["queued"]]
        _display.table([["job", "task", "backend"], *rows], "Sent to a device, and not yet fetched")
    return None


@app.command()
def cancel(store: Stored, as_json: Json = False) -> None:
    """Cancel the jobs that a store's runs have left on a device, and close their sessions."""
    from flows.queued import cancel
    from nlce_flow import _display

    found = cancel(store)
    if as_json:
        _display.print_json(found)
    elif found["jobs"]:
        _display.table(
            [["job", "task", "backend", "state"], *(list(job.values()) for job in found["jobs"])]
        )
        print("The next run fetches those that are done, and sends the others again.")
    else:
        print("No job of this store is left on a device.")


@app.command()
def clean(
    store: Stored,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List what would go, and remove nothing.")
    ] = False,
    older_than: Annotated[
        float,
        typer.Option(
            min=1,
            metavar="HOURS",
            help="The silence after which a writer on another machine counts as dead.",
        ),
    ] = 24,
    as_json: Json = False,
) -> None:
    """Remove what killed writers have left in a store. Records are never touched."""
    from flows.clean import clean
    from nlce_flow import _display

    found = clean(store, dry_run=dry_run, quiet_hours=older_than)
    if as_json:
        _display.print_json(found)
    else:
        _display.show_cleaning(found)


@app.command()
def report(
    store: Stored,
    out: Out = None,
    as_json: Json = False,
    campaign: Annotated[
        str | None, typer.Option(metavar="NAME", help="Left out, the one that ran last.")
    ] = None,
    measurement: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="An earlier one of a remeasured campaign."),
    ] = None,
    overlay: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME_OR_STORE", help="Draw another campaign on the same axes."),
    ] = None,
    figure_format: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FORMAT",
            help="png, pdf or svg; repeat it for several. Left out, as the campaign says.",
        ),
    ] = None,
) -> None:
    """Reduce a store to tables and figures, without solving anything."""
    from flows.report import report
    from nlce_flow._progress import progress

    with progress():
        reduced, tasks = report(
            store,
            out=out,
            campaign=campaign,
            measurement=measurement,
            overlays=overlay or (),
            figure_formats=figure_format or (),
        )
    _show(reduced, tasks, as_json)
    if tasks["failed"]:
        print(
            f"{tasks['failed']} tasks are missing or have failed; see `nlce status`.",
            file=sys.stderr,
        )
        raise typer.Exit(1)


@app.command()
def serve(
    file: File,
    cron: Annotated[
        str | None, typer.Option(metavar="EXPRESSION", help='When to run, such as "0 2 * * *".')
    ] = None,
    interval: Annotated[
        float | None, typer.Option(min=1, metavar="SECONDS", help="In place of --cron.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of --cron. Left out, UTC.")
    ] = None,
    store: StoreOption = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overrides: Set = None,
    host: Host = "127.0.0.1",
    port: Port = 4200,
) -> None:
    """Run a campaign on a schedule, until interrupted."""
    from flows.engine.serve import serve

    def announce(address: str) -> None:
        print(f"Serving {exact_path(file)}. Watch it at {address}; Ctrl-C stops.", flush=True)

    places: dict[str, Any] = {
        "store": store,
        "out": out,
        "workers": workers,
        "scheduler": scheduler,
    }
    serve(file, places, overrides or (), (cron, interval, timezone), (host, port), announce)


@app.command()
def ui(host: Host = "127.0.0.1", port: Port = 4200) -> None:
    """Open the Prefect UI on this user's runs, until interrupted."""
    from flows.engine.serve import show_ui

    def announce(address: str, is_ours: bool) -> None:
        print(f"The Prefect UI is at {address}" + "; Ctrl-C stops." * is_ours, flush=True)

    show_ui((host, port), announce)


def main() -> None:
    """Run the command. It exits with 0 if done, 1 if work failed, 2 for bad input and 130 if
    interrupted.
    """
    collect_rarely()
    use_utf8_for_files()
    spell_out_in_streams()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except RunCancelledError as error:
        print(f"Stopped: {error}. {_GO_ON}", file=sys.stderr)
        sys.exit(130)
    except (OSError, DeviceError, SolverError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)
    except SystemExit as leaving:
        if leaving.code == 130:
            print(f"Interrupted. {_GO_ON}", file=sys.stderr)
        raise
    finally:
        gc.freeze()  # or Python would search all objects once more as it exits
