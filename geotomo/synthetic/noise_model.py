"""The errors that are added to synthetic data."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class NoiseModel:
    """Gaussian noise and gross errors. Their sizes are as the user gave them to `simulate`."""

    size: Any
    outlier_share: float
    outlier_size: Any
    generator: np.random.Generator

    def draw_outliers(self, measured: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of the measured values get a gross error, and each in units of `outlier_size`."""
        gross = (self.generator.random(measured.shape) < self.outlier_share) & measured
        signs = self.generator.choice([-1, 1], measured.shape)
        return gross, gross * signs * self.generator.uniform(0.5, 1.5, measured.shape)
