"""Bytes to clean text: compression, encodings, and characters that only look like ASCII."""

import codecs
import gzip
import io
import zlib

from geotomo.errors import GeotomoError

MOST_BYTES = 2_000_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SPACES = dict.fromkeys((0xA0, 0x2007, 0x2009, 0x202F, 0x3000), " ")
_INVISIBLE = dict.fromkeys((0xFEFF, 0x200B, 0x200E, 0x200F, 0x061C, *range(0x202A, 0x202F)), "")


def decompressed(content: bytes, name: str) -> bytes:
    """The content, unpacked if it is gzip, whatever the file is called."""
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MOST_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise GeotomoError(f"{name}: the gzip data are cut short or damaged ({error})") from None
    if len(content) > MOST_BYTES:
        raise GeotomoError(f"{name} unpacks to more than the limit of {MOST_BYTES / 1e9:g} GB")
    return content


def decoded(content: bytes, name: str, encoding: str | None) -> tuple[str, bool]:
    """The text with plain spaces and line ends, and whether its code page had to be guessed."""
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    codec, guessed = marked or encoding or _unmarked_utf16(content), False
    try:
        text = content.decode(codec or "utf-8")
    except LookupError:
        raise GeotomoError(f"encoding={encoding!r} is not an encoding that Python knows") from None
    except UnicodeDecodeError as error:
        if codec:
            line = content[: error.start].count(b"\n") + 1
            raise GeotomoError(f"{name}, line {line}: the text is not {codec}") from None
        # Numbers read the same in every legacy code page; only names depend on the guess.
        text, guessed = content.decode("cp1252", errors="replace"), True
    text = text.rstrip("\x1a\x00")  # end-of-file padding from DOS programs
    if "\x00" in text:
        raise GeotomoError(f"{name} is not a text file")
    if not text.isascii():
        text = text.translate(_SPACES | _INVISIBLE)
    return text.replace("\r\n", "\n").replace("\r", "\n"), guessed


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:2000]
    for codec, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return codec
    return None
