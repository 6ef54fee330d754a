"""Names made to fit the short fields of other programs."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import chain, count

from geotomo.io.stations.codes import parse_name


def fit_station_names(names: Sequence[str], width: int) -> list[str]:
    """Distinct ASCII labels of at most `width` characters. A name that fits is kept.

    Others become their station's code, cut short and numbered if need be. No two labels differ
    only in case, and none is another station's name.
    """
    fits = re.compile(rf"[A-Za-z0-9_][A-Za-z0-9_.\-]{{0,{width - 1}}}")
    reserved = {name.upper() for name in names if fits.fullmatch(name)}
    taken: set[str] = set()
    labels = []
    for name in names:
        label = name
        if name.upper() in taken or not fits.fullmatch(name):
            plain = unicodedata.normalize("NFKD", parse_name(name).station)
            code = re.sub(r"[^A-Za-z0-9_]", "", plain)[:width]
            code = code if code[:1].isalpha() else f"S{code}"[:width]
            numbered = (f"{code[: width - len(str(at))]}{at}" for at in count(1))
            label = next(one for one in chain([code], numbered) if one.upper() not in reserved)
            reserved.add(label.upper())
        taken.add(label.upper())
        labels.append(label)
    return labels
