"""The Python API: one function for each command.

Each imports what it needs, so that reading results does not wait for Numba or Matplotlib.
"""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from math import inf, isfinite
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, Union

import sbqmc_mpi as public  # its classes are imported on first use, also by typing.get_type_hints
from sbqmc_mpi._errors import InputError, suggestion
from sbqmc_mpi._retries import is_file, is_folder, is_there
from sbqmc_mpi.text.durations import parse_duration

if TYPE_CHECKING:
    from sbqmc_mpi.critical.data.scaling import Scaling
    from sbqmc_mpi.storage.folder import Folder

log = logging.getLogger("sbqmc")
MOST_RANKS = 4096
File = str | PathLike[str]
PointSource = Union[File, "public.PointResult", Iterable["public.PointResult"]]
CampaignSource = File | Mapping[str, Any]


class DataFrame(Protocol):
    def to_csv(self) -> str: ...


def init(name: str = "two-bath") -> str:
    """Returns the text of a commented campaign file to start from.

    >>> text = init("two-bath")
    """
    files = resources.files("sbqmc_mpi").joinpath("templates").iterdir()
    templates = {file.name.removesuffix(".toml"): file for file in files}
    name = name.lower().replace("_", "-").removesuffix(".toml")
    if name not in templates:
        raise InputError(f'there is no template "{name}". {suggestion(name, sorted(templates))}')
    return templates[name].read_text(encoding="utf-8")


def plan(
    campaign: CampaignSource,
    *,
    ranks: int = 1,
    budget: float | None = None,
    pilot: File | None = None,
) -> "public.Plan":
    """Estimates memory, core-hours and swap rates, from a few seconds of trial runs.

    With a `budget` in core-hours, also the precision at each temperature that gives the smallest
    error on α_c. The results of a `pilot` run supply the slopes and the exponent for that.

    >>> found = plan("study.toml", ranks=8)
    """
    from sbqmc_mpi.campaign.loading import load_campaign
    from sbqmc_mpi.planning.plan import make_plan

    _check_positive(ranks=ranks, budget=budget)
    return make_plan(
        load_campaign(_campaign(campaign)), ranks, budget, crossing(pilot) if pilot else None
    )


def run(
    campaign: CampaignSource,
    output: File,
    *,
    time_limit: str | float | None = None,
    checkpoint_every: str | float = "10m",
    task: tuple[int, int] = (0, 1),
    ranks: int = 1,
    raise_on_interrupt: bool = False,
) -> "public.Outcome":
    """Runs or resumes a campaign: a file, or a dictionary with the same keys.

    Times are seconds, or text such as "30m". `task` is (I, N), for share I of N. With `ranks`, it
    starts so many processes itself. Under a launcher every rank must call this, and a failure on
    one rank ends all their processes.

    Ctrl-C stores the work and returns, unless `raise_on_interrupt` asks for a KeyboardInterrupt.

    >>> outcome = run("study.toml", "runs/study", time_limit="10m")
    """
    from sbqmc_mpi._run import Request, run_here
    from sbqmc_mpi.report.progress import showing_progress

    if not 0 <= task[0] < task[1] <= 1_000_000:
        raise InputError(f"--task {task[0]}/{task[1]}: in I/N, I counts from 0 to N - 1.")
    if ranks not in range(1, MOST_RANKS + 1):
        raise InputError(f"--ranks must be a whole number from 1 to {MOST_RANKS}, not {ranks!r}.")
    limit = inf if time_limit is None else parse_duration(time_limit, "--time-limit")
    every = parse_duration(checkpoint_every, "--checkpoint-every")
    request = Request(_campaign(campaign), _folder(output), task, limit, every)
    with showing_progress() as show:
        if ranks == 1:
            outcome = run_here(request, show)
        else:
            from sbqmc_mpi._ranks import run_on_ranks

            outcome = run_on_ranks(request, int(ranks), show)
    if outcome.interrupted and raise_on_interrupt:
        raise KeyboardInterrupt
    if outcome.interrupted and not outcome.finished:
        log.warning("interrupted, so it has stopped with work left. All is stored, and resumes.")
    return outcome


def status(folder: File) -> "public.Status":
    """Tells how far each point had come at its last checkpoint. It is safe during a run.

    >>> is_done = status("runs/study").finished
    """
    from sbqmc_mpi.campaign.status import read_status

    return read_status(_folder(folder))


def merge(folders: Sequence[File], output: File | None = None, *, curves: bool = True) -> Path:
    """Joins results into `output`, or into the first folder, and returns the results file.

    Without `curves`, the added chains keep only their scalar observables: a small archive.

    >>> archive = merge(["runs/study"], "runs/archive", curves=False)
    """
    from sbqmc_mpi.storage.gathering import gather
    from sbqmc_mpi.storage.stored import RESULTS

    folders = [folders] if isinstance(folders, str | PathLike) else folders
    if not folders:
        raise InputError("there is nothing to merge.")
    if output is None and (not curves or is_file(_path(folders[0]))):
        raise InputError("merging into a file, or without curves, needs --output: a new folder.")
    sources = [_folder(each) for each in folders]
    for source in sources:
        source.check_exists()
    target = _folder(folders[0] if output is None else output)
    target.create()
    gather(target, sources[1:] if output is None else sources, curves)
    return target.path / RESULTS


