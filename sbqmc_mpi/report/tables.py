"""Results, plans and progress as text for people."""

import shutil
import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import takewhile
from math import floor
from typing import TYPE_CHECKING, Any

from sbqmc_mpi.critical.outcome import Extrapolated
from sbqmc_mpi.stats.doubts import CAUSES
from sbqmc_mpi.stats.observables import WAVES
from sbqmc_mpi.stats.records import TELLING_AT_ZERO, Parameters, by_labels, varying
from sbqmc_mpi.stats.results import PointResult, by_labels_and_sampler
from sbqmc_mpi.text.durations import format_duration
from sbqmc_mpi.text.numbers import counted, with_error

if TYPE_CHECKING:  # these are slow to import
    from sbqmc_mpi.campaign.status import Status
    from sbqmc_mpi.planning.plan import Plan

SINGLE_SPIN = ("chi_xy", "r_xy", "chi_z", "m_z", "energy_coupling")
UNRELIABLE = (
    "? Unreliable: too few independent bins, rare events that the run may have missed, replicas "
    "that disagree, or a doubt."
)
MORE = "There are {} observables: --observable NAME picks one, and --csv gives all."
MOST_PLAN_ROWS = 200
LONGEST_VALUE = 30
TABLES, LONGEST_TABLE = ("sites", "disorder"), 200  # these say what the model is
MOST_SITES = 3  # of the measured ones, in the usual table


def table(header: Sequence[str], rows: Iterable[Sequence[str]], keys: int = 1) -> list[str]:
    """What is too wide for the terminal goes on below, after the first `keys` columns again."""
    columns = [_aligned(column) for column in zip(header, *rows, strict=True)]

    def fits(block: list[list[str]]) -> bool:
        return sum(len(column[0]) + 2 for column in [*columns[:keys], *block]) - 2 <= _width()

    parts: list[list[list[str]]] = [[]]
    for column in reversed(columns[keys:]):  # so that the last block has more than the CPU time
        if parts[0] and not fits([column, *parts[0]]):
            parts.insert(0, [])
        parts[0].insert(0, column)
    blocks = [columns[:keys] + part for part in parts]
    lines = (line for block in blocks for line in ["", *map("  ".join, zip(*block, strict=True))])
    return [line.rstrip() for line in lines][1:]


def _aligned(column: Sequence[str]) -> list[str]:
    width = max(map(len, column))
    return [cell.rjust(width) for cell in column]


def _width() -> int:
    return shutil.get_terminal_size().columns


def wrapped(text: str) -> list[str]:
    """It keeps each "key = value" on one line."""
    lines = textwrap.wrap(text.replace(" = ", "\0=\0"), _width(), break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]


def _value(value: Any, longest: int = LONGEST_VALUE) -> str:
    text = f"{value:.7g}" if isinstance(value, float) else "" if value is None else str(value)
    return text if len(text) <= longest else f"{text[: longest - 3]}..."


def _listed(parameters: Parameters) -> list[str]:
    shown = (
        f"{name} = {_value(value, LONGEST_TABLE if name in TABLES else LONGEST_VALUE)}"
        for name, value in parameters.items()
        if value != 0 or name in TELLING_AT_ZERO
    )
    return wrapped(", ".join(shown))


def points_table(
    points: Sequence[Parameters], header: Sequence[str], rows: Iterable[Sequence[str]]
) -> list[str]:
    """What all points share goes above the table."""
    shown = varying(points) or ["beta"] * ("beta" in points[0])
    shared = {name: value for name, value in points[0].items() if name not in shown}
    long = {name: _keys_for([point.get(name) for point in points]) for name in shown}

    def cell(point: Parameters, name: str) -> str:
        return long[name].get(str(point.get(name))) or _value(point.get(name))

    labelled = ([*(cell(p, k) for k in shown), *row] for p, row in zip(points, rows, strict=True))
    lines = [*_listed(shared), "", *table([*shown, *header], labelled, len(shown))]
    keyed = [line for name, keys in long.items() for line in _key_to(name, keys)]
    return lines + ["", *keyed] * bool(keyed)


