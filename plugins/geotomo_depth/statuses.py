"""Whether a cell's model can be believed, and words for why not."""

import numpy as np

from geotomo.forward import Observables
from geotomo.schema import CellStatus
from geotomo_depth.column import LEAST_DATA, Cell, Fitted
from geotomo_depth.layout import ELLIPTICITY

POOR_MISFIT = 2

# A little above the fastest Vs of the Earth's crust and mantle, in km/s at these depths in km.
_DEPTHS = (20, 80, 250, 410, 660, 1000, 2900)
_FASTEST = (4.85, 5.1, 5.3, 5.6, 6.4, 6.9, 7.7)
# A start that is nearly as fast is taken at its word, and may be exceeded by this factor.
_ABOVE_START = 1.1
# The nodes must reach this share of the longest wavelength.
_LEAST_REACH = 0.2
# Rayleigh waves slower than this, km/s, at periods longer than this, s, are usually under a sea.
_SEA_VELOCITY = 2.2
_SEA_PERIOD = 4.0


def status_of(cell: Cell, fitted: Fitted, data: Observables, depths: np.ndarray) -> CellStatus:
    """The gravest of a cell's faults."""
    known = np.isfinite(cell.values)
    wavelengths = (cell.values * data.period)[known & (data.kind != ELLIPTICITY)]
    if np.isnan(fitted.predicted[known]).any():
        return CellStatus.MODE_LOST
    if depths[-1] < _LEAST_REACH * wavelengths.max(initial=0):
        return CellStatus.TOO_SHALLOW
    fastest = np.fmax(np.interp(depths, _DEPTHS, _FASTEST), _ABOVE_START * cell.start.vs)
    if (fitted.nodes.vs > fastest).any():
        return CellStatus.IMPLAUSIBLE
    if fitted.misfit > POOR_MISFIT:
        return CellStatus.POOR_FIT
    return CellStatus.SOLVED if fitted.settled else CellStatus.NOT_CONVERGED


def describe_faults(
    statuses: np.ndarray, values: np.ndarray, data: Observables, water: np.ndarray, reach: float
) -> list[str]:
    """A phrase for each kind of fault, with its count and its likely cause.

    `reach` is the depth in km that the nodes should have.
    """
    is_unfit = np.isin(statuses, [CellStatus.POOR_FIT, CellStatus.IMPLAUSIBLE])
    cause = _likely_cause(values[is_unfit & (water == 0)], data)
    phrases = {
        CellStatus.NOT_CONVERGED: "not converged",
        CellStatus.MODE_LOST: "mode lost (the model has no such mode at some periods: check the "
        "mode numbers, or give a start or greater depths)",
        CellStatus.TOO_SHALLOW: "with depths too shallow for the periods (give depths down to "
        f"{reach:.3g} km, or leave out the longest periods)",
        CellStatus.IMPLAUSIBLE: f"with a Vs that is too high for any rock at its depth ({cause})",
        CellStatus.POOR_FIT: f"with a misfit over {POOR_MISFIT} times the errors ({cause})",
    }
    counts = {text: int((statuses == flag).sum()) for flag, text in phrases.items()}
    unsolved = (statuses == CellStatus.NO_DATA) & np.isfinite(values).any(axis=1)
    counts[f"with fewer than {LEAST_DATA} periods"] = int(unsolved.sum())
    return [f"{count:,} {text}" for text, count in counts.items() if count]


def _likely_cause(dry: np.ndarray, data: Observables) -> str:
    long = ~data.love & (data.kind != ELLIPTICITY) & (data.period > _SEA_PERIOD)
    if (dry[:, long] < _SEA_VELOCITY).any(axis=1).sum() > len(dry) / 2:
        return (
            "so slow a Rayleigh wave suggests a sea or a deep basin: give water_depth=, "
            "topography= or a start that has it"
        )
    causes = ["errors that are too small", "a wrong mode or velocity type"]
    if data.love.any() and not data.love.all():
        causes.insert(0, "radial anisotropy, for which each wave is inverted alone")
    return (
        f"likely causes are {', '.join(causes)}, a sharp interface that needs bedrock= or moho=, "
        "or a Vp/Vs that needs start= or vp_vs="
    )
