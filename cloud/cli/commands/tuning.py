"""`bms-cloud tuning`: the service's tuner, for one pack."""

from typing import Annotated

import typer

from cloud.cli.remote.flags import (
    DEFAULT_URL,
    OPERATE,
    AsJson,
    Limit,
    Offset,
    Pack,
    Timeout,
    Token,
    Url,
    Wait,
    connect,
    show,
)
from cloud.cli.remote.output import Answer, moment, print_fields, print_page, settings_change
from cloud.cli.remote.runs import RUN_TIMEOUT_S, print_run, start_run
from cloud.cli.remote.waiting import CONFIRM_TIMEOUT_S, report_command

app = typer.Typer()
tuning = typer.Typer(no_args_is_help=True, help="Run the tuner on a pack, and steer it.")
app.add_typer(tuning, name="tuning", rich_help_panel=OPERATE)

RunId = Annotated[int, typer.Argument(help="The run's number.")]


@tuning.command()
def start(
    pack: Pack,
    wait: Wait = True,
    timeout_s: Timeout = RUN_TIMEOUT_S,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Tune now, and show the decision."""
    with connect(url, token) as client:
        start_run(client, pack, "tune", wait, timeout_s, as_json)


@tuning.command()
def runs(
    pack: Pack,
    run: Annotated[int | None, typer.Argument(help="A run's number, for its evidence.")] = None,
    limit: Limit = 20,
    offset: Offset = 0,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """List a pack's runs, or show one with each candidate's score."""
    path = f"/packs/{pack}/tuning-runs"
    with connect(url, token) as client:
        if run is not None:
            show(client.get(f"{path}/{run}"), as_json, print_run)
        else:
            page = client.get(path, limit=limit, offset=offset, evidence=as_json)
            show(page, as_json, _print_runs)


@tuning.command()
def approve(
    pack: Pack,
    run: RunId,
    wait: Wait = True,
    timeout_s: Timeout = CONFIRM_TIMEOUT_S,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Send a run's suggestion, and wait until the estimator confirms it."""
    with connect(url, token) as client:
        approved = client.send("POST", f"/packs/{pack}/tuning-runs/{run}/approve")
        command = client.get(f"/packs/{pack}/commands/{approved['command_id']}")
        report_command(client, command, wait, timeout_s, as_json)


@tuning.command()
def dismiss(
    pack: Pack, run: RunId, url: Url = DEFAULT_URL, token: Token = None, as_json: AsJson = False
) -> None:
    """Turn a run's suggestion down."""
    with connect(url, token) as client:
        show(client.send("POST", f"/packs/{pack}/tuning-runs/{run}/dismiss"), as_json, print_run)


@tuning.command()
def mode(
    pack: Pack,
    mode: Annotated[str | None, typer.Argument(help="off, suggest or auto.")] = None,
    r_k_only: Annotated[
        bool | None, typer.Option("--r-k-only/--all-settings", help="What the tuner may change.")
    ] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """Show or set whether the tuner is off, suggests, or pushes by itself."""
    path = f"/packs/{pack}/policy"
    with connect(url, token) as client:
        if mode is None and r_k_only is None:
            policy = client.get(path)
        else:
            policy = client.send("PATCH", path, {"mode": mode, "r_k_only": r_k_only})
    show(policy, as_json, _print_policy)


@tuning.command()
def release(
    pack: Pack, url: Url = DEFAULT_URL, token: Token = None, as_json: AsJson = False
) -> None:
    """Give settings that were set by hand back to the tuner."""
    with connect(url, token) as client:
        show(client.send("DELETE", f"/packs/{pack}/hold"), as_json, _print_policy)


@tuning.command()
def changes(
    pack: Pack,
    limit: Limit = 20,
    offset: Offset = 0,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """List a pack's changes of settings, and how each fared on fresh data."""
    with connect(url, token) as client:
        page = client.get(f"/packs/{pack}/changes", limit=limit, offset=offset)
    show(page, as_json, _print_changes)


def _print_runs(page: Answer) -> None:
    rows = [
        (
            run["id"],
            moment(run["created_unix_s"]),
            run["kind"],
            run["decision"] or run["status"],
            run["suggestion"],
            run["reason"],
        )
        for run in page["items"]
    ]
    headings = ["Run", "Asked for", "Kind", "Outcome", "Suggestion", "Reason"]
    print_page(page, headings, rows, "No runs yet.")


def _print_policy(policy: Answer) -> None:
    hold = policy["hold"]
    print_fields(
        {
            "Mode": policy["mode"],
            "R_k only": policy["r_k_only"],
            "Held": f"by {hold['author']} since {moment(hold['since_unix_s'])}" if hold else False,
        }
    )


def _print_changes(page: Answer) -> None:
    rows = [
        (
            change["version"],
            moment(change["created_unix_s"]),
            change["author"],
            change["origin"],
            change["status"],
            change["probation"],
            settings_change(change["before"] and change["before"]["settings"], change["settings"]),
            change["reason"] or None,
        )
        for change in page["items"]
    ]
    headings = ["Version", "Created", "By", "Origin", "Status", "Probation", "Change", "Why"]
    print_page(page, headings, rows, "No changes yet.")
