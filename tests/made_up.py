"""Made-up scaling data with a known answer. It shares no code with the analyses."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from sbqmc_mpi.critical.data.noise import Datum

KINDS = ("fast", "slow", "mean-field", "uneven", "ladders", "lattice")
ABSENT = (
    "apart",
    "near miss",
    "touching",
    "hot crossing",
    "stable",
    "outside",
    "flat",
    "crossover",
)
SWEEPS = np.arange(129.0)


@dataclass
class Case:
    data: list
    observable: str
    alpha_c: float | None = None
    inverse_nu: float | None = None


def _sign(rng):
    return rng.choice([-1, 1])


def _own_form(rng, inverse_nu, regular, omega, strength):
    """Low polynomials with additive corrections, in the reduced coupling and the relative size."""
    c2, c3, g2, b1 = rng.uniform(-0.5, 0.5, 4)
    b = rng.uniform(-0.15, 0.15)

    def value(t, size):
        x = 1.2 * t * (1 + g2 * t) * size**inverse_nu
        correction = strength * size**-omega * (1 + 2 * b1 * x)
        return 1 + x + c2 * x**2 + c3 * x**3 + b * (1 + t) * size**-regular + correction

    return value


def _resummed_form(rng, inverse_nu, regular, omega, strength):
    """A saturating function, whose height, width and centre all follow a running coupling."""
    bend, width, shift = rng.uniform(0.4, 0.8), *rng.uniform(-1, 1, 2)
    skew, b = rng.uniform(-0.6, 0.6), rng.uniform(-0.15, 0.15)

    def value(t, size):
        running = 1 / (1 - strength * size**-omega)
        x = 1.2 * np.log1p(t) * size**inverse_nu * running**width + shift * (running - 1) / 2
        step = bend * (np.tanh(x / bend + skew) - np.tanh(skew))
        return running * np.exp(step) + b * np.exp(t) * size**-regular

    return value


def _flow_form(rng, inverse_nu, regular, omega, strength):
    """A coupling that flows between a stable and a critical fixed point."""
    stable, b = rng.uniform(0.2, 0.6), rng.uniform(-0.15, 0.15)

    def value(t, size):
        def rate(_, u):
            return inverse_nu * (u - 1) * (u - stable) / (1 - stable) * 3 / (2 + u)

        start = 1 + 1.1 * t + 0.2 * t * t
        u = solve_ivp(rate, (0, np.log(size) + 1e-12), start, rtol=1e-9, atol=1e-12).y[:, -1]
        return u * (1 + strength * size**-omega) + b * (1 + t) * size**-regular

    return value


def _measure(rng, parameters, values, errors, shared=0.0):
    """With `shared`, neighbours' noise is correlated as along a ladder."""
    if not shared:
        noisy = values + errors * rng.normal(size=len(values))
        return [Datum(*row) for row in zip(parameters, noisy, errors, strict=True)]
    steps = rng.normal(size=(len(values), len(SWEEPS) - 1))
    for rung in range(1, len(values)):
        steps[rung] = shared * steps[rung - 1] + np.sqrt(1 - shared**2) * steps[rung]
    means = steps.mean(axis=1, keepdims=True)
    walks = np.c_[np.zeros(len(values)), np.cumsum(steps - means, axis=1)]
    noisy = values + errors * means[:, 0] * np.sqrt(steps.shape[1])
    name = f"ladder {parameters[0]['beta']}"
    rows = zip(parameters, noisy, errors, walks, strict=True)
    return [Datum(p, y, error, {name: np.array([SWEEPS, walk])}) for p, y, error, walk in rows]


def _grid(rng, uneven):
    """In units of the window's half-width."""
    if not uneven:
        return np.linspace(-1, 1, rng.integers(5, 10)) + rng.uniform(-0.15, 0.15)
    coarse = np.array([-2, -1, 1.2, 2.5]) * rng.uniform(0.8, 1.2, 4)
    return np.sort(
        np.r_[coarse, rng.uniform(-0.3, 0.3) + 0.12 * rng.normal(size=rng.integers(3, 7))]
    )


