"""Whether the headings above a file's numbers agree with a format that is known only by shape."""

import re

from geotomo.errors import GeotomoError, listing
from geotomo.io.accounting import caution
from geotomo.io.source import Source
from geotomo.io.text.fields import Row, as_header, count_numbers
from geotomo.io.text.renaming import HEADER_ROWS

_MEANINGS = {
    "latitude": r"lat(itude)?[absr]?|(ev|st|src|rec|sta)lat?|[sre]lat",
    "longitude": r"lon(g|gitude)?[absr]?|(ev|st|src|rec|sta)lon?|[sre]lon",
    "distance": r"dist(ance)?|delta|gcarc|offset|length",
    "error": r"err(or)?|std|stdev|sigma|sd|unc(ertainty)?",
    "weight": r"weight|wt|wgt",
    "period": r"per(iod)?",
    "frequency": r"freq(uency)?|hz",
    "wavelength": r"wavelength|lambda",
    "slowness": r"slow(ness)?",
    "time": r"t?time|tt|traveltime",
    "vp": r"vp|pvel",
    "vs": r"vs|vsv|vsh|svel",
    "velocity": r"(phase|group)?vel(ocity)?|[cuv]|vph|vgr?",
    "depth": r"dep(th)?|evdp|top",
    "thickness": r"thick(ness)?",
    "density": r"rho|dens(ity)?",
    "elevation": r"elev(ation)?|height|alt(itude)?",
    "azimuth": r"b?azi?(muth)?",
    "other": r"snr|amp(litude)?|mag(nitude)?|res(idual)?|count|days|mode|anomaly",
}
_ENDS = ("latitude", "longitude", "latitude", "longitude")
# None is a column that may have any heading.
_LAYOUTS: dict[str, tuple[str | None, ...]] = {
    "plain": (*_ENDS, "velocity", "error"),
    "barmin": (None, *_ENDS, "velocity", "weight", None),
    "yao": ("period", "velocity"),
    "fmst": (None, "time", "error"),
    "lotos": ("longitude", "latitude", "depth", None),
    "lotos-model": ("depth", "vp", "vs"),
    "crh": ("vp", "depth"),
    "geopsy-bare": ("frequency", "slowness", "error", "weight"),
}
_ALSO = {
    "yao": ("longitude", "latitude"),
    "lotos": (None, None, "time"),
    "crh": ("velocity", "depth"),
}


def header_above_data(source: Source) -> Row | None:
    """The row of words, just above the first numbers, that has one for each of their columns."""
    if not source.data_rows:
        return None
    rows = source.rows[: HEADER_ROWS + 10]
    first = next((at for at, row in enumerate(rows) if row.line == source.data_rows[0].line), 0)
    widths = {len(row.fields) for row in source.data_rows[:10]}
    found = []
    # A row of units or a rule may come between.
    for at in range(max(first - 2, 0), first):
        row = as_header([rows[at], *rows[first : first + 5]], 0)
        if len(row.fields) in widths and not count_numbers(row.fields):
            found.append(row)
    return max(found[::-1], key=_count_known, default=None)


def check_headings(source: Source, format: str) -> None:
    """Refuse a format whose columns the file's headings contradict; warn of unknown headings."""
    header = header_above_data(source.opening) if format in _LAYOUTS else None
    if header is None:
        return
    if _count_known(header) < max(2, len(header.fields) / 2):
        # It may be a title, or headings in another language.
        if format == "plain" and not header.comment:
            caution(
                f"unknown headings ({listing(header.fields, 6)}), taken as lat1 lon1 lat2 lon2 "
                "velocity [std]: give columns= if that is wrong, or format='plain' if it is right",
                len(header.fields),
            )
        return
    meanings = [_meaning(field) for field in header.fields]

    def clashes(layout: tuple[str | None, ...]) -> list[str]:
        return [
            f"{field!r} for the {wanted}"
            for field, meaning, wanted in zip(header.fields, meanings, layout, strict=False)
            if meaning and wanted and meaning != wanted
        ]

    layout = _LAYOUTS[format]
    if clashes(layout) and clashes(_ALSO.get(format, layout)):
        raise GeotomoError(
            f"its numbers have the shape of format={format!r}, which would take "
            f"{listing(clashes(layout))}"
        )
    taken = [
        f"{field!r} as the {wanted}"
        for field, meaning, wanted in zip(header.fields, meanings, layout, strict=False)
        if wanted and not meaning and not clashes(layout)
    ]
    caution(
        f"unknown headings, read by their position ({listing(taken)}): give columns= if that is "
        f"wrong, or format={format!r} if it is right",
        len(taken),
    )


def _count_known(header: Row) -> int:
    return sum(_meaning(field) is not None for field in header.fields)


def _meaning(heading: str) -> str | None:
    words = re.findall(r"[a-z]+", re.sub(r"[(\[].*", "", heading.lower()))
    for meaning, pattern in _MEANINGS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return meaning
    return None
