"""An output folder: checkpoints, campaign texts, claims, and the results gathered from them."""

import hashlib
import json
import logging
import tempfile
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.stats.records import Record
from sbqmc_mpi.storage import hdf5
from sbqmc_mpi.storage.claims import claim, live_claims
from sbqmc_mpi.storage.files import link_atomically, remove_leftovers, write_atomically

log = logging.getLogger("sbqmc")
RESULTS, GOALS = "results.h5", "goals.json"


@dataclass
class Stored:
    """For each chain its most advanced record, and its most advanced checkpoint."""

    records: dict[str, Record] = field(default_factory=dict)
    checkpoints: dict[str, tuple[tuple[int, int], Path]] = field(default_factory=dict)
    chains_in: dict[Path, set[str]] = field(default_factory=dict)
    campaigns: dict[str, str] = field(default_factory=dict)
    goals: dict[str, Any] = field(
        default_factory=dict
    )  # what was last asked for, by point or search
    searches: dict[str, Any] = field(default_factory=dict)  # where each stands

    def add(self, records: Iterable[Record], checkpoint: Path | None = None) -> None:
        for record in records:
            key, known = record.key, self.records.get(record.key)
            if known is None or _worth(record) > _worth(known):
                self.records[key] = record
            if checkpoint is not None:
                self.chains_in.setdefault(checkpoint, set()).add(key)
                entry = record.advancement, checkpoint
                self.checkpoints[key] = max(self.checkpoints.get(key, entry), entry)


def _worth(record: Record) -> tuple[tuple[int, int], int]:
    return record.advancement, record.bins.shape[1]


def _read_json(path: Path) -> dict[str, Any]:
    """Nothing that is measured depends on these files, so a damaged one counts as absent."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


@dataclass(frozen=True)
class Folder:
    path: Path

    @property
    def checkpoints(self) -> Path:
        return self.path / "checkpoints"

    @property
    def claims(self) -> Path:
        return self.path / "claims"

    def create(self) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
            for name in ("checkpoints", "claims", "campaigns"):
                (self.path / name).mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=self.path / name).close()
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot be used as the output folder: {error.strerror}. "
                "Nothing was changed."
            ) from None

    def read(self, skipped: Collection[str] = ()) -> Stored:
        """What is stored here, less some checkpoints and points. Safe while runs write."""
        if self.path.is_file():
            contents = hdf5.read(self.path)
            return Stored({r.key: r for r in contents.records}, campaigns=contents.campaigns)
        stored = Stored(goals=_read_json(self.path / GOALS))
        seen = {self.checkpoints / name for name in skipped}
        if (self.path / RESULTS).exists():
            contents = hdf5.read(self.path / RESULTS, skipped)
            stored.add(contents.records)
            stored.campaigns |= contents.campaigns
        vanished = True
        while vanished:  # a checkpoint is only deleted once a newer file holds its chains
            vanished = False
            for path in sorted(set(self.checkpoints.glob("[!.]*.h5")) - seen):
                try:
                    stored.add(hdf5.read(path).records, path)
                    seen.add(path)
                except FileNotFoundError:
                    vanished = vanished or not path.is_symlink()
        for path in self.path.glob("searches/[!.]*.json"):
            stored.searches[path.stem] = _read_json(path)
        for path in self.path.glob("campaigns/*.toml"):
            stored.campaigns[path.stem] = path.read_text(encoding="utf-8")
        return stored

    def read_existing(self) -> Stored:
        stored = self.read()
        if not stored.records and not stored.campaigns:
            reason = "holds no results" if self.path.exists() else "does not exist"
            raise InputError(f"{self.path}: {reason}. Give the --output folder of a run.")
        return stored

    def save_campaign(self, text: str, goals: dict[str, Any]) -> None:
        """Keeps the campaign's text for good, and what it asks for until the next run."""
        data = text.encode()
        digest = hashlib.sha256(data).hexdigest()[:16]
        write_atomically(self.path / "campaigns" / f"{digest}.toml", data)
        write_atomically(self.path / GOALS, json.dumps(goals).encode())

    def save_search(self, key: str, state: dict[str, Any]) -> None:
        (self.path / "searches").mkdir(exist_ok=True)
        write_atomically(self.path / "searches" / f"{key}.json", json.dumps(state).encode())

    def read_again(self, stored: Stored, names: Iterable[str]) -> None:
        """Adds what these checkpoints hold now."""
        for path in (self.checkpoints / name for name in names):
            with suppress(FileNotFoundError):
                stored.add(hdf5.read(path).records, path)

    def tidy(self, stored: Stored, chains: set[str], names: set[str]) -> None:
        """Deletes checkpoints of these chains that newer ones have replaced."""
        remove_leftovers(self.checkpoints, names)
        newest = {path for _, path in stored.checkpoints.values()}
        for path, held in stored.chains_in.items():
            if held <= chains and path not in newest and path.name not in names:
                path.unlink(missing_ok=True)

    def gather(self, sources: Sequence[Stored] = (), curves: bool = True) -> None:
        """Writes results.h5 from all that is stored here and in the sources."""
        with claim(self.claims, [RESULTS], wait=True):
            remove_leftovers(self.path, {RESULTS})
            stored, repeats = self.read(), 0
            for source in sources:
                repeats += len(stored.records.keys() & source.records.keys())
                records = source.records.values()
                stored.add(records if curves else map(Record.without_curves, records))
                stored.campaigns |= source.campaigns
                stored.goals |= source.goals
                for key in source.searches.keys() - stored.searches.keys():
                    self.save_search(key, source.searches[key])
                if curves:
                    self._adopt_checkpoints(stored, source)
            if repeats:
                log.warning(
                    "%d chains have the same point, seed and replica as others. Each is counted "
                    "once, with its longest run; independent data needs another seed.",
                    repeats,
                )
            chains = ((record, None) for _, record in sorted(stored.records.items()))
            hdf5.write(self.path / RESULTS, chains, stored.campaigns)
            if sources:
                write_atomically(self.path / GOALS, json.dumps(stored.goals).encode())

    def gather_if_last(self) -> None:
        """Of runs that share a folder, only the last to give up its claim gathers."""
        if all(holder["names"] == [RESULTS] for holder in live_claims(self.claims)):
            self.gather()

    def _adopt_checkpoints(self, stored: Stored, source: Stored) -> None:
        """Lets a run go on from merged data. Files never change, so a link is as good as a copy."""
        newer = {
            key: entry
            for key, entry in source.checkpoints.items()
            if key not in stored.checkpoints or entry[0] > stored.checkpoints[key][0]
        }
        stored.checkpoints |= newer
        for path in {path for _, path in newer.values()}:
            link_atomically(path, self.checkpoints / f"merged-{path.name.removeprefix('merged-')}")
