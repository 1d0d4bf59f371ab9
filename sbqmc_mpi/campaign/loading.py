"""Reads a campaign: its points, or its searches."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign.baths import Baths
from sbqmc_mpi.campaign.parsing import Scan, read_scans, scanned_in
from sbqmc_mpi.campaign.paths import LEAST_NODES, hidden_work
from sbqmc_mpi.campaign.points import Point, all_points, with_checked_samples
from sbqmc_mpi.campaign.schema import MOST_CHAINS, MOST_POINTS
from sbqmc_mpi.campaign.search_scans import all_searches
from sbqmc_mpi.campaign.searches import Search
from sbqmc_mpi.campaign.toml import LARGEST_FILE, parse_toml, plain, to_toml
from sbqmc_mpi.physics.cells import LISTED
from sbqmc_mpi.physics.parameters import SELF_CONSISTENT
from sbqmc_mpi.stats.paths import KERNEL_FIXES_NO_ENERGY
from sbqmc_mpi.text.decoding import read_text

log = logging.getLogger("sbqmc")
Source = str | PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Campaign:
    text: str
    seed: int
    points: list[Point]  # of searches, those that they start with
    searches: list[Search]
    self_consistent: bool  # then the points hold first guesses


def load_campaign(source: Source) -> Campaign:
    """Reads and checks a campaign file, or a dictionary with the same keys."""
    path = None if isinstance(source, Mapping) else Path(source)
    text = "" if path is None else read_text(path, LARGEST_FILE, "a campaign file")
    try:
        raw = plain(source if path is None else parse_toml(text))
        seed, scans = read_scans(raw)
        baths = Baths(path.parent if path else Path())
        searches = all_searches(scans, baths) if scans[0].search else []
        points = [point for search in searches for point in search.first_points]
        if not searches:
            _check_paths(scans)
            points = all_points(scans, baths)
            _check_hidden_work(points)
            points = [with_checked_samples(each, seed) for each in points]
    except InputError as error:
        raise InputError(f"{path or 'campaign'}: {error}") from None
    for warning in dict.fromkeys(filter(None, [*map(_free_sites, scans), _void_factors(scans)])):
        log.warning("%s: %s", path or "campaign", warning)
    if any(point.with_path and not point.sampler.frame.model.knows_its_modes for point in points):
        log.warning(
            "%s: there will be free_energy, but no energy or entropy: %s.",
            path or "campaign",
            KERNEL_FIXES_NO_ENERGY,
        )
    return Campaign(
        text=text or to_toml(raw),
        seed=seed,
        points=points,
        searches=searches,
        self_consistent=scans[0].has_spectrum(SELF_CONSISTENT),
    )


def _check_paths(scans: list[Scan]) -> None:
    """Refuses far too many at once, before their points are made."""
    for scan in (each for each in scans if each.measure and each.measure.thermodynamics):
        paths = scan.combinations // len(scan.run.beta or scan.run.temperature)
        if paths * LEAST_NODES > MOST_POINTS:
            raise InputError(
                f"its {paths:,} paths in β need more than the limit of {MOST_POINTS:,} hidden "
                "points. Split it into several campaigns."
            )


def _check_hidden_work(points: list[Point]) -> None:
    nodes, on_paths = hidden_work(points)
    chains = on_paths + sum(point.probes for point in points)
    if nodes > MOST_POINTS or chains > MOST_CHAINS:
        raise InputError(
            f"its {'paths in β' if nodes else 'probes'} need {nodes:,} hidden points and "
            f"{chains:,} hidden chains; the limits are {MOST_POINTS:,} and {MOST_CHAINS:,}. Ask "
            "for fewer samples, or split it into several campaigns."
        )


def _free_sites(scan: Scan) -> str | None:
    """Most often a list of bonds that counts from 1."""
    if not (scan.lattice and scan.lattice.kind == LISTED):
        return None
    bound = {site for bond in scan.lattice.bonds for site in bond[:2]}
    free = sorted(set(range(max(scan.lattice.length or [max(bound) + 1]))) - bound)
    if not free or (scan.bath.shared and free[0] > 0):
        return None
    sites = ", ".join(map(str, free[:5])) + ", ..." * (len(free) > 5)
    return (
        f"[lattice] bonds leaves {'site' if len(free) == 1 else 'sites'} {sites} without a bond. "
        "Sites count from 0, and a free one enters every average over the sites."
    )


def _void_factors(scans: list[Scan]) -> str | None:
    """A factor is easily taken for the value itself."""
    given, live = dict[str, str](), set[str]()
    for scan in scans:
        given |= {key: "[[sites]]" for table in scan.sites for key in table if table[key]}
        given |= dict.fromkeys(scan.disorder, "[disorder]")
        scanned = scanned_in(scan.model) | scanned_in(scan.lattice)
        live |= {
            key.partition("_")[0] if key[0] != "h" else key for key in scanned if any(scanned[key])
        }
        live |= {"j"} if scan.lattice and scan.lattice.bonds else set()
    void = sorted(given.keys() - live - {"at", "spin"})
    return (
        f"{given[void[0]]} {void[0]} is a factor on the model's own value, which is 0. So it has "
        "no effect. Set that value, for example to 1."
        if void
        else None
    )
