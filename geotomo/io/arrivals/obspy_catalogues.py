"""ObsPy's catalogues as tables. ObsPy is imported only to parse a file."""

import io
import json
import math
import re
import warnings
from functools import cache
from importlib import import_module
from statistics import NormalDist
from typing import Any
from xml.parsers import expat

import pandas as pd

from geotomo.errors import GeotomoError
from geotomo.io.accounting import caution, note
from geotomo.io.arrivals import catalogue
from geotomo.io.arrivals.catalogue import DAY, TO_USE_THEM, Event, Pick
from geotomo.io.arrivals.event_names import short_names
from geotomo.io.source import Source
from geotomo.schema.registry import PickStatus

# Starts the comments in which `write_events` keeps what QuakeML has no place for, as JSON.
COMMENT_MARK = "geotomo: "

_HARMLESS = re.compile(
    "magnitude|amplitude|focal|tensor|polarity|onset|azimuth|slowness|region|description"
    "|resource.?id|creation",
    re.IGNORECASE,
)
_LOSS = re.compile(r"event will be|skip", re.IGNORECASE)
_KINDS_OF_WARNING_SHOWN = 5
_EARTHQUAKES = (None, "earthquake", "not reported", "induced or triggered event")
_XML_FORMATS = ("QUAKEML", "SEISCOMP")
_NEAR_A_DAY = 3600


@cache
def obspy_module(name: str = "") -> Any:
    """ObsPy or one of its modules, imported without its remarks on its own dependencies."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        return import_module(f"obspy.{name}".rstrip("."))


def parsed(source: Source, format: str | None) -> Any:
    """A file's Catalog. ObsPy's warnings are passed on."""
    read = obspy_module().read_events
    with warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        content = _prepare(source, format)
        try:
            if format == "SEISCOMP":
                content = _state_unused_times(content)
                found = read(io.BytesIO(content), format=_seiscomp_name())
            else:
                found = read(io.BytesIO(content), format=format)
        except Exception as error:
            if format in _XML_FORMATS:
                _check_xml(source, content)
            cause = re.sub(r" for file .*", "", str(error)) or type(error).__name__
            raise GeotomoError(
                f"{source.name} cannot be read as {format or 'a catalogue'}: {cause}"
            ) from error
    _report_warnings(remarks)
    if format == "GSE2":
        _weigh_undefining_times(found)
    elif format == "MCHEDR":  # the NEIC's own origin comes first
        for event in found:
            event.preferred_origin_id = event.origins[0].resource_id
    elif format == "SEISCOMP":  # whose picks stand outside the events
        attached = {str(pick.resource_id) for event in found for pick in event.picks}
        listed = len(re.findall(rb"<pick[\s>]", content))
        caution("picks in no arrival of any event, left out", max(listed - len(attached), 0))
    return found


def _prepare(source: Source, format: str | None) -> bytes:
    """The file as ObsPy can read it: in UTF-8 if it was saved again, whatever it declares."""
    if format in (None, "CSZ"):
        return source.content
    if format not in _XML_FORMATS:
        return "\n".join(source.lines).encode()
    if b"\0" not in source.content[:100]:
        return source.content.lstrip()
    return re.sub(r"^\s*<\?xml[^>]*>", "", "\n".join(source.lines)).encode()


def _check_xml(source: Source, content: bytes) -> None:
    """Name the line at which a document is damaged, which ObsPy does not."""
    try:
        expat.ParserCreate().Parse(content, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise GeotomoError(
            f"{source.place(error.lineno)}: the XML is damaged or cut short ({cause})"
        ) from None
    except (ValueError, LookupError):  # an encoding that this parser lacks
        return


def _seiscomp_name() -> str:
    """ObsPy 1.5 renamed the format."""
    return "SCML" if "SCML" in obspy_module("core.util.base").ENTRY_POINTS["event"] else "SC3ML"


def _state_unused_times(content: bytes) -> bytes:
    """SeisComP XML with weight 0 where `timeUsed` is false, since ObsPy drops that flag."""

    def restate(arrival: re.Match[bytes]) -> bytes:
        rest = re.sub(rb"<weight>[^<]*</weight>", b"", arrival[0])
        stated = b"<timeUsed>true</timeUsed><weight>0</weight>"
        restated, count = re.subn(rb"<timeUsed>\s*(false|0)\s*</timeUsed>", stated, rest)
        return restated if count else arrival[0]

    return re.sub(rb"<arrival[\s>].*?</arrival>", restate, content, flags=re.DOTALL)


def _weigh_undefining_times(catalog: Any) -> None:
    """ObsPy gives the times that GSE2 marks as defining the weight 1, and the rest none."""
    for origin in (origin for event in catalog for origin in event.origins):
        if any(arrival.time_weight for arrival in origin.arrivals):
            for arrival in origin.arrivals:
                arrival.time_weight = arrival.time_weight or 0.0


def _report_warnings(remarks: list[warnings.WarningMessage]) -> None:
    """Warnings that differ only in their numbers are counted together."""
    examples: dict[str, str] = {}
    for remark in remarks:
        if not issubclass(remark.category, UserWarning) or "Deprecat" in remark.category.__name__:
            continue
        text = " ".join(str(remark.message).split())[:200]
        report = note if _HARMLESS.search(text) and not _LOSS.search(text) else caution
        kind = re.sub(r"\S*\d\S*", "", text)
        if kind in examples or len(examples) < _KINDS_OF_WARNING_SHOWN or _LOSS.search(text):
            report(f"warnings of ObsPy ({examples.setdefault(kind, text)})")
        else:
            report(f"further warnings of ObsPy{' on unused fields' * (report is note)}")


def pick_rows(catalog: Any, *, arrival_weights: str = "use") -> pd.DataFrame:
    """One row for each phase pick, timed from its event's preferred origin."""
    is_weighted = catalogue.uses_arrival_weights(arrival_weights)
    real = [given for given in catalog if given.event_type != "not existing"]
    caution("events marked as not existing, left out", len(catalog) - len(real))
    names = short_names([str(given.resource_id) for given in real])
    events = [
        _read_event(given, name, is_weighted) for given, name in zip(real, names, strict=True)
    ]
    return catalogue.pick_table(events)


