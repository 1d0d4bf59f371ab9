"""From scans with a [search] table to their searches. Those that cannot succeed are refused."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import log10, sqrt

import numpy as np

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign.baths import Baths
from sbqmc_mpi.campaign.parsing import Scan
from sbqmc_mpi.campaign.points import (
    Setting,
    check_will_measure,
    settings_of,
)
from sbqmc_mpi.campaign.schema import Scanned, rounded
from sbqmc_mpi.campaign.searches import (
    FIRST_COUPLINGS,
    FIRST_SECONDS,
    Search,
    fitting_lengths,
    least_seconds,
)
from sbqmc_mpi.critical.data.families import (
    LEAST_SIZES,
    Rule,
)
from sbqmc_mpi.critical.universality import Universality, usual_z
from sbqmc_mpi.physics.cells import LISTED
from sbqmc_mpi.physics.lattice_keys import own_exchange
from sbqmc_mpi.physics.model import AXES
from sbqmc_mpi.physics.ordering import couplings_compete, exchange_of, favoured_wave
from sbqmc_mpi.physics.orders import EXCHANGES
from sbqmc_mpi.physics.parameters import THERMAL
from sbqmc_mpi.stats.observables import Kind, columns_of, meaning_of, observables_of
from sbqmc_mpi.stats.records import Parameters, describe

MOST_SEARCHES = 1000
LARGEST_GUESS = 3.0  # of z, so that the first scan stays cheap


def all_searches(scans: list[Scan], baths: Baths) -> list[Search]:
    parted = [(*_part_sizes(scan), _size_of(scan)) for scan in scans]
    if (count := sum(scan.combinations for scan, _, _ in parted)) > MOST_SEARCHES:
        raise InputError(f"it has {count:,} searches; the limit is {MOST_SEARCHES:,}.")
    searches: dict[str, Search] = {}
    for scan, listed, size in parted:
        for search in _searches_of(scan, listed, size, baths):
            _check(search)
            if searches.setdefault(search.key, search).table != search.table:
                raise InputError(f"{describe(search.parameters)}: two scans search it. Keep one.")
    return list(searches.values())


def _size_of(scan: Scan) -> str:
    """A few spins have a transition only through a bath's slow modes, which β cuts off."""
    if scan.lattice is None:
        return "beta"
    if scan.search and scan.search.coupling in THERMAL:
        return "length"
    is_fixed = scan.lattice.kind == LISTED or len(scan.lattice.length or ()) == 1
    return "beta" if is_fixed and scan.spectra and not scan.has_spectrum("modes") else "length"


def _part_sizes(scan: Scan) -> tuple[Scan, list[float] | None]:
    """The scan with a single size, and the sizes that it lists."""
    run, lattice, one = scan.run, scan.lattice, Scanned([1])
    if _size_of(scan) == "beta":
        betas = run.beta or (run.temperature and [1 / each for each in run.temperature])
        return replace(scan, run=run.model_copy(update={"beta": one, "temperature": None})), betas
    if lattice.kind == LISTED:
        raise InputError('a search compares lengths, which a [lattice] of kind "bonds" has not.')
    return replace(scan, lattice=lattice.model_copy(update={"length": one})), lattice.length


def _searches_of(
    scan: Scan, listed: Sequence[float] | None, size: str, baths: Baths
) -> Iterator[Search]:
    assert scan.search
    for setting in settings_of(scan, baths):
        low, high = scan.search.range
        typical = sqrt(low * high) if low * high > 0 else (high - low) / 2  # its size
        couplings = setting.model | setting.lattice | {scan.search.coupling: typical}
        given = listed and sorted({*map(rounded, listed)})
        if given and len(given) < LEAST_SIZES:
            what = "[lattice] lists" if size == "length" else "[run] lists"
            raise InputError(
                f"a search needs {LEAST_SIZES} sizes or more, and {what} {len(given)}. Leave "
                f"{'length' if size == 'length' else 'the temperature'} out to let it choose."
            )
        if size == "beta":
            betas = given or map(rounded, _usual_betas(couplings, setting))
            yield Search(setting, scan.search, tuple(betas), bool(listed), size)
            continue
        if not setting.run.keys() & {"beta", "temperature"}:
            z = scan.run.beta_exponent if "beta_exponent" in scan.run.model_fields_set else 1.0
            run = {"beta": 1 / _energy_unit(couplings), "beta_exponent": z}
            setting = setting._replace(run=setting.run | run)
        search = Search(setting, scan.search, fitting_lengths(setting, given), bool(listed), size)
        gives_beta = scan.run.model_fields_set & {"beta", "temperature", "beta_exponent"}
        yield _finding_the_order(search if gives_beta else _finding_z(search))


