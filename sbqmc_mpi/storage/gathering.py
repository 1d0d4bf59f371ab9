"""Writes results.h5 from all that is stored, a few chains at a time."""

import json
import logging
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from sbqmc_mpi._digest import digest
from sbqmc_mpi._retries import patiently
from sbqmc_mpi.stats.records import Record
from sbqmc_mpi.stats.tallies import Tally, tally_of
from sbqmc_mpi.storage import hdf5
from sbqmc_mpi.storage.checkpoints import CheckpointWriter
from sbqmc_mpi.storage.claims import claim, live_claims
from sbqmc_mpi.storage.files import discard, link_atomically, make_folder, meant_for, writing
from sbqmc_mpi.storage.folder import Folder, while_files_vanish
from sbqmc_mpi.storage.index import Journal, Listing, status_of
from sbqmc_mpi.storage.notes import Note
from sbqmc_mpi.storage.stored import (
    ASIDE,
    RESULTS,
    ChainsByFile,
    Stored,
    groups_to_read,
    read_chains,
)

log = logging.getLogger("sbqmc")
MERGED = "merged-"  # starts the names of the checkpoints that a merge has brought
NO_CURVES = 0  # in place of its columns, for a chain that is to keep only its scalars

Reader = Callable[[Iterable[ChainsByFile]], Iterable[list[Record]]]


class _VanishedError(Exception):
    """Carries a FileNotFoundError of the reading past the handling of the writing's."""


def read_here(wanted: Iterable[ChainsByFile]) -> Iterable[list[Record]]:
    return map(read_chains, wanted)


def gather(
    folder: Folder,
    sources: Sequence[Folder] = (),
    curves: bool = True,
    read: Reader = read_here,
    must_stop: Callable[[], bool] = lambda: False,
) -> None:
    """Adds what the sources hold. Without `curves`, their chains keep only their scalars."""
    with claim(folder.claims, [RESULTS], wait=True, must_stop=must_stop):
        _discard_partial_files(folder)
        while_files_vanish(lambda: _gather(folder, sources, curves, read))


def _discard_partial_files(folder: Folder) -> None:
    """Every writer holds a claim. So with no other run alive, all these files are orphans."""
    partial = folder.partial_files()
    is_alone = all(holder.names == [RESULTS] for holder in live_claims(folder.claims))
    for path in partial:
        name = meant_for(path.name)
        if is_alone or name == RESULTS or name.startswith(MERGED):
            discard(path)


def _gather(folder: Folder, sources: Sequence[Folder], curves: bool, read: Reader) -> None:
    stored, path = folder.survey(), folder.path / RESULTS
    best, repeats = dict(stored.tallies), 0
    preamble = hdf5.Preamble(stored.campaigns, stored.choices)
    offered_rounds: list[tuple[str, Note]] = []
    for source in (each.survey() for each in sources):
        repeats += len(best.keys() & source.tallies.keys())
        for key, tally in source.tallies.items():
            offered = tally if curves else replace(tally, columns=NO_CURVES)
            best[key] = max(best.get(key, offered), offered, key=lambda each: each.worth)
        preamble = hdf5.Preamble(
            preamble.campaigns | source.campaigns, source.choices | preamble.choices
        )
        offered_rounds += source.rounds.items()
        if curves:
            _adopt_checkpoints(folder, stored, source)
    _adopt_rounds(folder, stored, offered_rounds)
    if repeats:
        log.warning(
            "%s the same point, seed and replica as others. Each is counted once, with its "
            "longest run; independent data needs another seed.",
            "1 chain has" if repeats == 1 else f"{repeats} chains have",
        )
    unchanged = RESULTS in stored.listings and hdf5.read_preamble(path) == preamble
    if not (unchanged and all(tally.file == f"{folder.path}/{RESULTS}" for tally in best.values())):
        _write(folder, best, preamble, read)
    if sources:
        goals = [each.goals() for each in (folder, *sources)]
        folder.save_goals({key: goal for own in goals for key, goal in own.items()})


def _write(folder: Folder, best: dict[str, Tally], preamble: hdf5.Preamble, read: Reader) -> None:
    tallies, parameters, path = [], {}, folder.path / RESULTS

    def records() -> Generator[Record, None, None]:
        try:
            for group in read(groups_to_read(best.values())):
                for record in group:
                    known = best[record.key]
                    record = record.without_curves() if known.columns == NO_CURVES else record
                    tallies.append(tally_of(record))
                    parameters[record.point] = record.parameters
                    if record.advancement == known.advancement:
                        tallies[-1].precisions = known.precisions
                    yield record
        except FileNotFoundError as error:
            raise _VanishedError(error) from None

    def write() -> None:
        tallies.clear()
        with closing(records()) as each:
            hdf5.write_results(path, each, preamble)

    try:
        with writing(path):
            patiently(write)
    except _VanishedError as error:
        raise error.args[0] from None
    status = status_of(str(path))
    listing = Listing(RESULTS, status.st_size, status.st_mtime_ns, None, tallies, parameters)
    Journal.replace(folder.index, RESULTS, listing)


def _adopt_rounds(folder: Folder, stored: Stored, offered: list[tuple[str, Note]]) -> None:
    """A run goes on from the folder's own note on a search, bath or path, or else from the last.

    The others are kept beside it, since they tell how far other requests have come.
    """
    going_on = dict(offered) | stored.rounds
    for key, note in offered:
        name = key if note == going_on[key] else f"{key}{ASIDE}{digest(json.dumps(note))}"
        if name not in stored.rounds:
            folder.save_round(name, note)


def _adopt_checkpoints(folder: Folder, stored: Stored, source: Stored) -> None:
    """Lets a run go on from merged data. Files never change, so a link is as good as a copy."""
    newer = {
        tally.file
        for key, tally in source.checkpoints.items()
        if key not in stored.checkpoints or tally.worth > stored.checkpoints[key].worth
    }
    expected = len(stored.listings) + len(newer)
    writer = CheckpointWriter(
        folder, stored, None, expected, lambda tally: f"/{MERGED}" in tally.file
    )
    for listing in source.listings.values():
        if listing.tallies and (file := listing.tallies[0].file) in newer:
            name = writer.place_for(MERGED + Path(file).name.removeprefix(MERGED))
            make_folder((folder.path / name).parent)
            link_atomically(Path(file), folder.path / name)
            modified = status_of(f"{folder.path}/{name}").st_mtime_ns
            tallies = [replace(tally) for tally in listing.tallies]
            writer.note(listing._replace(name=name, modified=modified, tallies=tallies))
    writer.journal.flush()
