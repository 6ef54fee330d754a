"""Plain tables, as seislib's: `lat1 lon1 lat2 lon2 velocity [std]`, one period a file."""

import numpy as np
import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.geometry.sphere import Arcs
from geotomo.io.dispersion.unused import report_extra_fields
from geotomo.io.models.shapes import refuse_unnamed_model
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.common import LATITUDE_FIRST, measurements, sample, usual_width

_COLUMNS = (*LATITUDE_FIRST, "velocity", "velocity_std")
_FASTEST = 9.5
# Only soil is slower than this, m/s, and its waves do not travel further than that, km.
_SOIL_VELOCITY, _SOIL_DISTANCE = 150.0, 20.0
_LARGEST_ERROR = 0.2


def _recognise(source: Source) -> bool:
    rows = sample(source)
    width = usual_width(rows)
    if width not in (5, 6):
        return False
    refuse_unnamed_model(source)
    values = np.array([row for row in rows if len(row) == width])
    if doubt := doubt_of_picks(values):
        names = ["lat1", "lon1", "lat2", "lon2", *["..."] * (width - 4)]
        raise GeotomoError(
            f"it is not taken as 'lat1 lon1 lat2 lon2 velocity [std]', because {doubt}; name its "
            f"columns in order, as in columns={names} with velocity, travel_time, period or "
            "distance, or give format='plain' if it is so"
        )
    return True


def doubt_of_picks(values: np.ndarray) -> str | None:
    """Why rows of numbers are not `lat1 lon1 lat2 lon2 velocity [std]`, if they are not."""
    sound = (np.abs(values) < 1e6).all(axis=1) & (np.abs(values[:, [0, 2]]) <= 90).all(axis=1)
    values = values[sound & (values[:, 4] > 1e-6)]
    if not len(values):
        return None  # reading will name the line
    lat1, lon1, lat2, lon2, velocity, *errors = values.T
    distance = Arcs(lon1, lat1, lon2, lat2, np.zeros(len(values), dtype=bool)).length
    apart = distance > 0
    if apart.sum() > 3:
        spread = np.log(velocity[apart]).std()
        scatter = (np.log(velocity[apart]) - np.log(distance[apart])).std()
        if spread > 0.1 and scatter < min(spread / 2, 0.25):
            return "the velocities grow with distance, as times or distances do"
    usual = np.median(velocity)
    is_soil = 20 < usual < _SOIL_VELOCITY or usual < 0.1
    usual = usual / 1000 if usual > 20 else usual
    if usual > _FASTEST or (is_soil and np.median(distance) > _SOIL_DISTANCE):
        return f"a velocity of {usual:.3g} km/s is no surface wave's on these paths"
    if errors and (share := np.median(errors[0] / velocity)) > _LARGEST_ERROR:
        return f"the errors would be {share:.0%} of the velocities"
    return None


@reader(recognise=_recognise)
def read(source: Source) -> pd.DataFrame:
    report_extra_fields(source.data_rows, _COLUMNS, serious=True)
    return measurements(source, source.data_rows, _COLUMNS, 5, skip_bad=True)
