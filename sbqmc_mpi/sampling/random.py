"""NumPy's SFC64 generator, inlined into the kernels. Its state is four 64-bit words."""

from math import exp, frexp, log

import numpy as np
from numba.extending import register_jitable

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.jit import (
    at,
    bit_length,
    count_ones,
    either,
    inline,
    kernel,
    routine,
    shift_right,
    wide,
)

Random = Array
ALIAS = np.dtype([("threshold", np.int64), ("other", np.int64)])
THRESHOLD_BITS = 44  # leaves 20 bits of a random word to pick the row of an alias table
GOLDEN, MIX_1, MIX_2 = (
    word - (1 << 64) for word in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


def new_random(seed: np.random.SeedSequence) -> Random:
    return np.random.SFC64(seed).state["state"]["state"].copy()


@inline
def random_bits(rng: Random) -> int:
    u = np.uint64
    a, b, c, counter = rng[0], rng[1], rng[2], rng[3]
    word = a + b + counter
    rng[0] = b ^ (b >> u(11))
    rng[1] = c + (c << u(3))
    rng[2] = ((c << u(24)) | (c >> u(40))) + word
    rng[3] = counter + u(1)
    return wide(word)


@inline
def top_bits(rng: Random, count: int) -> int:
    """A random integer below 2^count, for count ≥ 1."""
    return shift_right(random_bits(rng), 64 - count)


@inline
def uniform(rng: Random) -> float:
    return top_bits(rng, 53) * 2.0**-53


def _ziggurat() -> Array:
    """The widths of 256 layers of equal area under e^-x (Marsaglia and Tsang), and a last 0."""
    widths = [TAIL + 1, TAIL]  # the lowest layer holds the tail as well
    area = widths[0] * exp(-TAIL)
    while len(widths) < 256:
        widths.append(-log(area / widths[-1] + exp(-widths[-1])))
    return np.array([*widths, 0.0])


TAIL = 7.69711747013104972
WIDTHS = _ziggurat()


@inline
def _in_a_layer(rng: Random) -> tuple[int, float]:
    word = random_bits(rng)
    return word & 255, (shift_right(word, 12) + 0.5) * 2.0**-52 * WIDTHS[word & 255]


@routine
def _past_the_corner(rng: Random, layer: int, x: float) -> float:
    while x >= WIDTHS[layer + 1]:
        if layer == 0:
            return TAIL - log(1 - uniform(rng))
        low, high = exp(-WIDTHS[layer]), exp(-WIDTHS[layer + 1])
        if low + uniform(rng) * (high - low) < exp(-x):
            break
        layer, x = _in_a_layer(rng)
    return x


@inline
def exponential(rng: Random) -> float:
    layer, x = _in_a_layer(rng)
    return x if x < WIDTHS[layer + 1] else _past_the_corner(rng, layer, x)


@inline
def below(rng: Random, count: int) -> int:
    return int(uniform(rng) * count)


@inline
def shuffle_alike(rng: Random, bits: int, n: int) -> int:
    """Returns a random one of the items up to n that have its bit.

    Swapping each item with that one in turn shuffles both classes (Fisher and Yates).
    """
    alike = (bits if (bits >> n) & 1 else ~bits) & ((2 << n) - 1)
    for _ in range(below(rng, count_ones(alike))):
        alike &= alike - 1
    return bit_length(alike & -alike) - 1


@inline
def scramble(label: int, salt: int) -> int:
    """Word number `label` of the SplitMix64 stream `salt`: random, and the same if asked again."""
    u = np.uint64
    z = u(label) * u(GOLDEN) + u(salt)
    z = (z ^ (z >> u(30))) * u(MIX_1)
    return wide((z ^ (z >> u(27))) * u(MIX_2))


@register_jitable
def split_poisson(mean: float) -> tuple[int, float]:
    """Cuts a Poisson process into 2^n blocks of at most 64 events: n and e^(-mean of a block)."""
    halvings = max(0, frexp(mean / 64)[1])
    return halvings, exp(-mean / (1 << halvings))


@inline
def poisson(rng: Random, chance_of_none: float) -> int:
    count, product = 0, uniform(rng)
    while product > chance_of_none:
        count += 1
        product *= uniform(rng)
    return count


def most_events(mean: Array | float) -> Array:
    """A count that a Poisson variable exceeds with a chance below 1e-30."""
    return np.asarray(mean + 12 * np.sqrt(mean) + 50, np.int64)


def alias_size(count: int) -> int:
    return 1 << max(1, (count - 1).bit_length())


def alias_table(weights: Array) -> Array:
    """Walker's table for drawing an index in proportion to its weight."""
    size = alias_size(len(weights))
    share = np.zeros(size)
    share[: len(weights)] = weights * (size / weights.sum()) if weights.any() else 0
    table = np.zeros(size, ALIAS)
    _pair_up(share, table, np.empty(size, np.int64))
    return table


@kernel
def _pair_up(share: Array, table: Array, stack: Array) -> None:
    small, large, heaviest = 0, len(share), 0  # two stacks, from either end of one array
    for i in range(len(share)):
        if share[i] > share[heaviest]:
            heaviest = i
        if share[i] < 1:
            stack[small] = i
            small += 1
        else:
            large -= 1
            stack[large] = i
    for i in range(len(share)):
        table[i].other = heaviest
    while small > 0 and large < len(share):
        i, j = stack[small - 1], stack[large]
        table[i].other = j
        share[j] -= 1 - share[i]
        if share[j] < 1:
            stack[small - 1] = j
            large += 1
        else:
            small -= 1
    for i in range(len(share)):
        table[i].threshold = int(share[i] * 2.0**THRESHOLD_BITS)


@inline
def draw_index(rng: Random, table: Array) -> int:
    word = random_bits(rng)
    i = shift_right(word, THRESHOLD_BITS) & (len(table) - 1)
    row = table[at(i)]
    dice = word & ((1 << THRESHOLD_BITS) - 1)
    return either(dice < row.threshold, i, row.other)
