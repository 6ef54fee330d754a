"""VELEST's `.mod`: a title, then for P and for S a count and `velocity top damping` layers."""

from itertools import islice, pairwise, takewhile
from typing import Any

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.io.accounting import note
from geotomo.io.models import assembly
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.common import check_columns
from geotomo.io.text.fields import Row, count_numbers, leading_numbers


def _counts(rows: list[Row]) -> list[int]:
    """The places of the rows that start a block: a whole number alone, and then a layer."""
    values = [leading_numbers(row) for row in rows]
    return [
        at
        for at, (count, layer) in enumerate(pairwise(values))
        if len(count) == 1 and count[0].is_integer() and count[0] > 0 and len(layer) == 3
    ]


def _blocks(source: Source) -> list[list[Row]]:
    """The layers for P, and for S if there are any. No other line of numbers may be left over."""
    rows = [row for row in source.rows if not row.comment]
    blocks, taken = [], set()
    for at in _counts(rows):
        count = int(leading_numbers(rows[at])[0])
        layers = list(takewhile(_is_layer, islice(rows, at + 1, None)))
        if len(layers) < count:
            raise source.fault(
                rows[at], f"{count:,} layers are announced, but {len(layers)} follow"
            )
        blocks.append(layers[:count])
        note("layers beyond their count, left out", len(layers) - count)
        taken |= {row.line for row in layers[:count]}
        if len(blocks) == 2:
            break
    if not blocks:
        raise GeotomoError(
            f"{source.name} has no count followed by that many 'velocity top damping' lines"
        )
    for row in rows[1:] if len(blocks) == 1 else ():
        if _is_layer(row) and row.line not in taken:
            raise source.fault(row, "this layer is under no count, or its block has a typing error")
    return blocks


def _is_layer(row: Row) -> bool:
    return count_numbers(row.fields[:3]) >= 2


def _recognise(source: Source) -> bool:
    marked = any("vel,depth" in line.lower().replace(" ", "") for line in source.lines[:10])
    return (marked or source.name.lower().endswith(".mod")) and bool(_counts(source.rows[:2000]))


@reader(recognise=_recognise)
def read(source: Source, *, vp_vs: Any = None) -> xr.Dataset:
    blocks = _blocks(source)
    waves = [source.numbers(rows, ["velocity", "top"]).T for rows in blocks]
    for rows, (speeds, tops), name in zip(blocks, waves, ("vp", "vs"), strict=False):
        check_columns(source, rows, {name: speeds, "depth": tops})
        for wrong in np.flatnonzero(np.diff(tops) <= 0):
            raise source.fault(rows[wrong + 1], "the layers' tops must deepen")
    note("values of damping, not used", sum(map(len, blocks)))
    vp, p_tops = waves[0]
    vs, s_tops = waves[-1]
    tops, p_layer, s_layer = assembly.merge_layerings(p_tops, s_tops)
    columns = {"vp": vp[p_layer]} | ({"vs": vs[s_layer]} if len(waves) > 1 else {})
    rows = [blocks[0][layer] for layer in p_layer]
    columns = assembly.complete_velocities(columns, vp_vs)
    return assembly.build_layers_from_tops(source, rows, tops, columns)
