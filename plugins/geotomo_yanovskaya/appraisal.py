"""What the averaging kernel at each point says about the estimate there."""

from dataclasses import dataclass, field

import numpy as np

# For a uniform disc of radius ρ, twice the mean log distance from its centre less the mean log
# distance between two of its points is ln ρ - 3/4.
_DISC_CONSTANT = 0.75


@dataclass(frozen=True)
class Sample:
    """The slowness anomaly at the points of the map, and the site terms."""

    anomaly: np.ndarray
    terms: np.ndarray
    appraisal: "Appraisal | None" = None


@dataclass(frozen=True)
class Appraisal:
    """Functionals of the averaging kernel `a` at each point of the map.

    Attributes
    ----------
    variance
        Of the slowness, from noise of the size that the weights imply and from the site terms.
    log_spread
        `2 a'K - a'Sa`, with distances in km.
    elongation
        `q = 2 a'k - a'Qa`, with angles anticlockwise from the local east.
    resolved
        The trace of the resolution operator, with the part of the site terms.
    term_variance
        Of the site terms, like `variance`.
    """

    variance: np.ndarray
    log_spread: np.ndarray
    elongation: np.ndarray
    resolved: float
    term_variance: np.ndarray
    doubts: list[str] = field(default_factory=list)

    def fields(
        self, noise_scale: float, bias: np.ndarray | float, reference_velocity: float
    ) -> dict[str, np.ndarray]:
        """The variables of the result. `bias` is a further error of the slowness."""
        error = np.hypot(noise_scale * np.sqrt(np.maximum(self.variance, 0)), bias)
        return {
            "velocity_std": error * reference_velocity**2,
            "resolution_length": 2 * np.exp(_DISC_CONSTANT + self.log_spread),
            "stretch": np.minimum(2 * np.abs(self.elongation), 2),
            "stretch_azimuth": (90 - np.degrees(np.angle(self.elongation)) / 2) % 180,
        }
