"""The `sbqmc` command. Data goes to standard output, and all else to standard error."""

import gc
import io
import logging
import os
import re
import sys
from contextlib import redirect_stderr
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import sbqmc_mpi as api
from sbqmc_mpi._api import is_a_campaign
from sbqmc_mpi._errors import WORK_LEFT, Failure, InputError
from sbqmc_mpi._retries import is_file
from sbqmc_mpi.running.launchers import ONE_THREAD, fail_alone, launcher_rank, leave_status

log = logging.getLogger("sbqmc")
RARE_COLLECTIONS = 50_000  # new objects between two. Imports make many, and none is garbage
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

File = Annotated[Path, Argument(metavar="FILE", help="A campaign file.")]
Folder = Annotated[Path, Argument(metavar="DIR", help="The output folder of a run.")]
Output = Annotated[Path, Option("--output", "-o", metavar="DIR", help="The output folder.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Where = Annotated[
    list[str] | None, Option(metavar="KEY=VALUE", help="Only these points; or KEY=LOW:HIGH.")
]
Source = Annotated[Path, Argument(metavar="DIR|TABLE", help="Results, or a CSV table.")]
Crossed = Annotated[str | None, Option(help="By default the one that suits the model.")]
Coupling = Annotated[str | None, Option(help="By default the parameter that is scanned.")]
Power = Annotated[float | None, Option(help="Divide by size^power. By default the model's.")]


def _version(wanted: bool) -> None:
    if wanted:
        print(f"sbqmc {api.__version__}")
        raise typer.Exit


@app.callback()
def _commands(
    version: Annotated[
        bool, Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    """Quantum Monte Carlo for spin-boson models with wormhole updates."""


@app.command()
def init(
    name: Annotated[
        str,
        Argument(
            help="A model's kind, or search, heisenberg, dicke, spin-glass, impurity, two-qubits, "
            "unit-cell or random-chain."
        ),
    ] = "two-bath",
) -> None:
    """Print a commented campaign file to start from."""
    print(api.init(name), end="")


@app.command()
def plan(
    file: File,
    ranks: Annotated[int, Option(help="MPI ranks that will run it.")] = 1,
    budget: Annotated[
        float | None, Option(help="Core-hours to share out for the best α_c.")
    ] = None,
    pilot: Annotated[
        Path | None, Option(metavar="DIR", help="Results that inform --budget.")
    ] = None,
    json: Json = False,
) -> None:
    """Estimate points, memory, core-hours and swap rates."""
    from sbqmc_mpi.report import exports, tables

    planned = api.plan(file, ranks=ranks, budget=budget, pilot=pilot)
    print(exports.to_json(asdict(planned)) if json else tables.plan_text(planned))
    for warning in planned.warnings:
        log.warning(warning)


@app.command()
def run(
    file: File,
    output: Output,
    time_limit: Annotated[
        str | None, Option(help="Store the work and stop after, say, 30m.")
    ] = None,
    checkpoint_every: Annotated[str, Option(help="Time between checkpoints.")] = "10m",
    task: Annotated[str, Option(metavar="I/N", help="Run share I of N, counted from 0.")] = "0/1",
    ranks: Annotated[int, Option(help="Start so many MPI ranks; mpirun is then not needed.")] = 1,
) -> None:
    """Run a campaign, or resume it."""
    share = re.fullmatch(r"\s*(\d+)\s*/\s*(\d+)\s*", task)
    if share is None:
        raise InputError(f'--task "{task}" must be I/N, such as 0/4.')
    part = int(share[1]), int(share[2])
    outcome = api.run(
        file,
        output,
        time_limit=time_limit,
        checkpoint_every=checkpoint_every,
        task=part,
        ranks=ranks,
    )
    if not outcome.finished:
        if not outcome.interrupted:
            log.info("stopped with work left, and all is stored. The same command resumes.")
        raise typer.Exit(WORK_LEFT)
    if outcome.results_file:
        log.info("done: %s", outcome.results_file)


@app.command()
def status(folder: Folder, json: Json = False) -> None:
    """Show how far a campaign has come. Safe while it runs."""
    from sbqmc_mpi.report import exports, tables

    found = api.status(folder)
    print(exports.status_json(found) if json else tables.status_text(found))


@app.command()
def merge(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="Output folders.")],
    output: Annotated[Path | None, Option("--output", "-o", help="By default the first.")] = None,
    curves: Annotated[bool, Option(help="Without them, a small archive of the scalars.")] = True,
) -> None:
    """Join array tasks or separate campaigns."""
    log.info("merged: %s", api.merge(folders, output, curves=curves))


@app.command()
def results(
    folder: Folder,
    json: Json = False,
    csv: Annotated[bool, Option("--csv", help="Print a CSV table.")] = False,
    observable: Annotated[list[str] | None, Option(help="Only this; may be repeated.")] = None,
    curve: Annotated[str | None, Option(help="This curve instead, such as c_z.")] = None,
    where: Where = None,
    samples: Annotated[bool, Option("--samples", help="Each sample of [disorder].")] = False,
) -> None:
    """Print means and errors."""
    from sbqmc_mpi.report import exports, tables
    from sbqmc_mpi.stats.results import check_measured, hint_for, points_where

    if json and csv:
        raise InputError("choose either --json or --csv.")
    if curve and observable:
        raise InputError("choose either --curve or --observable.")
    found = api.results(folder, samples=samples)
    points = points_where(found.points, _conditions(where)) if where else found.points
    if curve:
        check_measured(points, curve, curve=True)
        show = exports.curve_json if json else exports.curve_csv if csv else tables.curve_text
        return print(show(points, curve))
    for name in observable or ():
        if not any(name in point.observables for point in points):
            hint = hint_for(points[-1], name, curve=False) if points else "None is measured yet."
            raise InputError(f'no point has "{name}". {hint}')
    form = exports.results_json if json else exports.results_csv if csv else tables.results_text
    return print(form(points, observable or ()))


@app.command()
def scaling(
    source: Source,
    observable: Annotated[
        list[str] | None, Option(help="Repeat it to fit several. By default those of the model.")
    ] = None,
    coupling: Coupling = None,
    power: Power = None,
    where: Where = None,
    find_z: Annotated[bool, Option("--find-z", help="Fit all β of a length together.")] = False,
    json: Json = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Write a plot of the fit.")] = None,
) -> None:
    """Find the kind of a transition, its place and its exponents."""
    from sbqmc_mpi.report import critical_tables, exports

    found = api.scaling(
        source, observable, coupling=coupling, power=power, where=_conditions(where), find_z=find_z
    )
    if plot:
        api.plot(found, output=plot)
        log.info("plotted: %s", plot)
    print(exports.to_json(found.to_json()) if json else critical_tables.fit_text(found))
    for message in critical_tables.messages(found):
        log.warning(message)


@app.command()
def crossing(
    source: Source,
    observable: Crossed = None,
    coupling: Coupling = None,
    power: Power = None,
    ratio: Annotated[
        float | None, Option(help="Of a pair's sizes: 10 for β, 2 for lengths.")
    ] = None,
    exponent: Annotated[float | None, Option(help="Fix e in α* = α_c + A size^-e.")] = None,
    where: Where = None,
    json: Json = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Write the crossing plot.")] = None,
) -> None:
    """Find the critical coupling from crossings, as the paper does."""
    from sbqmc_mpi.report import critical_tables, exports

    options: dict[str, Any] = {"power": power, "ratio": ratio, "exponent": exponent}
    analysis = api.crossing(
        source, observable, coupling=coupling, where=_conditions(where), **options
    )
    if plot:
        api.plot(analysis, output=plot)
        log.info("plotted: %s", plot)
    print(exports.to_json(analysis.to_json()) if json else critical_tables.crossing_text(analysis))
    if json:  # the table shows them otherwise
        for size, reason in analysis.skipped:
            ((name, value),) = analysis.label(size).items()
            log.warning("%s = %g: %s.", name, value, reason)
    if analysis.message:
        log.warning(analysis.message)


@app.command()
def plot(
    folder: Annotated[Path, Argument(metavar="DIR|FILE", help="Results, or a campaign file.")],
    observable: Annotated[str, Option(help="What to plot.")] = "chi_xy",
    against: Annotated[str | None, Option(help="The x axis, such as beta or 1/length.")] = None,
    log_axes: Annotated[str | None, Option("--log", help="x, y, xy or none.")] = None,
    curve: Annotated[str | None, Option(help="Plot a curve instead, such as c_xy.")] = None,
    where: Where = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="By default DIR/NAME.png.")
    ] = None,
) -> None:
    """Plot an observable or a curve, or draw the lattice of a campaign file."""
    name = f"{curve}_curve" if curve else observable
    name = f"{folder.stem}_lattice" if is_a_campaign(folder) else name
    output = output or (folder.parent if is_file(folder) else folder) / f"{name}.png"
    options: dict[str, Any] = {"against": against, "curve": curve, "log": log_axes}
    api.plot(folder, observable, where=_conditions(where), output=output, **options)
    log.info("plotted: %s", output)


