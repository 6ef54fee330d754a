"""The real Alpine Rayleigh and Love times, from picks to Vsv, Vsh and radial anisotropy."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import geotomo as gt
from geotomo.catalog.references import shipped
from geotomo.errors import collected_warnings
from geotomo.schema import CellStatus
from geotomo.studies.output import save_figure, save_table

REGIONS = {
    "northern foreland": shipped("alps-foreland-region"),
    "central and eastern Alps": shipped("alps-range-region"),
    "Po Plain": shipped("po-plain-region"),
}
_MANTLE_VS = 4.1
_SECTION = [(11, 50), (11, 44)]


def run(folder: Path, data: Path, seed: int = 0) -> pd.DataFrame:
    """Maps at 0.5°; one isotropic model from both waves; then each wave alone, starting from it."""
    picks = gt.read(data)
    if "wave" not in picks.dims:
        raise gt.GeotomoError(
            "this study needs both files, Rayleigh and Love: give a glob in quotes"
        )
    with collected_warnings():
        maps = picks.tomo.invert("tikhonov", spacing=0.5, seed=seed)
        both = maps.tomo.invert("depth", min_rays=10)
        vsv, vsh = (
            maps.sel(wave=wave).tomo.invert("depth", start=both, min_rays=10)
            for wave in ("rayleigh", "love")
        )
    result = gt.radial_anisotropy(vsv=vsv, vsh=vsh)
    result.tomo.save(folder / "alps_depth.zarr", overwrite=True)

    save_figure(vsv.tomo.plot.maps("vs", depth=[3, 15, 35, 60]), folder / "alps_depth_slices.png")
    for name in ("vsv", "gamma", "gamma_std"):
        save_figure(
            result.tomo.plot.section(name, profile=_SECTION, max_depth=80),
            folder / f"alps_depth_{name}.png",
        )
    column = vsv[["vs"]].sel(longitude=11, latitude=46.75, method="nearest").tomo.fields()
    save_figure(
        column.tomo.sensitivity([5, 15, 30, 65]).tomo.plot.sensitivity(max_depth=120),
        folder / "alps_depth_sensitivity.png",
    )

    place: dict[str, Any] = {"longitude": 11, "latitude": 46.75}
    save_figure(both.tomo.plot.fit(**place), folder / "alps_depth_fit.png")
    profiles = gt.plot.profile({"Rayleigh": vsv, "Love": vsh}, max_depth=100, **place)
    save_figure(profiles, folder / "alps_depth_profile.png")

    crust = _crustal_thickness(vsv["vs"])
    is_flagged = (vsv["cell_status"] > CellStatus.SOLVED) | (vsh["cell_status"] > CellStatus.SOLVED)
    rows = []
    for name, (west, east, south, north) in REGIONS.items():
        box = {"longitude": slice(west, east), "latitude": slice(south, north)}
        middle = result.sel(box).sel(depth=slice(10, 30))
        rows.append(
            {
                "region": name,
                "crust_km": float(crust.sel(box).mean()),
                "gamma_10_30_km": float(middle["gamma"].mean()),
                "gamma_std": float(middle["gamma_std"].mean()),
                "rayleigh_misfit": float(vsv["cell_misfit"].sel(box).median()),
                "love_misfit": float(vsh["cell_misfit"].sel(box).median()),
                "flagged_share": float(is_flagged.sel(box).mean()),
            }
        )
    return save_table(rows, folder / "alps_depth.csv")


def _crustal_thickness(vs: xr.DataArray) -> xr.DataArray:
    """The first depth at which Vs reaches that of the mantle."""
    fine = vs.reset_coords(drop=True).interp(depth=[depth / 2 for depth in range(30, 160)])
    return fine["depth"].where(fine >= _MANTLE_VS).min("depth")
