"""Units as files spell them."""

import re

FOOT = 0.3048
LENGTHS = {"m": 1.0, "km": 1000.0, "ft": FOOT, "kft": 1000 * FOOT, "dm": 0.1, "cm": 0.01, "mm": 0.001, "in": FOOT / 12}
LENGTHS["usft"] = 1200 / 3937
TIMES = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
SPEEDS = {f"{length}/{time}": metres / seconds for length, metres in LENGTHS.items() for time, seconds in TIMES.items()}
SLOWNESSES = {"/".join(name.split("/")[::-1]): 1 / speed for name, speed in SPEEDS.items()}
"""Each table gives the SI value of one of its units."""

_METRE, _FEET, _SECOND = "(?:m|met(?:er|re)s?|mtrs?)", "(?:f|ft|feet|foot)", "(?:s|secs?|seconds?)"
_SPELLINGS = {"m": _METRE, "km": f"(?:k|kilo){_METRE}", "ft": _FEET, "kft": f"(?:k|kilo){_FEET}", "in": "inch(?:es)?"}
_SPELLINGS |= {"dm": f"(?:d|deci){_METRE}", "cm": f"(?:c|centi){_METRE}", "mm": f"(?:m|milli){_METRE}"}
_SPELLINGS |= {"usft": f"us ?(?:survey ?)?{_FEET}|ft ?us", "s": _SECOND, "ms": f"(?:m|milli){_SECOND}"}
_SPELLINGS |= {"us": f"(?:u|\u00b5|\u03bc|\ufffd|micro){_SECOND}"}  # U+FFFD is the micro sign of a legacy code page
_RATIOS = (
    r"(.+?)[ .*\u00b7]*(s|secs?|seconds?) ?(?:\^|\*\*)?[{(]?-1[)}]?",
    r"(.+?) ?(?:/| per ) ?(.+)",
    r"(\w+) (\w+)",
    r"(k?m|ft?)p(s)",
)
_NONE = ("", "1", "-", "none", "unknown", "n/a", "?")
_PLAIN = str.maketrans({"_": " ", "\u207b": "-", "\u00b9": "1", "\u2212": "-", "\0": None})


def _simple(word: str) -> str | None:
    return next((name for name, pattern in _SPELLINGS.items() if re.fullmatch(pattern, word.strip(" ."))), None)


def unit_name(spelling: str) -> str | None:
    """Its key in one of the tables; "" if it states nothing, and None if it is not known."""
    word = " ".join(spelling.lower().translate(_PLAIN).strip(" \t()[]\"'").split())
    if word in _NONE:
        return ""
    if simple := _simple(word):
        return simple
    ratios = ("/".join(map(str, map(_simple, m.groups()))) for pattern in _RATIOS if (m := re.fullmatch(pattern, word)))
    return next((name for name in ratios if name in SPEEDS or name in SLOWNESSES), None)


def unit_in(text: str, units: dict[str, float]) -> str:
    """The first of these `units` that a sentence names, or ""."""
    words = re.findall(r"[^\s,;:=()\[\]\"]+", text)
    phrases = (" ".join(words[first : first + size]) for first in range(len(words)) for size in (3, 2, 1))
    return next((name for phrase in phrases if (name := unit_name(phrase)) in units), None) or ""
