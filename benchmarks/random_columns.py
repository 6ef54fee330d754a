"""Synthetic columns from soil to mantle scale, and their curves from disba."""

from dataclasses import dataclass

import numpy as np
from disba import DispersionError, GroupDispersion, PhaseDispersion

import geotomo as gt

# Each scale's depth of the half-space in km, and Vs at the top and at the bottom in km/s.
SCALES = {
    "soil": ((0.01, 0.06), (0.12, 0.3), (0.45, 0.9)),
    "basin": ((0.3, 3), (0.5, 1.2), (2.0, 3.2)),
    "crust": ((25, 50), (2.4, 3.3), (4.2, 4.7)),
    "mantle": ((120, 250), (3.1, 3.6), (4.5, 4.9)),
}
# The curves measured at a site, as (wave, velocity type, mode).
SURVEYS = (
    [("rayleigh", "phase", 0)],
    [("rayleigh", "phase", 0), ("love", "phase", 0)],
    [("rayleigh", "phase", 0), ("rayleigh", "group", 0)],
    [("rayleigh", "phase", 0), ("rayleigh", "phase", 1)],
    [("rayleigh", "group", 0)],
)


@dataclass(frozen=True)
class Site:
    """Flat layers in km, km/s and g/cm³; the last is the half-space."""

    thickness: np.ndarray
    vp: np.ndarray
    vs: np.ndarray
    density: np.ndarray

    def vs_at(self, depth):
        return self.vs[np.searchsorted(np.cumsum(self.thickness[:-1]), depth, side="right")]

    def curves(self, periods, survey, noise=0.0, generator=None):
        """The curves of a survey, with Gaussian noise of a relative size that is not stated."""
        rows = []
        step = float(1e-3 * self.vs[self.vs > 0].min())
        for wave, kind, mode in survey:
            solver = PhaseDispersion if kind == "phase" else GroupDispersion
            options = {"dc": step} | ({"dt": 0.005} if kind == "group" else {})
            found = solver(self.thickness, self.vp, self.vs, self.density, **options)(
                np.sort(periods), mode=mode, wave=wave
            )
            rows += [(*one, wave, kind, mode) for one in zip(*found[:2], strict=True)]
        period, velocity, wave, kind, mode = map(np.array, zip(*rows, strict=True))
        if noise:
            velocity = velocity * (1 + noise * generator.standard_normal(len(velocity)))
        curve = gt.dispersion_curve(
            period=period, velocity=velocity, wave=wave, velocity_type=kind, mode=mode
        )
        return curve.assign_attrs(synthetic=1)


def random_site(scale, generator, ratio_known):
    """Three to seven layers, of which one may be slow; or, one time in four, a smooth gradient.

    Vp/Vs is 1.73 if it is known. Otherwise it is random, and half of the sites have a water table.
    """
    bottom, top_vs, bottom_vs = (generator.uniform(*limits) for limits in SCALES[scale])
    if generator.random() < 0.25:
        interfaces = bottom * np.linspace(0, 1, 31)[1:] ** 1.5
        shares = (np.append(0, interfaces) / bottom) ** generator.uniform(0.4, 1)
    else:
        count = generator.integers(3, 8)
        interfaces = np.cumsum(generator.uniform(0.5, 1.5, count - 1) * np.arange(1, count))
        interfaces *= bottom / interfaces[-1]
        shares = np.append(0, np.cumsum(generator.dirichlet(np.full(count - 1, 2))))
        if count > 3 and generator.random() < 0.3:
            slow = generator.integers(1, count - 2)
            shares[[slow, slow + 1]] = shares[[slow + 1, slow]]
    vs = top_vs * (bottom_vs / top_vs) ** shares
    vp = 1.73 * vs
    if not ratio_known:
        vp = generator.uniform(1.65, 1.85) * vs
        if generator.random() < 0.5:
            saturated = np.append(0, interfaces) >= generator.uniform(-0.1, 0.2) * bottom
            vp = np.where(saturated & (vs < 2), np.maximum(vp, gt.schema.brocher_vp(vs)), vp)
    thickness = np.append(np.diff(interfaces, prepend=0), 0)
    return Site(thickness, vp, vs, gt.schema.usual_density(vp))


def random_case(number, *, ratio_known, seed=0):
    """A site and its curves with 0.5 to 2% of noise. Scales and surveys take turns."""
    generator = np.random.default_rng([seed, number])
    while True:
        site = random_site(list(SCALES)[number % len(SCALES)], generator, ratio_known)
        bottom = site.thickness.sum()
        # Wavelengths from about a fifth of the column's depth to four times it.
        periods = np.geomspace(bottom / 5 / site.vs[0], 5 * bottom / site.vs[-1], 20)
        noise = generator.uniform(0.005, 0.02)
        try:
            return site, site.curves(periods, SURVEYS[number % len(SURVEYS)], noise, generator)
        except DispersionError:
            continue
