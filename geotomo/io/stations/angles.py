"""Longitudes and latitudes that are written with minutes, seconds or a hemisphere."""

import re

from geotomo.io.text.fields import plain_numerals

_PART = r"(\d+(?:\.\d*)?)"
_MARK = r"""[\s°º˚:'′’"″”]"""
_ANGLE = re.compile(
    rf"([NSEW]?)\s*([-+]?){_PART}(?:{_MARK}+{_PART})?(?:{_MARK}+{_PART})?{_MARK}*([NSEW]?)"
)


def parse_angle(text: str, hemispheres: str) -> float | None:
    """Degrees from such as `12.05S`, `S 12 3.0` or `-12°03'00"`; None if the text is no angle.

    `hemispheres` is "NS" or "EW". Minutes need a letter or a sign, since they are often written
    without one in any hemisphere.
    """
    match = _ANGLE.fullmatch(plain_numerals(text).strip().upper())
    if not match:
        return None
    before, sign, degrees, minutes, seconds, after = match.groups()
    letter = before + after
    if len(letter) > 1 or letter not in hemispheres or (sign == "-" and letter == hemispheres[0]):
        return None
    parts = [float(part) for part in (degrees, minutes, seconds) if part]
    if not all(part.is_integer() for part in parts[:-1]) or max(parts[1:], default=0) > 60:
        return None
    if len(parts) > 1 and not (letter or sign):
        return None
    size = sum(part / 60**power for power, part in enumerate(parts))
    return -size if sign == "-" or letter in ("S", "W") else size
