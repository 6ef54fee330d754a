"""All that one iteration hands to the next, and its checkpoint."""

import json
import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from geotomo.forward import Earth
from geotomo.geometry import Grid
from geotomo.inverse import Anomalies
from geotomo.io import open_checkpoint
from geotomo.location import Location, Noise

_ARRAYS = ("anomaly", "parameters", "terms", "inverted", "density")


@dataclass(frozen=True)
class State:
    """`prior` is the starting model on the grid, and `anomaly` the change from it, flattened.

    `density` is each wave's ray length at the nodes in the starting model, which fixes the
    parameters; `inverted` marks the events that were fit to be used there.
    """

    prior: Earth
    anomaly: np.ndarray
    parameters: np.ndarray
    terms: np.ndarray
    location: Location
    noise: Noise
    inverted: np.ndarray
    density: np.ndarray
    notes: dict[str, Any]
    """What JSON can hold: the table by iteration, the smoothing, its curve, and any doubts."""

    @cached_property
    def earth(self) -> Earth:
        p, s = self.anomaly
        return Anomalies(self.prior).earth({"p": p, "s": s})


def write(state: State, path: str | os.PathLike[str], identity: str) -> None:
    prior = state.prior
    assert prior.grid is not None
    arrays = {
        **{
            f"prior_{name}": getattr(prior, name)
            for name in ("depth", "velocity", "levels", "anomaly")
        },
        **{f"grid_{name}": getattr(prior.grid, name) for name in ("longitude", "latitude")},
        **{
            f"location_{name}": values
            for name, values in vars(state.location).items()
            if name not in ("kernel", "model_covariance")
        },
        **{f"noise_{name}": values for name, values in vars(state.noise).items()},
        **{f"state_{name}": getattr(state, name) for name in _ARRAYS},
    }
    variables = {
        name: ([f"{name}_{axis}" for axis in range(values.ndim)], values)
        for name, values in arrays.items()
    }
    attrs = {"lotos_checkpoint": identity, "notes": json.dumps(state.notes)}
    xr.Dataset(variables, attrs=attrs).tomo.save(path, overwrite=True)


def read(path: str | os.PathLike[str], identity: str) -> State | None:
    """The state in a checkpoint, or None if there is none yet."""
    if (stored := open_checkpoint(path, "lotos", identity)) is None:
        return None

    def part(prefix: str) -> dict[str, Any]:
        own = (str(name) for name in stored.data_vars if str(name).startswith(prefix))
        return {name.removeprefix(prefix): stored[name].values for name in own}

    notes = json.loads(stored.attrs["notes"])
    ellipsoid = notes.get("ellipsoid", False)
    return State(
        prior=Earth(**part("prior_"), grid=Grid(**part("grid_")), ellipsoid=ellipsoid),
        location=Location(**part("location_")),
        noise=Noise(**part("noise_")),
        notes=notes,
        **{name: part("state_")[name] for name in _ARRAYS},
    )
