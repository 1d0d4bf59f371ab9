"""An output folder: checkpoints, their index, campaign texts, claims and results."""

import tempfile
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from sbqmc_mpi._digest import digest
from sbqmc_mpi._errors import InputError, SbqmcError
from sbqmc_mpi._retries import PASSING, is_file, is_folder, is_link, is_there, patiently, reading
from sbqmc_mpi.stats.samples import for_the_average
from sbqmc_mpi.storage import hdf5
from sbqmc_mpi.storage.files import (
    PARTIAL,
    create_folder,
    finished_files,
    make_folder,
    names_in,
    write_atomically,
)
from sbqmc_mpi.storage.index import Index, list_file
from sbqmc_mpi.storage.notes import are_goals, is_round, read_note, warn_of_damage, write_note
from sbqmc_mpi.storage.stored import RESULTS, Slimming, Stored

T = TypeVar("T")
GOALS, CHECKPOINTS = "goals.json", "checkpoints"
ATTEMPTS = 20


def while_files_vanish(function: Callable[[], T]) -> T:
    """Starts again if a run deletes a checkpoint. It only does once a newer one has its chains."""
    for _ in range(ATTEMPTS):
        with suppress(FileNotFoundError):
            return function()
    return function()


@dataclass(frozen=True)
class Folder:
    """It is an output folder, or a results file, which can be read as if it were one."""

    path: Path

    @property
    def claims(self) -> Path:
        return self.path / "claims"

    @property
    def index(self) -> Path:
        return self.path / "index"

    @property
    def is_file(self) -> bool:
        return is_file(self.path)

    def create(self) -> None:
        def attempt() -> None:
            create_folder(self.path, parents=True)
            tempfile.TemporaryFile(dir=self.path).close()
            for name in (CHECKPOINTS, "claims", "campaigns"):
                create_folder(self.path / name)
                tempfile.TemporaryFile(dir=self.path / name).close()

        try:
            patiently(attempt)
        except OSError as error:
            raise (SbqmcError if error.errno in PASSING else InputError)(
                f"{self.path}: cannot be used as the output folder: {error.strerror}. "
                "Nothing was changed."
            ) from None

    def survey(self, skipped: Collection[str] = (), keep: Slimming | None = None) -> Stored:
        """Finds what is stored, less the checkpoints with these names. It is safe while runs write.

        It opens only the files that the index does not know, and can keep their records.
        """
        return while_files_vanish(lambda: self._survey(skipped, keep))

    def _survey(self, skipped: Collection[str], slim: Slimming | None) -> Stored:
        stored = Stored(slim=slim or for_the_average)
        keep = stored.keep if slim else None
        if self.is_file:
            stored.add(str(self.path), list_file(self.path, RESULTS, keep))
            stored.campaigns, stored.choices = hdf5.read_preamble(self.path)
            return stored
        index, stored.names, names = Index(self.index), self.checkpoint_names(), []
        if is_there(self.path / RESULTS):
            stored.campaigns, stored.choices = hdf5.read_preamble(self.path / RESULTS)
            names.append(RESULTS)
        for name in stored.names:
            base = name.rpartition("/")[2]
            if base.endswith(".h5") and base[0] != "." and base not in skipped:
                names.append(name)
        for name in names:
            path = f"{self.path}/{name}"
            try:
                stored.add(path, index.find(path, name) or list_file(Path(path), name, keep))
            except FileNotFoundError:
                if not is_link(Path(path)):
                    raise
        for file in finished_files(self.path / "searches", ".json"):
            if state := read_note(file, is_round):
                stored.add_round(file.stem, state)
        for file in finished_files(self.path / "campaigns", ".toml"):
            text = reading(file, file.read_bytes).decode(errors="replace")
            if digest(text) == file.stem:
                stored.campaigns[file.stem] = text
            elif file.stem not in stored.campaigns:
                warn_of_damage(file)
        return stored

    def checkpoint_names(self) -> list[str]:
        names = []
        for name in names_in(self.path / CHECKPOINTS):
            is_subfolder = len(name) == 2 and set(name) <= set("0123456789abcdef")
            inner = names_in(self.path / CHECKPOINTS / name) if is_subfolder else None
            names += [name] if inner is None else [f"{name}/{each}" for each in inner]
        return [f"{CHECKPOINTS}/{name}" for name in names]

    def check_exists(self) -> None:
        if self.is_file:
            hdf5.read_preamble(self.path)
        elif not (
            is_there(self.path / RESULTS)
            or names_in(self.path / "campaigns")
            or names_in(self.path / CHECKPOINTS)
        ):
            reason = "holds no results" if is_there(self.path) else "does not exist"
            raise InputError(f"{self.path}: {reason}. Give the --output folder of a run.")

    def read(self, slim: Slimming = for_the_average) -> Stored:
        """Also reads the records of all chains."""

        def attempt() -> Stored:
            stored = self.survey(keep=slim)
            stored.load(stored.tallies)
            return stored

        self.check_exists()
        return while_files_vanish(attempt)

    def goals(self) -> dict[str, Any]:
        """Returns what was last asked for, by point or search."""
        return {} if self.is_file else read_note(self.path / GOALS, are_goals)

    def points_begun(self) -> set[str]:
        """Returns their keys, on which all tasks of an array agree."""
        if not is_folder(self.path):
            return set()
        asked = self.goals() or self.survey().parameters
        gathered = hdf5.read_points(self.path / RESULTS) if is_there(self.path / RESULTS) else ()
        return {*asked, *gathered}

    def save_campaign(self, text: str, goals: dict[str, Any]) -> None:
        """Keeps the campaign's text for good, and what it asks for until the next run."""
        write_atomically(self.path / "campaigns" / f"{digest(text)}.toml", text.encode())
        self.save_goals(goals)

    def save_goals(self, goals: dict[str, Any]) -> None:
        write_note(self.path / GOALS, goals)

    def save_round(self, key: str, state: dict[str, Any]) -> None:
        make_folder(self.path / "searches")
        write_note(self.path / "searches" / f"{key}.json", state)

    def partial_files(self) -> list[Path]:
        """Returns the files that are being written, and those that killed writers have left."""
        names = names_in(self.path) + self.checkpoint_names()
        for folder in ("campaigns", "index", "searches"):
            names += [f"{folder}/{name}" for name in names_in(self.path / folder)]
        return [self.path / name for name in names if name.endswith(PARTIAL)]