def with_transition(kind, seed):
    """Odd seeds use forms that are not the fit's own."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    alpha_c, s = rng.uniform(0.1, 2), rng.uniform(0.6, 0.9)
    inverse_nu, power, observable = rng.uniform(0.1, 0.55), s, "chi_xy"
    omega, strength = rng.uniform(0.8, 1.6), _sign(rng) * rng.uniform(0.02, 0.2)
    sizes = 10 ** (rng.choice([1, 1.5, 2]) + np.arange(rng.integers(7, 10)) / 2)
    if kind == "slow":
        omega, strength = rng.uniform(0.2, 0.45), _sign(rng) * rng.uniform(0.05, 0.3)
    if kind == "mean-field":
        s, inverse_nu, power, observable = rng.uniform(0.1, 0.4), 0.5, 0.5, "chi_z"
        omega = 0.5 - s
    if kind == "lattice":
        inverse_nu, power, observable = rng.uniform(0.7, 1.6), 0.0, "binder"
        omega, sizes = rng.uniform(0.7, 1.5), np.array([8, 12, 16, 24, 32, 48, 64, 96])
    slow_flow = inverse_nu < 0.3 and seed % 4 == 3
    form = _own_form if seed % 2 == 0 else _flow_form if slow_flow else _resummed_form
    value = form(rng, inverse_nu, 2.0 if kind == "lattice" else power, omega, strength)

    precision, data = 10 ** rng.uniform(-3.7, -2.7), []
    for size in sizes:
        relative = size / sizes[0]
        t = min(0.2, 0.35 * relative**-inverse_nu) * _grid(rng, kind == "uneven")
        alphas = alpha_c * (1 + t)
        values = 0.3 * value(t, relative) * size**power
        if kind == "lattice":
            points = [{"h_x": h, "length": int(size), "beta": float(size)} for h in alphas]
        else:
            points = [{"alpha": alpha, "s": s, "beta": size} for alpha in alphas]
            values /= 1 if kind == "mean-field" else alphas
        errors = abs(values) * precision * relative**0.15 * rng.uniform(0.7, 1.4, len(t))
        shared = rng.uniform(0.6, 0.95) if kind == "ladders" else 0.0
        data += _measure(rng, points, values, errors, shared)
    return Case(data, observable, alpha_c, s if kind == "mean-field" else inverse_nu)


def without_transition(kind, seed):
    """A coupling u = α T^s χ whose flow has no critical fixed point in the range."""
    rng = np.random.default_rng([100 + ABSENT.index(kind), seed])
    s, speed, precision = (
        rng.uniform(0.55, 0.85),
        rng.uniform(0.1, 0.3),
        10 ** rng.uniform(-3.5, -2),
    )
    sizes = 10 ** (1 + np.arange(0, rng.integers(7, 11), rng.choice([1, 2])) / 2)
    least = {"apart": rng.uniform(0.02, 0.1), "touching": 0.0}.get(kind, 10 ** rng.uniform(-4, -2))
    background = rng.uniform(0.03, 0.2) if kind == "hot crossing" else -rng.uniform(0, 0.1)
    low, high = rng.uniform(0.1, 0.6), rng.uniform(1.4, 2.5)

    def rate(_, u):
        if kind == "stable":
            return -speed * u * (u - 1) / (1 + u)
        if kind == "outside":
            return speed * u * (u - 0.9 * low) / (1 + u)
        if kind == "flat":
            return 0 * u
        return u * (least + speed * (u - 1) ** 2) / (1 + u * u) * 2

    count, data = rng.integers(6, 14), []
    grid = np.geomspace(low, high, count) if seed % 2 else np.linspace(low, high, count)
    for size in sizes:
        alphas = grid
        if seed % 3 == 0:  # a fine scan where the curves come closest
            alphas = np.sort(np.r_[grid, rng.uniform(0.9, 1.1) + np.linspace(-0.03, 0.03, 5)])
        elif seed % 3 == 1:
            alphas = grid * rng.uniform(0.95, 1.05)
        if kind == "crossover":  # a free spin below a scale that falls with α, and never vanishes
            u = alphas * size ** (1 - s) / (1 + size * np.exp(-5 * alphas) / 3) / 4
        else:
            times = 0, np.log(size / sizes[0]) + 1e-12
            u = solve_ivp(rate, times, alphas, rtol=1e-9, atol=1e-12).y[:, -1]
            u = u + background * alphas * (size / sizes[0]) ** -s
        values = 0.2 * u / alphas * size**s
        points = [{"alpha": alpha, "s": s, "beta": size} for alpha in alphas]
        data += _measure(rng, points, values, values * precision * (size / sizes[0]) ** 0.1)
    return Case(data, "chi_xy")


def as_table(path, *cases):
    names = [*cases[0].data[0].parameters, cases[0].observable, f"{cases[0].observable}_error"]
    rows = [[*d.parameters.values(), d.mean, d.error] for case in cases for d in case.data]
    path.write_text("\n".join(",".join(map(str, row)) for row in [names, *rows]))
    return path
