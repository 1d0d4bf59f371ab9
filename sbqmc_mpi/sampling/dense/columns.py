"""Where the dense curves stand in a sweep's row: times in units of 1/4, frequencies of β/4."""

from typing import NamedTuple

from numba.extending import register_jitable

LOCAL = 0  # the channel of a site with itself. One for each wave vector may follow


class Columns(NamedTuple):
    first: int
    channels: int
    times: int
    frequencies: int


@register_jitable
def first_column(columns: Columns, axis: int, channel: int) -> int:
    """A channel's times begin there, and its frequencies follow them."""
    curves = axis * columns.channels + channel
    return columns.first + curves * (columns.times + columns.frequencies)
