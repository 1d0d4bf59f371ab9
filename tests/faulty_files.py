"""A file system that fails on demand, for the paths below one folder."""

import builtins
import io
import os
import sys
import threading
from pathlib import Path

BY_PATH = ("stat", "lstat", "listdir", "scandir", "mkdir", "unlink", "replace", "link", "open")
ON_A_FILE = ("read", "readinto", "write", "flush", "truncate", "close")
PREDICATES = ("exists", "is_file", "is_dir", "is_symlink")


class FaultyFiles:
    """It lists every call in `calls`. `fail` makes one of them fail, once or for good."""

    def __init__(self, root, monkeypatch, like_python_314):
        self._root, self._lock = str(root), threading.Lock()
        self.fail(None)
        for name in BY_PATH:
            monkeypatch.setattr(os, name, self._by_path(name, getattr(os, name)))
        for name in ("fsync", "fstat"):
            monkeypatch.setattr(os, name, self._by_descriptor(name, getattr(os, name)))
        opener = self._opener(io.open)
        monkeypatch.setattr(io, "open", opener)
        monkeypatch.setattr(builtins, "open", opener)
        for name in PREDICATES if like_python_314 else ():
            monkeypatch.setattr(Path, name, _saying_no_after_any_error(getattr(Path, name)))

    def fail(self, call, number=0, lasting=False):
        """`call` is an entry of `calls`: its site, and how often that was reached before."""
        self._call, self._number, self._lasting = call, number, lasting
        self.calls, self._counts, self.failures = [], {}, 0

    def _note(self, name, path):
        if not str(path).startswith(self._root):
            return
        site = name, Path(path).parent.name, _callers()
        with self._lock:
            count = self._counts[site] = self._counts.get(site, -1) + 1
            self.calls.append((site, count))
        if self._call and site == self._call[0]:
            first = self._call[1]
            if count == first or (self._lasting and count > first):
                self.failures += 1
                raise OSError(self._number, os.strerror(self._number), str(path))

    def _by_path(self, name, usual):
        def call(*words, **keys):
            self._note(name, words[name in ("replace", "link")] if words else "")
            return usual(*words, **keys)

        return call

    def _by_descriptor(self, name, usual):
        def call(descriptor):
            self._note(name, Path(f"/proc/self/fd/{descriptor}").readlink())
            return usual(descriptor)

        return call

    def _opener(self, usual):
        def call(path, *words, **keys):
            self._note("open", path)
            file = usual(path, *words, **keys)
            return _File(file, path, self._note) if str(path).startswith(self._root) else file

        return call


class _File:
    def __init__(self, file, path, note):
        self._file, self._path, self._note = file, path, note

    def __getattr__(self, name):
        usual = getattr(self._file, name)

        def call(*words):
            if name == "close":  # which frees the descriptor even if it fails
                usual()
            self._note(name, self._path)
            return usual(*words)

        return call if name in ON_A_FILE else usual

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


def _saying_no_after_any_error(predicate):
    def call(path, **keys):
        try:
            return predicate(path, **keys)
        except OSError:
            return False

    return call


def _callers():
    """The package's lines that have led to a call. Those of a retry count as the same."""
    frame, lines = sys._getframe(), []
    while frame := frame.f_back:
        file = frame.f_code.co_filename
        if "sbqmc_mpi" in file and frame.f_code.co_name != "patiently":
            lines.append((Path(file).name, frame.f_lineno))
    return tuple(lines)
