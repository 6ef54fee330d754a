"""A structured grid in VTK's XML format, for ParaView."""

import base64
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import xarray as xr

from geotomo.geometry.sphere import EARTH_RADIUS, local_axes, unit_vectors

_ORDER = ("depth", "latitude", "longitude")


def encode(model: xr.Dataset) -> bytes:
    """Values at points in km, with the Earth's curvature. Each period of a map is an array."""
    model = _closed(model if "depth" in model.dims else model.expand_dims(depth=[0.0]))
    # East, north and up are right-handed, so that cells have positive volumes.
    model = model.isel(depth=slice(None, None, -1))
    sizes = {axis: model.sizes[axis] for axis in _ORDER}
    extent = " ".join(f"0 {size - 1}" for size in reversed(sizes.values()))

    root = Element("VTKFile", type="StructuredGrid", version="1.0")
    root.attrib |= {"byte_order": "LittleEndian", "header_type": "UInt64"}
    grid = SubElement(root, "StructuredGrid", WholeExtent=extent)
    if model.attrs.get("synthetic"):
        _add_array(SubElement(grid, "FieldData"), "synthetic", np.ones(1), NumberOfTuples="1")
    piece = SubElement(grid, "Piece", Extent=extent)
    arrays = _arrays(model)
    values = SubElement(piece, "PointData", Scalars=next(iter(arrays)))
    for name, variable in arrays.items():
        _add_array(values, name, variable.set_dims(sizes).values)
    _add_array(SubElement(piece, "Points"), "points", _points(model), NumberOfComponents="3")
    ElementTree.indent(root)
    return ElementTree.tostring(root, "utf-8", xml_declaration=True)


def _closed(model: xr.Dataset) -> xr.Dataset:
    """A global grid with its first meridian repeated, so that it has no seam."""
    longitude = model["longitude"].values
    if not np.isclose(np.ptp(longitude) + np.diff(longitude).mean(), 360):
        return model
    closed = model.isel(longitude=[*range(len(longitude)), 0])
    return closed.assign_coords(longitude=[*longitude, longitude[0] + 360])


def _arrays(model: xr.Dataset) -> dict[str, xr.Variable]:
    arrays = {}
    for name, field in model.data_vars.items():
        if "period" in field.dims:
            for period in field["period"].values:
                arrays[f"{name}_{period:.10g}s"] = field.sel(period=period).variable
        else:
            arrays[str(name)] = field.variable
    return arrays | {axis: model[axis].variable.to_base_variable() for axis in _ORDER}


def _points(model: xr.Dataset) -> np.ndarray:
    """East, north and up from the middle of a region at sea level; Earth-centred if it is wide."""
    depth, latitude, longitude = (model[axis].values.astype(float) for axis in _ORDER)
    radius = (EARTH_RADIUS - depth)[:, None, None, None]
    points = radius * unit_vectors(longitude, latitude[:, None])
    if np.ptp(longitude) > 180:
        return points
    middle = longitude[[0, -1]].mean(), latitude[[0, -1]].mean()
    axes = np.array([*local_axes(*middle), unit_vectors(*middle)])
    return points @ axes.T - [0, 0, EARTH_RADIUS]


def _add_array(parent: Element, name: str, values: np.ndarray, **attributes: str) -> None:
    content = np.asarray(values, dtype="<f8").tobytes()
    array = SubElement(parent, "DataArray", attributes, type="Float64", Name=name, format="binary")
    array.text = base64.b64encode(len(content).to_bytes(8, "little") + content).decode()
