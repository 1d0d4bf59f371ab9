"""Tables from solved models, with noise: one set to tune the analysis on, and one to judge it.

The judging set has other seeds, and `four_spins` is in it alone. Once its tables have prompted a
change, they are spent: it then needs new seeds, and a new model of its own.
"""

from dataclasses import dataclass

import numpy as np
import solved_models as solved

CONTINUOUS, FIRST_ORDER, KOSTERLITZ = "continuous", "first-order", "kosterlitz-thouless"
JUDGING_SEEDS = 3000  # the first


@dataclass
class Solved:
    rows: list  # of parameters, with the exact value
    observable: str
    kind: str | None = None
    place: float | None = None
    inverse_nu: float | None = None


def _sizes(rng, smallest, most=7):
    steps = [1, 1.5, 2, 3, 4, 6, 8, 12] if rng.random() < 0.7 else [1, 2, 4, 8, 16]
    return [round(smallest * step) for step in steps[: rng.integers(5, most + 1)]]


def _grids(rng, sizes, centre, width, exponent):
    """Yields each size with its couplings. `width` is that of the smallest size's step."""
    grid = np.linspace(-1, 1, rng.integers(7, 14)) + rng.uniform(-0.2, 0.2)
    reach, shrinks = rng.uniform(0.5, 1.5), rng.random() < 0.5
    for size in sizes:
        scale = size if shrinks else sizes[-2]
        half = min(reach * width * (scale / sizes[0]) ** -exponent, 0.4)
        for x in grid:
            yield size, centre * (1 + half * x)


def _ring(rng, centre=1.0, bias=None, beta=None):
    unit, aspect, rows = rng.uniform(0.3, 2), rng.uniform(0.3, 1.5), []
    sizes = [4, 6, 8, 10, 12, 14] if bias else _sizes(rng, rng.choice([8, 12, 16]))
    for length, h in _grids(rng, sizes, centre, 1.5 / sizes[0], 1):
        cold = beta or (10 if bias else aspect) * length
        if bias:
            correlations = solved.biased_ring_correlations(length, h, bias)
        else:
            correlations = solved.ising_ring_correlations(length, cold, h)
        point = {"length": length, "beta": cold / unit, "h_x": h * unit}
        rows.append((point, solved.correlation_ratio(correlations)))
    return Solved(rows, "correlation_ratio"), unit


def ring(rng):
    table, unit = _ring(rng)
    return Solved(table.rows, table.observable, CONTINUOUS, unit, 1.0)


def biased_ring(rng):
    return _ring(rng, bias=rng.uniform(0.4, 2) * 14 ** (-15 / 8))[0]


def warm_ring(rng):
    """At a fixed temperature it never orders."""
    return _ring(rng, centre=rng.uniform(0.7, 1), beta=rng.uniform(2, 8))[0]


def ring_off_its_transition(rng):
    return _ring(rng, centre=rng.choice([0.72, 1.5]))[0]


def _mean_field(rng, sizes, ratio, centre, width, exponent):
    """The length is the number of spins. Half of the tables say so, and half use Binder's form."""
    named, cumulant = {"lattice": "chain"} if rng.random() < 0.5 else {}, rng.random() < 0.5
    rows = []
    for count, coupling in _grids(rng, sizes, centre, width, exponent):
        value = ratio(count, coupling)
        point = named | {"length": count, "alpha": coupling}
        rows.append((point, 1 - 1 / (3 * value) if cumulant else value))
    return rows, "binder"


def _continuous(rng, ratio, place, smallest, shift=1.0, rounding=0.0):
    sizes = _sizes(rng, smallest)
    bias = rounding * rng.uniform(0.7, 3) * sizes[-1] ** -0.75
    width = 1.5 * sizes[0] ** -0.5
    rows = _mean_field(rng, sizes, lambda n, k: ratio(n, k, bias), place * shift, width, 0.5)
    return Solved(*rows) if rounding or shift != 1 else Solved(*rows, CONTINUOUS, place, 0.5)


