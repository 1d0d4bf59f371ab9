"""The table of samplers, and the choice among them."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.physics.frames import UnsuitableError
from sbqmc_mpi.physics.model import Model, in_words
from sbqmc_mpi.sampling.clusters.sampler import ClusterSampler
from sbqmc_mpi.sampling.directed.sampler import DirectedSampler
from sbqmc_mpi.sampling.loops.sampler import LoopSampler
from sbqmc_mpi.sampling.sampler import Sampler

# In order of preference. The last takes whatever is left, or says why nothing can.
SAMPLERS: dict[str, type[Sampler]] = {
    each.name: each for each in (LoopSampler, ClusterSampler, DirectedSampler)
}
GENERAL = [*SAMPLERS][-1]


def choose_sampler(model: Model, update: str, **options: Any) -> Sampler:
    """For "auto", it is the fastest that applies. The options are the fields of a `Sampler`."""
    if update != "auto":
        return _prepared(model, update, options)
    *special, general = SAMPLERS
    faster = (each for each in _suitable(model, special, options) if each.is_fastest)
    return next(faster, None) or _prepared(model, general, options)


def sampler_like(old: Sampler, model: Model, update: str | None = None) -> Sampler:
    """Keeps the old one's options."""
    return choose_sampler(model, update or old.name, **_options_of(old))


def suitable_samplers(old: Sampler, names: Collection[str] = SAMPLERS) -> Iterator[Sampler]:
    """Yields those that suit the old one's model, in order of preference."""
    return _suitable(old.frame.model, names, _options_of(old))


def in_basis(sampler: Sampler, basis: str) -> Sampler | None:
    """Returns it in the frame with these axes, if the model has one."""
    if sampler.frame.basis == basis:
        return sampler
    frames = (frame for frame in sampler.frames(sampler.frame.model) if frame.basis == basis)
    return next((replace(sampler, frame=frame) for frame in frames), None)


def _options_of(sampler: Sampler) -> dict[str, Any]:
    return {name: getattr(sampler, name) for name in ("extra_warm_up", "first_spins", "grids")}


def _suitable(model: Model, names: Collection[str], options: dict[str, Any]) -> Iterator[Sampler]:
    for name in (name for name in SAMPLERS if name in names):
        with suppress(InputError):
            if (sampler := _prepared(model, name, options)).suits:
                yield sampler


def _prepared(model: Model, name: str, options: dict[str, Any]) -> Sampler:
    kind = SAMPLERS[name]
    if unknown := sorted(model.parts - kind.takes):
        raise _refusal(name, kind.needs, f"has {' and '.join(map(in_words, unknown))}")
    try:
        return kind(kind.frames(model)[0], **options)
    except UnsuitableError as reason:
        raise _refusal(name, kind.needs, str(reason)) from None


def _refusal(name: str, needs: str, reason: str) -> InputError:
    advice = "" if name == GENERAL else ' Use update = "auto" or "directed-loops".'
    return InputError(f'update = "{name}" needs {needs}, but this model {reason}.{advice}')
