"""An operator's code: its two legs, which end of its vertex it is, and above those its term.

Bit 0 is the spin before the operator and bit 1 the spin after it; 1 is up.
"""

from sbqmc_mpi.sampling.jit import inline, wide

BEFORE, AFTER, SECOND_END = 1, 2, 4
LEGS = BEFORE | AFTER
TERM_SHIFT = 3
SEAM, TRANSVERSE = range(2)  # the first two terms


@inline
def code_of(term: int, before: int, after: int) -> int:
    """Returns the code of a vertex's first end."""
    return (term << TERM_SHIFT) + BEFORE * before + AFTER * after


@inline
def term_of(code: int) -> int:
    return wide(code) >> TERM_SHIFT


@inline
def spin_on(code: int, side: int) -> int:
    """`side` is 0 before the operator, and 1 after it."""
    return (wide(code) >> side) & 1


@inline
def spin_before(code: int) -> int:
    return spin_on(code, 0)


@inline
def spin_after(code: int) -> int:
    return spin_on(code, 1)


@inline
def flips(code: int) -> int:
    return spin_before(code) ^ spin_after(code)


@inline
def is_first_end(code: int) -> int:
    return wide(wide(code) & SECOND_END == 0)


@inline
def shapes_worldline(code: int) -> int:
    """Tells whether it flips the spin or is a seam. All other operators can be drawn anew."""
    return flips(code) | wide(term_of(code) == SEAM)