def curie_weiss(rng, **changes):
    return _continuous(rng, solved.curie_weiss, 1.0, rng.choice([64, 128, 256]), **changes)


def biased_curie_weiss(rng):
    return curie_weiss(rng, rounding=1.0)


def hot_curie_weiss(rng):
    return curie_weiss(rng, shift=rng.uniform(0.55, 0.7))


def blume_capel(rng, **changes):
    crystal = rng.uniform(-1, 0.6)

    def ratio(count, coupling, bias):
        return solved.blume_capel(count, coupling, crystal, bias)

    place = solved.blume_capel_transition(crystal)
    return _continuous(rng, ratio, place, rng.choice([32, 48]), **changes)


def biased_blume_capel(rng):
    return blume_capel(rng, rounding=1.0)


def hot_blume_capel(rng):
    return blume_capel(rng, shift=rng.uniform(0.5, 0.6))


def steep_blume_capel(rng):
    crystal, sizes = rng.uniform(2, 3), _sizes(rng, rng.choice([24, 32, 48]))
    place = solved.blume_capel_transition(crystal)

    def ratio(count, coupling):
        return solved.blume_capel(count, coupling, crystal)

    return Solved(*_mean_field(rng, sizes, ratio, place, 3 / sizes[0], 1), FIRST_ORDER, place)


def four_spins(rng, **changes):
    quartic = rng.uniform(-0.5, 0.1)

    def ratio(count, coupling, bias):
        return solved.four_spins(count, coupling, quartic, bias)

    return _continuous(rng, ratio, 1.0, rng.choice([64, 128, 256]), **changes)


def biased_four_spins(rng):
    return four_spins(rng, rounding=1.0)


def hot_four_spins(rng):
    return four_spins(rng, shift=rng.uniform(0.55, 0.7))


def steep_four_spins(rng):
    quartic, sizes = rng.uniform(0.8, 1.5), _sizes(rng, rng.choice([32, 64, 128]))
    place = solved.four_spins_transition(quartic)

    def ratio(count, coupling):
        return solved.four_spins(count, coupling, quartic)

    return Solved(*_mean_field(rng, sizes, ratio, place, 8 / sizes[0], 1), FIRST_ORDER, place)


def potts(rng):
    sizes = _sizes(rng, rng.choice([48, 64]))
    rows = _mean_field(rng, sizes, solved.potts, solved.POTTS, 12 / sizes[0], 1)
    return Solved(*rows, FIRST_ORDER, solved.POTTS)


def two_phases(rng):
    dimension, place = int(rng.choice([1, 2])), rng.uniform(0.3, 2)
    sizes = _sizes(rng, 8 if dimension == 1 else 4, 6)
    keys = rng.uniform(0.5, 1), rng.uniform(0.5, 1.5), rng.choice([1, 2, 6])
    latent, bend = rng.uniform(10, 30) / sizes[0] ** (dimension + 1), rng.uniform(-0.5, 0.5)
    named, rows = {"lattice": ("chain", "square")[dimension - 1]} if rng.random() < 0.5 else {}, []
    for length, alpha in _grids(rng, sizes, place, 0.6, dimension + 1):
        t = alpha / place - 1
        distance = latent * t * (1 + bend * t) * length ** (dimension + 1)
        value = solved.two_phases(length, dimension, distance, *keys)
        rows.append((named | {"length": length, "beta": length, "alpha": alpha}, value))
    return Solved(rows, "correlation_ratio", FIRST_ORDER, place)


