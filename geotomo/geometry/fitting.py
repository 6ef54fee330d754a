"""Regions, spacings and grids that fit a set of rays."""

import numpy as np

from geotomo.geometry.grids import Grid
from geotomo.geometry.sphere import Arcs

Region = tuple[float, float, float, float]

PADDING_CELLS = 2

# Rays that leave a narrower gap than this, in degrees, get a grid that closes around the Earth.
_LEAST_GAP = 60
_ROUND_STEPS = np.array([1, 1.5, 2, 2.5, 3, 4, 5, 7.5, 10])


def region_of(arcs: Arcs) -> Region:
    """The smallest (west, east, south, north) that holds every arc."""
    extent = arcs.extent
    south, north = float(extent.south.min()), float(extent.north.max())
    west, east = extent.west, extent.west + extent.width
    if east.max() - west.min() < 179:  # no gap between arcs can match the one beyond them
        west, east = west.min(keepdims=True), east.max(keepdims=True)
    # A gap follows the first n arcs to start only if they are also the first n to end.
    west, east = np.sort(west), np.sort(east)
    # Arcs that run past the antimeridian also cover the start of the list.
    reached = np.maximum(east, east[-1] - 360)
    gaps = np.append(west[1:], west[0] + 360) - reached
    widest = int(np.argmax(gaps))
    if gaps[widest] < _LEAST_GAP:
        return -180.0, 180.0, south, north
    first = float(west[(widest + 1) % len(west)])
    return first, first + 360 - float(gaps[widest]), south, north


def square_steps(region: Region, degrees: float) -> tuple[float, float]:
    """Longitude and latitude steps of cells `degrees` of arc on a side in the region's middle."""
    middle = np.radians((region[2] + region[3]) / 2)
    return min(degrees / max(np.cos(middle), 1e-12), max(30.0, degrees)), degrees


def default_steps(region: Region, ray_count: int) -> tuple[float, float]:
    """Round steps that give about two cells a ray, within what is quick to appraise exactly."""
    west, east, south, north = region
    cells = np.clip(2 * ray_count, 400, 7500)
    narrowing = np.cos(np.radians((south + north) / 2))
    # Equal steps in degrees are what users expect, until cells become slivers.
    narrowing = 1.0 if narrowing > 0.5 else narrowing
    width, height = (east - west) * narrowing, north - south
    step = round_up(max(np.sqrt(width * height / cells), max(width, height) / cells * 8, 1e-7))
    if narrowing == 1:
        return step, step
    return round_up(square_steps(region, step)[0]), step


def padded_grid(region: Region, step: tuple[float, float], margin: float = 0.0) -> Grid:
    """A grid with edges on multiples of the steps, beyond the region by `margin` degrees of arc
    and two cells."""
    west, east, south, north = region
    south, north = _snap(south - margin, north + margin, step[1])
    south, north = max(south, -90.0), min(north, 90.0)
    margin /= max(np.cos(np.radians(max(-south, north))), 1e-6)
    west, east = _snap(west - margin, east + margin, step[0])
    if east - west >= 360:
        west, east = -180.0, 180.0
    return Grid.over((west, east, south, north), step)


def _snap(low: float, high: float, step: float) -> tuple[float, float]:
    first = np.floor(low / step + 1e-9) - PADDING_CELLS
    last = np.ceil(high / step - 1e-9) + PADDING_CELLS
    return float(first * step), float(last * step)


def round_up(value: float) -> float:
    """The next round number: 1, 1.5, 2, 2.5, 3, 4, 5 or 7.5 times a power of ten."""
    decade = 10.0 ** np.floor(np.log10(value))
    return float(f"{decade * _ROUND_STEPS[value / decade - 1e-9 <= _ROUND_STEPS][0]:.3g}")
