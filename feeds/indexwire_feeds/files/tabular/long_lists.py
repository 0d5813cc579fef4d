"""The fast path for TOML: long lists of plain tables, such as members, are read as JSON, ten times as fast."""

import re
from collections.abc import Callable
from typing import Any

import orjson

_PAIR = r'[a-z]++ *+= *+(?:"[A-Za-z0-9._^:/-]*+"|(?:0|[1-9][0-9]{0,14}+)(?:\.[0-9]{1,20}+)?+) *+'
_TABLE = rf"\{{ *+{_PAIR}(?:, *+{_PAIR})*+\}}[ \n]*+"
# Outside a text of several lines, a line can start like this only as a key of its table.
_LIST = re.compile(rf"^([a-z]++ *+= *+)(\[[ \n]*+{_TABLE}(?:,[ \n]*+{_TABLE})*+,?+[ \n]*+\]) *+$", re.MULTILINE)
_AS_JSON = ((" ", ""), ("\n", ""), (",]", "]"), ("=", '":'), (",", ',"'), (',"{', ",{"), ("{", '{"'))
_MARK = "list at "


def load_with_long_lists(text: str, load: Callable[[str], dict[str, Any]]) -> dict[str, Any] | None:
    """What `load` gives, which is shown all but those lists. None if it must read the whole text, or finds a fault."""
    if any(sign in text for sign in ('"""', "'''", "\\", _MARK)):
        return None
    lists: dict[str, list[dict[str, Any]]] = {}

    def set_apart(found: re.Match[str]) -> str:
        spelling = found[2]
        for old, new in _AS_JSON:
            spelling = spelling.replace(old, new)
        tables = orjson.loads(spelling)
        if sum(map(len, tables)) != found[2].count("="):  # A key is repeated.
            return found[0]
        lists[name := f"{_MARK}{found.start()}"] = tables
        return f'{found[1]}"{name}"'

    try:
        document = load(_LIST.sub(set_apart, text))
    except ValueError:
        return None
    for section in document.values():
        for table in section.values() if isinstance(section, dict) else ():
            for key, value in table.items() if isinstance(table, dict) else ():
                if isinstance(value, str) and value in lists:
                    table[key] = lists.pop(value)
    return None if lists else document  # Some were not in a table such as [index.NAME].
