"""The data model: variables, kinds of dataset, validation, units and provenance."""

from geotomo.schema.gridding import grid_of
from geotomo.schema.kinds import kind_of
from geotomo.schema.provenance import record
from geotomo.schema.registry import PickStatus
from geotomo.schema.tables import fields, table
from geotomo.schema.units import magnitude, quantify
from geotomo.schema.validation import arcs_of, validate

__all__ = [
    "PickStatus",
    "arcs_of",
    "fields",
    "grid_of",
    "kind_of",
    "magnitude",
    "quantify",
    "record",
    "table",
    "validate",
]
