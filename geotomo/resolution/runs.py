"""One method with its options, ready to be run on parts of a dataset."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from geotomo.forward.kernels import without_kernel
from geotomo.forward.prediction import predict
from geotomo.methods import Method, checked_options, ensure_kernel, invert, resolve
from geotomo.schema.validation import arcs_of, labelled, validate


@dataclass(frozen=True, eq=False)
class Runner:
    """Holds the data with one grid for all their rays, so that every part's map lies on it."""

    data: xr.Dataset
    name: str
    method: str | Method
    options: dict[str, Any]

    @classmethod
    def of(cls, data: xr.Dataset, method: str | Method, options: dict[str, Any]) -> "Runner":
        options = dict(options)
        gridding = {key: options.pop(key, None) for key in ("spacing", "grid")}
        name, function = resolve(method)
        checked_options(name, function, options)
        data = ensure_kernel(validate(data, "dispersion picks"), **gridding)
        # Read once what every run needs, and leave the kernel lazy.
        small = [name for name in data.variables if "slot" not in data[name].dims]
        loaded = data[small].drop_dims("slot", errors="ignore").compute()
        data = data.assign(loaded.data_vars).assign_coords(loaded.coords)
        return cls(data, name, method, options)

    def invert(self, rows: np.ndarray | None = None) -> xr.Dataset:
        """The result for some rows, by mask or position. Repeated rows get new labels."""
        part = self.data if rows is None else self.data.isel(ray=rows)
        if not part.indexes["ray"].is_unique:
            part = part.assign_coords(ray=labelled("ray", np.arange(part.sizes["ray"])))
        return invert(part, self.method, **self.options)

    def residuals(self, model: xr.Dataset, rows: np.ndarray | None = None) -> xr.Variable:
        """Observed minus predicted times, in s, with the dimensions of the picks."""
        part = without_kernel(self.data if rows is None else self.data.isel(ray=rows))
        observed = xr.Variable("ray", arcs_of(part).length) / part["velocity"].variable
        residual = observed - predict(model, part).variable
        return residual.transpose(*part["velocity"].dims, ...)

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        """A tool's result with the attributes that it inherits."""
        inherited = {
            key: self.data.attrs[key] for key in ("history", "synthetic") if key in self.data.attrs
        }
        return result.assign_attrs({**inherited, **result.attrs, "method": self.name})
