"""The one layer through which every input file is read."""

import codecs
import gzip
import math
import os
import re
import zlib

from coulombkit.core.errors import InputError

# A million ions with forces fill about 150 MB of extended XYZ.
MAX_FILE_BYTES = 512 * 2**20

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of a blank or a minus, and DOS's end mark.
_LOOKALIKES = {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-"}
_INVISIBLE = dict.fromkeys("\ufeff\u200b\x1a", "")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_COMMA_NUMBER = re.compile(r"[+-]?[\d.]*,[\d,.]+([eEdD][+-]?\d+)?", re.ASCII)
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


class NotTextError(InputError):
    """The file is binary."""


def read_text(path: str | os.PathLike[str], max_bytes: int = MAX_FILE_BYTES) -> str:
    """The text of a file, however it was saved, with "\\n" for line ends.

    Gzip and the encoding are told from the content, never from the name.
    """
    name = os.fspath(path)
    text = _decode(_read_bytes(name, max_bytes)).replace("\r\r\n", "\n")
    for old, new in ({"\r\n": "\n", "\r": "\n"} | _LOOKALIKES | _INVISIBLE).items():
        text = text.replace(old, new)
    if "\0" in text:
        raise NotTextError(f"{name}: this is not a text file. Save it as plain text.")
    if not text or text.isspace():
        raise InputError(f"{name}: the file is empty. Check that it was saved or copied whole.")
    return text


def _read_bytes(name: str, max_bytes: int) -> bytes:
    too_large = InputError(
        f"{name}: the file is larger than the limit of {max_bytes / 2**20:g} MB. "
        "Check that it is the right file, or split it."
    )
    try:
        if os.path.getsize(name) > max_bytes:
            raise too_large
        with open(name, "rb") as file:
            if file.peek(2)[:2] != b"\x1f\x8b":
                data = file.read(max_bytes + 1)
            else:
                with gzip.GzipFile(fileobj=file) as unpacked:
                    # Seeking measures the content without holding it.
                    if unpacked.seek(max_bytes + 1) > max_bytes:
                        raise too_large
                    unpacked.seek(0)
                    data = unpacked.read()
    except FileNotFoundError:
        raise InputError(f"{name}: no such file. Check the name and the folder.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{name}: the gzip file is damaged or cut off. Copy it again.") from None
    except OSError as error:
        raise InputError(f"{name}: cannot read the file: {error.strerror}.") from None
    if len(data) > max_bytes:
        raise too_large
    return data


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    head = data[:256]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros):
            return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Numbers and keywords are ASCII, so a wrong guess of the code page touches only names.
        return data.decode("cp1252", errors="replace")


def parse_number(token: str, where: str) -> float:
    """A finite number, with an E or a Fortran D exponent. `where` names the file and place."""
    shown = repr(token[:40])
    if _COMMA_NUMBER.fullmatch(token):
        raise InputError(
            f"{where}: {shown} has a comma, which could be a decimal comma or a separator. "
            "Write numbers with a decimal point and no commas."
        )
    value = float(token.lower().replace("d", "e")) if _NUMBER.fullmatch(token) else math.nan
    if not math.isfinite(value):
        raise InputError(f"{where}: expected a finite number, found {shown}.")
    return value


def printable(text: str) -> str:
    """`text` on one line, with control characters spelled out so that no terminal obeys them."""
    return _CONTROLS.sub(lambda match: ascii(match.group())[1:-1], text)
