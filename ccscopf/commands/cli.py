"""The command line. It imports the solver only when a command runs."""

import os
import shlex
import signal
import sys
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, NoReturn

import typer

import ccscopf
from acgrid.printable import printable
from ccscopf.commands.display import RollDisplay, show_notices, show_round
from ccscopf.commands.start_up import import_pyomo_without_statistics
from scheduler.pool.allocator import collect_garbage_rarely, keep_freed_memory

app = typer.Typer(
    help="Weighted chance-constrained, N-1 secure AC optimal power flow.",
    epilog="Exit codes: 0 secure, 1 failure, 2 bad input, 3 insecure, 4 infeasible, 5 stopped.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

Study = Annotated[
    Path, typer.Argument(metavar="STUDY", help="A study, or a case, such as .m, .raw, .json or .dss.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the result.")]
Workers = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Ray actors; 0 works in this process. Default: Ray where it repays its start-up."
    ),
]
Address = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Join an existing Ray cluster.")]
Cold = Annotated[bool, typer.Option("--cold", help="Use no warm start between rounds or steps.")]
WarmStart = Annotated[Path | None, typer.Option(metavar="DIR", help="Start from an earlier result.")]
TimeLimit = Annotated[float | None, typer.Option(metavar="SECONDS", help="Per solve; ends as stopped.")]
MaxRounds = Annotated[int, typer.Option(metavar="N", help="Per solve; ends as stopped.")]
Solver = Annotated[
    Literal["auto", "ipopt"], typer.Option(help="auto tries the fast solver first; ipopt uses Ipopt alone.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Replaces a key of the study for this run; may be repeated."
    ),
]
OfStudy = Annotated[Path, typer.Argument(metavar="DIR", help="A result of that study.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]  # `main` reads it too


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"ccscopf {ccscopf.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]")] = None,
    day: Annotated[
        str | None, typer.Option(metavar="DATE", help="For rts-gmlc: a day of 2020, as YYYY-MM-DD.")
    ] = None,
    days: Annotated[int, typer.Option(metavar="N", help="For rts-gmlc: the length of the horizon.")] = 1,
    quiet: Quiet = False,
) -> None:
    """List the example studies, or write one out."""
    if name is None:
        for known, description in ccscopf.list_examples().items():
            print(f"{known:<12}{description}")
    elif folder is None:
        raise typer.BadParameter("name the folder to write it to: ccscopf example NAME DIR")
    else:
        print(f"Wrote {ccscopf.example(name, folder, day, days)}")


@app.command()
def init(
    case: Annotated[Path, typer.Argument(metavar="CASE", help="Such as .m, .raw, .json or .dss.")],
    folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path(),
    quiet: Quiet = False,
) -> None:
    """Write a commented DIR/study.toml for a case, with the files that lie beside it."""
    path = ccscopf.init(case, folder)
    solve = shlex.join(["ccscopf", "solve", str(path), "--out", str(folder / "result")])
    print(printable(f"Wrote {path}. Read it through, and then run: {solve}"))


@app.command()
def solve(
    study: Study,
    out: Out,
    workers: Workers = None,
    address: Address = None,
    cold: Cold = False,
    warm_start: WarmStart = None,
    time_limit: TimeLimit = None,
    max_rounds: MaxRounds = 50,
    solver: Solver = "auto",
    settings: Settings = None,
    quiet: Quiet = False,
) -> None:
    """Find the cheapest dispatch within the risk budgets, intact and after every outage."""
    import_pyomo_without_statistics()
    result = ccscopf.solve(
        _changed(study, settings),
        out,
        workers=workers,
        address=address,
        cold=cold,
        warm_start=warm_start,
        time_limit=time_limit,
        max_rounds=max_rounds,
        on_round=None if quiet else show_round,
        solver=solver,
    )
    _finish(result, out)


@app.command()
def screen(
    study: Study,
    out: Out,
    workers: Workers = None,
    address: Address = None,
    settings: Settings = None,
    quiet: Quiet = False,
) -> None:
    """Assess the dispatch stored in the case, without optimising."""
    _finish(ccscopf.screen(_changed(study, settings), out, workers=workers, address=address), out)


@app.command()
def roll(
    study: Study,
    out: Out,
    workers: Workers = None,
    address: Address = None,
    cold: Cold = False,
    warm_start: WarmStart = None,
    time_limit: TimeLimit = None,
    max_rounds: MaxRounds = 50,
    solver: Solver = "auto",
    start: Annotated[
        datetime | None,
        typer.Option(metavar="TIME", parser=datetime.fromisoformat, help="Replaces horizon.start."),
    ] = None,
    steps: Annotated[int | None, typer.Option(metavar="N", help="Replaces horizon.steps.")] = None,
    restart: Annotated[bool, typer.Option("--restart", help="Discard the steps committed in DIR.")] = False,
    plan: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="An earlier roll, whose storage and commitment to follow."),
    ] = None,
    settings: Settings = None,
    quiet: Quiet = False,
) -> None:
    """Roll the horizon, day-ahead or intraday. Run again, it resumes where it was."""
    import_pyomo_without_statistics()
    with RollDisplay(quiet) as display:
        result = ccscopf.roll(
            _changed(study, settings),
            out,
            workers=workers,
            address=address,
            cold=cold,
            warm_start=warm_start,
            time_limit=time_limit,
            max_rounds=max_rounds,
            start=start,
            steps=steps,
            restart=restart,
            plan=plan,
            on_round=display.show_round,
            on_progress=display.show_progress,
            solver=solver,
        )
    _finish(result, out)


