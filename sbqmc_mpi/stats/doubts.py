"""Why a whole point may be wrong although its errors look small."""

from collections.abc import Sequence

from sbqmc_mpi.stats.records import Record

APART, FROZEN, SECTOR = "stuck", "frozen", "one-sector"
RARE, SLOW, SHORT = "rare-state", "slow", "short"
UNCONVERGED = "unconverged"
CAUSES = {
    UNCONVERGED: "the self-consistent bath has not converged",
    APART: "a chain from another start has settled in another state",
    SECTOR: "the magnetisation has never changed, although the next value has weight",
    FROZEN: "the spins are frozen in a pattern, and the chain does not tunnel to its equals",
    RARE: "another state lasts so long that the run cannot tell how rare it is",
    SLOW: "the chain has changed its state only a few times",
    SHORT: "the run is too short to show whether the chain is stuck",
}
FAR_OFF = (UNCONVERGED, APART, SECTOR, RARE)  # these make values wrong, and not only their errors
OF_LONE_CHAINS = {APART, SECTOR, RARE, FROZEN}  # tempering may lift these
SHARE_OF_REPLICAS = 0.1  # in doubt, from which on their point is


def doubt_of(records: Sequence[Record]) -> str:
    """The gravest doubt about a point's replicas, or nothing."""
    found = [record.doubt for record in records if record.doubt in CAUSES]
    if not found or len(found) < SHARE_OF_REPLICAS * len(records):
        return ""
    return next(cause for cause in CAUSES if cause in found)


def stuck_in(record: Record) -> str | None:
    """Returns its ladder's name, or "" if it has none, where a better one may lift its doubts."""
    misses_a_state = any(not name.startswith("r_") for name in record.doubted)
    return record.ladder if record.doubt in OF_LONE_CHAINS or misses_a_state else None
