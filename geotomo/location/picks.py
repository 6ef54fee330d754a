"""The picks that can locate something, as plain arrays in order of event."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, listing
from geotomo.forward.body.earth import BodyRays
from geotomo.forward.body.profiles import BOTTOM, TOP
from geotomo.forward.body.times import body_rays
from geotomo.robust import Huber
from geotomo.schema.picks import initial_status, waves_of
from geotomo.schema.registry import VARIABLES, PickStatus
from geotomo.schema.validation import name_rays

LEAST_PICKS, LEAST_STATIONS = 4, 3

# The rejection limit, in standard deviations.
_LIMIT = 5.0
# Times may be counted from 1970.
_LONGEST_TIME = 3.2e9
_USUAL_VP_VS = np.array([1.0, 1.7])


@dataclass(frozen=True, eq=False)
class Picks:
    """The first arrivals of the events that have four picks at three stations.

    Attributes
    ----------
    rows
        Each pick's position in the dataset.
    event, station
        Numbers from 0.
    weight
        A relative inverse variance. Picks of weight 0 are traced, and never fitted.
    crustal
        Whether the label says that the wave stayed in the crust, as Pg does.
    catalogue
        Each event's (longitude, latitude, depth) as given, which may be NaN.
    known
        If there are shots or blasts: each event's (longitude, latitude, depth, origin shift), with
        NaN for what must be found.
    """

    rows: np.ndarray
    event: np.ndarray
    station: np.ndarray
    receiver: np.ndarray
    wave: np.ndarray
    crustal: np.ndarray
    time: np.ndarray
    weight: np.ndarray
    catalogue: np.ndarray
    known: np.ndarray | None = None

    @classmethod
    def of(cls, data: xr.Dataset, shots: Any = None, blasts: Any = None) -> "Picks":
        """The picks of validated arrivals.

        `shots` names events of known position and origin time, and `blasts` those of known
        position. They need only one pick, and two.
        """
        status, rays = initial_status(data), body_rays(data)
        event, station = (pd.factorize(data[end].values)[0] for end in ("source", "receiver"))
        if (nameless := (status == PickStatus.USED) & ((event < 0) | (station < 0))).any():
            raise GeotomoError(f"{name_rays(data, nameless)}: the event or station has no name")
        usable = status == PickStatus.USED
        tally = pd.Series(station[usable]).groupby(event[usable]).agg(["size", "nunique"])
        known = _known_sources(data, rays.source, shots, blasts)
        unknowns = pd.Series(np.isnan(known).sum(axis=1)[usable]).groupby(event[usable]).first()
        locatable = (tally["size"] >= LEAST_PICKS) & (tally["nunique"] >= LEAST_STATIONS)
        enough = tally.index[locatable | (tally["size"] > unknowns) & (unknowns < LEAST_PICKS)]
        if enough.empty:
            raise GeotomoError(
                f"no event has {LEAST_PICKS} usable picks at {LEAST_STATIONS} known stations; "
                "see tomo.events() and tomo.stations()"
            )
        idle = np.isin(status, [PickStatus.ZERO_WEIGHT, PickStatus.DUPLICATE]) & (rays.wave >= 0)
        rows = np.flatnonzero((usable | idle) & np.isin(event, enough))
        rows = rows[np.argsort(event[rows], kind="stable")]
        _, first, numbers = np.unique(event[rows], return_index=True, return_inverse=True)
        _check(data, rows, rays.receiver[rows])
        return cls(
            rows=rows,
            event=numbers,
            station=pd.factorize(station[rows])[0],
            receiver=rays.receiver[rows],
            wave=rays.wave[rows],
            crustal=waves_of(data["phase"].values[rows])[1],
            time=data["travel_time"].values[rows].astype(float),
            weight=_weights(data, rows, rays.wave[rows]) * usable[rows],
            catalogue=rays.source[rows[first]],
            known=None if np.isnan(known).all() else known[rows[first]],
        )

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def first(self) -> np.ndarray:
        """Where each event's picks start, and where the last one's end."""
        return np.searchsorted(self.event, np.arange(len(self.catalogue) + 1))

    @cached_property
    def free(self) -> np.ndarray:
        """Which of each event's four parameters must be found."""
        return (
            np.ones((len(self.catalogue), 4), bool) if self.known is None else np.isnan(self.known)
        )

    @cached_property
    def is_placed(self) -> np.ndarray:
        """Which events are shots or blasts."""
        return ~self.free[:, 0]

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over each event's picks."""
        return np.add.reduceat(values, self.first[:-1], axis=0, dtype=float)

    def rays(self, hypocentres: np.ndarray) -> BodyRays:
        """The rays from each event's (longitude, latitude, depth)."""
        return BodyRays(hypocentres[self.event, :3], self.receiver, self.wave)

    def of_events(self, chosen: np.ndarray) -> "Picks":
        """The picks of the events that a boolean mask marks."""
        kept = chosen[self.event]
        names = (name for name in self.__dataclass_fields__ if name not in ("catalogue", "known"))
        part = replace(self, **{name: getattr(self, name)[kept] for name in names})
        return replace(
            part,
            event=(np.cumsum(chosen) - 1)[part.event],
            catalogue=self.catalogue[chosen],
            known=None if self.known is None else self.known[chosen],
        )

    @cached_property
    def spread(self) -> float:
        """About the seconds from a typical event's first pick to its last, blunders aside."""
        quartiles = (
            pd.Series(self.time).groupby(self.event).quantile(np.array([0.25, 0.75])).to_numpy()
        )
        return max(2 * float(np.median(quartiles[1::2] - quartiles[::2])), 1e-6)


