"""Seismic tomography as labelled data. Importing it gives datasets the `.tomo` accessor."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from geotomo import accessor as _accessor  # noqa: F401
from geotomo._version import __version__
from geotomo.errors import GeotomoError, GeotomoWarning

if TYPE_CHECKING:
    from geotomo import catalog as catalog
    from geotomo import plot as plot
    from geotomo import synthetic as synthetic
    from geotomo.io import open, read, reader
    from geotomo.methods import invert, method
    from geotomo.schema.anisotropy import radial_anisotropy
    from geotomo.schema.bulletins import merge_bulletins
    from geotomo.schema.constructors import arrivals, dispersion_picks, rays
    from geotomo.schema.curves import dispersion_curve, ellipticity_curve
    from geotomo.schema.gridding import grid
    from geotomo.schema.joining import concat
    from geotomo.schema.layers import layered
    from geotomo.schema.volumes import model_1d

__all__ = [
    "GeotomoError",
    "GeotomoWarning",
    "__version__",
    "arrivals",
    "concat",
    "dispersion_curve",
    "dispersion_picks",
    "ellipticity_curve",
    "grid",
    "invert",
    "layered",
    "merge_bulletins",
    "method",
    "model_1d",
    "open",
    "radial_anisotropy",
    "rays",
    "read",
    "reader",
]

# Names are imported on first use, so that importing geotomo costs little beyond xarray.
_HOMES = {
    "arrivals": "schema.constructors",
    "concat": "schema.joining",
    "merge_bulletins": "schema.bulletins",
    "dispersion_curve": "schema.curves",
    "dispersion_picks": "schema.constructors",
    "ellipticity_curve": "schema.curves",
    "grid": "schema.gridding",
    "invert": "methods",
    "layered": "schema.layers",
    "radial_anisotropy": "schema.anisotropy",
    "method": "methods",
    "model_1d": "schema.volumes",
    "open": "io",
    "rays": "schema.constructors",
    "read": "io",
    "reader": "io",
}
_MODULES = (
    "catalog",
    "differential",
    "forward",
    "geometry",
    "inverse",
    "io",
    "location",
    "methods",
    "plot",
    "resolution",
    "schema",
    "synthetic",
    "waveforms",
    "testing",
)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return _import_module(f"geotomo.{name}")
    if name in _HOMES:
        return getattr(_import_module(f"geotomo.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'geotomo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES])
