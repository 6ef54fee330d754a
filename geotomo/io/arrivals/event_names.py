"""Short names for events from their resource identifiers."""

import re
from collections import defaultdict
from collections.abc import Sequence

_STATED = re.compile(r"(?:^|[?&;/#])(?:event_?id|evid|id)=([^&;#/]+)", re.IGNORECASE)
_FORMAT = re.compile(r"[?&;](?:format|include\w+)=[^&;#/]*", re.IGNORECASE)
_GENERIC = ("", "event", "events", "quakeml", "query", "xml")


def short_names(identifiers: Sequence[str]) -> list[str]:
    """The part of each identifier that names its event. Different ones get different names."""
    names = [_short_name(identifier) for identifier in identifiers]
    owners = defaultdict(set)
    for name, identifier in zip(names, identifiers, strict=True):
        owners[name].add(identifier)
    return [
        name if len(owners[name]) == 1 else re.sub("^(smi|quakeml):(local/)?", "", identifier)
        for name, identifier in zip(names, identifiers, strict=True)
    ]


def _short_name(identifier: str) -> str:
    if stated := _STATED.search(identifier):
        return stated[1]
    first, *parts = _FORMAT.sub("", identifier).split("/")
    telling = [part for part in parts if part.lower() not in _GENERIC] or parts[-1:] or [first]
    return telling[-1].rpartition("=")[2] or identifier
