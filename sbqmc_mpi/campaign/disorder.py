"""The samples of a disordered model: their factors, and the sampler that takes them all."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from sbqmc_mpi._arrays import Array, Arrays
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign.probes import WIDTHS, Distribution, Probe, probes_of, rarity_of
from sbqmc_mpi.physics.bonds import Bonds
from sbqmc_mpi.physics.model import AXES, FIELDS, Model, X, Z
from sbqmc_mpi.physics.sites import with_site_values
from sbqmc_mpi.sampling.choice import in_basis, sampler_like
from sbqmc_mpi.sampling.sampler import Sampler
from sbqmc_mpi.stats.layout import Layout

KEYS = ("alpha", *FIELDS, "j")  # in the order in which a sample draws them. Never change it
STREAM = 0x5A4D  # sets these random numbers apart from those of the chains
MOST_PATTERNS = 1000  # of signs. If so many pass, any further one is checked when it runs
GOLDEN = (5**0.5 - 1) / 2


def quantiles(distribution: Distribution, chances: Array) -> Array:
    if "uniform" in distribution:
        low, high = distribution["uniform"]
        return low + (high - low) * chances
    if "normal" in distribution:
        mean, width = distribution["normal"]
        return mean + width * ndtri(np.maximum(chances, 1e-17))
    edges = np.cumsum(distribution["weights"])[:-1]
    return np.array(distribution["values"])[np.searchsorted(edges, chances, side="right")]


def _extremes(distribution: Distribution) -> Array:
    return quantiles(distribution, np.array([1e-17, 1 - 1e-16]))


@dataclass(frozen=True, eq=False)
class Disorder:
    distributions: dict[str, Distribution]
    clean: Model  # that the factors multiply
    measured: tuple[int, ...] = ()  # sites
    layout: Layout | None = None  # which most samples share

    def _count(self, key: str) -> int:
        lattice = self.clean.lattice
        return len(lattice.edges) if key == "j" else lattice.sites

    @cached_property
    def probes(self) -> list[Probe]:
        """The first has the number -1 among the samples, and so on."""
        lattice = self.clean.lattice
        return probes_of(self.distributions, lattice.sites, lattice.edges[:, :2], self.measured)

    def _chances(self, seed: int, sample: int) -> Arrays:
        """They depend on nothing else but the lattice, so a scan follows the same samples."""
        entropy = [STREAM + (sample < 0), seed >> 32, seed & 0xFFFFFFFF, abs(sample)]
        rng = np.random.Generator(np.random.PCG64([*entropy, *self.clean.lattice.shape]))
        chances = {key: rng.random(self._count(key)) for key in KEYS}
        if sample < 0:
            self.probes[-1 - sample].force(chances, rng)
        return chances

    def factors(self, seed: int, sample: int) -> Arrays:
        chances = self._chances(seed, sample)
        return {key: quantiles(each, chances[key]) for key, each in self.distributions.items()}

    def rarity(self, seed: int, sample: int) -> float:
        return rarity_of(self._chances(seed, sample), self.probes)

    @property
    def strongest(self) -> Model:
        """Returns the model in which every factor is as large as a probe makes it."""
        factors = {}
        for key, each in self.distributions.items():
            ends = each.get("values") or quantiles(each, np.array([WIDTHS[-1], 1 - WIDTHS[-1]]))
            factors[key] = np.full(self._count(key), np.max(np.abs(ends)))
        return self.model_with(factors)

    def model_with(self, factors: Arrays) -> Model:
        model, bonds = self.clean, self.clean.bonds
        if "j" in factors:
            own = Bonds(bonds.lattice, bonds.exchanges, None, tuple(factors["j"].tolist()))
            model = replace(model, bonds=own)
        return with_site_values(model, factors)

    @property
    def of_either_sign(self) -> list[str]:
        return [key for key, each in self.distributions.items() if np.prod(_extremes(each)) < 0]

    @property
    def typical_factors(self) -> Arrays:
        """They stand for all samples where costs are guessed. None is 0, and no two are equal."""
        factors = {}
        for number, (key, distribution) in enumerate(self.distributions.items()):
            chances = (np.arange(self._count(key)) + number / 7 + 0.5) * GOLDEN % 1
            extremes = _extremes(distribution)
            sizes = np.maximum(abs(quantiles(distribution, chances)), 1e-3 * abs(extremes).max())
            factors[key] = sizes * (1 + 1e-3 * chances) * (1 if extremes[1] > 0 else -1)
        return factors

    def sampler_of(self, typical: Sampler, factors: Arrays) -> Sampler:
        """It works in the typical one's basis if it can, so that the rungs of a ladder agree."""
        sampler = sampler_like(typical, self.model_with(factors))
        return in_basis(sampler, typical.frame.basis) or sampler

    def sampler_for(self, typical: Sampler, seed: int, sample: int) -> Sampler:
        """A probe may reach signs that no sampler takes. It then gets the typical ones."""
        factors = self.factors(seed, sample)
        if sample >= 0:
            return self._try(typical, factors, f"sample {sample}")
        try:
            return self._checked(typical, factors)
        except InputError:
            usual = self.typical_factors
            return self.sampler_of(typical, {k: np.copysign(factors[k], usual[k]) for k in usual})

    def check(self, typical: Sampler, seed: int, samples: int) -> None:
        """Refuses it unless the sampler takes every sample. Only the factors' signs decide that."""
        for key in sorted(self.distributions.keys() & FIELDS):
            if 0 in self.distributions[key].get("values", ()):
                factors = self.typical_factors
                factors[key][0] = 0
                self._try(typical, factors, f"a sample with a 0 in {key}")
        seen = set()
        for sample in range(samples if self._signs_matter(typical) else 0):
            factors = self.factors(seed, sample)
            signs = hash(np.sign(np.concatenate([*factors.values()])).astype(np.int8).tobytes())
            if signs not in seen:
                seen.add(signs)
                self._try(typical, factors, f"sample {sample}")
            if len(seen) == MOST_PATTERNS:
                break

    def _try(self, typical: Sampler, factors: Arrays, name: str) -> Sampler:
        try:
            return self._checked(typical, factors)
        except InputError as error:
            raise InputError(f"[disorder] {name}: {error}") from None

    def _checked(self, typical: Sampler, factors: Arrays) -> Sampler:
        if np.any(factors.get("alpha", 0) < 0):
            raise InputError("it has a negative alpha. Choose a distribution that has none.")
        return self.sampler_of(typical, factors)

    def _signs_matter(self, typical: Sampler) -> bool:
        """The directed loops take any field and any bonds along their z axis."""
        frame, harmless = typical.frame, set[str]()
        if typical.name == "directed-loops":
            harmless = {f"h_{AXES[a]}" for a in range(3) if abs(frame.rotation[a, Z]) == 1}
            harmless |= set() if self.clean.exchange(frame.axes[X]).any() else {"j"}
        return bool(set(self.of_either_sign) - harmless)
