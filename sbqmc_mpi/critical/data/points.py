"""Measured values as a fit takes them: one row for each observable at each point."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.noise import Datum, joint_correlation
from sbqmc_mpi.critical.data.scaling import Scaling
from sbqmc_mpi.critical.evidence.smoothing import Axis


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

    def whitening(self, slack: Array) -> tuple[Callable[[Array], Array], float]:
        """Returns a map that gives columns over the rows independent errors of 1, and the
        logarithm of the covariance's determinant. Blocks of one size are handled together."""
        labels = connected_components(self.correlation != 0, directed=False)[1]
        sizes, order = np.bincount(labels)[labels], np.argsort(labels, kind="stable")
        blocks, volume = [], 0.0
        for size in np.unique(sizes):
            rows = order[sizes[order] == size].reshape(-1, size)
            i, j = np.broadcast_arrays(rows[:, :, None], rows[:, None, :])
            covariance = np.reshape(np.asarray(self.correlation[i.ravel(), j.ravel()]), i.shape)
            covariance = covariance * self.error[i] * self.error[j] + np.eye(size) * slack[i] ** 2
            root = np.linalg.cholesky(covariance)
            blocks.append((rows, np.linalg.inv(root)))
            volume += 2 * np.log(np.diagonal(root, axis1=1, axis2=2)).sum()

        def whiten(columns: Array) -> Array:
            white = np.empty(columns.shape)
            for rows, inverse in blocks:
                product = np.multiply if rows.shape[1] == 1 else np.matmul
                white[..., rows, :] = product(inverse, columns[..., rows, :])
            return white

        return whiten, volume


def _row(scaling: Scaling, name: str, datum: Datum) -> tuple[int, float, float]:
    """Returns the observable's number, and its value and error as they are fitted."""
    channel, known = [*scaling.channels].index(name), scaling.channels[name]
    value, error = scaling.scaled(name, datum)
    if not known.is_logarithm:
        return channel, value, error
    rest = 1 - value if known.is_bounded else 1.0
    if value < 2 * error or (known.is_bounded and rest < 2 * error):
        return channel, np.nan, 0.0
    return channel, np.log(value / rest), error / (value * rest)


def points_of(scaling: Scaling) -> tuple[Axis, Points]:
    couplings = np.array([datum.parameters[scaling.coupling] for datum in scaling.data], float)
    axis, rows = Axis.spanning(couplings[couplings != 0]), []
    for member, datum in enumerate(scaling.data):
        place = couplings[member], scaling.size_of(datum), scaling.aspect_of(datum)
        # A table does not say how its columns are correlated. This bounds any correlation.
        caution = 1.0 if datum.noise else np.sqrt(1 + len(datum.others))
        for name, own in {scaling.observable: datum, **datum.others}.items():
            is_fitted = name in scaling.channels
            channel, value, error = _row(scaling, name, own) if is_fitted else (0, np.nan, 0.0)
            rows.append((*place, channel, value, error * own.distrust * caution, member))
    coupling, size, aspect, channel, value, error, member = np.transpose(rows)
    with np.errstate(divide="ignore"):
        places = Places(axis.position(coupling), size, aspect, channel.astype(int))
    points = Points(*places, value, error, member.astype(int), joint_correlation(scaling.data))
    return axis, points.subset(np.isfinite(points.position + value) & (error > 0))
