"""Measured values as a fit takes them: one row for each observable at each point."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.noise import Datum, joint_correlation
from sbqmc_mpi.critical.data.pooling import Neighbours
from sbqmc_mpi.critical.data.scaling import Scaling
from sbqmc_mpi.critical.evidence.smoothing import MOST_POINTS, Axis


class Places(NamedTuple):
    position: Array  # the coupling, on its natural axis
    size: Array
    aspect: Array  # the logarithm of β over what the family's rule gives
    channel: Array  # the number of the observable

    @classmethod
    def on_the_rule(cls, position: Array, size: Array | float) -> "Places":
        """Returns those of the first observable."""
        zeros = np.zeros(len(position), int)
        return cls(position, size + 0.0 * zeros, 0.0 * zeros, zeros)


class Points(NamedTuple):
    position: Array
    size: Array
    aspect: Array
    channel: Array
    value: Array  # scaled, and for some observables a logarithm
    error: Array
    member: Array  # its position in the data
    correlation: Any  # a sparse matrix

    @property
    def places(self) -> Places:
        return Places(*self[:4])

    @property
    def is_first_on_the_rule(self) -> Array:
        """Marks those of the first observable whose β follows the family's rule."""
        return (self.channel == 0) & (self.aspect == 0)

    def subset(self, kept: Array) -> "Points":
        *columns, correlation = self
        return Points._make([*(each[kept] for each in columns), correlation[kept][:, kept]])

    @property
    def _ranks(self) -> tuple[Array, Array]:
        """Returns the number of each row's curve, and its own number along that."""
        curve = np.unique(np.c_[self.size, self.aspect, self.channel], axis=0, return_inverse=True)[
            1
        ]
        order = np.lexsort((self.position, curve))
        return curve, np.argsort(order) - np.searchsorted(curve[order], curve)

    @property
    def _groups(self) -> Array:
        """Numbers runs of neighbours, so that no curve has more than a fit can afford."""
        curve, rank = self._ranks
        run = rank // (1 + np.bincount(curve)[curve] // MOST_POINTS)
        return np.unique(np.c_[curve, run], axis=0, return_inverse=True)[1]

    @property
    def thinned(self) -> "Points":
        return self.subset(np.sort(np.unique(self._groups, return_index=True)[1]))

    def averaged(self, residuals: Array, is_suspect: Array) -> "Points":
        """One row stands for each run of neighbours: a suspect one, if there is any.

        It takes their mean residual from a rough fit. Their mean value would flatten a bend.
        """
        group, weights = self._groups, self.error**-2.0
        weights /= np.bincount(group, weights)[group]
        order = np.lexsort((~is_suspect, group))
        kept = order[np.unique(group[order], return_index=True)[1]]
        mixing = sparse.csr_array((weights * self.error, (group, np.arange(len(group)))))
        covariance = mixing @ self.correlation @ mixing.T
        error = np.sqrt(covariance.diagonal())
        return self.subset(kept)._replace(
            value=(self.value - residuals)[kept] + np.bincount(group, weights * residuals),
            error=error,
            correlation=sparse.csr_array(covariance / error / error[:, None]),
        )

    @property
    def spikes(self) -> list[int]:
        """Returns the row of each curve without which that is smoothest, the worst first."""

        def roughness(rows: Array) -> float:
            x, y = self.position[rows], self.value[rows]
            between = y[:-2] + (y[2:] - y[:-2]) * np.diff(x[:-1]) / (x[2:] - x[:-2])
            return float(np.max(abs(y[1:-1] - between)) + np.median(self.error[rows]))

        curve, gains = self._ranks[0], {}
        for rows in (np.flatnonzero(curve == each) for each in np.unique(curve)):
            rows = rows[np.unique(self.position[rows], return_index=True)[1]]
            if len(rows) > 3:
                without = {row: roughness(rows[rows != row]) for row in rows}
                spike = min(without, key=without.__getitem__)
                gains[int(spike)] = roughness(rows) / without[spike]
        return sorted(gains, key=gains.__getitem__, reverse=True)

    def tied(self, factor: float) -> "Points":
        """Gives each curve a correlation that falls by this factor from row to row."""
        curve, rank = self._ranks
        members = sparse.csr_array((np.ones(len(curve)), (np.arange(len(curve)), curve)))
        i, j = (members @ members.T).nonzero()
        return self._replace(
            correlation=sparse.csr_array((factor ** abs(rank[i] - rank[j]), (i, j)))
        )

    def whitening(self, slack: Array) -> tuple[sparse.csr_array, float]:
        """Returns a matrix that gives the rows independent errors of 1, and ln of the determinant
        of their errors. Blocks of one size are handled together."""
        labels = connected_components(self.correlation != 0, directed=False)[1]
        sizes, order = np.bincount(labels)[labels], np.argsort(labels, kind="stable")
        entries, log_volume = [], 0.0
        for size in np.unique(sizes):
            rows = order[sizes[order] == size].reshape(-1, size)
            i, j = np.broadcast_arrays(rows[:, :, None], rows[:, None, :])
            covariance = np.reshape(np.asarray(self.correlation[i.ravel(), j.ravel()]), i.shape)
            covariance = covariance * self.error[i] * self.error[j] + np.eye(size) * slack[i] ** 2
            root = np.linalg.cholesky(covariance)
            entries.append([each[i >= j] for each in (np.linalg.inv(root), i, j)])
            log_volume += np.log(np.diagonal(root, axis1=1, axis2=2)).sum()
        values, *indices = np.hstack(entries)
        return sparse.csr_array((values, np.array(indices, int))), log_volume


