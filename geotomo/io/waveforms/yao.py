"""Yao's text correlations: two lines `lon lat [elevation]`, then `lag, A to B, B to A`."""

import re
from functools import partial

import numpy as np

from geotomo.errors import GeotomoError
from geotomo.io.source import Source
from geotomo.io.text.common import two_stations
from geotomo.io.waveforms.naming import parse_pair_name
from geotomo.io.waveforms.segments import Correlation, simplify_interval

_COMPONENT = re.compile(r"([ZRTNE])-?([ZRTNE])?[._]")
_STATIONS = re.compile(r"([A-Za-z0-9]+)-([A-Za-z0-9]+)(?:_\d+d)?(?:\.[A-Za-z]+)*$")


def read_correlation(source: Source) -> Correlation:
    """The file's correlation. Its name gives the component and stations, as in Z.KMI-ES01.dat."""
    rows = source.data_rows
    if len(rows) < 4:
        raise GeotomoError(f"{source.name} needs two 'lon lat' lines, and then its lags")
    ends = two_stations(source)
    table = source.numbers(rows[2:], ["lag", "A to B", "B to A"])
    for wrong in np.flatnonzero((np.abs(table) > np.finfo(np.float32).max).any(axis=1)):
        raise source.fault(rows[2 + wrong], "a value is infinite, or beyond single precision")
    lag, causal, acausal = table.T
    step = np.median(np.diff(lag))
    uneven = ~(np.abs(np.diff(lag, prepend=-step) - step) < 0.1 * step)
    if uneven.any():
        raise source.fault(rows[2 + uneven.argmax()], "the lags must rise evenly from 0")
    letters, stations = _COMPONENT.match(source.name), _STATIONS.search(source.name)
    named = parse_pair_name(source.name)
    # NoisePy's names, such as NET.A_NET.B_ZZ.dat, may begin like a component.
    if named.component and named.source and "." in named.source:
        letters = stations = None
    delta = simplify_interval(lag[-1] / (len(lag) - 1))
    values = np.concatenate([acausal[:0:-1], [(causal[0] + acausal[0]) / 2], causal[1:]])
    return Correlation(
        file=source.name,
        source=stations[1] if stations else named.source,
        receiver=stations[2] if stations else named.receiver,
        ends=ends,
        component=letters[1] + (letters[2] or letters[1]) if letters else named.component,
        first_lag=-delta * (len(lag) - 1),
        delta=delta,
        count=len(values),
        load=partial(np.asarray, values.astype(np.float32)),
    )
