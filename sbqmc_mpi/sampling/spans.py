"""Kernels as tables over the span of a vertex, and exact draws from them.

Spans up to β/2 are cut into cells, 32 to an octave. In each cell a kernel is a cubic, good to
about 1e-8. Its mass is a flat floor, drawn with one random number, and a thin wedge above the
floor, drawn by rejection from the cubic.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import floor, log2
from typing import Any, NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.kernels import FIRST, SECOND, SHIFTED, VALUE, Kernel, Side, evaluate
from sbqmc_mpi.physics.model import Model
from sbqmc_mpi.physics.spectra import Spectrum
from sbqmc_mpi.sampling.jit import at, bit_length, inline, routine
from sbqmc_mpi.sampling.random import Random, alias_table, draw_index, top_bits, uniform
from sbqmc_mpi.sampling.times import BITS, TICK, TICKS

OCTAVE_BITS = 5
OCTAVE = 1 << OCTAVE_BITS
COARSEST = BITS - 2 - OCTAVE_BITS  # log2 of the ticks in a cell of the last octave
FINEST = 5  # no cell is narrower than the slots of the loop sampler

_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
_TO_POWERS = np.linalg.inv(np.vander(_NODES, 4, increasing=True))


class Spans(NamedTuple):
    finest: int  # log2 of the ticks in the narrowest cells
    cubics: Array  # [kernel, cell, derivative, power]: β K as a cubic across the cell


def finest_cell(model: Model, beta: float) -> int:
    """Cells resolve the fastest mode."""
    fastest = max((c.spectrum.omega.max() for c in model.couplings if c.spectrum), default=0.0)
    ticks = TICKS / max(beta * fastest, 1.0) / (2 * OCTAVE)
    return int(np.clip(floor(log2(ticks)), FINEST, COARSEST))


@lru_cache(maxsize=64)
def cell_edges(finest: int) -> Array:
    exponents = np.r_[finest, np.arange(finest, COARSEST + 1)]
    return np.r_[0, np.cumsum(np.repeat(1 << exponents, OCTAVE))]


@lru_cache(maxsize=128)
def _cubics(spectrum: Spectrum, beta: float, side: Side, finest: int) -> Array:
    edges = cell_edges(finest)
    x = (edges[:-1, None] + np.diff(edges)[:, None] * _NODES) * TICK
    values = evaluate(spectrum, beta, x.ravel(), side).reshape(4, -1, 4)
    return np.einsum("pn,dcn->cdp", _TO_POWERS, values)


def tabulate(kernels: Sequence[Kernel | None], beta: float, finest: int) -> Spans:
    cubics = np.zeros((len(kernels), len(cell_edges(finest)) - 1, 4, 4))
    for table, kernel in zip(cubics, kernels, strict=True):
        if kernel:
            for spectrum, factor in kernel.parts:
                table += factor * _cubics(spectrum, beta, kernel.side, finest)
    return Spans(finest, cubics)


def masses(spans: Spans, kernel: int) -> Array:
    """∫ dτ K over the floor and the wedge of each cell, as [cell, 2]."""
    a, b, c, d = spans.cubics[kernel, :, VALUE].T
    floors = np.maximum(_bounds.py_func(a, b, c, d)[0], 0)  # type: ignore[attr-defined]
    wedges = np.maximum(a + b / 2 + c / 3 + d / 4 - floors, 0)
    return np.c_[floors, wedges] * (np.diff(cell_edges(spans.finest)) * TICK)[:, None]


def stack_aliases(weights: Sequence[Array]) -> tuple[Array, Array]:
    """Several alias tables in one array, and where each starts."""
    tables = [alias_table(np.ravel(each)) for each in [*weights, np.zeros(1)]]
    return np.concatenate(tables), np.r_[0, np.cumsum([len(table) for table in tables])]


@inline
def _bounds(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    """A cubic on [0, 1] lies between its Bernstein coefficients."""
    p, q, r = a + b / 3, a + (2 * b + c) / 3, a + b + c + d
    low = np.minimum(np.minimum(a, p), np.minimum(q, r))
    return low, np.maximum(np.maximum(a, p), np.maximum(q, r))


@inline
def _cubic(table: Array, cell: int, derivative: int, x: float) -> float:
    c = table[at(cell), derivative]
    return c[0] + x * (c[1] + x * (c[2] + x * c[3]))


@inline
def _find_cell(finest: int, span: int) -> tuple[int, float]:
    width = max(bit_length(span) - OCTAVE_BITS - 1, finest)
    across = ((span & ((1 << width) - 1)) << (62 - width)) * 2.0**-62
    return (width - finest) * OCTAVE + (span >> width), across


@inline
def cell_end(finest: int, span: int) -> int:
    width = max(bit_length(span) - OCTAVE_BITS - 1, finest)
    return ((span >> width) + 1) << width


@inline
def kernel_at(spans: Spans, kernel: int, span: int) -> float:
    cell, x = _find_cell(spans.finest, span)
    return max(_cubic(spans.cubics[at(kernel)], cell, VALUE, x), 0.0)


@inline
def log_derivatives(spans: Spans, kernel: int, span: int) -> tuple[float, float, float]:
    """∂ ln K / ∂g, ∂² ln K / ∂g² and ∂ ln K / ∂ε, for ω → g ω + ε."""
    cell, x = _find_cell(spans.finest, span)
    table = spans.cubics[at(kernel)]
    inverse = 1 / max(_cubic(table, cell, VALUE, x), 1e-300)
    first = _cubic(table, cell, FIRST, x) * inverse
    second = _cubic(table, cell, SECOND, x) * inverse - first * first
    return first, second, _cubic(table, cell, SHIFTED, x) * inverse


@routine
def _draw_in_wedge(rng: Random, table: Array, cell: int, width: int) -> int:
    c = table[cell, VALUE]
    low, high = _bounds(c[0], c[1], c[2], c[3])
    low = max(low, 0.0)
    for _ in range(1000):  # a wedge that is only rounding error may never accept
        offset = top_bits(rng, width)
        if low + uniform(rng) * (high - low) <= _cubic(table, cell, VALUE, offset / (1 << width)):
            break
    return offset


@inline
def draw_span(rng: Random, spans: Spans, kernel: int, alias: Array, first_cell: int) -> int:
    """A span in ticks, from an alias table over the `masses` of the cells from `first_cell`."""
    choice = draw_index(rng, alias)
    cell = first_cell + (choice >> 1)
    octave = max((cell >> OCTAVE_BITS) - 1, 0)
    width = spans.finest + octave
    start = (cell - octave * OCTAVE) << width
    if choice & 1:
        return start + _draw_in_wedge(rng, spans.cubics[kernel], cell, width)
    return start + top_bits(rng, width)
