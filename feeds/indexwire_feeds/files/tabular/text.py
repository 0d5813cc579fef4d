"""Small text files, such as definitions and settings."""

import re
import tomllib
import unicodedata
from functools import partial
from pathlib import Path
from typing import Any

from indexwire_engine.common.errors import InputError
from indexwire_feeds.files.tabular.decoding import marked_encoding
from indexwire_feeds.files.tabular.long_lists import load_with_long_lists
from indexwire_feeds.files.tabular.problems import place

MAX_TEXT_BYTES = 16 * 2**20
MAX_NESTING = 32

# tomllib's time and memory grow with the square of a dotted key's length, so such a key is refused unparsed.
_KEY_PART = r"""\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(f"{_KEY_PART}(?:{_KEY_PART}){{{MAX_NESTING - 1}}}")  # A leading dot is far quicker to find.
_POSITION = re.compile(r"(.*) \(at (?:line (\d+), column (\d+)|end of document)\)", re.DOTALL)
# Usual slips, by what a line that is not valid holds outside its texts. The line is never shown: it may hold a secret.
_SLIPS = (
    (r"\d ?%", "write 5% as 0.05"),
    (r"= *\d{1,2}[./-]\d{1,2}[./-]\d|= *\d{4}[./]\d\d?[./]\d", "write a date as 2024-08-30"),
    (r"= *\d\d?:\d\d(?!:)|= *\d:", "write a time as 09:30:00"),
    (r"= *-?\d+,\d|= *\.\d|[=,\[] *0\d+ *(?:[],}]|$)", "write numbers as 3, 0.05 and 1000"),
    (r"= *(?:True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"= *\[? *(?!true\b|false\b)[^\W\d]", "put text in quotes"),
    (r"\{[^}]*$|, *\}", "a table in braces stays on one line, with no comma at its end"),
    (r"^ *[\w-]+ *:", "write field = value"),
    (r"^```", "take out the lines of backticks"),
)
_TEXT_OR_COMMENT = re.compile(r""""[^"]*"|'[^']*'|#.*""")


def read_text(path: Path) -> str:
    """UTF-8 or UTF-16 text, with every line end as \\n. Raises InputError."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_TEXT_BYTES >> 20} MiB")
    encoding = marked_encoding(data) or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(f"{place(path, line)}: not UTF-8 or UTF-16 text; save the file as UTF-8") from None
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n"))


def read_toml(path: Path) -> dict[str, Any]:
    """Raises InputError, with the line where there is one."""
    text = read_text(path)
    return load_with_long_lists(text, partial(_load_toml, path)) or _load_toml(path, text)


def _load_toml(path: Path, text: str) -> dict[str, Any]:
    too_deep = f"nested deeper than the limit of {MAX_NESTING} levels"
    if key := _DEEP_KEY.search(text):
        raise InputError(f"{place(path, text.count(chr(10), 0, key.start()) + 1)}: {too_deep}")
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: {too_deep}") from None
    except ValueError as error:
        raise InputError(_syntax_message(path, text, str(error))) from None
    if _is_deeper(document, MAX_NESTING):
        raise InputError(f"{path}: {too_deep}")
    return document


def _syntax_message(path: Path, text: str, error: str) -> str:
    position = _POSITION.fullmatch(error)
    if position is None:
        return f"{path}: not valid TOML: {error}"
    lines = text.split("\n")
    line, column = (int(position[2]), int(position[3])) if position[2] else (text.rstrip().count("\n") + 1, 0)
    message = f"{place(path, line)}: not valid TOML: {position[1]}"
    # Curly quotes and no-break spaces come with pasted text, and are hard to see.
    character = lines[line - 1][column - 1 : column]
    if not character.isascii():
        return f"{message}; column {column} holds a {unicodedata.name(character, 'special character').lower()}"
    return (f"{message} (column {column})" if column else message) + _remedy(lines[line - 1][:1000])


def _remedy(line: str) -> str:
    if re.search(r'"[^"]*\\', line):
        return "; put text with a backslash, such as a Windows path, in single quotes"
    bare = _TEXT_OR_COMMENT.sub('""', line)
    return next((f"; {remedy}" for slip, remedy in _SLIPS if re.search(slip, bare)), "")


def _is_deeper(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    children = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_is_deeper(child, levels - 1) for child in children)
