"""What the words above a well's numbers state: units, and the levels from which depths and times count."""

import re
from dataclasses import dataclass, field

from gpumva.io.units import LENGTHS, TIMES, unit_in, unit_name
from gpumva.io.wells.columns import WAY_WORDS, ZEROS

_DEPTH_UNITS = {name: LENGTHS[name] for name in ("m", "km", "ft", "usft")}
_DEPTH, _TIME = r"depths?|md|tvd\w*|z|lengths?", r"times?|[ot]wt"
_ZERO = "|".join(rf"(?P<{name}>\b(?:{pattern})\b)" for name, pattern in ZEROS.items())
_FROM = r"\b(?:from|below|relative to|referenced|referred|wrt|datum|reference|ref)\b(?: level| point| is| at| to| the)*"
_AMOUNT = r"(?<![\w./-])(?P<number>[-+]?\d+(?:[.,]\d+)*)(?![\d/-]) ?\(?(?P<unit>[a-z']*)"
_LEVELS = {
    "seabed": r"water depth",
    "rig": rf"e?(?:{ZEROS['rig']})e?|(?:depth )?ref(?:erence)?\.? elev\w*",
    "ground": rf"e?(?:{ZEROS['ground']})",
    "datum": rf"(?<!well )(?<!depth )(?:{ZEROS['datum']})",
}
_LINKS = r"(?:[\s:=.,]|\([^)]*\)|\[[^\]]*\]|\b(?:elev\w*|height|level|is|at|of|above|from|a?msl|mean|sea|m|ft)\b)*"

Length = tuple[float, str]
"""A number and its unit. With no unit, it has that of the file's depths."""


@dataclass
class Header:
    length_unit: str = ""
    time_unit: str = ""
    way: str = ""  # "owt" or "twt"
    depth_zero: str = ""  # a key of ZEROS
    time_zero: str = ""
    elevations: dict[str, Length] = field(default_factory=dict)  # above sea level, by the keys of ZEROS
    doubt: str = ""  # a line that speaks of feet, though not as the unit of depth


def _plain(text: str) -> str:
    return re.sub(r"(?<=[a-z])[-_](?=[a-z])", " ", re.sub(r"\b([a-z])\.(?=[a-z]\b)", r"\1", text.lower()))


def zero_in(text: str) -> str:
    """The key of ZEROS that these words name first, or ""."""
    match = re.search(_ZERO, _plain(text))
    return str(match.lastgroup) if match else ""


def way_in(text: str) -> str:
    """Either "owt" or "twt", if these words name the one and not the other."""
    ways = [name for name, pattern in WAY_WORDS.items() if re.search(rf"\b(?:{pattern})\b", _plain(text))]
    return ways[0] if len(ways) == 1 else ""


def length_in(text: str) -> Length | None:
    """Of words that begin as "25.3", "82 ft" or "1,250 feet" do."""
    if not (match := re.match(_AMOUNT, text.lower().strip())):
        return None
    digits = re.sub(r",(?=\d{3}(?!\d))", "", match["number"]).replace(",", ".")
    unit = "ft" if match["unit"] == "'" else unit_in(match["unit"], _DEPTH_UNITS)
    return (float(digits), unit) if digits.count(".") < 2 else None


def _unit_of(subject: str, lines: list[str], units: dict[str, float]) -> str:
    """As in "depths are in feet", or else in "units: ft, ms". The unit of an amount, as in "TD 900 m", is not one."""
    lines = [
        re.sub(r"\d ?\(?[a-z]+|\w+ ?/ ?s\w*|'s\b", "", line) for line in lines if not re.search(r"[:=] *-?\d", line)
    ]
    for pattern in (rf"\b(?:{subject})\b(.*)", r"^\W*(?:all )?(?:units?|uom|values)\b(?! in x)(.*)"):
        for line in lines:
            if (match := re.search(pattern, line)) and (unit := unit_in(match[1].replace("/", " "), units)):
                return unit
    return ""


def _zero_of(subject: str, lines: list[str]) -> str:
    """As in "depths are below sea level" or "time datum: MSL"."""
    between = rf"(?:(?!{_FROM})[^,;\d])*?"
    matches = (re.search(rf"\b(?:{subject})\b{between}{_FROM}[\s:=(0)]*(?:at )?(?:{_ZERO})", line) for line in lines)
    return next((str(match.lastgroup) for match in matches if match), "")


def _elevations(lines: list[str]) -> dict[str, Length]:
    found: dict[str, Length] = {}
    for line in lines:
        for name, label in _LEVELS.items():
            match = re.search(rf"\b(?:{label})\b({_LINKS})([-+]?\d.*)", line)
            if match and (length := length_in(match[2])) and not re.match(r"[^,;]*above (?:the )?(?:gr|gl)", match[2]):
                sign = -1 if name == "seabed" or re.match(r"[^,;]*below", match[2]) else 1
                found.setdefault(name, (sign * length[0], length[1] or unit_in(match[1], _DEPTH_UNITS)))
    return found


def header_of(text: str) -> Header:
    """Of the title and the comments of a table."""
    lines = [" ".join(_plain(line).split())[:300] for line in re.split(r"\n", text)]
    header = Header(
        _unit_of(_DEPTH, lines, _DEPTH_UNITS),
        _unit_of(_TIME, lines, TIMES),
        way_in(text),
        _zero_of(_DEPTH, [line for line in lines if "water depth" not in line]),
        _zero_of(_TIME, lines),
        _elevations(lines),
        next((line for line in lines if any(unit_name(word) == "ft" for word in re.findall(r"\bf[eot]+\b", line))), ""),
    )
    if "datum" in header.elevations:
        header.time_zero = header.time_zero or "datum"
    elif any(re.search(rf"\b(?:{_LEVELS['datum']})[\s:=]+(?:is )?(?:{ZEROS['sea']})\b", line) for line in lines):
        header.elevations["datum"] = 0.0, "m"
    if (
        "datum" in header.elevations
        and "rig" not in header.elevations
        and any(line.startswith("datum") for line in lines)
    ):
        header.depth_zero = header.depth_zero or "datum"
    return header
