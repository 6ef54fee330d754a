"""The options that shape the answer, checked and in geotomo's units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geotomo import GeotomoError
from geotomo.schema import magnitude

Weight = float | tuple[float, float] | None
"""One weight for both waves, one for each, or None for the default."""


@dataclass(frozen=True)
class Settings:
    """A checkpoint knows its run by the text of these, so new options go into `Switches`."""

    orientations: tuple[float, ...]
    basis: str
    ratio: bool
    smoothing: Weight
    vertical_smoothing: Weight
    damping: Weight
    station_terms: np.ndarray | None
    max_residual: np.ndarray | None
    min_picks: int
    max_depth: float
    seed: int


@dataclass(frozen=True)
class Switches:
    """Steps that can be turned off. These defaults, with all off, are not those of the method."""

    optimise_start: bool = False
    update_noise: bool = False
    smoothing_rule: str = "gain"
    ellipsoid: bool = False
    multilevel: bool = False


def read_weight(name: str, value: Any) -> Weight:
    """A dimensionless weight from one number, a pair, or {"P": ..., "S": ...}."""
    if value is None:
        return None
    if isinstance(value, dict):
        by_wave = {str(key).upper(): item for key, item in value.items()}
        value = [by_wave.get(letter) for letter in "PS"]
    paired = isinstance(value, list | tuple) or np.ndim(value) > 0
    if paired and len(value) != 2:
        raise GeotomoError(f"{name} must be one number, or one for P and one for S, not {value!r}")
    weights = [magnitude(item, "1", name) for item in (value if paired else [value])]
    if min(weights) < 0:
        raise GeotomoError(f"{name} must not be negative")
    return (weights[0], weights[1]) if paired else weights[0]


def of_wave(weight: Weight, wave: int) -> float | None:
    """The weight for P (0) or for S (1)."""
    return weight[wave] if isinstance(weight, tuple) else weight
