"""A store's JSON documents: what they say, and what geotomo refuses in them."""

import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from geotomo.errors import GeotomoError
from geotomo.io.storage.places import Place

FORMAT = 1

ROOT = "zarr.json"
GROUP_KEYS = (ROOT, ".zgroup")
ZARR_2_KEYS = (".zgroup", ".zattrs", ".zarray", ".zmetadata")

# Names the save that wrote the store, and promises that no chunk was left out. xarray hides
# attributes that start with "_nc", so a copy made with `to_zarr` does not inherit the promise.
SAVE_ATTRIBUTE = "_nc_geotomo_save"

# Stands in the root's place on S3 while a first save takes over from another.
NO_ROOT = b"null"

# Codecs that turn bytes into numbers or text, and nothing else. "pickle" would run code.
_HARMLESS_CODECS = frozenset(
    """adler32 astype base64 bitround blosc bytes bz2 categorize crc32 crc32c delta endian
    fixedscaleoffset fletcher32 gzip jenkins_lookup3 json2 lz4 lzma msgpack2 packbits pcodec
    quantize sharding_indexed shuffle transpose vlen-array vlen-bytes vlen-utf8 zfpy zlib
    zstd""".split()  # noqa: SIM905
)

Document = dict[str, Any]


@dataclass(frozen=True)
class Root:
    """The files that describe a store's top group, as they were at one moment."""

    files: dict[str, bytes]

    @property
    def zarr_format(self) -> Any:
        return 3 if ROOT in self.files else 2

    @cached_property
    def document(self) -> Document:
        if self.zarr_format == 3:
            return json.loads(self.files[ROOT])
        return {"node_type": "group", "attributes": json.loads(self.files.get(".zattrs", "{}"))}

    @property
    def attributes(self) -> Document:
        return self.document.get("attributes") or {}

    @property
    def save(self) -> str | None:
        return self.attributes.get(SAVE_ATTRIBUTE)

    @property
    def consolidated(self) -> dict[str, Document] | None:
        """The document of each of the top group's arrays, if the root has them."""
        if not (inline := self.document.get("consolidated_metadata")):
            return None
        return {
            name: document
            for name, document in inline["metadata"].items()
            if is_array_name(name) and document.get("node_type") == "array"
        }


def read_root(place: Place) -> Root | None:
    """The root of the store in a place, if one is there."""
    # A save that takes over from another adds a space to the root, which changes nothing else.
    if (content := place.read(ROOT)) is not None and content.rstrip() != NO_ROOT:
        root = Root({ROOT: content.rstrip()})
    elif (content := place.read(".zgroup")) is not None:
        root = Root({".zgroup": content, ".zattrs": place.read(".zattrs") or b"{}"})
    else:
        return None
    try:
        node, _, _ = root.document["node_type"], root.save, root.consolidated
    except (ValueError, LookupError, TypeError, AttributeError):
        raise GeotomoError(
            f"{place.shown} is not a Zarr store, or its metadata is damaged"
        ) from None
    if node != "group":
        raise GeotomoError(f"{place.shown} is not a Zarr store of a dataset, but a single array")
    return root if place.consolidates else drop_consolidated(root)


def drop_consolidated(root: Root) -> Root:
    """The root without its copy of the arrays' metadata, for stores that never update that."""
    if root.consolidated is None:
        return root
    document = {key: part for key, part in root.document.items() if key != "consolidated_metadata"}
    return Root({ROOT: json.dumps(document).encode()})


def check_format(attributes: Document, shown: str) -> None:
    version = attributes.get("geotomo_format", FORMAT)
    if not isinstance(version, int) or version > FORMAT:
        raise GeotomoError(
            f"{shown} is in format {version!r}, and this geotomo reads up to {FORMAT}; upgrade it"
        )


def check_codecs(name: str, array: Document, shown: str) -> None:
    """Refuse an array whose decoding could run code."""
    for codec in _codec_names(array):
        if codec.removeprefix("numcodecs.") not in _HARMLESS_CODECS:
            raise GeotomoError(
                f"{name} in {shown} is encoded with {codec!r}, which could run code, so the store "
                "is not opened; if you trust it, use xr.open_zarr"
            )


def arrays_of(place: Place, root: Root | None) -> dict[str, Document]:
    """The document of each array that a reader of the store would see."""
    if root is None:
        return {}
    if root.consolidated is not None:
        return root.consolidated
    key = ROOT if root.zarr_format == 3 else ".zarray"
    found = {name: place.read(f"{name}/{key}") for name in place.names()}
    documents = {name: json.loads(content) for name, content in found.items() if content}
    return {name: document for name, document in documents.items() if "shape" in document}


def is_array_name(name: object) -> bool:
    """Whether a name can be that of one folder within a store."""
    return (
        isinstance(name, str)
        and name not in ("", ".", "..", ROOT, *ZARR_2_KEYS)
        and not {*name} & {*"/\\"}
    )


def has_lettered_chunks(array: Document) -> bool:
    """Whether its chunks are spelled "c/0/1", rather than "0.1"."""
    return array.get("chunk_key_encoding", {}).get("name") == "default"


def chunk_keys(name: str, array: Document) -> Iterator[str]:
    """The keys of all the chunks of an array that geotomo wrote."""
    sizes = zip(array["shape"], array["chunk_grid"]["configuration"]["chunk_shape"], strict=True)
    for index in itertools.product(*(map(str, range(math.ceil(n / step))) for n, step in sizes)):
        chunk = "/".join(("c", *index)) if has_lettered_chunks(array) else ".".join(index) or "0"
        yield f"{name}/{chunk}"


def _codec_names(part: Document) -> Iterator[str]:
    for field in ("codecs", "index_codecs", "filters", "compressor"):
        codecs = part.get(field) or ()
        for codec in codecs if isinstance(codecs, list | tuple) else [codecs]:
            settings = codec.get("configuration") or {}
            yield str(codec.get("id") or codec.get("name"))
            if "id" in settings:
                yield str(settings["id"])
            if codec.get("name") == "sharding_indexed":
                yield from _codec_names(settings)