@app.command()
def validate(
    study: Study,
    folder: OfStudy,
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="Default: 10000, or all of --errors.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="S")] = 0,
    errors: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Held-out errors to use instead.")
    ] = None,
    outages: Annotated[
        Literal["binding", "all", "none"], typer.Option(help="Besides the intact state.")
    ] = "binding",
    workers: Workers = None,
    address: Address = None,
    settings: Settings = None,
    quiet: Quiet = False,
) -> None:
    """Measure a result's risks by full-AC Monte Carlo."""
    found = ccscopf.validate(
        _changed(study, settings, folder),
        folder,
        samples=samples,
        seed=seed,
        errors=errors,
        outages=outages,
        workers=workers,
        address=address,
    )
    print(printable(f"{found.summary()}\n\nThe details are in {folder / 'validation.json'}."))


@app.command()
def advise(
    study: Study,
    folder: OfStudy,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="For all trials together.")] = 600.0,
    workers: Workers = None,
    address: Address = None,
    settings: Settings = None,
    quiet: Quiet = False,
) -> None:
    """Try remedies for a result, and rank them by what they really mend and cost."""
    changed = _changed(study, settings, folder)
    print(ccscopf.advise(changed, folder, time_limit=time_limit, workers=workers, address=address).summary())


@app.command()
def compare(
    before: Annotated[Path, typer.Argument(metavar="DIR", help="A result, or a roll.")],
    after: Annotated[Path, typer.Argument(metavar="DIR", help="Another, to compare with the first.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: comparison, in the second.")
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Say what changed between two results, or two rolls, and write tables and a page."""
    out = out or after / "comparison"
    summary = ccscopf.compare(before, after, out).summary()
    print(printable(f"{summary}\n\nThe tables are in {out}, and the page is {out / 'comparison.html'}."))


@app.command()
def export(
    study: Study,
    folder: OfStudy,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A .m file, or the study's own .raw or .json.")
    ],
    outage: Annotated[str | None, typer.Option(metavar="ID", help="The state after this outage.")] = None,
    corrected: Annotated[bool, typer.Option("--corrected", help="And after the operator's actions.")] = False,
    settings: Settings = None,
    quiet: Quiet = False,
) -> None:
    """Write a result's dispatch, or its solved state after one outage, as a case."""
    path = ccscopf.export(_changed(study, settings, folder), folder, file, outage, corrected=corrected)
    print(printable(f"Wrote {path}"))


@app.command()
def check(study: Study, settings: Settings = None, quiet: Quiet = False) -> None:
    """List all the problems in a study, and what was assumed."""
    found = ccscopf.check(study, _parsed(settings))
    print(printable(found.summary()))
    raise typer.Exit(2 if found.problems else 0)


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result, or a roll.")], quiet: Quiet = False
) -> None:
    """Write DIR/report.html, one page that works offline."""
    print(f"Wrote {ccscopf.report(folder)}")


@app.command()
def serve(
    service: Annotated[Path, typer.Argument(metavar="SERVICE", help="The service file.")],
    state: Annotated[Path, typer.Option(metavar="DIR", help="The folder for runs and results.")],
    host: Annotated[str, typer.Option(help="Any but loopback needs CCSCOPF_TOKEN.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(help="0 takes a free one, and logs it.")] = 8000,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Ray actors; 0 uses no Ray. Default: one for each core.")
    ] = None,
    address: Address = None,
    solver: Solver = "auto",
    quiet: Quiet = False,
) -> None:
    """Run the operations service: schedules, an HTTP API and Prometheus metrics."""
    ccscopf.serve(service, state, host=host, port=port, workers=workers, address=address, solver=solver)


def _parsed(settings: list[str] | None) -> dict[str, Any]:
    from ccscopf.study.inputs.changes import parse_settings

    return parse_settings(settings or ())


def _changed(study: Path, settings: list[str] | None, result: Path | None = None) -> "ccscopf.Study | Path":
    """The settings come on top of those that the `result` was solved with."""
    if not settings:
        return study
    from ccscopf.commands.stored import repeatable

    is_a_result = result is not None and (result / "result.json").exists()
    standing = repeatable(ccscopf.load_result(result).changes) if result and is_a_result else {}
    return ccscopf.load_study(study, standing | _parsed(settings))


def _finish(result: Any, out: Path) -> NoReturn:
    print(f"{result.summary()}\n\nThe result is in {out}.")
    raise typer.Exit(result.exit_code)


def _fail(code: int, message: str) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(code)


def main() -> None:
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # before NumPy loads
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    keep_freed_memory()
    collect_garbage_rarely()
    show_notices(quiet="--quiet" in sys.argv)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that Ray and staged files are cleaned up
    try:
        app(prog_name="ccscopf")
    except ccscopf.InputError as error:
        _fail(2, str(error))
    except Exception as error:
        if os.environ.get("CCSCOPF_DEBUG"):
            raise
        if isinstance(error, OSError | ccscopf.WorkerError):
            _fail(1, str(error))
        _fail(1, f"internal fault, {error!r}; set CCSCOPF_DEBUG=1 for the details")
