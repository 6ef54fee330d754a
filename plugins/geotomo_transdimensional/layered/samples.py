"""The kept layered models, evaluated at any depths."""

import numpy as np
import xarray as xr

from geotomo import GeotomoError
from geotomo.schema import usual_density


def vs_at(tops: np.ndarray, vs: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """Vs as (..., depth), from layers as (..., layer) that are padded with NaN.

    On an interface it is that of the layer below. Above the first layer it is 0.
    """
    found = np.zeros((*tops.shape[:-1], len(depths)))
    for layer in range(tops.shape[-1]):
        found = np.where(depths >= tops[..., layer, None], vs[..., layer, None], found)
    return np.where(np.isfinite(vs[..., :1]), found, np.nan)


def evaluate_layers(model: xr.Dataset, grid: xr.Dataset) -> xr.Dataset:
    """Every kept model at a grid's depths, with the result's mean Vp/Vs there.

    Density follows each model's Vp if it was the default relation, and is otherwise the mean.
    """
    depth = (grid if "depth" in grid.coords else model)["depth"].variable
    if depth.ndim > 1 or depth.isnull().any():
        raise GeotomoError("the depths must be one list of numbers")
    depths = np.ravel(depth.values).astype(float)
    tops, vs = (
        model[name].variable.transpose(..., "sampled_layer")
        for name in ("sampled_top", "sampled_vs")
    )
    dims = tops.dims[:-1]
    fields = {"vs": vs_at(tops.values, vs.values, depths)}
    if all(name in model and model[name].dims == ("depth",) for name in ("vs", "vp", "density")):
        own = model[["vs", "vp", "density"]].reset_coords(drop=True).sortby("depth").compute()
        solid = own.isel(depth=own["vs"].values > 0)
        if solid.sizes["depth"]:
            ratio = np.interp(depths, solid["depth"], solid["vp"] / solid["vs"])
            density = np.interp(depths, solid["depth"], solid["density"])
            if np.allclose(solid["density"], usual_density(solid["vp"].values), rtol=0.02):
                density = usual_density(ratio * fields["vs"])
            in_water = fields["vs"] == 0
            fields["vp"] = np.where(in_water, own["vp"].values[0], ratio * fields["vs"])
            fields["density"] = np.where(in_water, own["density"].values[0], density)
    kept = (*dims, "spherical", "elevation")
    labels = {name: model[name].variable for name in kept if name in model.coords}
    found = xr.Dataset({name: ((*dims, "depth"), values) for name, values in fields.items()})
    return (found if depth.ndim else found.squeeze("depth")).assign_coords(
        labels | {"depth": depth}
    )
