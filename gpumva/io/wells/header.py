"""What the words above a well's numbers state: units, and the levels from which depths and times count."""

import re
from dataclasses import dataclass, field

from gpumva.io.units import LENGTHS, TIMES, unit_in
from gpumva.io.wells.columns import NULLS, WAY_WORDS, ZEROS

_MOST_LINES = 200
_DEPTH_UNITS = {name: LENGTHS[name] for name in ("m", "km", "ft", "usft")}
_SUBJECTS = {
    "md": r"md|measured depths?",
    "tvd": r"tvd|vertical depths?",
    "depth": r"(?<!measured )(?<!vertical )depths?",
}
_DEPTH, _TIME = r"depths?|md|tvd\w*|z|lengths?", r"times?|[ot]wt"
_ASIDE = r"\b(?:(?:gun|source|shot|water|\w*phone|total|casing|weathering) depth|well ?(?:name)? ?[:=])[^,;]*"
_ZERO = "|".join(rf"(?P<{name}>\b(?:{pattern})\b)" for name, pattern in ZEROS.items())
_FROM = r"\b(?:from|below|(?:relative|corrected) to|referenced|referred|wrt|datum|reference|ref|is|are)\b"
_FILLER = r"(?:[\s:=(0)]|\b(?:level|point|is|at|to|the|from|below)\b)*"
_AMOUNT = r"(?<![\w./-])(?P<number>[-+]?\d+(?:[.,]\d+)*)(?![\d/-]) ?\(?(?P<unit>[a-z']*)"
_LEVELS = {
    "seabed": r"water depth",
    "rig": rf"e?(?:{ZEROS['rig']})e?|(?:depth )?ref(?:erence)?\.? elev\w*",
    "ground": rf"e?(?:{ZEROS['ground']})",
    "datum": rf"(?<!well )(?<!depth )(?:{ZEROS['datum']})",
}
_LINKS = r"(?!-)(?:[\s:=.,]|\([^)]*\)|\[[^\]]*\]|\b(?:elev\w*|height|level|is|at|of|above|from|a?msl|mean|sea|m|ft)\b)*"

Length = tuple[float, str]
"""A number and its unit. With no unit, it has that of the file's depths."""


@dataclass
class Header:
    length_unit: str = ""
    time_unit: str = ""
    way: str = ""  # "owt" or "twt"
    depth_heading: str = ""  # what a column that is headed "depth" holds, as in "tvdss"
    zeros: dict[str, str] = field(default_factory=dict)  # a key of ZEROS for "md", "tvd", any "depth", or "time"
    elevations: dict[str, Length] = field(default_factory=dict)  # above sea level, by the keys of ZEROS
    datum: str = ""  # the key of ZEROS that it calls its datum, without saying of what
    mention_of_feet: str = ""  # a line with that word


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
    lines = [re.sub(r"[^,;]*[:=] *-?\d[^,;]*|\d ?\(?[a-z]+|\w+ ?/ ?s\w*|'s\b", "", line) for line in lines]
    for pattern in (rf"\b(?:{subject})\b(.*)", r"^\W*(?:all )?(?:units?|uom|values)\b(?! in x)(.*)"):
        for line in lines:
            if (match := re.search(pattern, line)) and (unit := unit_in(match[1].replace("/", " "), units)):
                return unit
    return ""


def _first(pattern: str, lines: list[str]) -> re.Match | None:
    return next(filter(None, (re.search(pattern, line) for line in lines)), None)


def _zeros(lines: list[str]) -> dict[str, str]:
    """As in "depths are below sea level" or "time datum: MSL"."""
    zeros = {}
    for name, subject in (_SUBJECTS | {"time": _TIME}).items():
        clause = r"[^;\d]*?" if name == "time" else r"[^,;\d]*?"
        if match := _first(rf"\b(?:{subject})\b{clause}{_FROM}{_FILLER}(?:{_ZERO})", lines):
            zeros[name] = str(match.lastgroup)
    return zeros


def _elevations(lines: list[str]) -> dict[str, Length]:
    found: dict[str, Length] = {}
    for line in lines:
        for name, label in _LEVELS.items():
            match = re.search(rf"\b(?:{label})\b({_LINKS})([-+]?\d.*)", line)
            if not match or not (length := length_in(match[2])) or length[0] in NULLS:
                continue
            if not re.match(r"[^,;]*above (?:the )?(?:gr|gl)", match[2]):
                sign = -1 if name == "seabed" or re.match(r"[^,;]*below", match[2]) else 1
                found.setdefault(name, (sign * length[0], length[1] or unit_in(match[1], _DEPTH_UNITS)))
    if _first(rf"\b(?:{_LEVELS['datum']})[\s:=()]+(?:is )?(?:{ZEROS['sea']})\b", lines):
        found.setdefault("datum", (0.0, "m"))
    return found


def header_of(text: str) -> Header:
    """Of the title and the comments of a table."""
    whole = [" ".join(_plain(line[:300]).split()) for line in text.split("\n")[-_MOST_LINES:]]
    lines = [re.sub(_ASIDE, "", line) for line in whole]
    elevations = _elevations([*lines, *(line for line in whole if "water depth" in line)])
    kind = _first(r"\bdepths?(?: are| is| type)?[ :=]+(md|tvd\w*|measured depth|true vertical)\b", lines)
    datum, feet = _first(rf"^datum\b{_FILLER}(?:{_ZERO})?", lines), _first(r".*\b(?:ft|feet|foot)\b.*", whole)
    return Header(
        length_unit=_unit_of(_DEPTH, lines, _DEPTH_UNITS),
        time_unit=_unit_of(_TIME, lines, TIMES),
        way=way_in(text),
        depth_heading=kind[1] if kind else "",
        zeros=_zeros(lines),
        elevations=elevations,
        datum=(datum.lastgroup or ("datum" if "datum" in elevations else "")) if datum else "",
        mention_of_feet=feet[0] if feet else "",
    )