def _read_comment(item: Any) -> dict[str, Any]:
    for comment in item.comments:
        if (text := comment.text or "").startswith(COMMENT_MARK):
            try:
                return dict(json.loads(text.removeprefix(COMMENT_MARK)))
            except (ValueError, TypeError):
                caution("comments by geotomo that cannot be read, not used")
    return {}


def _preferred(items: list[Any], identifier: Any) -> Any:
    """ObsPy's own look-up may find an item of another event that has the same identifier."""
    return next((item for item in items if str(item.resource_id) == str(identifier)), None)


def _choose_origin(given: Any) -> Any:
    origin = _preferred(given.origins, given.preferred_origin_id)
    if origin is None and given.origins:
        caution(
            "events with several origins and no preferred one; the first with arrivals is used",
            len(given.origins) > 1,
        )
        origin = min(given.origins, key=lambda one: not one.arrivals)
    note(catalogue.OTHER_ORIGINS, max(len(given.origins) - 1, 0))
    return origin


def _value(given: float | None, scale: float = 1) -> float:
    return math.nan if given is None else float(given) * scale


def _read_event(given: Any, name: str, is_weighted: bool) -> Event:
    kept = _read_comment(given)
    origin = _choose_origin(given)
    size = _preferred(given.magnitudes, given.preferred_magnitude_id) or next(
        iter(given.magnitudes), None
    )
    event = Event(str(kept.get("name", name)), magnitude=_value(size.mag if size else None))
    if origin is not None and origin.time is not None:
        event.time = origin.time.datetime
    elif "origin_time" in kept:
        event.time = pd.Timestamp(kept["origin_time"]).floor("us").to_pydatetime()
    if origin is not None and origin.evaluation_status != "rejected":
        event.longitude = _value(origin.longitude)
        event.latitude = _value(origin.latitude)
        event.depth = _value(origin.depth) / 1000
        event.results = _read_location_errors(origin)
        note("events whose depth was fixed", origin.depth_type == "operator assigned")
    if "event_status" in kept:
        event.results["event_status"] = kept["event_status"]
    note("events marked as other than earthquakes", given.event_type not in _EARTHQUAKES)
    note(
        "amplitudes and focal mechanisms, not used", len(given.amplitudes + given.focal_mechanisms)
    )
    event.picks = _read_picks(given, origin, is_weighted)
    if kept.get("undated") and event.time is not None:
        event.picks = [pick._replace(time=pick.since(event.time)) for pick in event.picks]
        event.time = None
    return event


def _standard_error(errors: Any, scale: float = 1) -> float:
    """One standard deviation from a QuakeML uncertainty; NaN if it is not stated."""
    if not errors:
        return math.nan
    sides = [one for one in (errors.lower_uncertainty, errors.upper_uncertainty) if one is not None]
    width = errors.uncertainty or (sum(map(abs, sides)) / len(sides) if sides else 0)
    if not width > 0:
        return math.nan
    level = errors.confidence_level
    if level is not None and 1 < level < 100 and abs(level - 68) > 1:
        width /= NormalDist().inv_cdf(0.5 + level / 200)
    return float(width) * scale


