"""Radial anisotropy from two shear-velocity models."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from geotomo.errors import GeotomoError
from geotomo.schema.provenance import record
from geotomo.schema.tables import fields
from geotomo.schema.validation import validate
from geotomo.schema.volumes import SPACE


def radial_anisotropy(*, vsv: xr.Dataset, vsh: xr.Dataset) -> xr.Dataset:
    """γ = 2 (Vsh - Vsv) / (Vsh + Vsv), from a Rayleigh-wave and a Love-wave model of `vs`.

    `vsh` is interpolated to the points of `vsv`.

    Returns
    -------
    xarray.Dataset
        `gamma` (a fraction), `vsv`, `vsh` and their Voigt average `vs`. If both have `vs_std`, also
        `gamma_std` and `gamma_positive`, the probability that γ > 0, for independent Gaussian
        errors.
    """
    models = {"vsv": vsv, "vsh": vsh}
    for name, model in models.items():
        if "vs" not in validate(model, ("volume", "1-D model")) or "depth" not in model.dims:
            raise GeotomoError(f"{name} needs vs along depth")
        if (
            "wave" in model.coords
            and model["wave"].ndim == 0
            and (model["wave"] == "love") != (name == "vsh")
        ):
            raise GeotomoError(
                f"{name} was made from {model['wave'].item().title()} waves; are the two swapped?"
            )
    slow, fast = (
        fields(validate(one))[[name for name in ("vs", "vs_std") if name in one]].reset_coords(
            drop=True
        )
        for one in models.values()
    )
    if {*slow.dims} != {*fast.dims}:
        raise GeotomoError("vsv and vsh must have the same dimensions")
    if differing := {
        axis: slow[axis]
        for axis in SPACE
        if axis in slow.dims and not slow[axis].equals(fast[axis])
    }:
        fast = fast.compute().interp(differing)
    v = slow["vs"]
    h = fast["vs"]
    found: dict[str, Any] = {
        "gamma": 2 * (h - v) / (h + v),
        "vsv": v,
        "vsh": h,
        "vs": np.sqrt((2 * v**2 + h**2) / 3),
    }
    if "vs_std" in slow and "vs_std" in fast:
        spread = 4 * np.hypot(h * slow["vs_std"], v * fast["vs_std"]) / (h + v) ** 2
        found |= {
            "gamma_std": spread,
            "gamma_positive": ndtr(found["gamma"] / spread),
            "vsv_std": slow["vs_std"],
            "vsh_std": fast["vs_std"],
        }
    result = xr.Dataset({name: values.drop_attrs(deep=False) for name, values in found.items()})
    result.attrs["history"] = "\n".join(
        dict.fromkeys(
            line for one in models.values() for line in one.attrs.get("history", "").splitlines()
        )
    )
    if any(one.attrs.get("synthetic") for one in models.values()):
        result.attrs["synthetic"] = 1
    return record(validate(result), "radial_anisotropy")
