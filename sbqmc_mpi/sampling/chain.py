"""What a campaign knows of a Markov chain."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from sbqmc_mpi._arrays import Array, Arrays

RAW_ROWS = ("row", "across")  # the parts of a tuning that hold raw columns
STEP_SECONDS = 0.1  # the nominal work of one call, which bounds the wait for a signal


class State(NamedTuple):
    configuration: Arrays
    tuning: Arrays


class Tunnelling(NamedTuple):
    """It describes how a cold lattice turns from one pattern to another, for part of β."""

    flips: float  # that turn all of it over, of one spin or of two at once
    frustrated: bool
    diffuses: bool = False  # whether walls in time move only step by step
    sweeps: int = 0  # that show whether a frozen pattern moves
    always_slow: bool = False  # so that it needs those even if no pattern is frozen


class CheckPlan(NamedTuple):
    """It says how to check a sampler's chains, with scouts that start elsewhere."""

    starts: int
    start: Callable[[int, np.random.SeedSequence, Arrays], State]  # given a warm chain's tuning
    updates: int  # in a sweep
    settling: int  # sweeps in which a scout sheds the bareness of its start
    grace: int  # further sweeps, before its time away counts as an excursion
    first_sweeps: int  # that scouts may take, however short the run
    # On a large lattice, scouts keep defects whose energy is lost in the noise. The user may then
    # vouch for the order, and only a lower energy counts against it.
    order_can_be_given: bool
    order_is_given: bool
    tunnelling: Tunnelling | None = None  # if the spins can freeze in a pattern


class Chain(Protocol):
    @property
    def warm(self) -> bool: ...

    def warm_up(self) -> None:
        """Takes one short step of the warm-up."""

    def advance(self, sweeps: int) -> Array:
        """A row of raw measurements for each sweep. Two calls equal one longer call.

        Its work is bounded, so it may return fewer rows. The chain is then inside a sweep, where
        it can be stored but not swapped.
        """

    def configuration(self) -> Arrays:
        """Returns what a swap moves."""

    def tuning(self) -> Arrays:
        """The rest of the state: the generator, and what the warm-up has chosen."""

    def load(self, configuration: Arrays, tuning: Arrays | None = None) -> None: ...

    def log_weight_at(self, other: Any) -> float:
        """ln of the configuration's weight under another `Sampler`, over that under its own."""
