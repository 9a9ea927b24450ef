"""The one place where a text file's bytes become text."""

import codecs
from pathlib import Path

from covermap.common.lazy import regex
from covermap.common.limits import MAX_TEXT_BYTES
from covermap.errors import InputError, Notice

GUESSED_ENCODING = "cp1252"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFFED = 4096
_CONTROLS = regex("[\x01-\x08\x0e-\x19]")
_SURROGATES = regex("[\ud800-\udfff]")


def read_text(path: Path, what: str, max_bytes: int = MAX_TEXT_BYTES, encoding: str | None = None) -> str:
    """A file's text with `\\n` line ends. `what` names the file's role in messages."""
    return decode(read_bytes(path, what, max_bytes), f"The {what} {path}", encoding)[0]


def is_guessed(path: Path) -> bool:
    """Whether this is a text file whose encoding can only be guessed, which may garble its names."""
    try:
        return decode(read_bytes(path, "file", MAX_TEXT_BYTES), "")[1] == GUESSED_ENCODING
    except InputError:  # such as a workbook
        return False


def encoding_notice(source: object, remedy: str = "If names look wrong, save it as UTF-8.") -> Notice:
    return Notice("encoding-assumed", f"{source} is read as Windows-1252, as it is not UTF-8.", remedy)


def read_bytes(path: Path, what: str, max_bytes: int) -> bytes:
    """A file's content. One over `max_bytes` is refused, unread if its size is known."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1) if path.stat().st_size <= max_bytes else None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"The {what} {path} cannot be read: {reason}. Check its path.") from None
    if data is None or len(data) > max_bytes:
        raise InputError(f"The {what} {path} is over the limit of {max_bytes / 1e6:g} MB. Is it the right file?")
    return data


def decode(data: bytes, subject: str, encoding: str | None = None) -> tuple[str, str]:
    """The text of `data` and its encoding. A byte-order mark outranks `encoding`; `subject` begins any message."""
    stated = next((name for mark, name in _MARKS if data.startswith(mark)), encoding or _wide_encoding(data))
    for name in [stated] if stated else ["utf-8", GUESSED_ENCODING]:
        try:
            text = data.decode(name) if stated or name == "utf-8" else _decode_legacy(data)
        except LookupError:
            raise InputError(f"The encoding '{name}' is not known. Try utf-8, cp1250, cp1251 or shift_jis.") from None
        except ValueError:
            continue
        # DOS programs end a file with Ctrl-Z, and joining or re-saving files leaves marks inside them.
        text = text.rstrip("\x00\x1a").replace("\ufeff", "")
        if "\x00" in text or len(_CONTROLS.findall(text, 0, _SNIFFED)) > 2 or (encoding and _SURROGATES.search(text)):
            raise InputError(f"{subject} is not a text file. Is it the right file?")
        return text.replace("\r\n", "\n").replace("\r", "\n"), name
    raise InputError(f"{subject} is not text in {stated or 'a known encoding'}. Save it as UTF-8.")


def _decode_legacy(data: bytes) -> str:
    """Windows-1252, unless it is only a few such bytes pasted into UTF-8."""
    mixed = data.decode("utf-8", "surrogateescape")
    valid = mixed.encode("utf-8", "ignore").decode()
    strays, accents = len(mixed) - len(valid), len(valid) - len(valid.encode("ascii", "ignore"))
    if accents <= strays:
        return data.decode(GUESSED_ENCODING)
    return _SURROGATES.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode(GUESSED_ENCODING), mixed)


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, known by where the zero bytes of its digits and letters fall."""
    head = data[:_SNIFFED]
    zeros = [2 * head[start::4].count(0) > len(head[start::4]) for start in range(4)]
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]))
