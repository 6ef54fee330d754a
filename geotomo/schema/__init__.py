"""The data model: variables, kinds of dataset, validation, units and provenance."""

from geotomo.schema.catalogue import events, for_each_wave, select, stations
from geotomo.schema.curves import merge_repeats
from geotomo.schema.differential_times import Links
from geotomo.schema.event_tables import table_coordinates
from geotomo.schema.extensions import register
from geotomo.schema.gridding import grid_of
from geotomo.schema.kinds import Kind, kind_of
from geotomo.schema.layers import layering
from geotomo.schema.posteriors import samples, traces
from geotomo.schema.provenance import fingerprint, record
from geotomo.schema.registry import CellStatus, EventStatus, MeasurementStatus, PickStatus, Variable
from geotomo.schema.relations import brocher_vp, quadratic_density, usual_density
from geotomo.schema.site_velocity import vs30
from geotomo.schema.tables import difference, fields, table, to_dataframe, tree
from geotomo.schema.units import magnitude, quantify
from geotomo.schema.validation import arcs_of, validate
from geotomo.schema.variables.differential import RelocationStatus
from geotomo.schema.volumes import lateral_mean, volume_dataset, with_moho

__all__ = [
    "CellStatus",
    "EventStatus",
    "Kind",
    "Links",
    "MeasurementStatus",
    "PickStatus",
    "RelocationStatus",
    "Variable",
    "arcs_of",
    "brocher_vp",
    "difference",
    "events",
    "fields",
    "fingerprint",
    "for_each_wave",
    "grid_of",
    "kind_of",
    "lateral_mean",
    "layering",
    "magnitude",
    "merge_repeats",
    "quadratic_density",
    "quantify",
    "record",
    "register",
    "samples",
    "select",
    "stations",
    "table",
    "table_coordinates",
    "to_dataframe",
    "traces",
    "tree",
    "usual_density",
    "validate",
    "volume_dataset",
    "vs30",
    "with_moho",
]
