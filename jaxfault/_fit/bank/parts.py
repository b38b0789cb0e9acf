"""Learns which channels may fail together: those that predict each other far better than the rest predict them.

That holds for channels computed from one probe, which share its noise, and for redundant probes. All that is needed is
the covariance of a few terms of every channel, since its inverse gives the error of any set from all the others.
"""

import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Float64

from ..._execute.programs import compiled
from ..._linear.least_squares import dot
from ..._monitor.bank.dictionary import LAST_STEP, LEVEL, MEDIUM, QUICK, STEP
from .rows import Rows

# The three bands come first.
_TERMS = [STEP, MEDIUM, LEVEL, LAST_STEP, QUICK]
_RIDGE = 1e-5
# Gains are logarithms of the factor by which an error falls, averaged over the bands. Channels are twins if one gains
# this much from the other, or loses the second figure without it; and a part has to lose the third without its twins.
_TWINS, _INDISPENSABLE, _GAP = 1.1, 0.35, 0.4
# A channel is computed from another if it gains this much more from that one than from any besides its twins.
_CLEARLY_BETTER = 0.2
# A channel is in at most this many sets of twins.
_MOST_NESTED = 2


@compiled
def _covariance(
    columns: Float[Array, "column row"], sound: Float[Array, "column row"]
) -> Float[Array, "column column"]:
    """Rows that are odd as a whole, such as glitches and engine starts, weigh less."""
    weight = jnp.max(sound, axis=0)
    for last in (False, True):
        share = weight[None] * sound
        mean = jnp.sum(share * columns, axis=1, keepdims=True) / (jnp.sum(share, axis=1, keepdims=True) + 1e-9)
        centred = sound * (columns - mean)
        covariance = dot(centred * weight[None], centred.T) / jnp.sum(weight)
        if not last:
            size = jnp.sqrt(jnp.diag(covariance))[:, None] + 1e-12
            root = jnp.linalg.cholesky(covariance / size / size.T + 1e-3 * jnp.eye(len(size)))
            oddness = jnp.mean(jax.scipy.linalg.solve_triangular(root, centred / size, lower=True) ** 2, axis=0)
            weight = weight / jnp.maximum(oddness, 0.5)
    return covariance  # pyright: ignore[reportPossiblyUnboundVariable]


class Dependence:
    """How well the channels predict each other, linearly and on the training flights."""

    def __init__(self, rows: Rows, channels: int) -> None:
        columns = rows.terms[:channels, _TERMS].reshape(channels * len(_TERMS), -1)
        sound = rows.usable[:channels].reshape(channels, -1).repeat(len(_TERMS), axis=0).astype(np.float32)
        covariance = np.asarray(_covariance(columns, sound), np.float64)
        self._size = np.sqrt(np.diag(covariance)) + 1e-12
        self._correlation = covariance / self._size[:, None] / self._size[None]
        np.fill_diagonal(self._correlation, 1 + _RIDGE)
        self._precision = np.linalg.inv(self._correlation)

    def unexplained(self, members: Sequence[int]) -> Float64[np.ndarray, "term term"]:
        """The covariance of the members' terms, given all other channels."""
        return np.linalg.inv(self._precision[np.ix_(*[self._columns(members)] * 2)])

    def gain_from_outside(self, members: Sequence[int]) -> Float64[np.ndarray, " member"]:
        return _gain(np.diag(self.unexplained(members)).reshape(len(members), -1))

    def gain_from(self, channel: int, other: int) -> float:
        own, given = self._columns([channel]), self._columns([other])
        cross = self._correlation[np.ix_(given, own)]
        explained = np.sum(cross * np.linalg.solve(self._correlation[np.ix_(given, given)], cross), axis=0)
        return float(_gain(1 + _RIDGE - explained))

    def coupling(self, members: Sequence[int]) -> Float64[np.ndarray, "lead member 2"]:
        """How each member's level follows another's level and step, while the channels outside stay as they are."""
        size = self._size[self._columns(members)]
        covariance = self.unexplained(members) * size[:, None] * size[None]
        levels, steps = (np.arange(len(members)) * len(_TERMS) + _TERMS.index(term) for term in (LEVEL, STEP))
        leads = np.stack([levels, steps], axis=1)
        return np.array([np.linalg.solve(covariance[np.ix_(i, i)], covariance[np.ix_(i, levels)]).T for i in leads])

    def _columns(self, members: Sequence[int]) -> np.ndarray:
        return (np.array(members)[:, None] * len(_TERMS) + np.arange(len(_TERMS))).ravel()


def _gain(variances: Float64[np.ndarray, "*member term"]) -> Float64[np.ndarray, "*member"]:
    return -np.log(np.maximum(variances[..., :3], _RIDGE)).mean(axis=-1) / 2


def learn_parts(dependence: Dependence, channels: Sequence[int]) -> list[tuple[int, ...]]:
    """Sets of twins, each with the channels that are computed from it."""
    gains = {(a, b): dependence.gain_from(a, b) for a, b in itertools.permutations(channels, 2)}
    twins = _twins(dependence, channels, gains)
    sources = {a: _source({b: gains[a, b] for b in channels if b != a}, twins) for a in channels}
    derived: dict[tuple[int, ...], list[int]] = {}
    for channel, source in sources.items():
        # A channel that others are computed from is a measurement in its own right.
        if source and not any(channel in each for each in sources.values()):
            derived.setdefault(source, []).append(channel)
    # A set with what is computed from it stands for both, since their checks would be much the same.
    families = {tuple(sorted({*source, *more})) for source, more in derived.items()}
    return sorted(families | {each for each in twins if each not in derived})


def _twins(
    dependence: Dependence, channels: Sequence[int], gains: dict[tuple[int, int], float]
) -> list[tuple[int, ...]]:
    """Join twins, the closest first, and keep each set whose members lose much when they may not read each other."""
    within = {channel: float(dependence.gain_from_outside([channel])[0]) for channel in channels}
    links = []
    for a, b in itertools.combinations(channels, 2):
        needed = np.min([within[a], within[b]] - dependence.gain_from_outside([a, b])) / _INDISPENSABLE
        links.append((max((gains[a, b] + gains[b, a]) / 2 / _TWINS, min(needed, 1.0)), a, b))

    cluster, gaps = {channel: (channel,) for channel in channels}, {}
    for strength, a, b in sorted(links, reverse=True):
        if strength < 1 or cluster[a] == cluster[b]:
            continue
        members = tuple(sorted(cluster[a] + cluster[b]))
        cluster |= dict.fromkeys(members, members)
        outside = dependence.gain_from_outside(members)
        if (gap := np.median([within[each] for each in members] - outside)) > _GAP:
            gaps[members] = gap
            within |= zip(members, outside.tolist(), strict=True)

    kept: list[tuple[int, ...]] = []
    for members in sorted(gaps, key=lambda each: -gaps[each]):
        if all(sum(channel in part for part in kept) < _MOST_NESTED for channel in members):
            kept.append(members)
    return kept


def _source(gains: dict[int, float], twins: Sequence[tuple[int, ...]]) -> tuple[int, ...]:
    """The channel or the set of twins from which one gains clearly more than from any other; if there is such a one.

    A rate of climb has the altitude that it is computed from, though another altitude follows that one more closely.
    """
    best = max(gains.values(), default=0)
    source = tuple(other for other, gain in sorted(gains.items()) if gain > best - _CLEARLY_BETTER)
    return source if best > _TWINS and (len(source) == 1 or source in twins) else ()
