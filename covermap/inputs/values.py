"""From a value as it was typed, in a TOML file or an option, to the value that its setting declares.

People type TOML with curly or missing quotes, decimal commas, `True`, and backslashes in Windows paths. A valid file is
never touched. In any other, a value that TOML refuses becomes text, for its setting to judge.
"""

import json
import numbers
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from covermap.common.lazy import regex
from covermap.common.limits import MAX_TEXT_BYTES
from covermap.common.schema import Spec, problem_with
from covermap.errors import InputError, Notice
from covermap.inputs.tables.cells import FLAGS
from covermap.inputs.tables.numerals import BadCell, parse_number, plain
from covermap.inputs.tables.table import shown
from covermap.inputs.text import GUESSED_ENCODING, decode, encoding_notice, read_bytes

_RATIO = regex(r"(\d{1,3})/([1-9]\d{0,2})")
_NOT_A_LOCAL_PATH = regex(r"[A-Za-z][\w+.-]+://|/vsi|[A-Z][A-Z0-9_]+:")  # URLs and GDAL's own names
# In double quotes, TOML turns the backslash of "data\new.tif" and the letter after it into a control character.
_UNESCAPED = str.maketrans({"\b": "\\b", "\f": "\\f", "\n": "\\n", "\r": "\\r", "\t": "\\t"})

_MOST_BAD_LINES = 10
_LONGEST_MENDED_LINE = 5000
_CURLY = "\u201c\u201d\u201e\u00ab\u00bb", "\u2018\u2019\u201a"
_TOKEN = regex(
    r"""(?P<kept>'[^']*'|"(?:[^"\\]|\\["\\bfnrt]|\\u[0-9a-fA-F]{4})*"|\#.*)"""
    r"""|"(?P<backslashed>[^"]*)\""""
    f'|[{_CURLY[0]}](?P<double>[^{_CURLY[0]}"]*)[{_CURLY[0]}"]'
    f"|[{_CURLY[1]}](?P<single>[^{_CURLY[1]}']*)[{_CURLY[1]}']"
    r"|(?P<flag>\b(?:True|TRUE|False|FALSE)\b(?=\s*(?:[,}\]#]|$)))"
    r"|(?P<comma>(?<==)\s*-?\d+,\d+(?=\s*(?:,\s|\})))"
    r"|(?P<odd>[^\x00-\x7f])"
)
_ASSIGNMENT = regex(r"([\w .-]+)=(.*)")
_UNCLOSED_BY_BACKSLASH = regex(r'"([^"]*\\)"\s*(#.*)?')


class BadValue(Exception):
    """Why a value will not do: a whole sentence, with the remedy."""


