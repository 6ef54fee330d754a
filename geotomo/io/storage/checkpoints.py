"""Finding the checkpoint of a long run again."""

import xarray as xr

from geotomo.errors import GeotomoError
from geotomo.io.storage import stores as store
from geotomo.io.storage.locating import StoreLocation, locate


def open_checkpoint(path: StoreLocation, method: str, identity: str) -> xr.Dataset | None:
    """The store whose attribute `<method>_checkpoint` is `identity`, or None if there is none yet.

    Any other store is refused, so that a run never overwrites what is not its own. `path` is
    anything that `save` takes.
    """
    try:
        stored = store.open(path)
    except (FileNotFoundError, GeotomoError):
        # Better to learn now than after the first round that nothing can be saved there.
        if store.check_target(path, overwrite=True):
            raise
        return None
    if stored.attrs.get(f"{method}_checkpoint") != identity:
        raise GeotomoError(
            f"{locate(path, None).shown} is not a checkpoint of these data and options, so it is "
            "left alone; name another checkpoint"
        )
    return stored
