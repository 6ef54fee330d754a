"""Refusing work that cannot fit in memory, before any of it is allocated."""

from geotomo.errors import GeotomoError

__all__ = ["check_memory"]

# Importing dask's cluster package takes a second, which small work need not pay.
_ALWAYS_FITS = 1e9


def check_memory(what: str, needed: float, advice: str) -> None:
    """Raise a `GeotomoError` if `what` needs more bytes than the machine or container has.

    The message gives both sizes, and ends with `advice` on how to ask for less.
    """
    if needed > _ALWAYS_FITS and needed > (available := _memory()):
        raise GeotomoError(
            f"{what} would need {gigabytes(needed)} of memory, and there is "
            f"{gigabytes(available)}; {advice}"
        )


def gigabytes(size: float) -> str:
    """A number of bytes in words."""
    return f"{size / 1e9:,.1f} GB" if size < 1e18 else "over a billion GB"


def _memory() -> int:
    # Not in dask's manual, but nothing public gives a container's memory limit.
    from distributed.system import MEMORY_LIMIT

    return MEMORY_LIMIT