def plain_key(key: object) -> str:
    """A key whatever its letter case, and with hyphens or spaces for its underscores."""
    return re.sub(r"[\s_-]+", "_", str(key).strip().lower())


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known key that `word` most likely stands for: itself with a unit, or else a near spelling."""
    known, word = list(known), word[:100]
    stems = (word, word.rpartition("_")[0])
    with_unit = [key for stem in stems for key in known if stem and key.rpartition("_")[0] == stem]
    close = get_close_matches(word, known, n=1, cutoff=0.85)
    return next(iter(close + with_unit + get_close_matches(word, known, n=1, cutoff=0.65)), None)


def plain_table(table: Mapping[Any, Any], where: str, problems: list[str]) -> dict[str, Any]:
    """`table` with plain keys. Two that differ only in spelling are a problem."""
    result: dict[str, Any] = {}
    for key, value in table.items():
        if plain_key(key) in result:
            problems.append(f"{where}{shown(key)} is given twice. Keep one.")
        result[plain_key(key)] = value
    return result


def convert(label: str, value: Any, spec: Spec, folder: Path) -> Any:
    """The checked value of the setting that messages call `label`, with paths found from `folder`."""
    if spec.kind == "paths" and getattr(value, "ndim", 0) > 1:
        raise BadValue(f"{label} is a bare array, with no place on Earth. Give Raster(values, transform, crs).")
    if type(value).__module__ == "numpy":
        value = value.tolist()
    match spec.kind:
        case "number" | "integer":
            value = _number(label, value, spec)
        case "flag":
            value = FLAGS.get(str(value).strip().lower(), value) if isinstance(value, str | int) else value
        case "text":
            value = _text(value, spec)
        case "path":
            value = _path(label, value, spec, folder)
        case "paths":
            value = _paths(label, value, spec, folder)
        case "names":
            value = tuple(_text(item, spec) for item in _items(value, split=bool(spec.choices)))
            value = tuple(item for item in value if item not in spec.implied)
        case "numbers":
            value = tuple(_number(label, item, spec) for item in _items(value, split=True))
        case "texts_by_name":
            value = {name: _text(item, spec) for name, item in _pairs(label, value)}
        case "numbers_by_name":
            value = {name: _number(label, item, spec) for name, item in _pairs(label, value)}
    if problem := problem_with(label, value, spec):
        raise BadValue(problem if len(problem) < 600 else f"{problem[:200]} ... {problem[-200:]}")
    return value


def _number(label: str, value: object, spec: Spec) -> object:
    if isinstance(value, str) and spec.ratio and (ratio := _RATIO.fullmatch(value.strip())):
        value = int(ratio[1]) / int(ratio[2])
    if isinstance(value, str):
        try:
            number, unit = parse_number(value, set())
        except BadCell as error:
            raise BadValue(f"{label} {shown(value)} {error} {spec.hint}".rstrip()) from None
        if unit and not plain_key(label).endswith(f"_{unit}"):
            raise BadValue(f"{label} is {shown(value)}, but must be a plain number, in the unit that its name gives.")
        value = number
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return value
    try:
        number = float(value)
    except OverflowError:
        raise BadValue(f"{label} is far too large. Check its digits.") from None
    whole = spec.kind == "integer" or not spec.low <= number <= spec.high  # a message shows 900, not 900.0
    return int(number) if whole and number.is_integer() and abs(number) < 1e15 else number


def _text(value: object, spec: Spec) -> object:
    if isinstance(value, int) and not isinstance(value, bool):
        value = str(value)
    if hasattr(value, "to_wkt"):  # a CRS of pyproj or rasterio
        value = value.to_wkt()
    if not isinstance(value, str):
        return value
    return _choice(value, spec) or value.strip()


def _choice(text: str, spec: Spec) -> str | None:
    wanted = plain_key(text).replace("_", "")
    return next(
        (choice for choice in (*spec.choices, *spec.implied) if plain_key(choice).replace("_", "") == wanted), None
    )


def _items(value: object, *, split: bool) -> list[object]:
    """A list's items. One item needs no list, and with `split` a text may hold several."""
    items: list[object] = []
    for item in value if isinstance(value, list | tuple) else [value]:
        if split and isinstance(item, str):
            items += [part for part in item.split(";" if ";" in item else ",") if part.strip()]
        else:
            items.append(item)
    return items


def _pairs(label: str, value: object) -> list[tuple[str, object]]:
    if isinstance(value, Mapping):
        return [(str(name).strip(), item) for name, item in value.items()]
    pairs: dict[str, object] = {}
    for item in _items(value, split=False):
        if not isinstance(item, str) or "=" not in item:
            raise BadValue(f"{label} is {shown(item)}, but must be written NAME=VALUE.")
        name, _, text = item.partition("=")
        if pairs.setdefault(name.strip(), text) != text:
            raise BadValue(f"{label} sets {shown(name)} twice. Keep one.")
    return list(pairs.items())


def _paths(label: str, value: object, spec: Spec, folder: Path) -> object:
    paths = tuple(_path(label, item, spec, folder) for item in _items(value, split=False))
    if not paths:
        raise BadValue(f"{label} is an empty list. Name a file, or leave it out.")
    return paths if len(paths) > 1 else paths[0]


def _path(label: str, value: object, spec: Spec, folder: Path) -> object:
    """A choice or a URL as text, and a file as an absolute `Path`, so that it outlives a change of folder."""
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        raise BadValue(f"{label} is {shown(value)}, but must be the path of a file.")
    text = os.fsdecode(value)
    if isinstance(value, str):
        if choice := _choice(text, spec):
            return choice
        if _NOT_A_LOCAL_PATH.match(text.strip()):
            return text.strip()
    return find_path(text, folder)


