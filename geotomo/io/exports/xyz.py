"""Text with one point a line: `lon lat depth value`."""

import xarray as xr

_LABELS = ("wave", "velocity_type", "mode", "basis")


def encode(model: xr.Dataset) -> bytes:
    """Longitude varies fastest, and gaps are NaN. Maps have their period in place of depth."""
    levels = [str(dim) for dim in model.dims if dim not in ("latitude", "longitude")]
    columns = ["longitude", "latitude", *levels, *model.data_vars]
    table = model.astype(float).to_dataframe([*levels, "latitude", "longitude"]).reset_index()
    units = {name: model[name].attrs.get("units", "1") for name in columns}
    headings = (name if unit == "1" else f"{name}[{unit}]" for name, unit in units.items())
    header = "# synthetic\n" * bool(model.attrs.get("synthetic"))
    header += f"# {' '.join(map(str, headings))}\n"
    labels = [f"{name}={model.attrs[name]}" for name in _LABELS if name in model.attrs]
    header += f"# {' '.join(labels)}\n" * bool(labels)
    rows = table[columns].to_csv(
        sep=" ", na_rep="NaN", float_format="%.10g", header=False, index=False, lineterminator="\n"
    )
    return (header + rows).encode()
