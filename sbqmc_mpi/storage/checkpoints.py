"""The writing of checkpoints: where they go, what is noted of them, and which may go."""

from collections.abc import Callable, Collection, Iterable
from pathlib import Path

from sbqmc_mpi._arrays import Arrays
from sbqmc_mpi._digest import digest
from sbqmc_mpi.stats.observables import observables_of
from sbqmc_mpi.stats.records import Record
from sbqmc_mpi.stats.tallies import Tally, tally_of
from sbqmc_mpi.storage import hdf5
from sbqmc_mpi.storage.files import PARTIAL, discard, make_folder, meant_for, write_atomically
from sbqmc_mpi.storage.folder import CHECKPOINTS, Folder
from sbqmc_mpi.storage.index import Journal, Listing, checksum_of, status_of
from sbqmc_mpi.storage.stored import RESULTS, Stored

CROWD = 2000  # checkpoints. More are spread over 256 subfolders


def write_checkpoint(
    folder: Folder, name: str, chains: Iterable[tuple[Record, Arrays]], judged: Collection[str]
) -> Listing:
    """Its listing has the precisions of the observables that are `judged`."""
    tallies, parameters, path = [], {}, folder.path / name

    def noted() -> Iterable[tuple[Record, Arrays]]:
        for record, state in chains:
            measured = observables_of(record.layout) if judged else ()
            tallies.append(tally_of(record, [each for each in judged if each in measured]))
            parameters[record.point] = record.parameters
            yield record, state

    image = hdf5.checkpoint_image(noted())
    make_folder(path.parent)
    write_atomically(path, image)
    modified = status_of(str(path)).st_mtime_ns
    return Listing(name, len(image), modified, checksum_of(image), tallies, parameters)


class CheckpointWriter:
    """It stores one run's checkpoints, and notes what they hold."""

    def __init__(
        self,
        folder: Folder,
        stored: Stored,
        task: tuple[int, int] | None,
        expected: int,
        is_own: Callable[[Tally], bool],
    ) -> None:
        """A merge has no `task`. `expected` counts the checkpoints of all tasks."""
        self.folder, self.stored, self._expected = folder, stored, expected
        listings = dict(stored.listings)
        if results := listings.pop(RESULTS, None):
            Journal.replace(folder.index, RESULTS, results)
        own = (each for each in listings.values() if any(map(is_own, each.tallies)))
        self.journal = Journal(
            folder.index, "task-{}-of-{}".format(*task) if task else "merged", own
        )

    def place_for(self, file_name: str) -> str:
        """Within the folder: where it is already, or where there is room."""
        shard = digest(file_name, 2)
        flat, spread = f"{CHECKPOINTS}/{file_name}", f"{CHECKPOINTS}/{shard}/{file_name}"
        if spread in self.stored.listings:
            return spread
        crowded = max(self._expected, len(self.stored.names), len(self.stored.listings)) > CROWD
        return spread if crowded and flat not in self.stored.listings else flat

    def note(self, listing: Listing) -> None:
        self.stored.add(f"{self.folder.path}/{listing.name}", listing)
        self.journal.add(listing)

    def tidy(self, chains: Collection[str], file_names: Iterable[str]) -> None:
        """Deletes these chains' checkpoints that others have replaced, and what killed writers
        of these files have left."""
        stored = self.stored
        newest = {tally.file for tally in stored.checkpoints.values()}
        replaced = [
            name
            for name, listing in stored.listings.items()
            if name != RESULTS
            and f"{self.folder.path}/{name}" not in newest
            and all(tally.key in chains for tally in listing.tallies)
        ]
        partial = [name for name in stored.names if name.endswith(PARTIAL)]
        own = set(file_names) if partial else ()
        for name in replaced + [name for name in partial if meant_for(Path(name).name) in own]:
            stored.listings.pop(name, None)
            discard(self.folder.path / name)
