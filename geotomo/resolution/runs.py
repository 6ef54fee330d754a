"""One method with its options, ready to be run on parts of a dataset."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from geotomo.discovery import Method, declaration_of, options_of, resolve, takes_any_option
from geotomo.errors import GeotomoError, collected_warnings
from geotomo.forward.integrity import has_kernel
from geotomo.forward.kernels import without_kernel
from geotomo.forward.matrices import rows_of
from geotomo.forward.plugins import forward_model_of
from geotomo.forward.prediction import predict
from geotomo.location.locating import locate
from geotomo.methods.inversion import (
    Data,
    checked_data,
    default_method,
    invert,
    needs_kernels,
    with_kernels,
)
from geotomo.methods.options import checked_options
from geotomo.parallel import Result, run_all, run_in_turn
from geotomo.schema.extensions import Registrations
from geotomo.schema.kinds import PLUGIN_KINDS, Kind, accepted_kind
from geotomo.schema.picks import initial_status
from geotomo.schema.provenance import inherited_from_all
from geotomo.schema.registry import VARIABLES, PickStatus
from geotomo.schema.validation import arcs_of, loaded
from geotomo.schema.volumes import SPACE


@dataclass(frozen=True, eq=False)
class Observations:
    """One validated dataset, as the kind that the method takes it for. A row is usually a ray."""

    data: xr.Dataset
    kind: Kind

    @property
    def dim(self) -> str:
        """The dimension along which the rows lie."""
        return self.kind.dims[0]

    @property
    def observed(self) -> xr.DataArray:
        """What was observed."""
        return self.data[self.kind.field_of(self.data)]

    @property
    def units(self) -> str:
        """Those of a residual."""
        is_own = self.kind.name in PLUGIN_KINDS
        return (VARIABLES[str(self.observed.name)].units or "1") if is_own else "s"

    def __len__(self) -> int:
        return self.data.sizes[self.dim]

    def part(self, rows: np.ndarray | None) -> xr.Dataset:
        """Some rows, by mask or position. Repeated rows get new labels."""
        part = self.data if rows is None else self.data.isel({self.dim: rows})
        if self.dim in part.indexes and not part.indexes[self.dim].is_unique:
            labels = np.arange(part.sizes[self.dim])
            part = part.assign_coords({self.dim: (self.dim, labels, part[self.dim].attrs)})
        return part

    def residuals(self, model: xr.Dataset, rows: np.ndarray | None = None) -> xr.Variable:
        """Observed minus predicted values, with the dimensions of the field."""
        part = without_kernel(self.part(rows))
        if self.kind.name == "arrivals":
            return _arrival_residuals(model, part)
        values = part[self.observed.name].variable
        if self.kind.name == "dispersion picks":
            observed = xr.Variable("ray", arcs_of(part).length) / values
        elif self.kind.name == "differential times" or forward_model_of(model):
            observed = values
        else:
            raise GeotomoError(
                f"geotomo cannot predict {self.kind.name}; give the method "
                f"{model.attrs.get('method')!r} its forward model with @gt.method(predict=...)"
            )
        residual = (observed - predict(model, part).variable).transpose(*values.dims, ...)
        residual.attrs = {"units": self.units}
        return residual


@dataclass(frozen=True, eq=False)
class Runner:
    """Holds the data with one grid for all their rays, so that every part's map lies on it.

    The rows of several datasets are numbered one after another.
    """

    sets: tuple[Observations, ...]
    name: str
    method: str | Method
    options: dict[str, Any]
    registrations: Registrations = field(default_factory=Registrations)

    @classmethod
    def of(cls, data: Data, method: str | Method | None, options: dict[str, Any]) -> "Runner":
        options = dict(options)
        method = method or default_method(data)
        name, function = resolve(method)
        datasets = checked_data(name, function, data)
        kinds = [accepted_kind(one, declaration_of(function).takes) for one in datasets]
        for kind in kinds:
            if kind.name not in (
                "dispersion picks",
                "arrivals",
                "differential times",
                *PLUGIN_KINDS,
            ):
                raise GeotomoError(
                    f"expected dispersion picks or arrivals, but this dataset is {kind.name}"
                )
        if needs_kernels(function, datasets):
            gridding = {key: options.pop(key, None) for key in ("spacing", "grid")}
            datasets = with_kernels(function, datasets, **gridding)
        checked_options(name, function, options)
        if options.get("checkpoint") is not None:
            raise GeotomoError("these runs would overwrite one another's checkpoint; leave it out")
        sets = tuple(map(Observations, map(read_once, datasets), kinds))
        return cls(sets, name, method, options)

    @cached_property
    def is_large(self) -> bool:
        """Whether a kernel is streamed, so that one inversion keeps every worker busy."""
        return any(one.kind.kernel and _has_large_kernel(one.data) for one in self.sets)

    @property
    def has_one_grid(self) -> bool:
        """Whether the kernels or the options fix the grid of every part's result."""
        if all(one.kind.kernel and has_kernel(one.data) for one in self.sets):
            return True
        grid = self.options.get("grid")
        has_arrivals = any(one.kind.name == "arrivals" for one in self.sets)
        return grid is not None and ("depth" in grid or not has_arrivals)

    def run_all(self, calls: Sequence[Callable[[], Result]], description: str) -> list[Result]:
        """The results of calls that each invert: side by side, unless they are large."""
        return (run_in_turn if self.is_large else run_all)(calls, description)

    def on_grid_of(self, model: xr.Dataset) -> "Runner":
        """The same, with the grid of a result for every part, if no kernel fixes one."""
        function = resolve(self.method)[1]
        axes = [axis for axis in SPACE if axis in model.dims]
        takes_grid = "grid" in options_of(function) or takes_any_option(function)
        if self.has_one_grid or not takes_grid or "latitude" not in axes:
            return self
        options = {key: value for key, value in self.options.items() if not key.endswith("spacing")}
        grid = xr.Dataset(coords={axis: model[axis].variable for axis in axes})
        return replace(self, options=options | {"grid": grid})

    def by_set(self, values: np.ndarray) -> list[np.ndarray]:
        """A value for each row, cut into those of each dataset."""
        return np.split(values, np.cumsum([len(one) for one in self.sets])[:-1])

    def invert(self, repeats: np.ndarray | None = None) -> xr.Dataset:
        """The result for the rows in a mask, or for each row taken some number of times."""
        if repeats is None:
            parts = [one.part(None) for one in self.sets]
        else:
            parts = [
                one.part(np.repeat(np.arange(len(one)), counts.astype(int)))
                for one, counts in zip(self.sets, self.by_set(repeats), strict=True)
                if counts.any()
            ]
        return invert(parts, self.method, **self.options)

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        """A tool's result with the attributes that it inherits."""
        attrs = inherited_from_all([one.data for one in self.sets])
        return result.assign_attrs({**attrs, **result.attrs, "method": self.name})


