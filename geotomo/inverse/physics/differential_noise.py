"""The noise of differential times, learnt from their residuals.

It takes the place of hypoDD's schedule. While the events are far from their places, correlations
fit no better than picks and weigh no more. As they settle, the correlations' noise falls, and what
is left grows with separation, so that close pairs take over.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from geotomo.inverse.noise import Weights
from geotomo.robust import MEDIAN_TO_SIGMA, Huber
from geotomo.schema.differential_times import NO_EVENT, Links

# Beyond 1.5 standard deviations a residual pulls no harder, and beyond 3 its pull fades.
LOSS = Huber(1.5, fading=2.0)

_MOST_SAMPLES = 50_000
_SAMPLES_A_BIN = 100
_MOST_BINS = 10
_CLIP = 2.5
# A station's own noise level counts as much as the common one once it has this many rays.
_RAYS_FOR_OWN_LEVEL = 20
# No datum is trusted to better than this share of a typical travel time.
_LEAST_ERROR = 1e-5
_UNKNOWNS = 4


class NoiseLevels(NamedTuple):
    """`table` has a row for each dataset, type of data and wave. A typical datum's variance is
    `noise² + (growth × separation)²`, in s and s/km, and `sharing` is the correlation of two data
    that have a ray in common. `size` is each residual in its own standard deviations."""

    table: pd.DataFrame
    size: np.ndarray


@dataclass(frozen=True, eq=False)
class _Family:
    """The rows of one dataset, type of data and wave, with what does not change for them.

    `nodes` numbers what the rows share: their two rays, or an absolute time's station and cluster.
    `others` is how many other rows share one of those, on average. `freedom` makes up for the
    part of a residual that the events' own unknowns absorb.
    """

    dataset: int
    data_type: str
    wave: int
    rows: np.ndarray
    weight: np.ndarray
    nodes: tuple[np.ndarray, ...]
    others: np.ndarray
    freedom: np.ndarray
    sample: np.ndarray


class DifferenceNoise:
    """Weights for the rows of some links."""

    def __init__(self, links: Links, cluster: np.ndarray | None) -> None:
        self._links = links
        self._cluster = np.zeros(len(links.events), np.int64) if cluster is None else cluster
        data_type = np.where(links.second == NO_EVENT, np.int16(2), links.is_correlation)
        source = 3 * links.dataset + data_type
        self._families = []
        for number in np.flatnonzero(np.bincount(source)):
            own = source == number
            freedom = self._freedom(own)
            for wave in (0, 1):
                if len(rows := np.flatnonzero(own & (links.wave == wave)).astype(np.int32)):
                    name = ("catalogue", "correlation", "absolute")[number % 3]
                    self._families.append(self._family(rows, name, freedom))

    def weigh(
        self, residual: np.ndarray, places: np.ndarray, counted: np.ndarray, typical_time: float
    ) -> tuple[Weights, NoiseLevels]:
        """`places` are the events' Earth-centred km. Rows that are not `counted` get no weight."""
        links = self._links
        base = np.empty(len(residual))
        size = np.empty(len(residual), np.float32)
        table = []
        for family in self._families:
            rows = family.rows
            squared = np.zeros(len(rows))
            if family.data_type != "absolute":
                first, second = links.first[rows], links.second[rows]
                for axis in places.T:
                    squared += (axis[first] - axis[second]) ** 2
            own = residual[rows] * family.freedom
            sample = family.sample[counted[rows[family.sample]]]
            sample = sample if len(sample) else family.sample
            floor, growth = _fit_growth(own[sample], family.weight[sample], squared[sample])
            floor = max(floor, (_LEAST_ERROR * typical_time) ** 2)
            variance = (floor + growth * squared) / family.weight
            station = links.station[rows]
            variance *= _station_factors(own / np.sqrt(variance), station, family.others)[station]
            own /= np.sqrt(variance)
            size[rows] = np.abs(own)
            sharing = 0.5 if family.data_type == "catalogue" else _sharing(own, family.nodes)
            base[rows] = 1 / (variance * (1 + sharing * family.others))
            label = family.dataset, family.data_type, "PS"[family.wave]
            table.append((*label, len(rows), np.sqrt(floor), np.sqrt(growth), sharing))
        # The loss sees residuals times the root of their weight.
        scale = np.divide(
            np.abs(residual) * np.sqrt(base), size, out=np.ones(len(size)), where=size > 0
        )
        loss = Huber((LOSS.threshold * scale).astype(np.float32), LOSS.fading)
        columns = ["dataset", "type", "wave", "count", "noise", "growth", "sharing"]
        levels = NoiseLevels(pd.DataFrame(table, columns=columns), size)
        return Weights(base * counted, LOSS.factor(size), loss), levels

    def _freedom(self, own: np.ndarray) -> np.ndarray:
        """For each event, the share of its noise's variance that stays in these rows' residuals."""
        rays = self._links.rays
        used = np.zeros(len(rays.event) + 1, bool)
        used[rays.first[own]] = used[rays.second[own]] = True
        count = np.bincount(rays.event[used[:-1]], minlength=len(self._links.events))
        return np.maximum(count - _UNKNOWNS, 1) / np.maximum(count, _UNKNOWNS)

    def _family(self, rows: np.ndarray, data_type: str, left: np.ndarray) -> _Family:
        links = self._links
        first, second = links.first[rows], links.second[rows]
        nodes: tuple[np.ndarray, ...] = (links.rays.first[rows], links.rays.second[rows])
        if data_type == "absolute":
            second = first
            key = self._cluster[first].astype(np.int64) * len(links.stations) + links.station[rows]
            nodes = (pd.factorize(key)[0],)
        degree = np.bincount(np.concatenate(nodes))
        left = (left[first] + left[second]) / 2
        # Events with few rays fit them whatever their noise is.
        telling = np.flatnonzero(left >= min(0.5, np.median(left)))
        if len(telling) > _MOST_SAMPLES:
            telling = np.sort(np.random.default_rng(0).choice(telling, _MOST_SAMPLES, False))
        return _Family(
            dataset=int(links.dataset[rows[0]]),
            data_type=data_type,
            wave=int(links.wave[rows[0]]),
            rows=rows,
            weight=links.weight[rows] / np.median(links.weight[rows]),
            nodes=nodes,
            others=np.asarray(
                np.mean([degree[node] for node in nodes], axis=0, dtype=np.float32) - 1
            ),
            freedom=(left**-0.5).astype(np.float32),
            sample=telling,
        )


