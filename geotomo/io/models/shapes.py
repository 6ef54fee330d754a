"""Telling a 1-D model without headings from other tables of numbers."""

import numpy as np

from geotomo.errors import GeotomoError
from geotomo.io.source import Source
from geotomo.io.text.common import sample, usual_width


def is_model(rows: list[list[float]]) -> bool:
    """Whether rows go `depth-or-thickness vp vs [density ...]`, in km/s or m/s."""
    width = min(usual_width(rows), 4)
    if width < 3 or len(rows) < 2:
        return False
    values = np.array([row[:width] for row in rows if len(row) >= width]).clip(-1e9, 1e9)
    place, vp, vs = values.T[:3]
    scale = 1000 if np.median(vp) > 100 else 1
    solid = (vp / 1.3 > vs) & (vp / 12 < vs)
    elastic = (vp > 0.1 * scale) & (vp < 14 * scale) & (solid | (vs == 0)) & (place >= -10)
    if width == 4:
        density = np.where(values[:, 3] > 100, values[:, 3] / 1000, values[:, 3])
        elastic &= ~((density < 0.9) | (density > 14))
    return bool(elastic.all() and solid.any() and (place != place[0]).any())


def refuse_unnamed_model(source: Source) -> None:
    """For recognisers: a model must say whether its first column is a depth or a thickness."""
    rows = sample(source)
    if is_model(rows):
        names = ["depth", "vp", "vs", "density"][: usual_width(rows)]
        raise GeotomoError(
            f"if it is a 1-D model, name its columns in order, as in columns={names}, with 'top' "
            "or 'thickness' in place of 'depth' for constant layers"
        )


def has_suffix(source: Source, suffix: str) -> bool:
    """Whether a file's name ends so, in any letter case and before any ".gz"."""
    return source.name.lower().removesuffix(".gz").endswith(suffix)