def _finding_the_order(search: Search) -> Search:
    """Takes it from the signs of the bonds, unless they compete, or the file says what to cross."""
    crossed = meaning_of(search.observable)
    if search.table.observable or search.order or crossed.kind is not Kind.RATIO:
        return search
    axis = AXES.index(meaning_of(search.suitable[-1]).axis[0])
    models = [point.sampler.frame.model for point in search.first_points[:FIRST_COUPLINGS]]
    if any(couplings_compete(model, axis) for model in models):
        return replace(search, is_order_open=True)
    is_usual = all(favoured_wave(model, axis) != "order" for model in models)
    return search if is_usual else search.with_order(exchange_of(axis))


def _finding_z(search: Search) -> Search:
    """Lets it find z if its observables can show that, from a first guess that theory gives."""
    if not any(name.startswith("r_") for name in search.with_companions(search.observable)):
        return search
    fixed, shortest = Rule(search.setting.run["beta"], 1.0), search.sizes[0]
    usual = usual_z(search.hamiltonian, meaning_of(search.observable).axis)
    z = min(round(usual, 1), LARGEST_GUESS)
    guess = Rule(float(f"{fixed.beta * shortest ** (1 - z):.2g}"), z)
    return replace(search.with_rule(guess), fixed_rule=fixed)


def _decade(energy: float) -> float:
    return 10.0 ** round(log10(energy))


def _energy_unit(couplings: Parameters) -> float:
    own = [abs(j) for bond in couplings.get("bonds", ()) for j in own_exchange(bond)]
    bonds = max(*(abs(couplings[key]) for key in EXCHANGES), *own)
    return _decade(bonds or max(abs(couplings[f"h_{axis}"]) for axis in "xyz") or 1.0)


def _usual_betas(couplings: Parameters, setting: Setting) -> list[float]:
    """Scaling sets in well below the bath's cutoff and below the field."""
    energies = [bath.continuum.scale for bath in setting.spectra.values() if bath.continuum]
    field = sqrt(sum(couplings[f"h_{axis}"] ** 2 for axis in "xyz"))
    hottest = 10 / _decade(min([*energies, field or np.inf, 1e12] if energies else [1.0]))
    return [hottest * 10 ** (step / 2) for step in range(15)]


def _check(search: Search) -> None:
    """Refuses what cannot succeed. Making the first points has refused a sign problem."""
    name = describe(search.parameters)
    if search.listed:
        for size in search.sizes:
            search.point(search.first_couplings[0], size)
    if not search.is_order_open:
        _check_observable(search, name)
    needed = sum(least_seconds(point) + FIRST_SECONDS for point in search.first_points)
    if needed > search.seconds:
        raise InputError(
            f"{name}: [search] core_hours = {search.table.core_hours:g} does not pay for the first "
            f"scan of the range, which takes about {needed / 3600:.2g}."
        )


def _check_observable(search: Search, name: str) -> None:
    first = search.first_points[-1]
    check_will_measure(first, [*meaning_of(search.observable).needs], "[search] observable")
    try:
        known = search.universality
    except InputError:
        known = Universality(knows_power=False)
    if known.obstacle and search.coupling not in THERMAL:  # that ends after its first scan
        raise InputError(f"{name}: the search cannot succeed: {known.obstacle}.")
    if not known.knows_power:
        raise InputError(
            f"{name}: the power of {search.size} with which {search.observable} grows at the "
            "critical point is not known. Give [search] power, or a ratio as its observable."
        )
    layout = first.sampler.estimators().layout
    if set(columns_of(observables_of(layout, hidden=True)[search.observable], layout)) <= set(
        layout.exact
    ):
        raise InputError(f"{name}: symmetry fixes {search.observable}, so it shows no transition.")
