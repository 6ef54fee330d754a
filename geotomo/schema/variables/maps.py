"""Azimuthal anisotropy, and the terms of the stations and earthquakes of a map."""

from geotomo.schema.variables.base import LATITUDE, LONGITUDE, POSITIVE, Variable

HARMONICS = {2: "", 4: "_4psi"}
"""The suffix of the variables of each harmonic of azimuth."""

_SITE = ("site",)
_TERMS = {
    "station_delay": ("delay of the station", "s"),
    "station_clock": ("clock error of the station", "s"),
    "event_delay": ("correction to the origin time", "s"),
    "event_east": ("eastward shift of the epicentre", "km"),
    "event_north": ("northward shift of the epicentre", "km"),
}
SITE_TERMS = tuple(_TERMS)

VARIABLES = {
    "azimuthal_coverage": Variable("spread of the rays' azimuths", "1", (0.0, 1.0)),
    "smoothing_length": Variable(
        "length below which the map is smoothed more", "km", dims=(), table="summary"
    ),
    "ellipsoid_share": Variable(
        "share of the ellipsoid's apparent anisotropy removed", "1", dims=(), table="summary"
    ),
    "site_name": Variable("station or event", dims=_SITE, dtype="str", table="sites"),
    "site_longitude": Variable("longitude of the site", *LONGITUDE, _SITE, table="sites"),
    "site_latitude": Variable("latitude of the site", *LATITUDE, _SITE, table="sites"),
    "site_paths": Variable("paths that end at the site", dims=_SITE, table="sites"),
    "suspect": Variable("likely fault of the station", dims=_SITE, dtype="str", table="sites"),
}
for _name, (_text, _units) in _TERMS.items():
    VARIABLES[_name] = Variable(_text, _units, dims=_SITE, table="sites")
    VARIABLES[f"{_name}_std"] = Variable(
        f"standard error of the {_text}", _units, POSITIVE, _SITE, table="sites"
    )
for _n, _suffix in HARMONICS.items():
    VARIABLES |= {
        f"azimuthal_amplitude{_suffix}": Variable(f"{_n}ψ amplitude", "percent", POSITIVE),
        f"azimuthal_amplitude{_suffix}_std": Variable(
            f"standard error of the {_n}ψ amplitude", "percent", POSITIVE
        ),
        f"fast_azimuth{_suffix}": Variable(f"{_n}ψ fast azimuth", "degree", (0.0, 360 / _n)),
        f"fast_azimuth{_suffix}_std": Variable(
            f"standard error of the {_n}ψ fast azimuth", "degree", POSITIVE
        ),
        f"azimuthal_significant{_suffix}": Variable(
            f"whether the {_n}ψ term can be believed", dtype="bool"
        ),
        f"azimuthal_regularisation{_suffix}": Variable(
            f"regularisation λ of the {_n}ψ terms", None, POSITIVE, (), table="summary"
        ),
    }