def results(folder: File, *, samples: bool = False) -> "public.Results":
    """Reads an output folder or a results file. It is safe while the campaign runs.

    A disordered point is the average over its samples. With `samples`, each is a point of its own.

    >>> points = results("runs/study").select(alpha=0.75)
    >>> susceptibilities = [point["chi_xy"].mean for point in points]
    """
    from sbqmc_mpi.stats import samples as of_disorder
    from sbqmc_mpi.stats.results import Results

    stored = _folder(folder).read(
        of_disorder.for_itself if samples else of_disorder.for_the_average
    )
    records = list(stored.records.values())
    found = Results(
        of_disorder.as_points(records) if samples else records, stored.campaigns.values()
    )
    searches = list(stored.choices.values())
    if not searches and any("search" in text.lower() for text in found.campaigns):
        from sbqmc_mpi.campaign.parsing import searches_in

        searches = searches_in(found.campaigns)  # a results file of format 2 has only these
    for point in found:
        point._searches = searches
    return found


def crossing(
    source: "PointSource | DataFrame",
    observable: str | None = None,
    *,
    coupling: str | None = None,
    power: float | None = None,
    ratio: float | None = None,
    exponent: float | None = None,
    where: Mapping[str, Any] | None = None,
) -> "public.CrossingAnalysis":
    """Finds the critical coupling, from results, a table or a pandas DataFrame.

    The observable, divided by size^`power`, is crossed against `coupling` between sizes in the
    given `ratio`. The size is the length if that varies, and otherwise β. `exponent` fixes the e
    of α* = α_c + A size^-e, and `where` picks points by their parameters. By default the
    observable and its power follow from the model.

    >>> alpha_c = crossing("runs/study").alpha_c
    """
    from sbqmc_mpi.critical.crossings.crossing import analyse
    from sbqmc_mpi.critical.data.families import check_single

    _check_positive(exponent=exponent)
    if ratio is not None and not 1 < ratio < inf:
        raise InputError("--ratio must be above 1.")
    scalings = _scalings(source, observable, coupling, power, where)
    points = [
        datum.parameters for each in scalings for datum in each.data if not each.aspect_of(datum)
    ]
    check_single(points, scalings[0].coupling)
    return analyse(scalings[0], ratio, exponent)


def scaling(
    source: "PointSource | DataFrame",
    observable: str | Sequence[str] | None = None,
    *,
    coupling: str | None = None,
    power: float | None = None,
    where: Mapping[str, Any] | None = None,
    find_z: bool = False,
) -> "public.ScalingAnalysis | public.PhaseBoundary":
    """Finds the kind of a transition, its place and its exponents.

    The arguments are those of `crossing`. A list of observables is fitted together, and one name
    is fitted alone. Points that differ in more than the coupling and the size give a phase
    boundary: one analysis for each family. With `find_z`, all β of a length belong to one family.

    >>> found = scaling("runs/study")
    >>> kind, place, exponents = found.transition, found.alpha_c, found.exponents
    """
    from sbqmc_mpi.critical.analysis import PhaseBoundary, analyse_scaling

    scalings = _scalings(source, observable, coupling, power, where, find_z)
    analyses = [analyse_scaling(each) for each in scalings]
    return analyses[0] if len(analyses) == 1 else PhaseBoundary(analyses)


def plot(
    source: "PointSource | public.Analysis | Mapping[str, Any]",
    observable: str = "chi_xy",
    *,
    against: str | None = None,
    curve: str | None = None,
    where: Mapping[str, Any] | None = None,
    output: File | None = None,
    log: str | None = None,
) -> "public.Figure":
    """Draws an observable against a parameter or its inverse, a `curve`, or an analysis.

    `log` names the logarithmic axes: "x", "y", "xy" or "none". By default the data decides.
    Of a campaign, as a .toml file or a dictionary, it draws the smallest lattice.

    >>> figure = plot("runs/study", "chi_z", against="temperature", output="chi.png")
    """
    from sbqmc_mpi.report import critical_plots, plots, style
    from sbqmc_mpi.stats.observables import meaning_of
    from sbqmc_mpi.stats.results import check_measured, points_where

    if isinstance(source, critical_plots.Analysis):
        figure = critical_plots.analysis_figure(source)
    elif isinstance(source, Mapping):
        figure = _lattice_figure(source, where or {})
    elif isinstance(source, str | PathLike) and is_a_campaign(_path(source)):
        figure = _lattice_figure(_path(source), where or {})
    else:
        points = points_where(_points(source), where or {})
        if not curve and meaning_of(observable).wave == "order":  # a search's first scan has none
            points = [each for each in points if "order" in each.parameters] or points
        check_measured(points, curve or observable, bool(curve))
        if curve:
            figure = plots.curve_figure(points, curve)
        else:
            figure = plots.observable_figure(points, observable, against)
    style.choose_fonts(figure)
    if log is not None:
        plots.set_scales(figure, log.lower())
    if output is not None:
        style.save(figure, _path(output))
    return figure


