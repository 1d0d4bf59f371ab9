"""Reads a campaign: its points, or its searches."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign.baths import Baths
from sbqmc_mpi.campaign.parsing import parse_toml, plain, read_scans, to_toml
from sbqmc_mpi.campaign.points import Point, all_points
from sbqmc_mpi.campaign.searches import Search, all_searches
from sbqmc_mpi.text.decoding import read_text

Source = str | PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Campaign:
    text: str
    seed: int
    points: list[Point]  # of searches, those that they start with
    searches: list[Search]


def load_campaign(source: Source) -> Campaign:
    """Reads and checks a campaign file, or a dictionary with the same keys."""
    path = None if isinstance(source, Mapping) else Path(source)
    text = "" if path is None else read_text(path)
    try:
        raw = plain(source if path is None else parse_toml(text))
        seed, scans = read_scans(raw)
        baths = Baths(path.parent if path else Path())
        searches = all_searches(scans, baths) if scans[0].search else []
        points = [point for search in searches for point in search.first_points]
        points = points or all_points(scans, baths)
    except InputError as error:
        raise InputError(f"{path or 'campaign'}: {error}") from None
    return Campaign(text or to_toml(raw), seed, points, searches)
