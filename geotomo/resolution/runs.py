"""One method with its options, ready to be run on parts of a dataset."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError, collected_warnings
from geotomo.forward.kernels import without_kernel
from geotomo.forward.matrices import rows_of
from geotomo.forward.prediction import predict
from geotomo.location.locating import locate
from geotomo.methods import Method, checked_options, default_method, ensure_kernel, invert, resolve
from geotomo.parallel import Result, run_all, run_in_turn
from geotomo.schema.kinds import kind_of
from geotomo.schema.picks import initial_status
from geotomo.schema.provenance import inherited
from geotomo.schema.registry import PickStatus
from geotomo.schema.validation import arcs_of, labelled, loaded, validate
from geotomo.schema.volumes import SPACE


@dataclass(frozen=True, eq=False)
class Runner:
    """Holds the data with one grid for all their rays, so that every part's map lies on it."""

    data: xr.Dataset
    name: str
    method: str | Method
    options: dict[str, Any]

    @classmethod
    def of(cls, data: xr.Dataset, method: str | Method | None, options: dict[str, Any]) -> "Runner":
        options, method = dict(options), method or default_method(data)
        name, function = resolve(method)
        data = validate(data, ("dispersion picks", "arrivals"))
        if kind_of(data) == "dispersion picks":
            data = ensure_kernel(data, options.pop("spacing", None), options.pop("grid", None))
        checked_options(name, function, options)
        if options.get("checkpoint") is not None:
            raise GeotomoError("these runs would overwrite one another's checkpoint; leave it out")
        return cls(read_once(data), name, method, options)

    @cached_property
    def is_large(self) -> bool:
        """Whether the kernel is streamed, so that one inversion keeps every worker busy."""
        if kind_of(self.data) != "dispersion picks":
            return False
        others = {*self.data["kernel_weight"].dims} - {"ray", "slot"}
        return rows_of(self.data.isel(dict.fromkeys(others, -1))).is_large

    def run_all(self, calls: Sequence[Callable[[], Result]], description: str) -> list[Result]:
        """The results of calls that each invert: side by side, unless they are large."""
        return (run_in_turn if self.is_large else run_all)(calls, description)

    def on_grid_of(self, model: xr.Dataset) -> "Runner":
        """Arrivals have no kernel to fix the grid, so parts take it from the whole data's
        result."""
        if kind_of(self.data) != "arrivals" or kind_of(model) != "volume":
            return self
        options = {key: value for key, value in self.options.items() if not key.endswith("spacing")}
        grid = xr.Dataset(coords={axis: model[axis].variable for axis in SPACE})
        return replace(self, options=options | {"grid": grid})

    def invert(self, rows: np.ndarray | None = None) -> xr.Dataset:
        """The result for some rows, by mask or position. Repeated rows get new labels."""
        part = self.data if rows is None else self.data.isel(ray=rows)
        if not part.indexes["ray"].is_unique:
            part = part.assign_coords(ray=labelled("ray", np.arange(part.sizes["ray"])))
        return invert(part, self.method, **self.options)

    def residuals(self, model: xr.Dataset, rows: np.ndarray | None = None) -> xr.Variable:
        """Observed minus predicted times, in s, with the dimensions of the picks."""
        part = without_kernel(self.data if rows is None else self.data.isel(ray=rows))
        if kind_of(part) == "arrivals":
            return _arrival_residuals(model, part)
        observed = xr.Variable("ray", arcs_of(part).length) / part["velocity"].variable
        residual = observed - predict(model, part).variable
        return residual.transpose(*part["velocity"].dims, ...)

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        """A tool's result with the attributes that it inherits."""
        return result.assign_attrs({**inherited(self.data), **result.attrs, "method": self.name})


def read_once(data: xr.Dataset) -> xr.Dataset:
    """The dataset with what every run needs in memory, and the kernel still lazy."""
    return loaded(data, [name for name in data.variables if "slot" not in data[name].dims])


def _arrival_residuals(model: xr.Dataset, part: xr.Dataset) -> xr.Variable:
    """Events that the model has not relocated, as when whole events are held out, are located in
    it."""
    solved: Any = (
        model["source"].values[model["event_status"].values > 0]
        if "event_status" in model.coords
        else []
    )
    known = part["source"].to_series().isin(solved).to_numpy()
    residual = np.full(part.sizes["ray"], np.nan)
    with collected_warnings():
        if known.any():
            residual[known] = (part["travel_time"].values - predict(model, part).values)[known]
        if (~known).mean() > 0.5:
            residual[~known] = locate(part.isel(ray=~known), model)["residual"].values
    return xr.Variable("ray", np.where(initial_status(part) == PickStatus.USED, residual, np.nan))
