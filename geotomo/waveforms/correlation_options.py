"""Settling the options of `correlate` from the array's size and its records."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geotomo.errors import GeotomoError, choice
from geotomo.schema.units import magnitude
from geotomo.waveforms.daily_correlation import CorrelationOptions
from geotomo.waveforms.path_geometry import check_interval, slowest_velocity
from geotomo.waveforms.preprocessing import HORIZONTAL

NORMALISATIONS = ("running-mean", "one-bit", "none")
ATTRIBUTE = "correlation_options"

_DAY = 86400.0
_LONGEST_PERIOD = 200.0


def choose_defaults(
    given: dict[str, Any], traces: pd.DataFrame, pairs: pd.DataFrame, delta: float
) -> CorrelationOptions:
    """The options that were given, with defaults for the rest."""
    options = _check_given(given)
    apart = pairs[pairs["distance"] > 0]
    if apart.empty and not {"periods", "max_lag"} <= {*options}:
        raise GeotomoError("the stations are all at one place, so give periods= and max_lag=")
    aperture = apart["distance"].max()
    if "periods" not in options:
        neighbour = apart.groupby("source")["distance"].min().median()
        rate = min(1 / delta, options.get("sampling_rate", np.inf))
        shortest = max(2.5 / rate, _round_to_two_digits(_one_wavelength(neighbour) / 50))
        options["periods"] = (
            shortest,
            max(_round_to_two_digits(_one_wavelength(aperture)), 4 * shortest),
        )
    shortest, longest = options["periods"]
    options.setdefault("sampling_rate", 1 / delta / _choose_decimation(shortest / 4 / delta))
    recorded = float(traces.groupby("station")["recorded_time"].max().median())
    wanted_lag = options.get("max_lag") or _round_to_two_digits(
        2 * aperture / slowest_velocity(aperture) + 2 * longest
    )
    options.setdefault(
        "window", min(_round_to_two_digits(max(5 * wanted_lag, 20 * longest)), recorded / 2)
    )
    options.setdefault("max_lag", min(wanted_lag, options["window"] / 2))
    horizontal = traces["component"].isin(HORIZONTAL).groupby(traces["station"]).sum()
    letters = traces.drop_duplicates(["station", "component"]).groupby("station")["component"]
    present = {
        "ZZ": letters.agg(lambda column: "Z" in {*column}).sum() > 1,
        **dict.fromkeys(
            ("RR", "TT"), letters.agg(lambda column: column.isin(HORIZONTAL).sum() > 1).sum() > 1
        ),
    }
    lone = (letter * 2 for letter in "NE" if (traces["component"] == letter).any())
    found = tuple(name for name, there in present.items() if there)
    options.setdefault("components", found or tuple(lone if horizontal.any() else ["ZZ"]))
    usual: dict[str, Any] = {
        "overlap": 0.5,
        "normalisation": NORMALISATIONS[0],
        "whiten": True,
        "response": True,
    }
    return _check_consistency(CorrelationOptions(**usual | options), delta)


def read_stored(
    correlations: xr.Dataset, given: dict[str, Any], delta: float
) -> CorrelationOptions:
    """The options that made these correlations, which the options given must agree with."""
    if ATTRIBUTE not in correlations.attrs or "day" not in correlations.coords:
        raise GeotomoError("extend= takes the daily correlations that correlate gave, unstacked")
    options = _check_given(json.loads(correlations.attrs[ATTRIBUTE]))
    options["components"] = tuple(np.ravel(correlations["component"].values))
    for name, value in _check_given(given).items():
        if value != options[name]:
            raise GeotomoError(
                f"{name} is {value!r}, but the days to extend were made with {options[name]!r}"
            )
    chosen = _check_consistency(CorrelationOptions(**options), delta)
    if correlations.sizes["lag"] != 2 * chosen.lags + 1:
        raise GeotomoError("extend= takes correlations with all their lags")
    return chosen


def as_attribute(chosen: CorrelationOptions) -> dict[str, str]:
    """The attribute that `read_stored` reads."""
    return {ATTRIBUTE: json.dumps(asdict(chosen))}


def _check_given(given: dict[str, Any]) -> dict[str, Any]:
    options = {name: value for name, value in given.items() if value is not None}
    for name, units in (("sampling_rate", "Hz"), ("max_lag", "s"), ("window", "s")):
        if name in options:
            options[name] = magnitude(options[name], units, name, positive=True)
    if "periods" in options:
        options["periods"] = check_interval(options["periods"], "s", "periods")
    if "overlap" in options:
        options["overlap"] = magnitude(options["overlap"], "1", "overlap")
        if not 0 <= options["overlap"] <= 0.95:
            raise GeotomoError(f"overlap must be a share from 0 to 0.95, not {given['overlap']!r}")
    if "normalisation" in options:
        word = str(options["normalisation"]).replace("_", "-")
        options["normalisation"] = choice("normalisation", word, NORMALISATIONS)
    if "components" in options:
        names = options["components"]
        names = names.split(",") if isinstance(names, str) else names
        options["components"] = tuple(dict.fromkeys(str(name).strip().upper() for name in names))
        if not names or any(
            len(name) != 2 or {*name} - {*"ZRTNE"} for name in options["components"]
        ):
            raise GeotomoError(
                "components must be pairs of Z, R, T, N and E, such as ['ZZ', 'TT'], not "
                f"{given['components']!r}"
            )
    return options


def _check_consistency(chosen: CorrelationOptions, delta: float) -> CorrelationOptions:
    rate = min(chosen.sampling_rate, 1 / delta)
    if chosen.sampling_rate * delta > 1 + 1e-9:
        raise GeotomoError(f"sampling_rate is above the records' {1 / delta:g} Hz")
    if chosen.periods[0] * rate < 2:
        raise GeotomoError(
            f"periods must be at least {2 / rate:g} s, for {rate:g} samples a second"
        )
    if chosen.window > _DAY:
        raise GeotomoError(f"window is {chosen.window:g} s, but can be no longer than a day")
    if not 1 <= chosen.lags < chosen.width:
        raise GeotomoError(
            f"max_lag ({chosen.max_lag:g} s) must be between one sample and the window "
            f"({chosen.window:g} s)"
        )
    return chosen


def _one_wavelength(distance: float) -> float:
    """About the period at which a distance is one wavelength."""
    return min(distance / (3 * slowest_velocity(distance)), _LONGEST_PERIOD)


def _round_to_two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def _choose_decimation(most: float) -> int:
    """The largest factor up to `most` that leaves a usual rate round."""
    return max(
        factor
        for power in range(5)
        for step in (1, 2, 4, 5)
        if (factor := step * 10**power) <= max(most, 1)
    )
