"""Bytes to numbered lines of text, whatever the encoding and the line ends, as the bytes arrive."""

from __future__ import annotations

import codecs
import gzip
import os
import re
import warnings
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TypeAlias

from ..._support.checks import require_memory

MAX_FILE = 2 * 10**9  # bytes
MAX_LINE = 4_000_000  # characters
_MAX_QUOTED_LINES = 100
_LINE_COST = 170  # bytes that a line takes in memory beyond its text
_GZIP = b"\x1f\x8b"

Line: TypeAlias = tuple[int, str]  # counted from 1; the text ends in "\n" unless the input stopped short

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive, or a workbook that is damaged or not .xlsx",
    b"\xd0\xcf\x11\xe0": "a workbook that has a password or is not .xlsx",
    _GZIP: "compressed with gzip",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5.0 MAT": "a MATLAB file in a pipe or cut short",
    b"MATLAB 7.3 MAT": "a MATLAB file in a pipe or cut short",
    b"%PDF-": "a PDF document",
}
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_UNDECODED = re.compile("[\udc80-\udcff]")
_UNDECODED_LETTER = re.compile("(?![\udca0\udca9\udcae\udcb0\udcb2\udcb5\udcb7])[\udc80-\udcff]")
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")
_CLOSED_QUOTES = re.compile(r'(?<![^,;|\s])"[^"]*(?:""[^"]*)*"(?!")')
_OPENING_QUOTE = re.compile(r'(?:^|[,;|\t]) ?"')


class FileWarning(UserWarning):
    """A file was read, but something in it was left out, repaired or assumed."""


def warn(message: str) -> None:
    warnings.warn(message, FileWarning, stacklevel=3)


def file_chunks(source: str) -> Iterator[bytes]:
    """A file's bytes, unpacked if it is compressed with gzip. One too large to hold is refused early."""
    with open(source, "rb") as file:
        size, seen, lines = os.fstat(file.fileno()).st_size, 0, 0
        stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file
        try:
            while chunk := stream.read(1 << 20):
                seen, lines = seen + len(chunk), lines + max(chunk.count(b"\n"), chunk.count(b"\r"))
                size = max(size, seen)  # a pipe or a compressed file tells its size only in the end
                cure = "split it, or read it row by row"
                if size > MAX_FILE:
                    raise ValueError(
                        f"{source} is over the limit of {MAX_FILE / 1e9:g} GB for a table; {cure}"
                    )
                needed = size + _LINE_COST * lines * size // seen
                require_memory((needed // 8,), cure=f"{source} has too many rows; {cure}")
                yield chunk
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"{source} is damaged or cut short (gzip says: {error})") from None


def read_lines(chunks: Iterable[bytes], source: str) -> Iterator[Line]:
    """The lines of `chunks`. One whose quoted cell holds a line break is joined with those that follow."""
    lines = _physical_lines(_decoded(iter(chunks), source), source)
    for number, text in lines:
        joined = 0
        while '"' in text and text[-1] == "\n" and _has_open_quote(text):
            more = next(lines, None)
            joined += 1
            if more is None or joined > _MAX_QUOTED_LINES:
                raise ValueError(f'{source}, line {number}: a quotation mark (") is never closed')
            text += more[1]
        yield number, text


def _has_open_quote(text: str) -> bool:
    return not text.startswith(("#", "//", "%")) and bool(_OPENING_QUOTE.search(_CLOSED_QUOTES.sub("", text)))


def _decoded(chunks: Iterator[bytes], source: str) -> Iterator[str]:
    start = b""
    for chunk in chunks:
        start += chunk
        if len(start) >= 4:
            break
    for magic, kind in _NOT_TEXT.items():
        if start.startswith(magic):
            raise ValueError(f"{source} is {kind}, not a text table; save it as CSV")
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8")
    if encoding == "utf-8":
        zeros = [byte == 0 for byte in start[:4]]
        if zeros in ([False, True] * 2, [True, False] * 2):
            encoding = "utf-16-be" if zeros[0] else "utf-16-le"
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape" if encoding == "utf-8" else "replace")
    first = decoder.decode(start)
    middle = first[len(first) // 2 :]  # EDF and others open with a long header of text
    if len(_CONTROL.findall(first[:4096])) > 8 or len(_CONTROL.findall(middle[:4096])) > 100:
        raise ValueError(f"{source} holds binary data, not a text table; save it as CSV")
    for text in chain([first], map(decoder.decode, chunks)):
        yield text.replace("\ufeff", "")
    if decoder.getstate()[0] and encoding == "utf-8":
        yield decoder.decode(b"", final=True)


def _physical_lines(pieces: Iterator[str], source: str) -> Iterator[Line]:
    number, rest, after_return, warned = 0, "", False, False
    for piece in filter(None, pieces):
        # A line that ends in CR goes out at once, so the LF that may follow it can open the next piece.
        text = piece.removeprefix("\n") if after_return else piece
        after_return = piece.endswith("\r")
        text = rest + text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        if not text.isascii() and _UNDECODED.search(text):
            letter = None if warned else _UNDECODED_LETTER.search(text)
            text = text.translate(_WINDOWS_1252)
            if letter:
                warned, line = True, number + 1 + text.count("\n", 0, letter.start())
                word = text[letter.start() : letter.start() + 12].split(maxsplit=1)[0]
                warn(
                    f"{source}, line {line}: not UTF-8, so read as Windows-1252 ({word!r}); "
                    "if that looks wrong, save the file as UTF-8"
                )
        lines = text.split("\n")
        if len(text) > MAX_LINE and (long := [i for i, line in enumerate(lines) if len(line) > MAX_LINE]):
            raise ValueError(
                f"{source}, line {number + 1 + long[0]}: longer than the limit of {MAX_LINE:,} characters; "
                "a table has one row per sample"
            )
        rest = lines.pop()
        yield from enumerate([line + "\n" for line in lines], number + 1)
        number += len(lines)
    if rest:
        yield number + 1, rest
