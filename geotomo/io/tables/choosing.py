"""One column for each name, in geotomo's units, and an account of the columns that are left."""

import re
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from geotomo.errors import GeotomoError, listing
from geotomo.io.accounting import caution
from geotomo.io.text.headings import Column
from geotomo.io.text.renaming import IGNORED
from geotomo.io.text.table import Table
from geotomo.schema.units import conversion

# The spellings that tables of arrivals and of dispersion share. Two columns that have one name by
# these are refused; of each kind's further spellings, the first in its list is taken.
SHARED_SPELLINGS = {
    "source_longitude": "evlo lon1 longitude1 sourcelon srclon eventlon eventlongitude",
    "source_latitude": "evla lat1 latitude1 sourcelat srclat eventlat eventlatitude",
    "receiver_longitude": "stlo lon2 longitude2 receiverlon reclon stationlon stationlongitude",
    "receiver_latitude": "stla lat2 latitude2 receiverlat reclat stationlat stationlatitude",
    "source": "evtname event station1 sta1",
    "receiver": "staname station station2 sta2",
    "travel_time": "tt ttime",
    "travel_time_std": "ttstd timestd timeerror",
    "error": "std sigma err uncertainty",
    **dict.fromkeys(("time", "weight", "ray", "major_arc", "synthetic"), ""),
}

# Loading pint takes longer than reading most tables.
_FACTORS = {
    ("m", "km"): 1e-3,
    ("m/s", "km/s"): 1e-3,
    ("sec", "s"): 1.0,
    ("hz", "Hz"): 1.0,
    ("mhz", "Hz"): 1e-3,  # headings are in lower case, and no seismic wave has MHz
    ("khz", "Hz"): 1e3,
}
_DEGREES = ("deg", "degree", "degrees", "°")
_HEMISPHERES = {"degrees_east": "ew", "degrees_north": "ns"}
_VERDICTS = re.compile(
    r"weights?|wt|wgt|flags?|quality|qual|qc|reject(ed)?|valid|used?|keep|outlier|good|bad|"
    r"accept(ed)?"
)
_CORRECTIONS = re.compile(r"corrections?|delays?|statics?")
_ERRORS = re.compile(r"err(or)?s?|std|stdev|stddev|sd|sigma|unc|uncert(ainty)?|cov|lower|upper")
_RATIOS = re.compile(r"ellipticity|h/v|hvsr")
_OF_EVENTS = re.compile(
    r"source|event|origin|mag(nitude)?|depth|lat(itude)?|lon(gitude)?|horizontal|amp(litude)?"
)


def choose_columns(
    table: Table, columns: Iterable[Column], further: Mapping[str, str]
) -> dict[str, Column]:
    """The column for each name. Those with a `further` spelling give way to a plainer one.

    In a DataFrame, all give way to the variable's own name.
    """
    ranks = {word: rank for rank, word in enumerate(further, 1)}
    chosen: dict[str, Column] = {}

    def is_own(column: Column) -> bool:
        return table.source.is_in_memory and table.heading(column) == column.name

    for column in sorted(columns, key=lambda one: (not is_own(one), ranks.get(one.word, 0))):
        first = chosen.setdefault(column.name, column)
        if first is not column and column.word not in ranks and is_own(first) == is_own(column):
            raise table.fault(
                f"{table.heading(first)!r} and {table.heading(column)!r} both name the "
                f"{column.name}; to ignore one, give columns={{{table.heading(column)!r}: None}}"
            )
    return chosen


def lacking(table: Table, missing: list[str], used: Iterable[Column]) -> GeotomoError:
    """The error for columns that are not there, with the hint that names them."""
    others = [field for field in table.unused(used) if not field.endswith(IGNORED)]
    advice = ""
    if others:
        advice = (
            f"; the headings {listing(map(repr, others), 12)} are not known. Name any that is one "
            f"of these, as in columns={{'HEADING': {missing[0].split()[0]!r}}}"
        )
    return table.fault(f"there is no column for {listing(missing)}{advice}")


def read_quantity(table: Table, column: Column, wanted: str | None) -> np.ndarray:
    """A column of numbers in the units `wanted`, which it is taken to be in if it names none."""
    values = table.numbers(column)
    if column.units is None or wanted in (None, "1"):
        return values
    factor = unit_factor(column.units, str(wanted), f"{column.name} in {table.source.name}")
    return values if factor == 1 else values * factor


def unit_factor(given: str, wanted: str, name: str) -> float:
    """As `conversion`, with the ways in which headings write degrees and heights."""
    given = re.sub(r"[\s,]*(a\.?m?\.?s\.?l\.?|above sea level)$", "", given)
    if wanted in _HEMISPHERES:
        side = re.sub(r"^(°|deg(rees?)?)[\s_]*", "", given)
        side = side[0] if side in ("east", "west", "north", "south") else side
        if given in _DEGREES or side in (*_HEMISPHERES[wanted],):
            return -1.0 if side in ("w", "s") else 1.0
    factor = _FACTORS.get((given, wanted)) or conversion(given, wanted, name)
    # To pint a radian is 1, so that rad/s would be Hz.
    return factor / (2 * np.pi) if wanted == "Hz" and given.startswith("rad") else factor


def report_rest(table: Table, used: Collection[Column], has_errors: bool) -> None:
    """List the unused columns, with a warning for any that seems to judge the measurements."""
    table.report_unused(used)
    ratios = [heading for heading in table.unused(used) if _RATIOS.fullmatch(heading.lower())]
    caution("columns of H/V, not used: give ellipticity in a file of its own", len(ratios))
    doubtful = []
    corrections = []
    for heading in table.unused(used):
        words = re.findall(r"[a-z]+", heading.lower())
        if heading.endswith(IGNORED) or any(map(_OF_EVENTS.fullmatch, words)):
            continue
        if any(map(_CORRECTIONS.fullmatch, words)):
            corrections.append(heading)
        elif (
            words == ["status"]
            or any(map(_VERDICTS.fullmatch, words))
            or (not has_errors and any(map(_ERRORS.fullmatch, words)))
        ):
            doubtful.append(heading)
    caution(
        f"columns that may hold corrections, not applied ({listing(corrections)}): to accept that, "
        f"give columns={dict.fromkeys(corrections)}",
        len(corrections),
    )
    if doubtful:
        caution(
            f"columns that may hold weights, errors or flags, not used ({listing(doubtful)}): name "
            f"them, as in columns={{{doubtful[0]!r}: 'weight'}} or 'error', or give None to ignore",
            len(doubtful),
        )
