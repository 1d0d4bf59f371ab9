"""What a campaign needs to know of a stored chain, without its bins."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.stats.doubts import stuck_in
from sbqmc_mpi.stats.estimates import Pool
from sbqmc_mpi.stats.observables import observables_of
from sbqmc_mpi.stats.records import Record, chain_key, describe


class Precision(NamedTuple):
    mean: float
    error: float
    reliable: bool
    stays_so: bool  # more sweeps may never make it reliable


@dataclass(slots=True)
class Tally:
    point: str
    seed: int
    replica: int
    sweeps: int
    warm_up_steps: int
    columns: int
    cpu_seconds: float
    extra_warm_up: int
    busy: bool
    doubt: str
    precisions: dict[str, Precision]  # of the observables that a rule to stop has named
    basis: str = ""
    restarts: int = 0
    stuck_in: str | None = None  # the ladder, or "" for none, in which it is stuck
    file: str = ""  # that holds it

    @property
    def key(self) -> str:
        return chain_key(self.point, self.seed, self.replica)

    @property
    def advancement(self) -> tuple[int, int, int]:
        return self.restarts, self.sweeps, self.warm_up_steps

    @property
    def worth(self) -> tuple[int, ...]:
        """Of two copies that have come equally far, an archive's has no curves."""
        return *self.advancement, self.columns


def tally_of(record: Record, names: Collection[str] = ()) -> Tally:
    return Tally(
        point=record.point,
        seed=record.seed,
        replica=record.replica,
        sweeps=record.sweeps,
        warm_up_steps=record.warm_up_steps,
        columns=record.bins.shape[1],
        cpu_seconds=record.cpu_seconds,
        extra_warm_up=record.extra_warm_up,
        busy=record.busy,
        doubt=record.doubt,
        precisions=precisions_of(record, names) if names and record.sweeps else {},
        basis=record.basis,
        restarts=record.restarts,
        stuck_in=stuck_in(record),
    )


def precisions_of(chain: Record | Tally, names: Collection[str]) -> dict[str, Precision]:
    if isinstance(chain, Tally):
        return {name: Precision(*chain.precisions[name]) for name in names}
    if missing := set(names) - observables_of(chain.layout).keys():
        raise InputError(
            f'{describe(chain.parameters)}: a stored chain does not measure "{min(missing)}", '
            f"since sbqmc {chain.code_version} began it. Leave that out of the precision, or "
            "choose another --output."
        )
    estimates, _, widened = Pool([chain]).estimates(list(names))
    lasting = {*chain.doubted, *widened}
    return {
        name: Precision(e.mean, e.error, e.reliable, e.error == 0 or name in lasting)
        for name, e in estimates.items()
    }
