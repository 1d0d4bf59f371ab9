"""The spectra of a campaign, each made once however many points share it."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.physics import spectra
from sbqmc_mpi.physics.quadrature import discretise
from sbqmc_mpi.physics.spectra import Continuum, Spectrum
from sbqmc_mpi.physics.system import Coupling
from sbqmc_mpi.text.tables import read_pairs


@dataclass(frozen=True)
class Bath:
    parameters: dict[str, Any]  # a table or a function is named by a digest of its values
    spectrum: Spectrum
    continuum: Continuum | None

    def coupling(self, alpha: float, mode: float | None) -> Coupling:
        if alpha == 0:
            return Coupling()
        if self.continuum is not None:
            mode = mode or self.continuum.scale / 2
            weight = float(self.continuum.density(np.array([mode]))[0]) / np.pi
        else:
            mode = mode or float(self.spectrum.omega[0])
            chosen = np.isclose(self.spectrum.omega, mode, rtol=1e-9, atol=0)
            if not chosen.any():
                raise InputError(f"[bath] mode_frequency = {mode:g} is not among the listed omega.")
            weight = float(self.spectrum.gamma_squared[chosen].sum())
        return Coupling(self.spectrum, alpha, (mode, alpha * weight))


class Baths:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._by_keys: dict[str, Bath] = {}
        self._by_content: dict[str, Bath] = {}

    def get(self, kind: str, keys: dict[str, Any]) -> Bath:
        name = repr((kind, keys))
        if name not in self._by_keys:
            bath = self._make(kind, keys)
            self._by_keys[name] = self._by_content.setdefault(repr(bath.parameters), bath)
        return self._by_keys[name]

    def _make(self, kind: str, keys: dict[str, Any]) -> Bath:
        if kind == "modes":
            return _modes(keys["omega"], keys["gamma"])
        where = "[bath]"
        if kind == "table":
            where = str(self._folder / Path(keys["file"].replace("\\", "/")).expanduser())
            omega, values = read_spectrum_table(Path(where))
            continuum = spectra.interpolated(omega, values)
            keys = {"digest": _digest(omega, values)}
        elif kind == "function":
            continuum = spectra.from_function(keys["function"], keys["omega_c"])
        else:
            shapes: dict[str, Any] = {"power-law": spectra.power_law, "drude": spectra.drude}
            continuum = shapes.get(kind, spectra.lorentzian)(**keys)
        try:
            spectrum = discretise(continuum)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if kind == "function":
            probes = keys["omega_c"] * np.exp(np.linspace(-20.01, 5.01, 2000))
            sample = np.r_[continuum.density(probes), spectrum.strength]
            keys = {"omega_c": keys["omega_c"], "digest": _digest(sample, digits=9)}
        return Bath({"spectrum": kind, **keys}, spectrum, continuum)


def _modes(omega: list[float], gamma: list[float]) -> Bath:
    if len(omega) != len(gamma):
        raise InputError(f"[bath] omega lists {len(omega)} modes, but gamma lists {len(gamma)}.")
    if not any(gamma):
        raise InputError("[bath] gamma is 0 for every mode. For no bath, set α to 0.")
    omega, gamma = map(list, zip(*sorted(zip(omega, map(abs, gamma), strict=True)), strict=True))
    parameters = {"spectrum": "modes", "omega": omega, "gamma": gamma}
    return Bath(parameters, spectra.listed_modes(omega, gamma), None)


def read_spectrum_table(path: Path) -> tuple[Array, Array]:
    table = read_pairs(path, ("omega", "j"), synonyms=("w", "ω", "frequency", "freq"))
    omega, values = table.numbers("omega"), table.numbers("j")
    order = np.argsort(omega, kind="stable")
    omega, values, lines = omega[order], values[order], np.array(table.lines)[order]
    for bad, problem in (
        (omega < 0, "ω is negative. List ω ≥ 0 only"),
        (values < 0, "J is negative, but it is a sum of squares. Set noise below 0 to 0"),
        (np.r_[False, np.diff(omega) == 0], "this ω is listed twice. Keep one row"),
        (
            (omega == 0) & (values > 0),
            "J(0) > 0 cannot be normalised, as ∫ dω J/ω diverges. Set J(0) to 0",
        ),
    ):
        if bad.any():
            raise InputError(f"{path}, line {lines[bad][0]}: {problem}.")
    if len(omega) < 2:
        raise InputError(f'{path}: needs two rows or more. For one line, use spectrum = "modes".')
    return omega, values


def _digest(*arrays: Array, digits: int = 12) -> str:
    text = " ".join(f"{value + 0.0:.{digits}g}" for array in arrays for value in array)
    return "sha256:" + hashlib.sha256(text.encode()).hexdigest()[:16]