def find_path(text: str, folder: Path) -> Path:
    """The absolute path that `text` means. Unless it exists as typed, it loses stray spaces and backslashes."""
    # os.path, because Path's own methods raise for an unknown user or a name that is too long.
    if not os.path.lexists(folder / text):
        text = os.path.expanduser(text.strip(" ").translate(_UNESCAPED).replace("\\", "/"))  # noqa: PTH111
    path = folder / text
    if path.name == "..":
        return Path(os.path.realpath(path))
    return Path(os.path.realpath(path.parent), path.name)  # a link keeps its own name, which may place an .hgt


def short_path(path: Path) -> Path:
    """`path` from the working folder, if it lies within it: for messages."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def read_toml(path: Path, what: str, problems: list[str], notices: list[Notice]) -> dict[str, Any]:
    """A file's content. Lines that make no sense are left out and added to `problems`."""
    subject = f"The {what} {path}"
    text, encoding = decode(read_bytes(path, what, MAX_TEXT_BYTES), subject)
    if encoding == GUESSED_ENCODING:
        notices.append(encoding_notice(path))
    try:
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(text)
        return _read_mended(text.split("\n"), subject, problems)
    except (RecursionError, ValueError):
        raise InputError(f"{subject} nests too deeply or has an endless number. Is it the right file?") from None


def _read_mended(typed: list[str], subject: str, problems: list[str]) -> dict[str, Any]:
    lines, in_long_string = [], False
    for line in typed:
        marks = line.count('"""') + line.count("'''")
        lines.append(line if in_long_string or marks or len(line) > _LONGEST_MENDED_LINE else _mend(line))
        in_long_string ^= marks % 2 == 1
    for _ in range(_MOST_BAD_LINES):
        try:
            return tomllib.loads("\n".join(lines) + "\n")
        except tomllib.TOMLDecodeError as error:
            reason, _, place = str(error).rpartition(" (at ")
            line_number = re.match(r"line (\d+)", place)
            if not line_number:
                problems.append("it ends inside a list or a text. Add the closing bracket or quote.")
                break
            index = min(int(line_number[1]), len(lines)) - 1
            problems.append(f"line {index + 1}, {shown(typed[index])}: {_remedy(reason)}")
            if not _ASSIGNMENT.match(lines[index]) or "array" in reason or re.search(r"=\s*\[", lines[index]):
                break  # what follows a broken heading or list would be misread
            lines[index] = ""
    raise InputError(f"{subject} is not valid TOML:\n  " + "\n  ".join(problems))


def _remedy(reason: str) -> str:
    if "overwrite" in reason or "twice" in reason:
        return "this is already set above. Keep one of the two."
    if "array" in reason:
        return "a list above or on this line lacks a comma or its closing bracket."
    return f'{reason[:100].lower()}. A line must be like [section], key = 1.5 or key = "text".'


def _mend(line: str) -> str:
    line = line.strip()
    if (match := _ASSIGNMENT.fullmatch(line)) and not match[2].lstrip().startswith(("[", "{")):
        return f"{_mend_key(match[1])} = {_mend_value(match[2].strip())}"
    if match := re.fullmatch(r"\[([\w -]+)\]\s*(#.*)?", line):
        return f"[{_mend_key(match[1])}]"
    return _TOKEN.sub(_mend_token, line)


def _mend_key(key: str) -> str:
    return ".".join(part.strip().replace(" ", "_") for part in key.split("."))


def _mend_value(value: str) -> str:
    if _is_valid(value):
        return value
    if unclosed := _UNCLOSED_BY_BACKSLASH.fullmatch(value):
        return _toml_string(unclosed[1])
    if value[:1] in "\"'" + "".join(_CURLY):
        return _TOKEN.sub(_mend_token, value)
    return _toml_string(re.split(r"\s#", value)[0].strip().rstrip(",;"))


def _mend_token(token: re.Match[str]) -> str:
    match token.lastgroup:
        case "kept":
            return token[0]
        case "flag":
            return token[0].lower()
        case "odd":
            return plain(token[0]) or " "
        case group:
            return _toml_string(token[group or 0])


def _is_valid(value: str) -> bool:
    try:
        tomllib.loads(f"key = {value}")
    except tomllib.TOMLDecodeError:
        return False
    return True


def _toml_string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