def _has_large_kernel(data: xr.Dataset) -> bool:
    if not has_kernel(data):
        return False
    others = {*data["kernel_weight"].dims} - {"ray", "slot"}
    return rows_of(data.isel(dict.fromkeys(others, -1))).is_large


def read_once(data: xr.Dataset) -> xr.Dataset:
    """The dataset with what every run needs in memory, and the kernel still lazy."""
    return loaded(data, [name for name in data.variables if "slot" not in data[name].dims])


def _arrival_residuals(model: xr.Dataset, part: xr.Dataset) -> xr.Variable:
    """Events that the model has not relocated, as when they are held out, are located in it."""
    own = forward_model_of(model)
    if "event_status" in model.coords:
        solved = model["source"].values[model["event_status"].values > 0]
        known = part["source"].to_series().isin(solved).to_numpy()
    else:
        known = np.full(part.sizes["ray"], own is not None or "relocation_status" in model.coords)
    residual = np.full(part.sizes["ray"], np.nan)
    with collected_warnings():
        if known.any():
            residual[known] = (part["travel_time"].values - predict(model, part).values)[known]
        # The locator knows only the core's physics.
        if (~known).mean() > 0.5 and own is None:
            residual[~known] = locate(part.isel(ray=~known), model)["residual"].values
    return xr.Variable("ray", np.where(initial_status(part) == PickStatus.USED, residual, np.nan))
