"""Bytes to clean text: compression, encodings, and characters that only look like ASCII."""

import codecs
import gzip
import io
import zlib

from geotomo.errors import GeotomoError
from geotomo.limits import check_memory, gigabytes

MOST_BYTES = 2_000_000_000

_KEPT_AT_ONCE, _BYTES_A_STEP = 100_000_000, 500_000
# What a line, a field and a character cost once they are split and gathered in a table.
_LINE_BYTES, _FIELD_BYTES, _CHARACTER_BYTES = 600, 60, 3
_NOT_TEXT = {
    b"PK\x03\x04": "a zip file or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an old Excel or Word file; save the table as CSV or .xlsx",
    b"BZh91AY": "packed with bzip2; unpack it, or use gzip",
    b"\xfd7zXZ": "packed with xz; unpack it, or use gzip",
    b"%PDF-": "a PDF; save the table as CSV",
    b"{\\rtf": "rich text; save it as plain text",
}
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
        with gzip.GzipFile(fileobj=(packed := io.BytesIO(content))) as file:
            start = file.read(_KEPT_AT_ONCE)
            if len(start) < _KEPT_AT_ONCE:
                return start
            # The rest is measured before it is kept.
            while file.read(_BYTES_A_STEP) and file.tell() <= MOST_BYTES:
                pass
            if file.tell() > MOST_BYTES:
                whole = file.tell() * len(content) / packed.tell()
                raise GeotomoError(
                    f"{name} unpacks to about {gigabytes(whole)}, and the limit is "
                    f"{gigabytes(MOST_BYTES)}; unpack it first, or split it"
                )
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise GeotomoError(f"{name}: the gzip data are cut short or damaged ({error})") from None


def decoded(content: bytes, name: str, encoding: str | None) -> tuple[str, bool]:
    """The text with plain spaces and line ends, and whether its code page had to be guessed."""
    for signature, kind in _NOT_TEXT.items():
        if content.startswith(signature):
            raise GeotomoError(f"{name} is not a text file, but {kind}")
    _check_size(content, name)
    codec, guessed = _codec(content, encoding), False
    try:
        text = content.decode(codec or "utf-8")
    except LookupError:
        raise GeotomoError(f"encoding={encoding!r} is not an encoding that Python knows") from None
    except UnicodeError as error:
        if codec:
            line = content[: getattr(error, "start", 0)].count(b"\n") + 1
            raise GeotomoError(f"{name}, line {line}: the text is not {codec}") from None
        # Numbers read the same in every legacy code page; only names depend on the guess.
        text, guessed = content.decode("cp1252", errors="replace"), True
    text = text.rstrip("\x1a\x00")  # end-of-file padding from DOS programs
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise GeotomoError(f"{name} is not a text file: line {line} holds a NUL character")
    return _plain(text), guessed


def opening(content: bytes, size: int) -> str:
    """The whole lines within the first bytes, to recognise a file by without decoding it all."""
    head = content[:size]
    text = _plain(head.decode(_codec(head, None) or "utf-8", errors="replace"))
    return text if len(content) <= size else text.rpartition("\n")[0] or text


def plain_bytes(content: bytes, encoding: str | None) -> bytes | None:
    """As `decoded`, but in UTF-8 and mostly without a copy; None unless it is plainly text."""
    if b"\0" in content or content.endswith(b"\x1a"):
        return None
    if not content.isascii():
        try:
            return _plain(content.decode(_codec(content, encoding) or "utf-8")).encode()
        except (LookupError, UnicodeError):
            return None
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in content else content


def _plain(text: str) -> str:
    if not text.isascii():
        text = text.translate(_SPACES | _INVISIBLE)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _check_size(content: bytes, name: str) -> None:
    """Judged from pieces all through the file, as counting in a large one takes too long."""
    stride = max(len(content) // 100, 10_000)
    pieces = b"".join(content[at : at + 10_000] for at in range(0, len(content), stride))
    scale = len(content) / max(len(pieces), 1)
    lines = scale * max(pieces.count(b"\n"), pieces.count(b"\r"))
    fields = scale * len(pieces.translate(bytes.maketrans(b",;|", b"   ")).split())
    check_memory(
        f"{name}, with about {lines:,.0f} lines in {gigabytes(len(content))},",
        _LINE_BYTES * lines + _FIELD_BYTES * fields + _CHARACTER_BYTES * len(content),
        "split it, and read the parts with a glob",
    )


def _codec(content: bytes, encoding: str | None) -> str | None:
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    return marked or encoding or _unmarked_utf16(content[:2000])


def _unmarked_utf16(head: bytes) -> str | None:
    for codec, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        # Latin letters have a high byte of 0, and Persian and Arabic ones of 6.
        if high_bytes.count(0) + high_bytes.count(6) > 0.6 * len(high_bytes):
            return codec
    return None
