"""Selecting by the labels that people type: with units, any letter case, and rounding forgiven."""

from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError, listing, unknown
from geotomo.schema.differences import is_difference, marked
from geotomo.schema.registry import VARIABLES
from geotomo.schema.units import magnitudes
from geotomo.schema.validation import standardise


def select(data: xr.Dataset, selection: dict[str, Any]) -> xr.Dataset:
    """The dataset in geotomo's units at the labels given. A list keeps its dimension."""
    data = standardise(data)
    if is_difference(data):  # a part of it might no longer show that
        data = marked(data)
    for key, wanted in selection.items():
        name = "period" if key == "periods" else key
        if wanted is None:
            continue
        if name not in data.coords or data[name].dims not in ((), (name,)):
            raise unknown("option or dimension", name, data.dims)
        if data[name].dtype.kind in "fiu":
            units = VARIABLES[name].units if name in VARIABLES else None
            wanted = magnitudes(wanted, units or "1", name)
        places = [place_of(name, label, np.ravel(data[name].values)) for label in np.ravel(wanted)]
        if name in data.dims:
            data = data.isel({name: places if np.ndim(wanted) else places[0]})
    return data


def place_of(name: str, label: Any, labels: np.ndarray, advice: str = "") -> int:
    """Where a label stands among the labels of a dimension."""
    if labels.dtype.kind in "fiu":
        same = np.isclose(labels, label, rtol=1e-6, atol=0)
    else:
        same = np.array([str(known).lower() == str(label).lower() for known in labels])
    if not same.any():
        raise GeotomoError(
            f"there is no {name} {listing([label])}, only {listing(labels.tolist(), 40)}{advice}"
        )
    return int(np.argmax(same))