class _Rows(NamedTuple):
    """One point's observables as they are fitted. A value of NaN is left out."""

    channel: Array
    value: Array
    bend: Array  # f''/f'², of the function f that has made the value
    covariance: Array
    distrust: Array

    @property
    def unbiased(self) -> Array:
        """Takes off what noise adds to a bent function, on average."""
        return self.value - self.bend * np.diag(self.covariance) / 2

    @property
    def widened(self) -> Array:
        """Distrust adds noise of its own. Scaling an error would claim a false correlation."""
        more = np.sqrt(self.distrust**2 - 1)
        return self.covariance * (1 + np.outer(more, more))


def _rows(scaling: Scaling, datum: Datum) -> _Rows:
    members = {scaling.observable: datum, **datum.others}
    channel, value, error, bend = np.transpose([_row(scaling, *each) for each in members.items()])
    mixing = datum.parts[0] * error[:, None]
    distrust = np.array([each.distrust for each in members.values()])
    # A table does not say how its columns are correlated. This bounds any correlation.
    caution = 1 if datum.knows_its_covariance else len(members)
    return _Rows(channel, value, bend, caution * mixing @ mixing.T, distrust)


def _row(scaling: Scaling, name: str, datum: Datum) -> tuple[int, float, float, float]:
    """Returns the observable's number, and its value, error and bend."""
    if name not in scaling.channels:
        return 0, np.nan, 1.0, 0.0
    value, error, bend, is_resolved = scaling.natural(name, datum)
    channel = [*scaling.channels].index(name)
    return (channel, value, error, bend) if is_resolved else (channel, np.nan, 1.0, 0.0)


def _pooled(scaling: Scaling, places: Array, rows: list[_Rows]) -> list[_Rows]:
    """Takes the noise of each point from its neighbours too, where they measure the same."""
    curves, data, pooled = defaultdict(list), scaling.data, list(rows)
    for member in np.argsort(places[:, 0], kind="stable"):
        if data[member].sweeps and np.isfinite(places[member, 0]):
            fitted = np.isfinite(rows[member].value)
            curves[*places[member, 1:], *data[member].others, *fitted].append(member)
    for members in (each for each in curves.values() if len(each) > 1):
        sweeps = np.array([data[member].sweeps for member in members])
        tau = np.median([np.fmax(data[member].tau_int, 0.5) for member in members])
        own = np.array([rows[member].covariance for member in members]) * sweeps[:, None, None]
        fitted = np.isfinite(rows[members[0]].value)
        if not fitted.any():
            continue
        variances = np.diagonal(own, axis1=1, axis2=2)[:, fitted]
        neighbours = Neighbours(places[members, 0], sweeps / (2 * tau), variances)
        covariances = neighbours.covariances(own) / sweeps[:, None, None]
        # Whether an error counts as reliable depends on the noise too, so the neighbours vote.
        distrusts = neighbours.mean(np.array([rows[each].distrust for each in members])).round()
        for member, covariance, distrust in zip(members, covariances, distrusts, strict=True):
            pooled[member] = rows[member]._replace(covariance=covariance, distrust=distrust)
    return pooled


def points_of(scaling: Scaling) -> tuple[Axis, Points]:
    data = scaling.data
    couplings = np.array([datum.parameters[scaling.coupling] for datum in data], float)
    axis = Axis.spanning(couplings[couplings != 0])
    with np.errstate(divide="ignore"):
        sizes, aspects = [*map(scaling.size_of, data)], [*map(scaling.aspect_of, data)]
        places = np.c_[axis.position(couplings), sizes, aspects]
    rows = _pooled(scaling, places, [_rows(scaling, datum) for datum in data])
    errors = [np.sqrt(np.diag(own.widened)) for own in rows]
    within = [own.widened / np.outer(e, e) for own, e in zip(rows, errors, strict=True)]
    member = np.repeat(np.arange(len(data)), [*map(len, errors)])
    channel = np.concatenate([own.channel for own in rows]).astype(int)
    value, error = np.concatenate([own.unbiased for own in rows]), np.concatenate(errors)
    at = Places._make([*places[member].T, channel])
    points = Points(*at, value, error, member, joint_correlation(data, within))
    return axis, points.subset(np.isfinite(points.position + value))
