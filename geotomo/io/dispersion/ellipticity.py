"""Curves of H/V: tables with headings, and Geopsy's `.hv`."""

import numpy as np
import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.io.accounting import caution, note
from geotomo.io.dispersion.geopsy import remarks
from geotomo.io.readers import reader
from geotomo.io.source import Source
from geotomo.io.tables import dispersion
from geotomo.io.tables.choosing import choose_columns, lacking, read_quantity, report_rest
from geotomo.io.text.headings import spellings
from geotomo.io.text.table import find_header, find_table, named_columns
from geotomo.schema.curves import UNITS, ellipticity_curve

_RATIOS = ("ellipticity", "hv", "hvratio", "hvsr", "hoverv", "rwe")
_ERRORS = ("std", "error", "err", "sigma", "sd", "stddev", "uncertainty")
_NAMES = spellings(
    {
        "period": "per periods t",
        "frequency": "freq f",
        "ellipticity": " ".join(_RATIOS),
        "ellipticity_std": " ".join(ratio + word for ratio in ("", *_RATIOS) for word in _ERRORS),
        "mode": "",
        "synthetic": "",
    }
)
_GEOPSY_HEADINGS = ["frequency", "average", "min", "max"]


def _is_geopsy(source: Source) -> bool:
    texts = [text.lower() for text in remarks(source)]
    has_peak = any(text.startswith("f0 from") for text in texts)
    return has_peak and any(text.split() == _GEOPSY_HEADINGS for text in texts)


def _recognise(source: Source) -> bool:
    if _is_geopsy(source):
        return True
    known = dispersion.NAMES | _NAMES
    header = find_header(source, known)  # a Table would report on files of other formats
    names = {column.name for column in named_columns(source, header, known)} if header else set()
    return "ellipticity" in names and not names & {*dispersion.ORDINATES, *dispersion.PLACES}


@reader(recognise=_recognise)
def read(source: Source) -> xr.Dataset:
    columns = _read_geopsy(source) if _is_geopsy(source) else _read_table(source)
    try:
        return ellipticity_curve(**columns).drop_attrs(deep=False)
    except GeotomoError as error:
        raise GeotomoError(f"{source.name}: {error}") from None


def _read_geopsy(source: Source) -> dict[str, np.ndarray]:
    """Min and max are one standard deviation of ln H/V to either side."""
    frequency, ratio, least, most = source.numbers(source.data_rows, _GEOPSY_HEADINGS).T
    caution(
        "spectral ratios of noise, taken as Rayleigh-wave ellipticity; Love and body waves raise "
        "them, so keep only the flank of the peak, or correct them",
        len(ratio),
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        error = ratio * np.log(most / least) / 2
    error = np.where(np.isfinite(error) & (error > 0), error, np.nan)
    return {"frequency": frequency, "ellipticity": ratio, "ellipticity_std": error}


def _read_table(source: Source) -> dict[str, np.ndarray]:
    table = find_table(source, _NAMES)
    if table is None:
        raise GeotomoError(f"{source.name} has no headings, such as 'frequency, ellipticity'")
    columns = choose_columns(table, table.columns, {})
    if "period" in columns:
        columns.pop("frequency", None)
    if "ellipticity" not in columns or not columns.keys() & {"period", "frequency"}:
        missing = "period" if "ellipticity" in columns else "ellipticity"
        raise lacking(table, [missing], columns.values())
    table.drop_summaries()
    report_rest(table, columns.values(), has_errors="ellipticity_std" in columns)
    columns.pop("synthetic", None)
    values = {name: read_quantity(table, one, UNITS.get(name)) for name, one in columns.items()}
    if "ellipticity_std" in columns and columns["ellipticity_std"].units in ("%", "percent"):
        values["ellipticity_std"] = values["ellipticity_std"] * values["ellipticity"] / 100
    for name in values.keys() & {"period", "frequency", "ellipticity"}:
        wrong = values[name] <= 0 if name == "ellipticity" else ~(values[name] > 0)
        table.reject(wrong, lambda _, name=name: f"{name} must be above 0")  # type: ignore[misc]
    kept = table.kept & np.isfinite(values["ellipticity"])
    note("rows without an ellipticity, left out", (table.kept & ~kept).sum())
    return {name: column[kept] for name, column in values.items()}
