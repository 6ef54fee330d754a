"""From the cos nψ and sin nψ terms of slowness to amplitudes, fast azimuths and their errors."""

from dataclasses import dataclass

import numpy as np

from geotomo.forward.azimuths import ellipsoid_anisotropy
from geotomo.geometry.grids import Grid
from geotomo.inverse.appraisal import Appraisal
from geotomo.inverse.space import Block, Field, Model, Prior
from geotomo.schema.variables.maps import HARMONICS

ELLIPSOID = "ellipsoid"

# Chance passes this χ² of two terms 1 time in 100.
_SIGNIFICANT = 9.21
# Rays spread evenly over a quarter turn have this coverage.
_LEAST_COVERAGE = 0.36
# Without a word from the user, the share is anything from none to all.
_UNKNOWN_SHARE = 0.5
_KNOWN_SHARE_ERROR = 1e-5


@dataclass(frozen=True)
class Anisotropy:
    """The harmonics that are solved for, and whether the times are true ones, if that is known."""

    harmonics: tuple[int, ...]
    ellipsoid: bool | None

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The names of each harmonic's two blocks."""
        return [(f"cos{n}", f"sin{n}") for n in self.harmonics]

    @property
    def strength_names(self) -> list[str]:
        return [f"azimuthal_regularisation{HARMONICS[n]}" for n in self.harmonics]

    def blocks(self, grid: Grid, order: int, length: float) -> dict[str, Block]:
        """In the order of `AzimuthalColumns`."""
        blocks: dict[str, Block] = {}
        for pair, strength in zip(self.pairs, self.strength_names, strict=True):
            blocks |= dict.fromkeys(pair, Field(grid, order, strength=strength, length=length))
        known = self.ellipsoid is not None
        mean = np.full(1, float(self.ellipsoid) if self.ellipsoid is not None else _UNKNOWN_SHARE)
        error = _KNOWN_SHARE_ERROR if known else _UNKNOWN_SHARE
        return blocks | {ELLIPSOID: Block(mean, Prior(np.full((1, 1), 1 / error)))}

    def settled(self, model: Model, grid: Grid, slowness: float) -> Model:
        """The model with the ellipsoid's share between 0 and 1; any excess is real anisotropy."""
        share = np.clip(model[ELLIPSOID], 0, 1)
        excess = slowness * (model[ELLIPSOID] - share) * ellipsoid_anisotropy(grid)
        return model | {ELLIPSOID: share, "cos2": model["cos2"] - excess}

    def fields(
        self, model: Model, velocity: np.ndarray, sums: Model, found: Appraisal | None
    ) -> dict[str, np.ndarray]:
        """The variables of the result. `sums` are the weighted column sums of each block."""
        fields, covered = {}, np.ones(len(velocity), bool)
        for n, pair in zip(self.harmonics, self.pairs, strict=True):
            suffix = HARMONICS[n]
            a, b = (-model[name] * velocity for name in pair)
            fields[f"azimuthal_amplitude{suffix}"] = 100 * np.hypot(a, b)
            fields[f"fast_azimuth{suffix}"] = np.degrees(np.arctan2(b, a)) % 360 / n
            resultant = np.hypot(*(sums[name] for name in pair))
            total = np.maximum(sums["slowness"], 1e-300)
            coverage = np.where(sums["slowness"] > 0, np.clip(1 - resultant / total, 0, 1), 0)
            fields.setdefault("azimuthal_coverage", coverage)
            covered &= coverage >= _LEAST_COVERAGE
            if found is None:
                continue
            aa, bb = ((found.std[name] * velocity) ** 2 for name in pair)
            ab = found.covariance[pair] * velocity**2
            # A sampled covariance can pass what its variances allow.
            ab = np.clip(ab, -0.95 * np.sqrt(aa * bb), 0.95 * np.sqrt(aa * bb))
            size = np.maximum(a**2 + b**2, 1e-300)
            along = np.where(size > 1e-300, (a**2 * aa + 2 * a * b * ab + b**2 * bb) / size, aa)
            # The error of an azimuth about which nothing is known is that of a uniform one.
            turn = np.minimum(np.sqrt((aa + bb - along) / size), np.pi / np.sqrt(3))
            fields[f"azimuthal_amplitude{suffix}_std"] = 100 * np.sqrt(along)
            fields[f"fast_azimuth{suffix}_std"] = np.degrees(turn) / n
            distance = a**2 * bb - 2 * a * b * ab + b**2 * aa
            significant = distance > _SIGNIFICANT * (aa * bb - ab**2)
            fields[f"azimuthal_significant{suffix}"] = significant & covered
        return fields