def _keys_for(values: list[Any]) -> dict[str, str]:
    """Numbers the lists that are too long for a cell, where they would look alike."""
    texts = dict.fromkeys(str(value) for value in values if isinstance(value, list))
    is_long = any(len(text) > LONGEST_VALUE for text in texts)
    return {text: f"#{number}" for number, text in enumerate(texts, start=1)} if is_long else {}


def _key_to(name: str, keys: dict[str, str]) -> list[str]:
    """Shows each list from where they start to differ."""
    same = takewhile(lambda column: len(set(column)) == 1, zip(*keys, strict=False))
    common = "".join(column[0] for column in same)
    start = max(common.rfind("["), 0) if len(common) > LONGEST_VALUE else 0
    room = max(_width() - len(name) - 12, LONGEST_VALUE)
    shown = {
        key: textwrap.shorten(text[start:], room, placeholder=" ...") for text, key in keys.items()
    }
    return [f"{name} {key}: {'...' * bool(start)}{text}" for key, text in shown.items()]


def brief(result: Extrapolated | None) -> str:
    return "none" if result is None else str(result)


def percent(share: float | None) -> str:
    return "" if share is None else f"{share:.0%}"


def _usual_columns(points: Sequence[PointResult]) -> list[str]:
    """Chooses the main observables, and those for which the campaign went out of its way."""

    def size(name: str) -> float:
        return max(abs(point[name].mean) if name in point else 0.0 for point in points)

    names = list(SINGLE_SPIN)
    if "lattice" in points[0].parameters:
        names = [name for name in ("energy_spin", "energy_coupling") if size(name)]
        for axes in ("xy", "z"):
            names.append(max((f"chi_{wave}_{axis}" for wave in WAVES for axis in axes), key=size))
    names += [f"m_{axis}" for axis in "xyz" if any(p.parameters.get(f"h_{axis}") for p in points)]
    for site in points[0]._records[0].layout.measured_sites[:MOST_SITES]:
        names.append(max((f"site{site}_chi_{axis}" for axis in "zxy"), key=size))
    names += [name for name in ("entropy", "free_energy") if any(name in p for p in points)]
    return list(dict.fromkeys(names))


def results_text(points: Sequence[PointResult], names: Sequence[str]) -> str:
    if not points:
        return "No point has been measured yet."
    hint = [] if names else ["", *wrapped(MORE.format(len(points[0].observables)))]
    names = names or _usual_columns(points)
    tempered, rows = any(point.swap_rate is not None for point in points), []
    causes = [cause for cause in CAUSES if any(point.doubt == cause for point in points)]
    for point in points:
        estimates = [point.observables.get(name) for name in names]
        rows.append([str(estimate or "") for estimate in estimates])
        rows[-1] += [str(point.sweeps), format_duration(point.cpu_seconds)]
        rows[-1] += [percent(point.swap_rate), _value(point.round_trips or None)] * tempered
        rows[-1] += [point.doubt or ""] * bool(causes)
    header = [*names, "sweeps", "CPU", *["swaps", "round trips"] * tempered]
    header += ["doubt"] * bool(causes)
    lines = points_table(by_labels_and_sampler(points), header, rows)
    if any(cell.endswith("?") for row in rows for cell in row):
        lines += ["", *wrapped(UNRELIABLE)]
    lines += [line for cause in causes for line in wrapped(f"{cause}: {CAUSES[cause]}.")]
    return "\n".join(lines + hint)


def curve_text(points: Sequence[PointResult], name: str) -> str:
    """A table for each point."""
    lines = []
    for point, parameters in zip(points, by_labels_and_sampler(points), strict=True):
        curve = point.curves[name]
        *places, mean, error = (values.tolist() for values in curve.columns().values())
        rows = zip(
            *(map(_value, each) for each in places), map(with_error, mean, error), strict=True
        )
        lines += _listed(parameters)
        lines += ["", *table([*list(curve.columns())[:-2], name], rows), ""]
        if point.doubt:
            lines += [*wrapped(f"Unreliable: {CAUSES[point.doubt]}."), ""]
        elif not curve.reliable:
            lines += [*wrapped(UNRELIABLE.replace("? ", "")), ""]
    return "\n".join(lines[:-1]) or "No point has been measured yet."


