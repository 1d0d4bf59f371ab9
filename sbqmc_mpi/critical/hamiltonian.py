"""The model behind stored points, or behind the rows of a table."""

from ast import literal_eval
from contextlib import suppress
from functools import cache
from typing import Any

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.physics.bonds import ONE_SITE
from sbqmc_mpi.physics.building import model_of, with_unequal_sites
from sbqmc_mpi.physics.cells import CELLS
from sbqmc_mpi.physics.lattice_keys import bonds_of
from sbqmc_mpi.physics.model import AXES, FIELDS, KINDS, Coupling, Model
from sbqmc_mpi.physics.ordering import field_along
from sbqmc_mpi.physics.orders import EXCHANGES, wave_on_sites
from sbqmc_mpi.physics.parameters import DISORDER, OHMIC_SLOPE, PARAMETERS, TABLE, Scans
from sbqmc_mpi.physics.spectra import Spectrum, listed_modes
from sbqmc_mpi.stats.records import Parameters, bath_key

OHMIC = ("drude", "lorentzian")
SPECTRAL_KEYS = (
    *("spectrum", "s", "omega_c", "cutoff", "omega_0", "width"),
    *("omega", "gamma", "digest"),
)


class Hamiltonian:
    """A table may name no `model`, or only a part of it. Terms that it does not name are 0."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = {name: _from_text(name, value) for name, value in parameters.items()}
        self.model: Model | None = None
        is_named = "lattice" in parameters or "length" not in parameters
        if is_named and parameters.get("kind") in KINDS:
            # Another program's table may use these names in another way.
            with suppress(InputError, LookupError, TypeError, ValueError):
                self.model = self._build()

    def _build(self) -> Model:
        given = self.parameters
        couplings = tuple(
            Coupling(_stand_in(self._spectrum(axis)), 1.0).times(given.get(key, 1.0) if key else 0)
            for axis, key in zip(AXES, KINDS[given["kind"]], strict=True)
        )
        bonds = bonds_of(_lattice_keys(given))[1] if "lattice" in given else ONE_SITE
        return with_unequal_sites(model_of(given, couplings, bonds), given.get("sites", []))

    def _spectrum(self, axis: str) -> str:
        return repr([bath_key(self.parameters, key, axis) for key in SPECTRAL_KEYS])

    @property
    def whole_model(self) -> Model | None:
        """Returns the model only if all its terms are named, so that a missing one is absent."""
        given = self.parameters
        needed = [*FIELDS, *filter(None, KINDS.get(given.get("kind", ""), ()))]
        needed += EXCHANGES * ("lattice" in given)
        return self.model if all(name in given for name in needed) else None

    @property
    def dimension(self) -> int | None:
        if self.model and self.model.on_lattice:
            return self.model.lattice.cell.dimension or None
        cell = CELLS.get(self.parameters.get("lattice", ""))
        return cell.dimension if cell else None

    @property
    def _may_have_a_bath(self) -> bool:
        return not self.model or any(self.model.couplings)

    @property
    def is_shared(self) -> bool:
        return self._may_have_a_bath and self.parameters.get("shared") is True

    @property
    def has_decay(self) -> bool:
        """Tells whether the bath or the bonds join all sites by a power of their distance."""
        by_the_bath = self._may_have_a_bath and "bath_decay" in self.parameters
        return by_the_bath or "bond_decay" in self.parameters

    def bath_exponent(self, axis: str) -> float | None:
        s = bath_key(self.parameters, "s", axis)
        if isinstance(s, int | float):
            return float(s)
        is_ohmic = bath_key(self.parameters, "spectrum", axis) in OHMIC
        return 1.0 if is_ohmic or bath_key(self.parameters, OHMIC_SLOPE, axis) else None

    def alpha_key(self, axis: str) -> str | None:
        kind = KINDS.get(self.parameters.get("kind", ""), ("alpha",) * 3)
        key = kind[AXES.index(axis[0])]
        return key if key in self.parameters else None

    def bias(self, axis: int, wave: str) -> str | None:
        """Names a field that follows this order on all sites, and so leaves it no transition."""
        on_sites = self.on_sites(wave)
        name = self.model and on_sites is not None and field_along(self.model, axis, on_sites)
        return name if name and name not in self.parameters.get(DISORDER, ()) else None

    def on_sites(self, wave: str) -> Array | None:
        """Returns the wave of an observable. One with none follows a shared bath's profile."""
        if not (model := self.model):
            return None
        if wave == "order":
            order = self.parameters.get("order")
            return wave_on_sites(model.bonds, order) if order else None
        if wave == "staggered":
            return model.lattice.staggering
        return model.on_sites(None if wave else model.profile)


@cache
def _stand_in(_spectrum: str) -> Spectrum:
    """Results keep no modes. Symmetry only asks whether two spectra are the same."""
    return listed_modes([1.0], [1.0])


def _from_text(name: str, value: Any) -> Any:
    """A table holds a flag or a list as text."""
    takes = PARAMETERS[name].takes if name in PARAMETERS else ()
    if isinstance(value, str) and not isinstance(takes, tuple | Scans):
        with suppress(ValueError, SyntaxError):
            return literal_eval(value.capitalize())
    return value


def _lattice_keys(parameters: Parameters) -> dict[str, Any]:
    def frozen(value: Any) -> Any:
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    own = (each for each in TABLE if "lattice" in each.tables)
    keys = {each.key: frozen(parameters.get(each.name, each.default)) for each in own}
    keys["length"] = int(parameters["length"])
    return {key: value for key, value in keys.items() if value is not None}
