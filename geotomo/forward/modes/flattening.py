"""Earth flattening: flat layers whose surface waves are those of a layered sphere.

Depth becomes R ln(R / r) and velocities grow by R / r. Gravity is neglected.
"""

from dataclasses import dataclass

import numpy as np

from geotomo.errors import GeotomoError
from geotomo.forward.modes.stacks import LOVE_DENSITY_POWER, RAYLEIGH_DENSITY_POWER
from geotomo.geometry.sphere import EARTH_RADIUS

_DENSITY_POWER = {"love": LOVE_DENSITY_POWER, "rayleigh": RAYLEIGH_DENSITY_POWER}
# A uniform shell flattens to a gradient, so shells are cut at these depths, the half-space too.
_CUTS = np.geomspace(1, 2900, 72)


@dataclass(frozen=True)
class FlatLayers:
    """Arrays of (model, flat layer). `shell` is the spherical layer that each is a part of."""

    thickness: np.ndarray
    vp: np.ndarray
    vs: np.ndarray
    density: np.ndarray
    shell: np.ndarray
    velocity_factor: np.ndarray
    density_factor: np.ndarray

    @property
    def columns(self) -> list[np.ndarray]:
        """Thickness, Vp, Vs and density, as the compiled solvers take them."""
        return [self.thickness, self.vp, self.vs, self.density]

    def sum_kernels(self, kernels: np.ndarray) -> np.ndarray:
        """Derivatives by the shells' values, from those by the flat layers'.

        Both are shaped (model, period, Vs-Vp-density, layer).
        """
        factors = np.stack([self.velocity_factor] * 2 + [self.density_factor], axis=1)
        scaled = kernels * factors[:, None]
        starts = (np.flatnonzero(np.diff(shell, prepend=-1)) for shell in self.shell)
        sums = [np.add.reduceat(one, at, axis=-1) for one, at in zip(scaled, starts, strict=True)]
        return np.stack(sums)


def flatten_layers(
    thickness: np.ndarray, vp: np.ndarray, vs: np.ndarray, density: np.ndarray, *, wave: str
) -> FlatLayers:
    """Flatten uniform shells, given as arrays of (model, layer) in km, km/s and g/cm³.

    The first shell's top is the surface, and the last shell reaches the centre.

    Examples
    --------
    >>> shells = np.array([[[30, 0]], [[6, 8]], [[3.5, 4.5]], [[2.7, 3.3]]])
    >>> flat = flatten_layers(*shells, wave="love")
    >>> round(float(flat.thickness[flat.shell == 0].sum()), 2)
    30.07
    """
    interfaces = np.cumsum(thickness[:, :-1], axis=1)
    if (interfaces >= EARTH_RADIUS).any():
        raise GeotomoError("the layers reach past the Earth's centre")
    # The solver takes water as one layer.
    sea_floor = np.where(vs[:, :1] == 0, thickness[:, :1], 0)
    depths = np.hstack([interfaces, np.maximum(_CUTS, sea_floor)])
    order = np.argsort(depths, axis=1, kind="stable")
    above = ((0, 0), (1, 0))
    shell = np.pad(np.cumsum(order < interfaces.shape[1], axis=1), above)
    top = EARTH_RADIUS - np.pad(np.take_along_axis(depths, order, axis=1), above)
    bottom = np.hstack([top[:, 1:], top[:, -1:]])
    faster = 2 * EARTH_RADIUS / (top + bottom)
    lighter = faster ** -_DENSITY_POWER[wave]
    return FlatLayers(
        thickness=EARTH_RADIUS * np.log(top / bottom),
        vp=np.take_along_axis(vp, shell, axis=1) * faster,
        vs=np.take_along_axis(vs, shell, axis=1) * faster,
        density=np.take_along_axis(density, shell, axis=1) * lighter,
        shell=shell,
        velocity_factor=faster,
        density_factor=lighter,
    )