def status_text(status: "Status") -> str:
    running = "Nothing is running."
    if status.running:
        running = f"Running: {', '.join(status.running)}. Its work shows at its next checkpoint."
    if status.searches:
        return "\n".join([*_searches_status(status), running])
    rows = (
        [
            str(p.sweeps),
            format_duration(p.cpu_seconds),
            percent(p.progress and floor(100 * p.progress) / 100),
        ]
        for p in status.points
    )
    lines = points_table(by_labels(status.points), ["sweeps", "CPU", "done"], rows)
    known = [point.progress for point in status.points if point.progress is not None]
    points = "point is done" if len(known) == 1 else "points are done"
    done = f"{known.count(1)} of {len(known)} {points}." if known else "No goal is stored."
    return "\n".join([*lines, "", *wrapped(f"{done} {running}")])


def _searches_status(status: "Status") -> list[str]:
    searches = status.searches
    rows = (
        [brief(s.alpha_c), brief(s.inverse_nu), f"{s.core_hours:.3g}", "yes" if s.ending else "no"]
        for s in searches
    )
    header = [f"{searches[0].coupling}_c", "1/nu", "core-hours", "ended"]
    lines = [*points_table([search.parameters for search in searches], header, rows), ""]
    for ending, count in Counter(search.ending for search in searches if search.ending).items():
        lines.append(f"{count} of {len(searches)} ended: {ending}.")
    if any(search.alpha_c and not search.ending for search in searches):
        lines.append("The values of a search that has not ended are interim ones.")
    return [*lines, f"The folder holds {counted(len(status.points), 'point')}."]


def _searches_plan(plan: "Plan") -> list[str]:
    rows = (
        [
            "{} = {:g} to {:g}".format(s.coupling, *s.range),
            s.observable,
            f"{s.power:g}",
            _value(s.core_hours),
            _value(s.error),
        ]
        for s in plan.searches
    )
    header = ["search", "observable", "power", "core-hours", "error"]
    return points_table([search.parameters for search in plan.searches], header, rows)


def plan_text(plan: "Plan") -> str:
    points = sorted(plan.points, key=lambda point: -point.core_hours)[:MOST_PLAN_ROWS]
    points = plan.points if len(points) == len(plan.points) else points
    tempered = any(point.swap_rate is not None for point in points)
    rows = (
        [
            p.update,
            str(p.replicas),
            f"{p.vertices:.2g}",
            f"{p.sweeps:.2g}",
            f"{p.core_hours:.2g}",
            *[percent(p.swap_rate), f"{p.spacing:.2g}" if p.spacing else ""] * tempered,
        ]
        for p in points
    )
    header = ["update", "replicas", "vertices", "sweeps", "core-hours"]
    header += ["swap rate", "step for 30%"] * tempered
    lines = points_table(by_labels(points), header, rows)
    lines += ["(the dearest points only)"] * (len(points) < len(plan.points))
    chains = sum(point.replicas for point in plan.points)
    counts = f"{counted(len(plan.points), 'point')}, {counted(chains, 'chain')}"
    if plan.searches:
        lines, counts = _searches_plan(plan), f"The first round has {len(plan.points)} points"
    if plan.baths:
        baths = (
            [b.axes, b.spectrum, *map("{:.5g}".format, (b.alpha, b.strength, b.polaron_shift))]
            for b in plan.baths[:MOST_PLAN_ROWS]
        )
        lines += ["", *table(["bath on", "spectrum", "alpha", "lambda", "lambda/4"], baths)]
        lines.append("lambda is the reorganisation energy; a fixed spin S gains lambda S^2.")
    lines += [
        "",
        counts,
        f"About {plan.core_hours:.2g} core-hours: {format_duration(3600 * plan.wall_hours)} on "
        f"{counted(plan.ranks, 'rank')}",
        f"Memory per rank: up to {plan.memory_per_rank / 1e9:.2f} GB",
    ]
    if plan.budget:
        shares = (
            [f"{a.temperature:.3g}", f"{a.precision:.2g}", f"{a.core_hours:.2g}"]
            for a in plan.budget
        )
        lines += [
            "",
            *table(["temperature", f"precision of {plan.observable}", "core-hours"], shares),
        ]
    if error := plan.alpha_c_error:
        lines.append(f"With this budget, α_c has a statistical error of about {error:.1e}.")
    return "\n".join(lines)