@app.command()
def slurm(
    file: File,
    output: Output,
    tasks: Annotated[int, Option(help="Tasks of the array.")],
    ranks: Annotated[int, Option(help="MPI ranks of each task.")] = 1,
    time: Annotated[str, Option(help="Each task's time limit, as sbatch reads it.")] = "1:00:00",
    account: str | None = None,
    partition: str | None = None,
    job_name: str | None = None,
    module: Annotated[list[str] | None, Option(help="A module to load; may be repeated.")] = None,
    launcher: Annotated[str | None, Option(help="By default srun.")] = None,
    sbatch: Annotated[list[str] | None, Option(help="Another directive, such as qos=long.")] = None,
) -> None:
    """Print a job array that requeues itself until the campaign is done."""
    script = api.slurm(
        file,
        output,
        tasks=tasks,
        ranks=ranks,
        time=time,
        account=account,
        partition=partition,
        job_name=job_name,
        modules=module or (),
        launcher=launcher,
        sbatch=sbatch or (),
    )
    print(script, end="")


def _conditions(items: list[str] | None) -> dict[str, Any]:
    from sbqmc_mpi.text.numbers import parse_number

    conditions = {}
    for key, equals, text in (item.lower().partition("=") for item in items or ()):
        if not equals:
            raise InputError(f'--where "{key}" must be KEY=VALUE, such as s=0.8.')
        number, text = parse_number(text.strip()), text.strip()
        conditions[key.strip()] = (
            {"true": True, "false": False}.get(text, text) if number is None else number
        )
    return conditions


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        kind = "warning: " if record.levelno == logging.WARNING else ""
        print(f"sbqmc: {kind}{record.getMessage()}", file=sys.stderr, flush=True)


def main() -> None:
    os.environ.update(ONE_THREAD | os.environ)
    gc.set_threshold(RARE_COLLECTIONS)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    speaks = launcher_rank() == 0
    log.addHandler(_Messages() if speaks else logging.NullHandler())
    log.setLevel(logging.INFO)
    try:
        with redirect_stderr(sys.stderr if speaks else io.StringIO()):  # usage errors, told once
            app(prog_name="sbqmc")
    except SystemExit as ending:
        status = int(ending.code or 0)
    except Exception as error:
        message, status = Failure.of(error)
        log.error(message)
        fail_alone(error)
    if speaks:
        leave_status(status)
    gc.freeze()  # the last collection would take a fifth of a short command's time
    sys.exit(status)