def slurm(
    campaign: File,
    output: File,
    *,
    tasks: int,
    ranks: int = 1,
    time: str | float = "1:00:00",
    account: str | None = None,
    partition: str | None = None,
    job_name: str | None = None,
    modules: Sequence[str] = (),
    launcher: str | None = None,
    sbatch: Sequence[str] = (),
) -> str:
    """Returns a job array's text. As in SLURM, a bare number for `time` is in minutes.

    >>> script = slurm("study.toml", "runs/study", tasks=4, ranks=2, time="1:00:00")
    """
    from sbqmc_mpi.planning.slurm import job_script

    _check_positive(tasks=tasks, ranks=ranks)
    named = {"account": account, "partition": partition, "job-name": job_name}
    size = tasks, ranks, parse_duration(time, "--time", bare_unit=60.0)
    modules, sbatch = ([each] if isinstance(each, str) else each for each in (modules, sbatch))
    return job_script(_path(campaign), _path(output), *size, named, modules, launcher, sbatch)


def is_a_campaign(path: Path) -> bool:
    return path.suffix.lower() == ".toml" and not is_folder(path)


def _lattice_figure(source: Path | Mapping[str, Any], where: Mapping[str, Any]) -> "public.Figure":
    from sbqmc_mpi.campaign.loading import load_campaign
    from sbqmc_mpi.report.lattice_plots import lattice_figure
    from sbqmc_mpi.stats.records import describe, varying
    from sbqmc_mpi.stats.selection import no_match, pick

    campaign = load_campaign(source)
    parameters = [point.parameters for point in campaign.points]
    if not (picked := [campaign.points[index] for index in pick(parameters, where)]):
        raise InputError(no_match(parameters, where))
    point = min(picked, key=lambda point: point.sampler.frame.model.lattice.sites)
    if "lattice" not in point.parameters:
        raise InputError("the campaign has no [lattice] to draw. To plot results, give a folder.")
    names = ["length", *(name for name in varying(parameters) if name != "beta")]
    title = describe({name: point.parameters.get(name) for name in names})
    title = f"{point.parameters['lattice']}, {title}{', sample 0' * bool(point.disorder)}"
    return lattice_figure(point.for_sample(campaign.seed, 0).sampler.frame.model, title)


def _path(name: File) -> Path:
    """A shell would expand the ~, but a script has none."""
    return Path(os.path.expanduser(name))  # noqa: PTH111


def _campaign(campaign: CampaignSource) -> Path | Mapping[str, Any]:
    return campaign if isinstance(campaign, Mapping) else _path(campaign)


def _folder(path: File) -> "Folder":
    from sbqmc_mpi.storage.folder import Folder

    return Folder(_path(path))


def _points(source: PointSource) -> "Sequence[public.PointResult]":
    from sbqmc_mpi.stats.results import PointResult

    if isinstance(source, str | PathLike):
        return results(source).points
    if isinstance(source, PointResult):
        return [source]
    points = list(source) if isinstance(source, Iterable) else [source]
    if not all(isinstance(point, PointResult) for point in points):
        raise InputError(f"give a folder, its results or some of their points, not {source!r:.60}.")
    return points


def _scalings(
    source: "PointSource | DataFrame",
    observable: str | Sequence[str] | None,
    coupling: str | None,
    power: float | None,
    where: Mapping[str, Any] | None,
    find_z: bool = False,
) -> list["Scaling"]:
    from sbqmc_mpi.critical.data import sources
    from sbqmc_mpi.critical.data.table_sources import from_table
    from sbqmc_mpi.physics.parameters import LARGEST_POWER
    from sbqmc_mpi.text.tables import numbered, read_lines

    if power is not None and not abs(power) < LARGEST_POWER:
        raise InputError(f"--power must lie between -{LARGEST_POWER} and {LARGEST_POWER}.")
    names = [observable] if isinstance(observable, str) else observable or ()
    names = [*dict.fromkeys(name.lower() for name in names if name)]
    first, others = (names[0], tuple(names[1:])) if names else (None, None)
    choice = sources.Choice(first, coupling and coupling.lower(), power, others, find_z)
    if hasattr(source, "to_csv"):
        frame: Any = source
        text = frame.to_csv(index=any(frame.index.names))  # one without a name only counts rows
        return from_table("the DataFrame", numbered(text), choice, where or {})
    if isinstance(source, str | PathLike) and _is_table(_path(source)):
        return from_table(str(_path(source)), read_lines(_path(source)), choice, where or {})
    return sources.from_results(_points(source), choice, where or {})


def _is_table(path: Path) -> bool:
    return is_there(path) and not is_folder(path) and path.suffix.lower() not in (".h5", ".hdf5")


def _check_positive(**values: float | None) -> None:
    for name, value in values.items():
        if value is not None and not (isfinite(value) and value > 0):
            raise InputError(f"--{name} must be positive, not {value}.")
