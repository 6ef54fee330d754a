"""Fast axes as text that GMT draws as bars: `lon lat azimuth amplitude`."""

import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.schema.azimuthal import FAST_AZIMUTHS, harmonics_of, require_harmonic, suffix_of


def variables_for(data: xr.Dataset, variable: object) -> list[str]:
    """The fields that the bars of one fast azimuth need."""
    name = variable[0] if isinstance(variable, list | tuple) and len(variable) == 1 else variable
    name = "fast_azimuth" if name is None else name
    if not isinstance(name, str) or name not in FAST_AZIMUTHS:
        raise GeotomoError(f"bars are of {' or '.join(FAST_AZIMUTHS)}, not of {variable!r}")
    masks = f"azimuthal_significant{suffix_of(FAST_AZIMUTHS[name])}", "ray_count"
    return [*require_harmonic(data, FAST_AZIMUTHS[name]), *(one for one in masks if one in data)]


def encode(model: xr.Dataset) -> bytes:
    """A line for each cell whose anisotropy is significant; two for the cross of a 4ψ term."""
    if model.sizes.get("period", 1) > 1:
        raise GeotomoError("bars are of one map; select one first, by period=")
    (harmonic,) = harmonics_of(model)
    amplitude, azimuth = require_harmonic(model, harmonic)
    table = model.to_dataframe().reset_index().dropna(subset=[amplitude, azimuth])
    mask, shown = f"azimuthal_significant{suffix_of(harmonic)}", "not tested for significance"
    if mask in table:
        table, shown = table[table[mask] == 1], "where significant"
    elif "ray_count" in table:
        table = table[table["ray_count"] > 0]
    table = table[table[amplitude] > 0][["longitude", "latitude", azimuth, amplitude]]
    period = f" at {model['period'].item():g} s" if "period" in model.coords else ""
    text = "# synthetic\n" * bool(model.attrs.get("synthetic"))
    text += f"# {harmonic}psi fast axes{period}, {shown}; azimuths are clockwise from north\n"
    text += f"# longitude latitude {azimuth}[degree] {amplitude}[percent]\n"
    for turn in range(0, 180, 360 // harmonic):
        turned = table.assign(**{azimuth: table[azimuth] + turn})
        text += turned.to_csv(
            sep=" ", float_format="%.10g", header=False, index=False, lineterminator="\n"
        )
    return text.encode()
