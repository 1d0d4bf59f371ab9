"""Small JSON files that are derived from a run, each with a checksum of its content."""

import json
import logging
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from sbqmc_mpi.storage.files import read_if_there, write_atomically

log = logging.getLogger("sbqmc")

Note = dict[str, Any]

CHECKSUM = "crc32"


def _checksum(note: Note) -> int:
    return zlib.crc32(json.dumps(note).encode())


def write_note(path: Path, note: Note) -> None:
    data = json.dumps(note | {CHECKSUM: _checksum(note)}).encode()
    if read_if_there(path) != data:  # or each task would write it again
        write_atomically(path, data)


def read_note(path: Path, is_well_formed: Callable[[Note], bool]) -> Note:
    """Returns nothing for a file that is missing or damaged, since no measurement depends on it.

    Formats 1 and 2 have no checksums, so their notes are judged by their form.
    """
    if (data := read_if_there(path)) is None:
        return {}
    with suppress(ValueError, TypeError, LookupError, AttributeError):
        note: Note = {**json.loads(data)}
        checksum = note.pop(CHECKSUM, None)
        if is_well_formed(note) if checksum is None else checksum == _checksum(note):
            return note
    warn_of_damage(path)
    return {}


def warn_of_damage(path: Path) -> None:
    log.warning(
        "%s: is damaged, and is passed over. No measurement is lost, and running the campaign "
        "again rebuilds it.",
        path,
    )


def are_goals(note: Note) -> bool:
    def is_goal(goal: Note) -> bool:
        if "asked" in goal:
            return _is_search(goal["asked"]) and goal.keys() == {"parameters", "asked"}
        keys = goal.keys() - {"labels", "in_rounds"}
        return keys == {"parameters", "seed", "stops"} and _are_stops(goal["stops"])

    return all(map(is_goal, note.values()))


def is_round(note: Note) -> bool:
    """Tells whether it is the state of a search or of a self-consistent bath."""
    if "iteration" in note:
        keys = {"seed", "asked", "seconds", "progress", "published", "iteration"}
        steps = {"correlations", "sweeps", "number", "slow", "forgetting", "measured", "history"}
        return note.keys() == keys and note["iteration"].keys() == {*steps, "last"}
    results = [note["alpha_c"], note["inverse_nu"]]
    return (
        note.keys() >= {"goals", "seconds", "seconds_left", "summary", "ending", "history"}
        and _is_search(note["asked"])
        and all(len(goal) == 5 for goal in note["goals"])
        and all(not each or each.keys() == {"mean", "error", "systematic"} for each in results)
    )


def _is_search(asked: Note) -> bool:
    return asked.keys() >= {"coupling", "observable", "power"}


def _are_stops(stops: list[Note]) -> bool:
    keys = (stop.keys() - {"least_sweeps", "rounds"} for stop in stops)
    return bool(stops) and all(
        own == {"sweeps", "seconds", "precision", "replicas"} for own in keys
    )
