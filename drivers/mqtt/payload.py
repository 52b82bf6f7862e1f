"""Numbers in and out of the payloads that devices use: plain text, or JSON at a path."""

import json
import math
import re
from collections.abc import Mapping

from drivers.connection import Option
from drivers.profiles.format import PLACEHOLDER

LARGEST_BYTES = 65_536
ABSENT = object()
_WORDS = {"true": 1.0, "on": 1.0, "closed": 1.0, "false": 0.0, "off": 0.0, "open": 0.0}


def fill(template: str, texts: Mapping[str, Option]) -> str:
    return PLACEHOLDER.sub(lambda match: spell(texts.get(match[1], match[0])), template)


def spell(value: Option) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, str) else f"{value + 0.0:.10g}"


def parse(payload: bytes) -> object:
    """JSON where it is JSON, else the text."""
    if len(payload) > LARGEST_BYTES:
        return ABSENT
    text = payload.decode("utf-8-sig", errors="replace").strip()
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def steps(path: str | None) -> list[str]:
    """`a.b[0]`, `a.b.0` and `$.a.b[0]` are the same path."""
    return [step for step in re.split(r"[.\[\]]", (path or "").removeprefix("$")) if step]


def pick(document: object, path: list[str]) -> object:
    for step in path:
        if isinstance(document, dict):
            document = document.get(step, ABSENT)
        elif isinstance(document, list) and re.fullmatch(r"[0-9]{1,6}", step) and int(step) < len(document):
            document = document[int(step)]
        else:
            return ABSENT
    return ABSENT if isinstance(document, dict) else document


def number(value: object, words: Mapping[str, float]) -> float | None:
    """None for whatever is not a finite number or a known word, such as `unavailable`."""
    if not isinstance(value, str | int | float):
        return None
    text = (value if isinstance(value, str) else json.dumps(value)).strip().lower()
    for word, meaning in (*words.items(), *_WORDS.items()):
        if word.lower() == text:
            return meaning
    try:
        found = float(text)
    except ValueError:
        return None
    return found if math.isfinite(found) and abs(found) < 1e30 else None


def word(value: float, words: Mapping[str, float]) -> str:
    return next((text for text, meaning in words.items() if meaning == value), spell(value))
