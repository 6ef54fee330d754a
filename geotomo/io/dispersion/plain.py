"""Plain tables, as seislib's: `lat1 lon1 lat2 lon2 velocity [std]`, one period a file."""

import pandas as pd

from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.text.common import LATITUDE_FIRST, measurements, sample, usual_width


@reader(recognise=lambda source: usual_width(sample(source)) in (5, 6))
def read(source: Source) -> pd.DataFrame:
    return measurements(source, source.data_rows, [*LATITUDE_FIRST, "velocity", "velocity_std"], 5)
