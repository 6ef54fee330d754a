"""What a gridded file says beside its fields: wave, velocity type, mode, basis and level."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.schema.selection import select
from geotomo.schema.validation import labelled

LABELS = ("wave", "velocity_type", "mode", "basis", "period", "depth")


def apply_labels(model: xr.Dataset, stated: Mapping[Any, Any], hints: dict[str, Any]) -> xr.Dataset:
    """Hints select from the labels that a file states, and supply those that it does not."""
    given = {name: hints[name] for name in LABELS if hints.get(name) is not None}
    given |= {name: stated[name] for name in LABELS if name in stated}
    labels = {}
    for name, value in given.items():
        if name not in model.variables and name not in model.dims:
            try:
                labels[name] = labelled(name, value, ())
            except (TypeError, ValueError):
                raise GeotomoError(f"its {name} is {value!r}, which is not one number") from None
    return select(model.assign_coords(labels), hints)
