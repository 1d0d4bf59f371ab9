"""The spectra of a campaign, each made once however many points share it."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from math import isclose
from pathlib import Path
from typing import Any

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._digest import digest
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign import kernel_tables, matsubara_tables
from sbqmc_mpi.campaign.bath_tables import KERNEL, MATSUBARA, read_pairs
from sbqmc_mpi.campaign.spectrum_tables import read_spectrum_table, warn_of_cut_ends
from sbqmc_mpi.physics import spectra
from sbqmc_mpi.physics.mode_fits import SLOWEST, fitted_spectrum
from sbqmc_mpi.physics.model import Coupling
from sbqmc_mpi.physics.parameters import OHMIC_SLOPE, SELF_CONSISTENT
from sbqmc_mpi.physics.quadrature import discretise
from sbqmc_mpi.physics.spectra import Continuum, Spectrum
from sbqmc_mpi.text.numbers import counted


@dataclass(frozen=True)
class Bath:
    parameters: dict[str, Any]  # a table or a function is named by a digest of its values
    spectrum: Spectrum
    continuum: Continuum | None
    labels: dict[str, str] = field(default_factory=dict)
    kernel: kernel_tables.FittedKernel | None = None
    _modes: dict[float | None, tuple[float, float]] = field(default_factory=dict)

    def coupling(self, alpha: float, mode: float | None) -> Coupling:
        if alpha == 0:
            return Coupling()
        if self.kernel:
            self.kernel.check(alpha)
        if self.spectrum.fitted_rate:
            return Coupling(self.spectrum, alpha)
        if mode not in self._modes:
            self._modes[mode] = self._mode(mode)
        frequency, weight = self._modes[mode]
        return Coupling(self.spectrum, alpha, (frequency, alpha * weight))

    def _mode(self, frequency: float | None) -> tuple[float, float]:
        """Whose propagator is measured: its ω, and its γ² at α = 1."""
        if self.continuum is not None:
            frequency = frequency or self.continuum.scale / 2
            return frequency, float(self.continuum.density(np.array([frequency]))[0]) / np.pi
        frequency = frequency or float(self.spectrum.omega[0])
        chosen = np.isclose(self.spectrum.omega, frequency, rtol=1e-9, atol=0)
        if not chosen.any():
            raise InputError(
                f"[bath] mode_frequency = {frequency:g} is not among the listed omega."
            )
        return frequency, float(self.spectrum.gamma_squared[chosen].sum())


class Baths:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._by_keys: dict[str, Bath] = {}
        self._by_content: dict[str, Bath] = {}

    def get(self, kind: str, keys: dict[str, Any], beta: float) -> Bath:
        at_beta = {"kernel": self._kernel, SELF_CONSISTENT: _first_guess}.get(kind)
        name = repr((kind, keys, at_beta and beta))
        if name not in self._by_keys:
            bath = at_beta(keys, beta) if at_beta else self._make(kind, keys)
            bath = self._by_content.setdefault(repr((bath.parameters, at_beta and beta)), bath)
            labels = {"file": keys["file"]} if "file" in keys else {}
            self._by_keys[name] = replace(bath, labels=labels | bath.labels)
        return self._by_keys[name]

    def _path(self, name: str) -> Path:
        return self._folder / os.path.expanduser(name.replace("\\", "/"))  # noqa: PTH111

    def _kernel(self, keys: dict[str, Any], beta: float) -> Bath:
        sources = keys.keys() - {"matsubara_error"}
        if len(sources) != 1 or ("matsubara_error" in keys and "matsubara" not in keys):
            raise InputError(
                '[bath] spectrum = "kernel" takes one of file, array, function and matsubara. '
                "Only the last goes with matsubara_error."
            )
        where = str(self._path(keys["file"])) if "file" in keys else "[bath]"
        if "matsubara" in keys:
            listed = matsubara_tables.from_lists(keys["matsubara"], keys.get("matsubara_error"))
            return _in_frequency(listed, beta, "[bath] matsubara")
        if "file" in keys:
            cells = read_pairs(Path(where), KERNEL, MATSUBARA)
            if "tau" not in cells.names:
                return _in_frequency(matsubara_tables.from_table(cells, beta), beta, where)
            table = kernel_tables.kernel_from_table(cells)
        elif "array" in keys:
            table = kernel_tables.kernel_from_array(keys["array"])
        else:
            table = kernel_tables.kernel_from_function(keys["function"], beta)
        columns = (column[np.argsort(table.tau)] for column in table if column is not None)
        return _of_a_kernel(columns, kernel_tables.fit_kernel(table, beta, where))

    def _make(self, kind: str, keys: dict[str, Any]) -> Bath:
        if kind == "modes":
            return _modes(keys["omega"], keys["gamma"])
        where = "[bath]"
        if kind == "table":
            where = str(self._path(keys["file"]))
            omega, values = read_spectrum_table(Path(where))
            continuum = spectra.interpolated(omega, values)
            keys = {"digest": _digest_of_values(omega, values)}
        elif kind == "function":
            continuum = spectra.from_function(keys["function"], keys["omega_c"])
        else:
            shapes: dict[str, Any] = {
                "power-law": spectra.power_law,
                "drude": spectra.drude,
                "lorentzian": spectra.lorentzian,
            }
            continuum = shapes[kind](**keys)
        try:
            spectrum = discretise(continuum)
            if kind == "function":
                spectrum = _with_all_lines(continuum, spectrum)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if kind == "table":
            warn_of_cut_ends(Path(where), omega, values, spectrum.strength)
        if kind == "function":
            probes = keys["omega_c"] * np.exp(np.linspace(-20.01, 5.01, 2000))
            sample = np.r_[continuum.density(probes), spectrum.strength]
            keys = {"omega_c": keys["omega_c"], "digest": _digest_of_values(sample, digits=9)}
        slope = "digest" in keys and spectra.ohmic_slope(continuum)
        labels = {OHMIC_SLOPE: f"{slope:.8g}"} if slope else {}
        return Bath({"spectrum": kind, **keys}, spectrum, continuum, labels)


def _in_frequency(table: matsubara_tables.MatsubaraTable, beta: float, where: str) -> Bath:
    columns = (column for column in table if column is not None)
    return _of_a_kernel(columns, matsubara_tables.fit_matsubara(table, beta, where))


def _of_a_kernel(columns: Iterable[Array], kernel: kernel_tables.FittedKernel) -> Bath:
    parameters = {"spectrum": "kernel", "digest": _digest_of_values(*columns, digits=9)}
    return Bath(parameters, kernel.spectrum, None, kernel=kernel)


def _first_guess(keys: dict[str, Any], beta: float) -> Bath:
    """Takes K = j² C / 2 with C = 1/4 for any spin. The rounds start from their own guesses."""
    j = keys["j"]
    spectrum = fitted_spectrum(beta, np.array([SLOWEST / beta]), np.array([j * j / 8]), j)
    return Bath({"spectrum": SELF_CONSISTENT, "j": j}, spectrum, None)


def _with_all_lines(continuum: Continuum, spectrum: Spectrum) -> Spectrum:
    """Looks for narrow lines far from omega_c, which says little if it was left at its default.

    Where there are none, the spectrum keeps its bits, since its λ is part of a point's name.
    """
    searched = discretise(spectra.finely_divided(continuum))
    return spectrum if isclose(searched.strength, spectrum.strength, rel_tol=1e-8) else searched


def _modes(omega: list[float], gamma: list[float]) -> Bath:
    if len(omega) != len(gamma):
        raise InputError(
            f"[bath] omega lists {counted(len(omega), 'mode')}, but gamma lists {len(gamma)}."
        )
    if not any(gamma):
        raise InputError("[bath] gamma is 0 for every mode. For no bath, set α to 0.")
    omega, gamma = map(list, zip(*sorted(zip(omega, map(abs, gamma), strict=True)), strict=True))
    parameters = {"spectrum": "modes", "omega": omega, "gamma": gamma}
    return Bath(parameters, spectra.listed_modes(omega, gamma), None)


def _digest_of_values(*arrays: Array, digits: int = 12) -> str:
    text = " ".join(f"{value + 0.0:.{digits}g}" for array in arrays for value in array)
    return "sha256:" + digest(text)
