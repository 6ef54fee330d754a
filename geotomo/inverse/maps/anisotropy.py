"""From the cos nψ and sin nψ terms of slowness to amplitudes, fast azimuths and their errors."""

from dataclasses import dataclass

import numpy as np

from geotomo.geometry.grids import Grid
from geotomo.inverse.appraisal import Appraisal
from geotomo.inverse.space import Block, Field, Model
from geotomo.schema.variables.maps import HARMONICS

# Chance passes this χ² of two terms 1 time in 1,000, and a map has hundreds of them.
_SIGNIFICANT = 13.8
# The cells' own coarseness can fake this amplitude, however exact the times are.
_LEAST_AMPLITUDE = 1e-3
# Rays spread evenly over a quarter turn have this coverage.
_LEAST_COVERAGE = 0.36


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
        return blocks

    def ellipsoid_share(self, model: Model, apparent: np.ndarray, weights: np.ndarray) -> float:
        """As given, or else the share of the `apparent` cos 2ψ slowness that leaves the least."""
        if self.ellipsoid is not None:
            return float(self.ellipsoid)
        return float(np.clip(weights @ (model["cos2"] * apparent) / (weights @ apparent**2), 0, 1))

    def fields(
        self,
        model: Model,
        velocity: np.ndarray,
        sums: Model,
        found: Appraisal | None,
        apparent: np.ndarray,
    ) -> dict[str, np.ndarray]:
        """The variables of the result. `sums` are the weighted column sums of each block.

        `apparent` is the cos 2ψ slowness that true times would show over spherical distances.
        """
        share = self.ellipsoid_share(model, apparent, sums["slowness"])
        fields, covered = {}, np.ones(len(velocity), bool)
        for n, pair in zip(self.harmonics, self.pairs, strict=True):
            suffix = HARMONICS[n]
            a, b = (-model[name] * velocity for name in pair)
            fake = -apparent * velocity * (n == 2)
            # Where the share is not known, no share may make the term insignificant.
            least = a - (np.clip(a, 0, fake) if self.ellipsoid is None else share * fake)
            a = a - share * fake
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
            distance = least**2 * bb - 2 * least * b * ab + b**2 * aa
            significant = (distance > _SIGNIFICANT * (aa * bb - ab**2)) & (
                np.hypot(least, b) > _LEAST_AMPLITUDE
            )
            aa = aa + (self.ellipsoid is None) * fake**2 / 12
            size = np.maximum(a**2 + b**2, 1e-300)
            along = np.where(size > 1e-300, (a**2 * aa + 2 * a * b * ab + b**2 * bb) / size, aa)
            # The error of an azimuth about which nothing is known is that of a uniform one.
            turn = np.minimum(np.sqrt((aa + bb - along) / size), np.pi / np.sqrt(3))
            fields[f"azimuthal_amplitude{suffix}_std"] = 100 * np.sqrt(along)
            fields[f"fast_azimuth{suffix}_std"] = np.degrees(turn) / n
            fields[f"azimuthal_significant{suffix}"] = significant & covered
        return fields
