"""Whether differential times have the sign that their events' positions imply."""

import numpy as np
import pandas as pd

from geotomo.schema.differential_times import Links
from geotomo.schema.event_tables import AXES, cartesian

_MOST_ROWS = 500_000


def agreement_with_catalogue(links: Links) -> float:
    """The evidence, in standard errors, that the event nearer a station has the shorter time.

    Each pair votes with the correlation of its times and its differences in distance. Pairs that
    share an event share its mislocation, so no more votes count than there are events.
    """
    links = links[np.flatnonzero(links.usable)[:_MOST_ROWS]]
    events = cartesian(links.events[AXES].to_numpy(float))
    stations = cartesian(links.stations[AXES].to_numpy(float))[links.station]
    first, second = (
        np.linalg.norm(events[end] - stations, axis=1) for end in (links.first, links.second)
    )
    pair = pd.factorize(links.first.astype(np.int64) * len(events) + links.second)[0]
    count = np.bincount(pair)
    expected = (first - second) * np.where(links.wave == 1, np.sqrt(3), 1)
    # The mean of a pair is its error in origin time.
    x, y = (one - (np.bincount(pair, one) / count)[pair] for one in (expected, links.time))
    spread = np.sqrt(np.bincount(pair, x * x) * np.bincount(pair, y * y))
    telling = (count >= 4) & (spread > 0)
    votes = np.bincount(pair, x * y)[telling] / spread[telling]
    if not len(votes):
        return 0.0
    voters = len(np.union1d(links.first[telling[pair]], links.second[telling[pair]])) - 1
    voters = min(voters, len(votes))
    # Positions that are all wrong give votes whose variance is 1/3, as between random directions.
    variance = (voters * votes.var() + 1 / 3) / (voters + 1)
    return float(votes.mean() * np.sqrt(voters / variance))
