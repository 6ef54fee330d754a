"""VELEST's `.mod`: a title, then for P and for S a count and `velocity top damping` layers."""

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.io.formats.common import layered_model
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text import Row, leading_numbers
from geotomo.schema.volumes import USUAL_VP_VS


def _blocks(source: Source) -> list[list[Row]]:
    """Each run of layers that follows its count."""
    rows = [Row(at, line.split()) for at, line in enumerate(source.lines[:2000], 1) if line.strip()]
    blocks = []
    for at, row in enumerate(rows):
        if row.fields[0].isdecimal() and len(leading_numbers(row)) == 1:
            layers = rows[at + 1 : at + 1 + int(row.fields[0])]
            if len(layers) == int(row.fields[0]) > 0 and all(
                len(leading_numbers(one)) == 3 for one in layers
            ):
                blocks.append(layers)
    return blocks


def _recognise(source: Source) -> bool:
    marked = any("vel,depth" in line.lower().replace(" ", "") for line in source.lines[:10])
    return (marked or source.name.lower().endswith(".mod")) and bool(_blocks(source))


@reader(recognise=_recognise)
def read(source: Source) -> xr.Dataset:
    blocks = _blocks(source)
    if not blocks:
        raise GeotomoError(
            f"{source.name} has no count followed by that many 'velocity top damping' lines"
        )
    waves = [source.numbers(rows, ["velocity", "top"]).T for rows in blocks[:2]]
    for rows, (_, tops) in zip(blocks, waves, strict=False):
        for wrong in np.flatnonzero(np.diff(tops) <= 0):
            raise source.fault(rows[wrong + 1], "the layers' tops must deepen")
    tops = np.unique(np.concatenate([own for _, own in waves]))
    layers = [np.maximum(np.searchsorted(own, tops, "right") - 1, 0) for _, own in waves]
    vp = waves[0][0][layers[0]]
    vs = waves[1][0][layers[1]] if waves[1:] else vp / USUAL_VP_VS
    return layered_model(source, [blocks[0][layer] for layer in layers[0]], tops, vp, vs)
