"""Files and stores."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from geotomo.io.readers import reader
from geotomo.io.reading import read
from geotomo.io.source import Source

if TYPE_CHECKING:
    from geotomo.io.differences.writing import write_differences
    from geotomo.io.exports.events import write_events
    from geotomo.io.exports.grids import export
    from geotomo.io.exports.tables import to_csv
    from geotomo.io.storage.checkpoints import open_checkpoint
    from geotomo.io.storage.stores import open, save
    from geotomo.io.waveforms.writing import to_sac

__all__ = [
    "Source",
    "export",
    "open",
    "open_checkpoint",
    "read",
    "reader",
    "save",
    "to_csv",
    "to_sac",
    "write_differences",
    "write_events",
]

# These bring in Zarr or numba, which reading a text file has no use for.
_ON_DEMAND = {
    "export": "exports.grids",
    "open": "storage.stores",
    "open_checkpoint": "storage.checkpoints",
    "save": "storage.stores",
    "to_csv": "exports.tables",
    "to_sac": "waveforms.writing",
    "write_differences": "differences.writing",
    "write_events": "exports.events",
}


def __getattr__(name: str) -> Any:
    if name in _ON_DEMAND:
        return getattr(import_module(f"{__name__}.{_ON_DEMAND[name]}"), name)
    raise AttributeError(f"module 'geotomo.io' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