def ohmic_spin(rng):
    """4αχ/β is the running α, with a term of order y² and one in 1/β."""
    fugacity, regular, mixing = rng.uniform(0.04, 0.2), rng.uniform(-1, 1), rng.uniform(-0.3, 0.3)
    place = solved.anderson_yuval_line(fugacity)
    betas = 10 ** (rng.choice([1.5, 2]) + np.arange(rng.integers(6, 9)) / 2)
    grid = np.linspace(-1, 1, rng.integers(6, 11)) + rng.uniform(-0.3, 0.3)
    rows = []
    for alpha in place + rng.uniform(1, 2) * fugacity * grid:
        running = solved.anderson_yuval(alpha, fugacity, np.log(betas))
        square = 2 * (running - np.log(running) - alpha + np.log(alpha)) + fugacity**2
        scaled = running * (1 + mixing * square) + regular * fugacity / betas
        model = {"kind": "spin-boson", "s": 1, "h_x": fugacity, "alpha": alpha}
        rows += [
            (model | {"beta": beta}, each * beta / 4 / alpha)
            for beta, each in zip(betas, scaled, strict=True)
            if each > 0.1
        ]
    return Solved(rows, "chi_z", KOSTERLITZ, place)


def vortex_lattice(rng):
    """A ratio that follows the running stiffness, with a correction that makes the curves cross."""
    fugacity, sizes, rows = rng.uniform(0.2, 0.5), _sizes(rng, 8), []
    place, level = solved.anderson_yuval_line(fugacity), rng.uniform(1, 3)
    correction, omega = rng.uniform(0.1, 0.4), rng.uniform(0.8, 2)
    for alpha in place + fugacity * (np.linspace(-1, 0.6, rng.integers(8, 13))):
        running = solved.anderson_yuval(alpha, fugacity, np.log(sizes))
        for length, stiffness in zip(sizes, running, strict=True):
            odds = level * stiffness * (1 - correction * (length / 8) ** -omega)
            rows += [({"length": length, "beta": length, "alpha": alpha}, odds / (1 + odds))] * (
                odds > 0
            ).item()
    return Solved(rows, "correlation_ratio", KOSTERLITZ, place)


# How many tables each set has of each model, by what is true of it.
TUNING = {
    CONTINUOUS: {ring: 15, curie_weiss: 15, blume_capel: 15},
    FIRST_ORDER: {potts: 15, two_phases: 15, steep_blume_capel: 15},
    KOSTERLITZ: {ohmic_spin: 15, vortex_lattice: 10},
    "rounded": {biased_ring: 10, biased_curie_weiss: 15, biased_blume_capel: 10},
    "none": {warm_ring: 10, ring_off_its_transition: 5, hot_curie_weiss: 5},
}
JUDGING = {
    CONTINUOUS: {ring: 35, curie_weiss: 15, blume_capel: 15, four_spins: 25},
    FIRST_ORDER: {potts: 15, two_phases: 20, steep_blume_capel: 15, steep_four_spins: 20},
    KOSTERLITZ: {ohmic_spin: 30, vortex_lattice: 10},
    "rounded": {
        biased_ring: 15,
        biased_curie_weiss: 10,
        biased_blume_capel: 10,
        biased_four_spins: 20,
    },
    "none": {warm_ring: 20, ring_off_its_transition: 10, hot_blume_capel: 10, hot_four_spins: 15},
}


def noisy_table(model, seed, path):
    """Writes the table, and returns what is true of it."""
    rng = np.random.default_rng([seed, *model.__name__.encode()])
    table = model(rng)
    precision, name = 10 ** rng.uniform(-3.7, -2.7), table.observable
    size = "length" if "length" in table.rows[0][0] else "beta"
    lines = [[*table.rows[0][0], name, f"{name}_error"]]
    for point, value in table.rows:
        growth = (point[size] / table.rows[0][0][size]) ** (0.3 if size == "length" else 0.25)
        scale = 0.4 * value if name == "chi_z" else max(1.0, abs(value))
        error = precision * growth * scale * rng.uniform(0.7, 1.4)
        lines.append([*point.values(), value + error * rng.normal(), error])
    path.write_text("\n".join(",".join(map(str, line)) for line in lines))
    return table
