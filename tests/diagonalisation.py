"""Exact diagonalisation of a small campaign point. It shares no code with the package."""

from functools import reduce
from itertools import combinations, product

import numpy as np
from scipy import sparse
from site_graphs import SiteGraph

AXES_OF = {"spin-boson": "z", "two-bath": "xy", "bose-kondo": "xyz", "jaynes-cummings": "-"}


def spin_matrices(spin):
    m = np.arange(spin, -spin - 1, -1)
    raising = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), 1)
    return {"x": (raising + raising.T) / 2, "y": (raising - raising.T) / 2j, "z": np.diag(m)}


def on_sites(campaign, key, count):
    """The spins, or the factors on a field or on α."""
    values = [campaign["model"].get("spin", 0.5) if key == "spin" else 1.0] * count
    for table in campaign.get("sites", ()):
        at = table.get("at", range(count))
        for site in range(["even", "odd"].index(at), count, 2) if isinstance(at, str) else at:
            values[site] = table.get(key, values[site])
    return np.array(values)


def modes(campaign, graph):
    """(axis, ω, γ √α, the coupling to each site) for every oscillator."""
    model, bath = campaign["model"], campaign.get("bath", {"omega": [], "gamma": []})
    if bath.get("shared"):
        patterns = [np.array(bath.get("profile", [1.0] * graph.n)) / np.sqrt(graph.n)]
    elif "decay" in bath:
        values, vectors = np.linalg.eigh((1 + graph.distances) ** -bath["decay"])
        patterns = (vectors * np.sqrt(values)).T
    else:
        patterns = np.eye(graph.n)
    patterns = [
        each for each in patterns * np.sqrt(on_sites(campaign, "alpha", graph.n)) if any(each)
    ]
    found = []
    for axis in AXES_OF.get(model["kind"], "xyz"):
        alpha = next(model[key] for key in (f"alpha_{axis}", "alpha_xy", "alpha") if key in model)
        own = bath | bath.get(axis, {}) | (bath.get("xy", {}) if axis in "xy" else {})
        for (omega, gamma), pattern in product(
            zip(own["omega"], own["gamma"], strict=True), patterns
        ):
            found += [(axis, omega, gamma * np.sqrt(alpha), pattern)] if alpha else []
    return found


def oscillators(count, most):
    """Annihilators on the states with at most `most` quanta in all."""
    states = [s for s in product(range(most + 1), repeat=count) if sum(s) <= most]
    index = {state: k for k, state in enumerate(states)}
    lowering = [sparse.lil_array((len(states),) * 2) for _ in range(count)]
    for (k, state), q in product(enumerate(states), range(count)):
        if state[q]:
            lowering[q][index[(*state[:q], state[q] - 1, *state[q + 1 :])], k] = np.sqrt(state[q])
    return lowering, len(states)


