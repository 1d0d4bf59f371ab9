"""What a folder holds of each chain, and the way to its bins."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sbqmc_mpi.stats.layout import LONGEST_CURVE, bins_for
from sbqmc_mpi.stats.records import Parameters, Record
from sbqmc_mpi.stats.samples import for_the_average
from sbqmc_mpi.stats.tallies import Tally, precisions_of, tally_of
from sbqmc_mpi.storage import hdf5
from sbqmc_mpi.storage.index import Listing

RESULTS = "results.h5"
ASIDE = "."  # follows the key of a note that a merge has brought beside another
CHAIN_BYTES = 100_000  # whose reading takes as long as finding a chain does
BYTES_AT_ONCE = 20_000_000
Slimming = Callable[[Record], Record]
ChainsByFile = dict[str, list[str]]  # chains by their file: as many as are read at once


@dataclass
class Stored:
    """It knows each chain's most advanced copy, and its most advanced checkpoint."""

    tallies: dict[str, Tally] = field(default_factory=dict)
    checkpoints: dict[str, Tally] = field(default_factory=dict)
    records: dict[str, Record] = field(default_factory=dict)  # only those that were asked for
    listings: dict[str, Listing] = field(default_factory=dict)  # by the files' names
    parameters: dict[str, Parameters] = field(default_factory=dict)  # by point
    campaigns: dict[str, str] = field(default_factory=dict)
    rounds: dict[str, Any] = field(default_factory=dict)  # where each search or bath stands
    choices: dict[str, Any] = field(default_factory=dict)  # what each search has analysed
    names: list[str] = field(default_factory=list)  # of all files among the checkpoints
    slim: Slimming = for_the_average  # what is kept of a record in memory

    def add(self, path: str, listing: Listing) -> None:
        self.listings[listing.name] = listing
        self.parameters |= listing.parameters
        collections = (
            [self.tallies] if listing.name == RESULTS else [self.tallies, self.checkpoints]
        )
        for tally in listing.tallies:
            key, tally.file = tally.key, path
            for copies in collections:
                known = copies.get(key)
                if known is None or tally.worth > known.worth or known.file == path:
                    copies[key] = tally

    def add_round(self, key: str, state: dict[str, Any]) -> None:
        self.rounds[key] = state
        if "ending" in state and ASIDE not in key:
            chosen = {name: state["asked"][name] for name in ("coupling", "observable", "power")}
            found = {name: state.get(name) for name in ("parameters", "rule", "order")}
            self.choices[key] = chosen | found

    def keep(self, record: Record) -> None:
        known = self.records.get(record.key)
        if known is None or tally_of(record).worth > tally_of(known).worth:
            self.records[record.key] = self.slim(record)

    def load(self, keys: Iterable[str]) -> None:
        """Brings the records of these chains up to date."""
        wanted = (self.tallies[key] for key in keys if key in self.tallies)
        behind = (
            tally
            for tally in wanted
            if (known := self.records.get(tally.key)) is None or tally_of(known).worth < tally.worth
        )
        for group in groups_to_read(behind):
            self.records |= {record.key: self.slim(record) for record in read_chains(group)}

    def take(self, keys: list[str]) -> list[Record]:
        """Returns the records of these chains, and keeps none of them."""
        self.load(keys)
        return [self.records.pop(key) for key in keys]

    def measure(self, names: Mapping[str, Collection[str]]) -> None:
        """Adds the precisions of these observables to the tallies of these chains."""
        for group in groups_to_read(self.tallies[key] for key in names):
            for record in read_chains(group):
                self.tallies[record.key].precisions |= precisions_of(record, names[record.key])


def work_of(tally: Tally) -> int:
    """Returns what it costs to read, in bytes."""
    most_bins = bins_for(min(tally.columns // 4, LONGEST_CURVE))  # as if of four long curves
    return CHAIN_BYTES + 8 * tally.columns * min(tally.sweeps, most_bins)


def groups_to_read(tallies: Iterable[Tally]) -> Iterator[ChainsByFile]:
    group, size = defaultdict(list), 0
    for tally in sorted(tallies, key=lambda tally: tally.file):
        group[tally.file].append(tally.key)
        size += work_of(tally)
        if size > BYTES_AT_ONCE:
            yield group
            group, size = defaultdict(list), 0
    if group:
        yield group


def read_chains(group: ChainsByFile) -> list[Record]:
    return [r for file, keys in group.items() for r in hdf5.read_records(Path(file), keys)]