def _read_location_errors(origin: Any) -> dict[str, float]:
    errors = {
        "depth_error": _standard_error(origin.depth_errors, 1e-3),
        "origin_time_error": _standard_error(origin.time_errors),
    }
    if ellipse := origin.origin_uncertainty:
        axis = _value(ellipse.max_horizontal_uncertainty or ellipse.horizontal_uncertainty, 1e-3)
        level = ellipse.confidence_level
        if level is not None and 1 < level < 100:  # of an ellipse, so two degrees of freedom
            axis /= math.sqrt(-2 * math.log(1 - level / 100))
        errors["horizontal_error"] = axis
    return {name: value for name, value in errors.items() if 0 < value < math.inf}


def _read_picks(given: Any, origin: Any, is_weighted: bool) -> list[Pick]:
    identifiers = {str(pick.resource_id) for pick in given.picks}
    linked = [one for one in (origin.arrivals if origin else []) if str(one.pick_id) in identifiers]
    arrivals = {str(arrival.pick_id): arrival for arrival in linked}
    if origin is not None:
        caution(
            "arrivals whose pick is not in the file, left out", len(origin.arrivals) - len(linked)
        )
        note("events whose origin names no picks, so that all are used", not linked)
        is_weighted = is_weighted and origin.evaluation_status != "rejected"
    labels = {str(one.pick_id): one.phase for other in given.origins for one in other.arrivals}
    weights = [arrival.time_weight for arrival in linked if arrival.time_weight is not None]
    if is_weighted and weights:
        caution(f"events whose arrivals all have weight 0; {TO_USE_THEM}", not any(weights))
    picks = []
    differenced = set()
    for one in given.picks:
        identifier = str(one.resource_id)
        arrival = arrivals.get(identifier)
        phase = str((arrival and arrival.phase) or one.phase_hint or labels.get(identifier) or "")
        if (pick := _read_pick(one, phase.strip(), origin)) is None:
            continue
        caution(catalogue.CORRECTIONS, bool(arrival and arrival.time_correction))
        if is_weighted and linked and pick.weight != 0:
            pick = pick._replace(weight=_weigh(arrival, pick.weight, bool(weights)))
        picks.append(_restore(pick, _read_comment(one)))
        if _nordic_class(one) == "9":
            differenced.add(pick.receiver)
    return catalogue.unweigh_class_9(picks, differenced)


def _weigh(arrival: Any, own: float, others_have_one: bool) -> float:
    """A pick's weight in its origin, unless it has its `own` from an analyst's class."""
    if not math.isnan(own):
        return own
    if arrival is None:
        caution(f"picks in no arrival of their origin, given weight 0; {TO_USE_THEM}")
        return 0.0
    if arrival.time_weight is None:
        caution("arrivals without a weight among others that have one, given 1", others_have_one)
        return math.nan
    note("negative weights, taken as 0", arrival.time_weight < 0)
    return max(float(arrival.time_weight), 0.0)


def _read_pick(given: Any, phase: str, origin: Any) -> Pick | None:
    if given.time is None:
        caution(catalogue.UNTIMED)
        return None
    if not catalogue.is_timed_phase(phase):
        return None
    stream = given.waveform_id
    if not stream or not stream.station_code:
        caution("picks without a station, left out")
        return None
    time = given.time
    lag = 0 if origin is None or origin.time is None else time - origin.time
    if abs(abs(lag) - DAY) < _NEAR_A_DAY:  # from a format whose picks have no date
        time -= math.copysign(DAY, lag)
        caution("picks a day from their origin, moved to its day")
    is_rejected = given.evaluation_status == "rejected"
    note("picks marked as rejected", is_rejected)
    return Pick(
        receiver=".".join(filter(None, [stream.network_code, stream.station_code])),
        phase=phase,
        time=time.datetime,
        weight=0.0 if is_rejected else _class_weight(given),
        travel_time_std=_standard_error(given.time_errors),
        location=stream.location_code,
        channel=stream.channel_code,
    )


def _nordic_class(given: Any) -> str:
    """The weight class of a pick that ObsPy read from a Nordic file."""
    return str(getattr(given, "extra", {}).get("nordic_pick_weight", {}).get("value"))


def _class_weight(given: Any) -> float:
    quality = _nordic_class(given)
    return catalogue.linear_class_weight(int(quality)) if quality.isdecimal() else math.nan


def _restore(pick: Pick, kept: dict[str, Any]) -> Pick:
    """The pick as geotomo had it. One that was given a weight since then keeps that."""
    names = ["receiver", "receiver_longitude", "receiver_latitude", "receiver_depth"]
    if not pick.weight > 0 or kept.get("pick_status") != PickStatus.REJECTED:
        names.append("pick_status")
    if not pick.weight > 0:
        names.append("weight")
    return pick._replace(**{name: kept[name] for name in names if name in kept})
