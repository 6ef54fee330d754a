"""The wave and velocity type that a table's cells state, as in ZZ, L or "group"."""

import re
from itertools import takewhile

import numpy as np
import pandas as pd

from geotomo.errors import listing
from geotomo.io.source import Source
from geotomo.io.text.fields import count_numbers, name_key
from geotomo.io.text.headings import Column
from geotomo.io.text.table import Table
from geotomo.schema.registry import VELOCITY_TYPES, WAVES

_WAVE_WORDS = {"r": "rayleigh", "ray": "rayleigh", "l": "love"} | {word: word for word in WAVES}
_TYPE_WORDS = {"c": "phase", "ph": "phase", "u": "group", "g": "group", "gr": "group"} | {
    word: word for word in VELOCITY_TYPES
}
# One or two components, each with or without its band and instrument: Z, ZZ, BHZ-BHZ.
_COMPONENTS = re.compile(r"(?:[bhlesm][hlnp](?=.))?([zrt])[-_. ]?(?:(?:[bhlesm][hlnp])?([zrt]))?")


def _parse_kind(name: str, text: str) -> dict[str, str] | None:
    """The wave and velocity type that a cell states; None if it is not understood."""
    text = name_key(text).rstrip(".")
    if name in ("component", "wave", "kind") and (match := _COMPONENTS.fullmatch(text)):
        letters = {*filter(None, match.groups())}
        if letters == {"t"} or "t" not in letters:
            return {"wave": "love" if "t" in letters else "rayleigh"}
    words = [word for word in re.findall(r"\w+", text.replace("_", " ")) if word != "wave"]
    stated = {}
    for word in words:
        if word in _WAVE_WORDS and name != "velocity_type":
            stated["wave"] = _WAVE_WORDS[word]
        elif word in _TYPE_WORDS and name != "component":
            stated["velocity_type"] = _TYPE_WORDS[word]
        elif word not in ("velocity", "vel"):
            return None
    return stated or None


def kinds_in_titles(source: Source) -> dict[str, str]:
    """The wave and the velocity type that the remarks above a file's numbers speak of.

    Remarks that name both waves, or both types, say nothing of that.
    """
    above = takewhile(
        lambda row: row.comment or not count_numbers(row.fields[:1]), source.rows[:20]
    )
    text = " ".join(" ".join(row.fields) for row in above).lower()
    mentions = {
        "wave": {*re.findall(r"\b(rayleigh|love)\b", text)},
        "velocity_type": {*re.findall(r"\b(phase|group)[- ](?:vel|speed|disp|time|and|or)", text)},
    }
    return {key: words.pop() for key, words in mentions.items() if len(words) == 1}


def read_kinds(table: Table, columns: dict[str, Column]) -> pd.DataFrame:
    """The `wave` and `velocity_type` of each row, where any column states them."""
    rows = pd.DataFrame(index=range(len(table.lines)))
    for name in ("wave", "velocity_type", "component", "kind"):
        if name not in columns:
            continue
        words = table.words(columns[name])
        meanings = [_parse_kind(name, word) for word in words.categories]
        if name == "kind" and not any(meanings):
            del columns[name]
            continue
        known = {"wave": listing(WAVES), "velocity_type": listing(VELOCITY_TYPES)}
        known["component"] = "ZZ, RR, ZR, RZ (Rayleigh), TT (Love)"
        expected = known.get(name, listing([*WAVES, *VELOCITY_TYPES]))
        table.reject(
            np.array([*(meaning is None for meaning in meanings), False])[words.codes],
            f"unknown {name} {{!r}}; known: {expected}",
            words,
        )
        for key in ("wave", "velocity_type"):
            stated = np.array([*((meaning or {}).get(key) for meaning in meanings), None], object)
            if any(stated):
                values = pd.Series(stated[words.codes], dtype=object)
                rows[key] = rows[key].where(rows[key].notna(), values) if key in rows else values
    return rows
