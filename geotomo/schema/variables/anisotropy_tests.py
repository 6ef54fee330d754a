"""What the synthetic and resampling tests say of azimuthal anisotropy."""

from geotomo.schema.variables.base import POSITIVE, Variable
from geotomo.schema.variables.maps import HARMONICS


def _score(text: str, units: str) -> Variable:
    return Variable(text, units, dims=(), table="summary")


VARIABLES = {
    "anisotropy_leakage": _score("false anisotropy from velocity, over that recovered", "1"),
    "velocity_leakage": _score("false velocity anomaly from anisotropy, over that recovered", "1"),
}
for _n, _suffix in HARMONICS.items():
    VARIABLES |= {
        f"true_azimuthal_amplitude{_suffix}": Variable(
            f"true {_n}ψ amplitude", "percent", POSITIVE
        ),
        f"true_fast_azimuth{_suffix}": Variable(
            f"true {_n}ψ fast azimuth", "degree", (0.0, 360 / _n)
        ),
        f"anisotropy_error{_suffix}": _score(f"RMS error of the {_n}ψ term", "percent"),
        f"amplitude_recovery{_suffix}": _score(f"share of the true {_n}ψ term recovered", "1"),
        f"azimuth_error{_suffix}": _score(f"median error of the {_n}ψ fast azimuth", "degree"),
        f"azimuth_difference{_suffix}": _score(
            f"median difference of the halves' {_n}ψ fast azimuths", "degree"
        ),
    }
