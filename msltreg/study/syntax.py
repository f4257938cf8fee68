"""TOML as people save it, and values written as TOML."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from msltreg._core import fact
from msltreg._core.errors import DataError, suggestion, warn
from msltreg._core.notes import Note
from msltreg.files.text import decode, encoding_of

# What a faulty line may hold, and the remedy. The first that matches is given.
_HINTS = {
    "[“”„‘’]": 'Use straight quotation marks, as in "sex".',
    r"[^\S \t]": "The line has a no-break or other special space. Type it again.",
    r"\\": "Write paths with / in place of \\.",
    r'^[^"]*->': 'Put a transition in quotation marks, as in "healthy -> ill".',
    r"\b(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r'"\s*:': 'Write = between a key and its value, as in { sex = "F" }.',
    r"\{[^}]*$": "A table in braces must stay on one line.",
    r"[=\[,]\s*(?!true|false|inf)[^\W\d]\w*\s*([,\]}+#.]|$)": 'Put text in quotation marks, as in id = "id".',
}


def read_toml(path: Path) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", study_text(path))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise DataError(f"{path.name} is nested too deeply to be a study file.") from None
    except ValueError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
        hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")
        if re.match("Cannot (overwrite|declare)", str(error)):
            hint = "Give each key and section once."
        raise DataError(f"{path.name} is not valid TOML: {error}. {hint}".rstrip() + f"\n  {line[:200]}") from None


def study_text(path: Path) -> str:
    if not path.is_file():
        nearby = suggestion(path.name, [other.name for other in path.parent.glob("*.toml")])
        raise DataError(f"There is no study file {str(path)!r}.{nearby or ' `msltreg init DATA` drafts one.'}")
    if path.suffix.lower() not in (".toml", ".txt", ""):
        raise DataError(f"A study file ends in .toml. If {path.name} holds data, `msltreg init` drafts one from it.")
    content = path.read_bytes()
    try:  # the decoder's own remedy is an `encoding` option, which a study file cannot have for itself
        text = decode(content, None, aloud=False, remedy="Save it as plain text in UTF-8.")
    except DataError as error:
        raise DataError(f"{path.name} cannot be read. {error}") from None
    if encoding_of(content, None, aloud=False) == "cp1252":
        warn(
            Note(
                "study_file_encoding",
                "{file} is not in UTF-8, and was read as Western European (cp1252). Save it as UTF-8.",
                file=fact.setting(path.name),
            )
        )
    return text


def as_toml(value: object) -> str:
    """A value as it is typed in a study file."""
    if isinstance(value, dict):
        return f"{{ {', '.join(as_entry(*item) for item in value.items())} }}" if value else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def as_entry(key: object, value: object) -> str:
    return f"{as_key(key)} = {as_toml(value)}"


def as_key(key: object) -> str:
    return str(key) if re.fullmatch(r"[A-Za-z0-9_-]+", str(key)) else as_toml(str(key))