class Exact:
    def __init__(self, campaign, most_quanta=7, twist=None):
        self.beta, self.campaign = campaign["run"]["beta"], campaign
        self.graph = graph = SiteGraph(campaign.get("lattice"))
        self.bonds, self.modes = graph.bonds, modes(campaign, graph)
        self.n = n = graph.n
        lowering, size = oscillators(len(self.modes), most_quanta)

        self.spins = on_sites(campaign, "spin", n)
        matrices = [spin_matrices(each) for each in self.spins]
        states = [len(each["z"]) for each in matrices]

        def spin(axis, site):
            factors = [matrices[k][axis] if k == site else np.eye(states[k]) for k in range(n)]
            return sparse.kron(reduce(np.kron, factors), sparse.eye(size), format="csr")

        self.s = s = {axis: [spin(axis, site) for site in range(n)] for axis in "xyz"}
        lowered = [x - 1j * y for x, y in zip(s["x"], s["y"], strict=True)]
        r = campaign["model"].get("counter_rotating", 0)
        s["-"] = [op + r * op.conj().T for op in lowered]
        self.a = [sparse.kron(sparse.eye(np.prod(states)), a, format="csr") for a in lowering]
        zero = 0 * s["z"][0]
        self.spin = sum(
            -campaign["model"].get(f"h_{axis}", 0) * factor * op
            for axis in "xyz"
            for factor, op in zip(on_sites(campaign, f"h_{axis}", n), s[axis], strict=True)
        )
        self.spin = self.spin + campaign["model"].get("d_z", 0) * sum(z @ z for z in s["z"])
        for number, (i, j, j_xy, j_z) in enumerate(self.bonds):
            phase = 1 if twist is None else np.exp(1j * twist @ graph.bond_vectors[number])
            hop = phase * j_xy / 2 * lowered[i].conj().T @ lowered[j]
            self.spin = self.spin + hop + hop.conj().T + j_z * s["z"][i] @ s["z"][j]
        self.bath, self.coupling = zero, zero
        for a, (axis, omega, gamma, pattern) in zip(self.a, self.modes, strict=True):
            emission = gamma * a.T @ sum(g * op for g, op in zip(pattern, s[axis], strict=True))
            self.bath = self.bath + omega * a.T @ a
            self.coupling = self.coupling + emission + emission.conj().T

        energies, self.states = np.linalg.eigh((self.spin + self.bath + self.coupling).toarray())
        self.energies = energies - energies[0]
        boltzmann = np.exp(-self.beta * self.energies)
        self.z, self.p = boltzmann.sum(), boltzmann / boltzmann.sum()
        self.free_energy = energies[0] - np.log(self.z) / self.beta
        self.density = (self.states * self.p) @ self.states.conj().T

    @property
    def waves(self):
        waves = {"uniform": np.ones(self.n), "staggered": self.graph.signs}
        order = self.campaign.get("measure", {}).get("order")
        return waves | ({"order": self.graph.wave(order)} if order else {})

    def mean(self, operator):
        return operator.multiply(self.density.T).sum().real

    def lines(self, operator):
        """|⟨m|O|n⟩|², from which ⟨O†(τ) O(0)⟩ follows."""
        return abs(self.states.conj().T @ (operator @ self.states)) ** 2

    def at_time(self, lines, tau):
        late, early = np.exp(-tau * self.energies), np.exp((tau - self.beta) * self.energies)
        return late @ lines @ early / self.z

    def at_frequency(self, lines, omega):
        gaps = self.energies[:, None] - self.energies - 1j * omega
        level = abs(gaps) < 1e-7
        response = (self.p - self.p[:, None]) / np.where(level, 1, gaps)
        return np.sum(lines * np.where(level, self.beta * self.p, response)).real

    def solve(self, measured):
        """Every observable, and the curves on the grids of a measured point."""
        n, beta = self.n, self.beta
        b = beta * np.array([omega for _, omega, _, _ in self.modes])
        variance = self.p @ self.energies**2 - (self.p @ self.energies) ** 2
        scalars = {
            "energy_spin": self.mean(self.spin) / n,
            "energy_coupling": self.mean(self.coupling) / n,
            "energy_bath": (self.mean(self.bath) - np.sum(b / np.expm1(b)) / beta) / n,
            "specific_heat": (beta**2 * variance - np.sum((b / 2 / np.sinh(b / 2)) ** 2)) / n,
            "photon_number": sum(self.mean(a.T @ a) for a in self.a) / n,
        }
        parts = {axis: self._component(axis, measured) for axis in "xyz"}
        parts["xy"] = {key: (parts["x"][key] + parts["y"][key]) / 2 for key in parts["x"]}
        for axis in ("x", "y", "z", "xy"):  # that of the plane is only given where x is like y
            if f"binder_{axis}" in measured.observables:
                scalars[f"binder_{axis}"] = self.binder(axis[0])
        scalars["energy"] = sum(scalars[f"energy_{part}"] for part in ("spin", "coupling", "bath"))
        scalars |= self.of_sites()
        curves = self._propagators(measured.curves["chi_x"].grid)
        for axis, part in parts.items():
            part["r"] = part["chi curve"][1] / part["chi"]
            part["c_ratio"] = part["c_half"] / part["c curve"][-2]
            for order in self.waves if "near uniform" in part else ():
                part[f"correlation_ratio_{order}"] = (
                    1 - part[f"near {order}"] / part[f"structure_{order}"]
                )
                static = part[f"chi_{order}"]
                part[f"chi_ratio_{order}"] = 1 - part[f"chi near {order}"] / static
                part[f"r_{order}"] = part[f"chi first {order}"] / static
            for key, value in part.items():
                (curves if "curve" in key else scalars)[f"{key.removesuffix(' curve')}_{axis}"] = (
                    value
                )
        return scalars, curves

    def reduced(self, *sites):
        """The state of some spins, by a partial trace."""
        sizes = [round(2 * spin + 1) for spin in self.spins]
        rows = list(range(self.n + 1))
        columns = [k + self.n + 1 if k in sites else k for k in rows]
        tensor = self.density.reshape(*sizes, -1, *sizes, len(self.p) // np.prod(sizes))
        state = np.einsum(tensor, rows + columns, [*sites, *(columns[k] for k in sites)])
        return state.reshape(np.prod([sizes[k] for k in sites]), -1)

    def of_sites(self):
        sites = sorted({i % self.n for i in self.campaign.get("measure", {}).get("sites", ())})
        found = {}
        for i in sites:
            lines = {axis: self.lines(self.s[axis][i]) for axis in "xyz"}
            for axes in ("x", "y", "z", "xy"):
                own = sum(lines[axis] for axis in axes) / len(axes)
                found[f"site{i}_m_{axes}"] = np.mean([self.mean(self.s[a][i]) for a in axes])
                found[f"site{i}_chi_{axes}"] = self.at_frequency(own, 0)
                found[f"site{i}_c_half_{axes}"] = self.at_time(own, self.beta / 2)
            weights = np.linalg.eigvalsh(self.reduced(i))
            found[f"site{i}_entanglement"] = -weights @ np.log(np.maximum(weights, 1e-300))
        for i, j in combinations(sites, 2):
            for a, b in product("xyz", repeat=2):
                found[f"pair{i}_{j}_{a}{b}"] = self.mean(self.s[a][i] @ self.s[b][j])
            if len(state := self.reduced(i, j)) == 4:
                flip = np.fliplr(np.diag([-1, 1, 1, -1]))
                roots = np.sort(abs(np.linalg.eigvals(state @ flip @ state.conj() @ flip)) ** 0.5)
                found[f"pair{i}_{j}_concurrence"] = max(roots[3] - roots[:3].sum(), 0)
        return found

    def binder(self, axis):
        """From Z in a field on the order, whose logarithm generates the cumulants."""
        along = [bond[3 if axis == "z" else 2] for bond in self.bonds if any(bond[2:])]
        antiferromagnet = along and min(along) > 0
        signs = self.graph.signs if antiferromagnet else np.ones(self.n)
        order = sum(sign * op for sign, op in zip(signs, self.s[axis], strict=True)).toarray()
        order = self.states.conj().T @ order @ self.states / self.n
        # In units of its own size, or the fourth moment of a tiny one would be lost to rounding.
        size = np.sqrt(self.at_frequency(abs(order) ** 2, 0) / self.beta)
        order /= max(2 * size, 0.05)
        fields = np.linspace(-1.5, 1.5, 11)
        spectra = [
            np.linalg.eigvalsh(h * order - np.diag(self.beta * self.energies)) for h in fields
        ]
        series = np.polynomial.polynomial.polyfit(fields, np.exp(spectra).sum(axis=1) / self.z, 10)
        return (2 * series[2]) ** 2 / (24 * series[4])

    def _component(self, axis, measured):
        spins, n = self.s[axis], self.n
        local = sum(map(self.lines, spins)) / n
        part = {
            "m": self.mean(sum(spins)) / n,
            "chi curve": np.array(
                [self.at_frequency(local, w) for w in measured.curves["chi_x"].grid]
            ),
            "c curve": np.array([self.at_time(local, tau) for tau in measured.curves["c_x"].grid]),
            "c_half": self.at_time(local, self.beta / 2),
        }
        part["chi"] = part["chi curve"][0]
        total = self.at_frequency(self.lines(sum(spins)), 0) / n
        part["chi_connected"] = total - self.beta * n * part["m"] ** 2
        if "lattice" not in self.campaign:
            return part
        equal = np.array([[self.mean(a @ b) for a in spins] for b in spins])
        twist = self.graph.longest_wave
        for order, sign in self.waves.items():
            total = sum(g * op for g, op in zip(sign, spins, strict=True))
            lines, near = (
                self.lines(total),
                sum(g * op for g, op in zip(sign * twist, spins, strict=True)),
            )
            part[f"chi_{order}"] = self.at_frequency(lines, 0) / n
            part[f"chi first {order}"] = self.at_frequency(lines, 2 * np.pi / self.beta) / n
            part[f"chi near {order}"] = self.at_frequency(self.lines(near), 0) / n
            part[f"structure_{order}"] = (sign @ equal @ sign.conj()).real / n
            part[f"near {order}"] = ((sign * twist) @ equal @ (sign * twist).conj()).real / n
        distances, momenta = (
            measured.curves[name].grid for name in ("correlation_x", "structure_x")
        )
        part["correlation curve"] = np.array(
            [equal[self.graph.are_apart_by(r)].mean() for r in distances]
        )
        part["structure curve"] = np.array(
            [np.sum(equal * self.graph.cosines(q)) / n for q in momenta]
        )
        return part

    def _propagators(self, frequencies):
        """Of each bath's lowest mode, less the free one; averaged over the sites' own baths."""
        curves = {}
        for axis in {mode[0] for mode in self.modes}:
            omega = min(mode[1] for mode in self.modes if mode[0] == axis)
            chosen = [
                a for a, mode in zip(self.a, self.modes, strict=True) if mode[:2] == (axis, omega)
            ]
            lines = sum(2 * self.lines(a.T) if axis == "-" else self.lines(a + a.T) for a in chosen)
            full = np.array([self.at_frequency(lines / len(chosen), w) for w in frequencies])
            name = "propagator" if axis == "-" else f"propagator_{axis}"
            curves[name] = full - 2 * omega / (omega**2 + frequencies**2)
        return curves


def stiffness(campaign, most_quanta, twist=0.01):
    """It is the mean over directions at right angles."""
    plain = Exact(campaign, most_quanta)
    directions = np.linalg.qr(plain.graph.vectors.T)[0].T
    twisted = np.mean([Exact(campaign, most_quanta, twist * d).free_energy for d in directions])
    return 2 * (twisted - plain.free_energy) / twist**2 / plain.n
