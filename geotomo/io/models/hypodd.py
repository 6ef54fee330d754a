"""The layered model in a hypoDD project's `config.yml`: lists `Pvel` and `Deps`, and `VpVs`."""

import re

import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.io.models.assembly import build_layers_from_tops, divide_by_ratio
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.fields import Row

_KEYS = ("Pvel", "Deps", "VpVs")


def _entries(source: Source) -> dict[str, Row]:
    found = {}
    for at, line in enumerate(source.lines[:1000], 1):
        for key in _KEYS if ":" in line else ():
            if match := re.match(rf"\s*{key}\s*:([^#]*)", line, re.IGNORECASE):
                found[key] = Row(at, re.findall(r"[^\s,\[\]'\"]+", match[1]))
    return found


@reader(recognise=lambda source: {"Pvel", "Deps"} <= _entries(source).keys())
def read(source: Source) -> xr.Dataset:
    entries = _entries(source)
    if missing := [key for key in _KEYS if not entries.get(key, Row(0, [])).fields]:
        raise GeotomoError(f"{source.name} gives no {' or '.join(missing)} on one line")
    vp, tops, ratio = (
        source.numbers([entries[key]], [key] * len(entries[key].fields))[0] for key in _KEYS
    )
    if len(tops) != len(vp) or len(ratio) not in (1, len(vp)) or not (tops[1:] > tops[:-1]).all():
        raise source.fault(entries["Deps"], "Deps must rise, with one value for each of Pvel")
    vs = divide_by_ratio(source, entries["VpVs"], vp, ratio)
    return build_layers_from_tops(source, [entries["Pvel"]] * len(vp), tops, {"vp": vp, "vs": vs})
