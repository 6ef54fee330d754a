"""Finding the checkpoint of a long run again."""

import os

import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.io import store


def open_checkpoint(path: str | os.PathLike[str], method: str, identity: str) -> xr.Dataset | None:
    """The store whose attribute `<method>_checkpoint` is `identity`, or None if there is none yet.

    Any other store is refused, so that a run never overwrites what is not its own.
    """
    try:
        stored = store.open(path)
    except FileNotFoundError:
        return None
    if stored.attrs.get(f"{method}_checkpoint") != identity:
        raise GeotomoError(
            f"{os.path.basename(path)} is not a checkpoint of these data and options, so it is "
            "left alone; name another checkpoint"
        )
    return stored