@dataclass(frozen=True)
class Noise:
    """The standard deviation of P and S residuals, and the limits beyond which picks are
    rejected."""

    sigma: np.ndarray
    limit: np.ndarray

    @classmethod
    def guess(cls, picks: Picks) -> "Noise":
        """Generous values from the size of the times alone."""
        sigma = 0.03 * picks.spread * _USUAL_VP_VS
        return cls(sigma, _LIMIT * sigma)

    @classmethod
    def measure(
        cls, picks: Picks, residual: np.ndarray, limit: np.ndarray | None = None
    ) -> "Noise":
        """From residuals after location, allowing for the parameters that each event fits."""
        count = picks.total(picks.weight > 0)[picks.event]
        unknowns = picks.free.sum(axis=1)[picks.event]
        size = np.abs(residual) * np.sqrt(count / np.maximum(count - unknowns, 1))
        telling = (picks.weight > 0) & (count >= min(7, np.median(count)))
        sigma = np.full(2, np.nan)
        for wave in (0, 1):
            if (own := telling & (picks.wave == wave)).sum() >= 10:
                sigma[wave] = np.quantile(size[own], 0.75) / 1.15
        pooled = np.quantile((size / _USUAL_VP_VS[picks.wave])[telling], 0.75) / 1.15
        # The floor keeps exact data from being judged by the tracer's own error.
        sigma = np.maximum(
            np.where(np.isnan(sigma), pooled * _USUAL_VP_VS, sigma), 1e-3 * picks.spread
        )
        return cls(sigma, _LIMIT * sigma if limit is None else limit)

    def weights(self, wave: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """Huber's inverse variances, which are 0 beyond the limit."""
        sigma, size = self.sigma[wave], np.abs(residual)
        return Huber(sigma, limit=self.limit[wave]).factor(size) / sigma**2

    def cost(self, wave: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """The misfit that those weights minimise: the goal function's, with its tip rounded."""
        sigma = self.sigma[wave]
        return Huber(1.0, limit=self.limit[wave] / sigma).cost(np.abs(residual) / sigma) / 2


def _known_sources(data: xr.Dataset, source: np.ndarray, shots: Any, blasts: Any) -> np.ndarray:
    """For each pick, what is known of its event: a row like those of `Picks.known`."""
    known = np.full((len(source), 4), np.nan)
    for option, given, shift in (("blasts", blasts, np.nan), ("shots", shots, 0.0)):
        if given is None:
            continue
        names = pd.Index(data["source"].values.astype(str))
        wanted = pd.Index(np.ravel(list(given) if isinstance(given, set) else given).astype(str))
        if len(lacking := wanted[~wanted.isin(names.unique())]):
            raise GeotomoError(
                f"{option} names {listing(lacking)}, which these arrivals lack; give names from "
                "the index of tomo.events()"
            )
        own = names.isin(wanted)
        if (unplaced := own & np.isnan(source).any(axis=1)).any():
            raise GeotomoError(
                f"{option} need a longitude, latitude and depth, which "
                f"{listing(names[unplaced].unique())} lacks"
            )
        known[own, :3] = source[own]
        known[own, 3] = shift
    return known


def _check(data: xr.Dataset, rows: np.ndarray, receiver: np.ndarray) -> None:
    """Refuse what the compiled search must not see. Lazy values were not checked on entry."""
    depth = receiver[:, 2]
    faults = {
        f"its station is not between {TOP:g} and {BOTTOM:g} km deep; is that in metres?": (
            (depth < TOP) | (depth >= BOTTOM)
        ),
        "its time is over a century from its event's": (
            np.abs(data["travel_time"].values[rows]) > _LONGEST_TIME
        ),
    }
    for name in data.data_vars.keys() & {"weight", "travel_time_std"}:
        faults[f"its {name} is negative or infinite"] = VARIABLES[str(name)].outside(
            data[name].values[rows]
        )
    for fault, wrong in faults.items():
        if wrong.any():
            which = np.isin(np.arange(data.sizes["ray"]), rows[wrong])
            raise GeotomoError(f"{name_rays(data, which)}: {fault}")


def _weights(data: xr.Dataset, rows: np.ndarray, wave: np.ndarray) -> np.ndarray:
    """Weights and stated errors, relative to the typical pick of the same wave."""
    weight = (
        np.nan_to_num(data["weight"].values[rows], nan=1.0)
        if "weight" in data
        else np.ones(len(rows))
    )
    error = (
        data["travel_time_std"].values[rows] if "travel_time_std" in data else np.zeros(len(rows))
    )
    for own in (wave == 0, wave == 1):
        if (stated := own & (error > 0)).any():
            # The model errs too, so a very sharp pick must not outweigh all the others.
            weight[stated] *= 2 / (1 + (error[stated] / np.median(error[stated])) ** 2)
        if (positive := own & (weight > 0)).any():
            weight[own] /= np.median(weight[positive])
    return weight
