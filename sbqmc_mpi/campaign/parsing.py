"""From a campaign's dictionary to checked tables, one set for each scan."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from math import prod
from typing import Any, TypeVar

from pydantic import ValidationError

from sbqmc_mpi._errors import InputError, quoted, suggestion
from sbqmc_mpi.campaign import schema
from sbqmc_mpi.campaign.toml import Raw, parse_toml, plain
from sbqmc_mpi.physics.cells import CELLS
from sbqmc_mpi.physics.model import KINDS
from sbqmc_mpi.physics.parameters import PARAMETERS, PARTS, THERMAL, Scans, is_strength
from sbqmc_mpi.stats.paths import KERNEL_FIXES_NO_ENERGY
from sbqmc_mpi.text.numbers import counted

T = TypeVar("T", bound=schema.Keys)
SECTIONS = tuple(key for key in schema.TopKeys.model_fields if key not in ("seed", "scan"))
CHOSEN_BY_A_SEARCH = ("sweeps", "seconds", "precision", "replicas")
NULL_ENTRY = re.compile(r"\w+ = null, |(, )?\w+ = null")  # format 2 has stored None like this
HINTS = {
    "cutoff": "Its frequency is omega_c.",
    "spectrum": "An ohmic bath is a power law with s = 1, and a function needs the Python API.",
}


@dataclass(frozen=True)
class Scan:
    model: Any  # the tables whose keys `physics/parameters.py` declares
    bath: Any
    spectra: dict[str, tuple[str, schema.Keys]]  # "" for all components, or one of PARTS
    lattice: Any
    run: schema.RunKeys
    measure: Any
    tempering: schema.TemperingKeys | None
    search: schema.SearchKeys | None
    sites: list[dict[str, Any]]
    disorder: dict[str, Any]  # the distributions. Its samples are the replicas of `run`

    @property
    def tables(self) -> list[schema.Keys | None]:
        return [
            self.model,
            self.bath,
            self.lattice,
            self.run,
            self.measure,
            *(t for _, t in self.spectra.values()),
        ]

    def has_spectrum(self, *kinds: str) -> bool:
        return any(own in kinds for own, _ in self.spectra.values())

    @property
    def combinations(self) -> int:
        return prod(len(values) for table in self.tables for values in scanned_in(table).values())


def scanned_in(table: schema.Keys | None) -> dict[str, schema.Scanned]:
    return {key: value for key, value in table or () if isinstance(value, schema.Scanned)}


def read_scans(raw: Raw) -> tuple[int, list[Scan]]:
    """The seed and the scans."""
    top = _check(schema.TopKeys, raw, "the campaign")
    defaults = {name: raw[name] for name in SECTIONS if raw.get(name) is not None}
    if top.scan is None:
        scan = _read_scan(defaults)
        _check_size(scan.combinations, scan.combinations * scan.run.replicas, "it has")
        return top.seed, [scan]
    if not isinstance(top.scan, list) or not top.scan:
        raise InputError("scans are written [[scan]], with two pairs of brackets.")
    if len(top.scan) > schema.MOST_SCANS:
        raise InputError(f"it has {len(top.scan):,} scans; the limit is {schema.MOST_SCANS:,}.")
    scans, points, chains = [], 0, 0
    for number, overrides in enumerate(top.scan, start=1):
        try:
            _refuse_unknown(_table(overrides, "[[scan]]"), SECTIONS, "[[scan]]")
            scans.append(_read_scan(_override(defaults, overrides)))
        except InputError as error:
            raise InputError(f"scan {number}: {error}") from None
        points += scans[-1].combinations
        chains += scans[-1].combinations * scans[-1].run.replicas
        _check_size(points, chains, f"up to scan {number} it has")
    if len({scan.search is None for scan in scans}) > 1:
        raise InputError("some scans are searches and some are not. Put them in two files.")
    if len({scan.has_spectrum(schema.SELF_CONSISTENT) for scan in scans}) > 1:
        raise InputError("only some scans have a self-consistent bath. Put them in two files.")
    return top.seed, scans


def _check_size(points: int, chains: int, so_far: str) -> None:
    if points > schema.MOST_POINTS or chains > schema.MOST_CHAINS:
        raise InputError(
            f"{so_far} {counted(points, 'point')} and {chains:,} chains; the limits are "
            f"{schema.MOST_POINTS:,} and {schema.MOST_CHAINS:,}. Split it into several campaigns."
        )


def searches_in(texts: Iterable[str]) -> list[Raw]:
    """Returns the [search] tables of these campaigns, to guide an analysis."""
    tables = []
    for text in texts:
        with suppress(InputError):
            raw = plain(parse_toml(NULL_ENTRY.sub("", text)))
            for scan in raw.get("scan", [{}]):
                if table := raw.get("search", {}) | scan.get("search", {}):
                    tables.append(
                        _named_as_in_results(_check(schema.SearchKeys, table, "[search]"))
                    )
    return [table.model_dump() for table in tables]


def _override(defaults: Raw, overrides: Raw) -> Raw:
    merged = dict(defaults)
    for name, table in overrides.items():
        old = defaults.get(name)
        both = isinstance(old, dict) and isinstance(table, dict)
        merged[name] = _override_table(old, table, name) if both else table  # type: ignore[arg-type]
    return merged


def _override_table(old: Raw, new: Raw, name: str) -> Raw:
    """Defaults that the new keys make meaningless are dropped."""
    dropped: set[str] = set()
    if name == "run" and new.keys() & {"beta", "temperature"}:
        dropped = {"beta", "temperature"}
    elif name == "model" and (kind := str(schema.as_name(new.get("kind")))) in KINDS:
        dropped = set(filter(is_strength, old)) - set(map(str, KINDS[kind]))
    elif name == "lattice" and str(schema.as_name(new.get("kind"))) in CELLS:
        dropped = {"vectors", "basis", "bonds"} if "vectors" in old else set()
    elif name == "bath" and (kind := str(schema.as_name(new.get("spectrum")))) in schema.SPECTRA:
        dropped = {key for table in schema.SPECTRA.values() for key in table.model_fields}
        dropped -= set(schema.SPECTRA[kind].model_fields)
    merged = {key: value for key, value in old.items() if key not in dropped} | new
    for part in PARTS:
        if name == "bath" and isinstance(old.get(part), dict) and isinstance(new.get(part), dict):
            merged[part] = _override_table(old[part], new[part], name)
    return merged


def _read_scan(raw: Raw) -> Scan:
    search = None
    if "search" in raw:
        search = _named_as_in_results(_check(schema.SearchKeys, raw["search"], "[search]"))
        raw = _with_searched_coupling({"run": {}} | raw, search)
    for name in ("model", "run"):
        if name not in raw:
            raise InputError(f"there is no [{name}] table. `sbqmc init` prints an example.")
    model = _check(schema.ModelKeys, raw["model"], "[model]")
    run = _check(schema.RunKeys, raw["run"], "[run]")
    needed, given = {key for key in KINDS[model.kind] if key}, model.model_fields_set
    if needed != set(filter(is_strength, given)):
        raise InputError(f'[model] kind = "{model.kind}" takes {" and ".join(sorted(needed))}.')
    temperatures = (run.beta is not None) + (run.temperature is not None)
    if temperatures > 1 or not (temperatures or search):
        raise InputError("[run] needs either beta or temperature, and not both.")
    if not (run.sweeps or run.seconds or run.precision or search):
        raise InputError("[run] needs sweeps, seconds or precision, to know when to stop.")

    bath, spectra = _read_bath(raw["bath"]) if "bath" in raw else (schema.BathKeys(), {})
    lattice = _check(schema.LatticeKeys, raw["lattice"], "[lattice]") if "lattice" in raw else None
    measure = _check(schema.MeasureKeys, raw["measure"], "[measure]") if "measure" in raw else None
    tempering = raw.get("tempering", False)
    if tempering is not False:
        tempering = _check(
            schema.TemperingKeys, {} if tempering is True else tempering, "[tempering]"
        )
    if tempering and "lattice" in PARAMETERS[tempering.parameter].tables and not lattice:
        raise InputError(f'[tempering] parameter = "{tempering.parameter}" needs a [lattice].')
    sites = _read_sites(raw.get("sites", []))
    scan = Scan(model, bath, spectra, lattice, run, measure, tempering or None, search, sites, {})
    if "disorder" in raw:
        scan = _with_disorder(scan, _check(schema.DisorderKeys, raw["disorder"], "[disorder]"))
    if search and measure and measure.thermodynamics:
        raise InputError("[measure] thermodynamics cannot go with a [search]. Scan the coupling.")
    _check_fitted_baths(scan)
    return scan


def _read_sites(raw: Any) -> list[dict[str, Any]]:
    tables = []
    for table in raw if isinstance(raw, list) else [raw]:
        for key, value in _table(table, "[[sites]]").items():
            if (
                key != "at"
                and key in schema.SiteKeys.model_fields
                and isinstance(value, list | dict)
            ):
                raise InputError(
                    f"[[sites]] {key} must be one number. Give a table for each value, with the "
                    "sites in at = [...]; to scan it, scan the value in [model] or use [[scan]]."
                )
        tables.append(_check(schema.SiteKeys, table, "[[sites]]").model_dump(exclude_none=True))
        if not tables[-1].keys() - {"at"}:
            raise InputError("a [[sites]] table sets nothing. Give it spin, alpha or a field.")
    return tables


def _with_disorder(scan: Scan, table: schema.DisorderKeys) -> Scan:
    distributions = table.model_dump(exclude={"samples"}, exclude_none=True)
    if not distributions:
        raise InputError("[disorder] needs a distribution, such as h_x = { uniform = [0, 1] }.")
    if table.alpha and next(iter(table.alpha.values()))[0] < 0:  # its lowest value, or its mean
        raise InputError("[disorder] alpha must not be negative.")
    if table.j and not scan.lattice:
        raise InputError("[disorder] j multiplies the bonds, so it needs a [lattice].")
    tempered = scan.tempering.parameter if scan.tempering else ""
    obstacles = {
        "a [search]. Scan the coupling, and give the folder to `sbqmc scaling`": scan.search,
        "a self-consistent bath": scan.has_spectrum(schema.SELF_CONSISTENT),
        "[run] replicas. Ask for more samples instead": scan.run.replicas > 1,
        "[lattice] decay, if it has j": table.j and scan.lattice.decay,
        f"[tempering] in {tempered}, if it has j": table.j and tempered.startswith("j_"),
    }
    if obstacle := next((name for name, holds in obstacles.items() if holds), None):
        raise InputError(f"[disorder] cannot go with {obstacle}.")
    run = scan.run.model_copy(update={"replicas": table.samples})
    return replace(scan, run=run, disorder=distributions)


def _check_fitted_baths(scan: Scan) -> None:
    """They give K(τ) at one temperature."""
    if scan.run.rounds and not scan.has_spectrum(schema.SELF_CONSISTENT):
        raise InputError('[run] rounds is for spectrum = "self-consistent". Leave it out.')
    if scan.run.replicas > schema.MOST_CONSISTENT_REPLICAS and scan.has_spectrum(
        schema.SELF_CONSISTENT
    ):
        raise InputError(
            f"[run] replicas = {scan.run.replicas} is beyond the limit of "
            f"{schema.MOST_CONSISTENT_REPLICAS:,} for a self-consistent bath. Ask for more sweeps."
        )
    for kind in filter(scan.has_spectrum, schema.FITTED):
        rotating_wave = scan.model.kind == "jaynes-cummings"
        swaps = scan.tempering and scan.tempering.parameter
        is_iterated = kind != "kernel"
        asks_thermodynamics = scan.measure and scan.measure.thermodynamics
        asks_entropy = "entropy" in (scan.run.precision or ())
        obstacles = {
            "a [search], which changes β": scan.search,
            "jaynes-cummings, whose bath a symmetric K does not fix": rotating_wave,
            "mode_frequency, since K(τ) does not fix the modes": scan.bath.mode_frequency,
            "[[sites]], which would need a bath for each": is_iterated and scan.sites,
            "[measure] thermodynamics, since its bath changes with β": is_iterated
            and asks_thermodynamics,
            f"a precision of the entropy, since {KERNEL_FIXES_NO_ENERGY}": asks_entropy,
            "this [tempering]": swaps if is_iterated else swaps in ("beta", "temperature"),
        }
        if obstacle := next((name for name, holds in obstacles.items() if holds), None):
            raise InputError(f'spectrum = "{kind}" cannot go with {obstacle}.')


def _named_as_in_results(search: schema.SearchKeys) -> schema.SearchKeys:
    names = {each.key: name for name, each in PARAMETERS.items() if each.searched}
    return search.model_copy(update={"coupling": names.get(search.coupling, search.coupling)})


def _with_searched_coupling(raw: Raw, search: schema.SearchKeys) -> Raw:
    """An end of the range stands in for the coupling, so that the tables are complete."""
    if not (search.core_hours or search.error):
        raise InputError("[search] needs core_hours or error, to know when to stop.")
    if chosen := [key for key in CHOSEN_BY_A_SEARCH if key in _table(raw["run"], "[run]")]:
        raise InputError(f"[run] {chosen[0]} is chosen by the search. Leave it out.")
    if raw.get("tempering", False) is not False:
        raise InputError("a search uses no [tempering]. Leave it out.")
    if "model" not in raw:
        return raw
    kind = str(schema.as_name(_table(raw["model"], "[model]").get("kind")))
    if kind not in KINDS:
        return raw
    known = [
        name
        for name, each in PARAMETERS.items()
        if each.searched and each.tables[0] in raw and (name in KINDS[kind] or not each.is_strength)
    ]
    if search.coupling not in known:
        raise InputError(
            f"[search] coupling = {quoted(search.coupling)} is no number of this model that a "
            f"search can vary. {suggestion(search.coupling, known)}"
        )
    parameter = PARAMETERS[search.coupling]
    name, key = parameter.tables[0], parameter.key
    if key in _table(raw[name], f"[{name}]"):
        raise InputError(f"[{name}] {key} is what the search varies. Leave it out.")
    if key in THERMAL:
        _check_thermal(raw, search)
    if search.range[0] < 0 and parameter.takes is not Scans.NUMBERS:
        raise InputError(f"[search] range must not go below 0, since {key} cannot.")
    return raw | {name: raw[name] | {key: search.range[1]}}


def _check_thermal(raw: Raw, search: schema.SearchKeys) -> None:
    if "lattice" not in raw:
        raise InputError(
            f"a search in {search.coupling} needs a [lattice]: one spin has no thermal transition."
        )
    if given := sorted(raw["run"].keys() & {*THERMAL, "beta_exponent"}):
        raise InputError(f"[run] {given[0]} is set by a search in {search.coupling}. Leave it out.")
    if search.range[0] <= 0:
        raise InputError(f"[search] range must lie above 0, since {search.coupling} does.")


def _read_bath(raw: Any) -> tuple[Any, dict[str, tuple[str, schema.Keys]]]:
    raw, general = _table(raw, "[bath]"), schema.BathKeys.model_fields.keys()
    bath = _check(schema.BathKeys, {k: v for k, v in raw.items() if k in general}, "[bath]")
    common = {k: v for k, v in raw.items() if k not in general and k not in PARTS}
    parts = [part for part in PARTS if part in raw]
    spectra = {}
    if common or not parts:
        table = _check(schema.SPECTRA[bath.spectrum], common, "[bath]", [*general, *PARTS])
        spectra[""] = bath.spectrum, table
    for part in parts:
        where = f"[bath.{part}]"
        own = _override_table(common, _table(raw[part], where), "bath")
        kind = _check(
            schema.BathKeys, {"spectrum": own.pop("spectrum", bath.spectrum)}, where
        ).spectrum
        spectra[part] = kind, _check(schema.SPECTRA[kind], own, where, ["spectrum"])
    if "xy" in spectra and spectra.keys() & {"x", "y"}:
        raise InputError("[bath.xy] cannot stand beside [bath.x] or [bath.y].")
    return bath, spectra


def _table(value: Any, where: str) -> Raw:
    if not isinstance(value, dict):
        raise InputError(f"{where} must be a table of keys.")
    return value


def _refuse_unknown(raw: Raw, known: Iterable[str], where: str) -> None:
    for key in raw:
        if key not in known:
            hint = "Move it above the first table." if key == "seed" else suggestion(key, known)
            raise InputError(f"{where} has no key {quoted(key)}. {hint}")


def _check(table: type[T], raw: Any, where: str, other_keys: Iterable[str] = ()) -> T:
    _refuse_unknown(_table(raw, where), [*table.model_fields, *other_keys], where)
    try:
        return table.model_validate(raw)
    except ValidationError as errors:
        error = errors.errors()[0]
    key = ".".join(str(part) for part in error["loc"] if isinstance(part, str))
    if error["type"] == "missing":
        raise InputError(f'{where} needs the key "{key}".')
    rule = re.sub(r"^(Value error,|\w+ should) ?", "", error["msg"])
    rule = rule if rule.startswith("must") else f"must {rule}"
    if error["type"] == "dict_type":
        rule = "must be a table, such as { chi_xy = 1e-3 }"
    value = json.dumps(error["input"], default=str)[:60]
    raise InputError(f"{where} {key} = {value} {rule}. {HINTS.get(key, '')}".rstrip())