def _fit_growth(residual: np.ndarray, weight: np.ndarray, squared: np.ndarray) -> np.ndarray:
    """The a and b of a variance `a + b × squared`, from medians in bins of squared separation."""
    size = MEDIAN_TO_SIGMA * np.abs(residual) * np.sqrt(weight)
    count = min(len(size) // _SAMPLES_A_BIN, _MOST_BINS)
    overall = np.median(size) ** 2
    if count < 3 or not squared.any() or not overall:
        return np.array([overall, 0])
    bins = np.array_split(np.argsort(squared), count)
    variance = np.maximum([np.median(size[rows]) ** 2 for rows in bins], 1e-6 * overall)
    design = np.column_stack([np.ones(count), [np.median(squared[rows]) for rows in bins]])
    floor, growth = nnls(design / variance[:, None], np.ones(count))[0]
    # The closest pairs of all must not be trusted far beyond those that were measured.
    return np.array([max(floor, variance.min() / 4), growth])


def _station_factors(residual: np.ndarray, station: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Each station's variance over the common one, drawn towards 1 where it has few rays."""
    share = 1 / (1 + others / 2)
    squares = np.bincount(station, share * np.minimum(residual**2, _CLIP**2))
    count = np.bincount(station, share)
    mean = max(squares.sum() / count.sum(), 1e-12)
    return (squares / mean + _RAYS_FOR_OWN_LEVEL) / (count + _RAYS_FOR_OWN_LEVEL)


def _sharing(residual: np.ndarray, nodes: tuple[np.ndarray, ...]) -> float:
    """The correlation of two residuals that share a node: at most 1/2 if each has two."""
    clipped = np.clip(residual, -_CLIP, _CLIP)
    count = max(node.max() for node in nodes) + 1
    signed = zip((1, -1), nodes, strict=False)
    sums = sum(sign * np.bincount(node, clipped, count) for sign, node in signed)
    degree = sum(np.bincount(node, minlength=count) for node in nodes)
    variance = clipped @ clipped / len(clipped)
    couples = float(np.dot(degree, degree - 1.0))
    if not couples or not variance:
        return 0.0
    products = np.dot(sums, sums) - len(nodes) * len(clipped) * variance
    return float(np.clip(products / couples / variance, 0, 1 / len(nodes)))
