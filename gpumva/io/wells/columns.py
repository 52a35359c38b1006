"""What the heading of a column in a well's file means."""

import re
from dataclasses import dataclass, field

import numpy as np

from gpumva.errors import InputError
from gpumva.io.units import LENGTHS, SLOWNESSES, SPEEDS, TIMES, unit_name

NULLS = (-999.25, -999.0, -999.99, -9999.0, -9999.25, -9999.99, -99999.0, -999999.0)
DEPTHS = ("tvd", "elevation", "z", "depth", "md")  # the surely vertical ones first
WAYS = {"owt": "one-way", "twt": "two-way", "time": ""}
SONICS = ("DTCO", "DTC", "DTP", "DT", "DT4P", "AC", "SONIC", "VP", "VEL", "DTCOMP", "DT24", "DTLN", "DTLF", "VELP")

# Their spaces are optional, so that they match both "kelly bushing" in a sentence and "TVDKB" in a heading.
ZEROS = {
    "seabed": r"sea ?(?:bed|floor|bottom)|mud ?line|ml|sf",
    "sea": r"(?:mean ?)?sea ?level|sub ?sea|a?msl|sl|ss|nap|lat",
    "rig": r"r?kb|kelly(?: ?bushing)?|bushing|rotary(?: ?table)?|rt|df|(?:drill(?:ing)?|derrick|rig) ?floor|"
    r"well ?datum",
    "ground": r"ground(?: ?level| ?surface)?|gl",
    "datum": r"srd|tdd|(?:seismic ?)?(?:reference ?)?datum",
}
"""The levels from which depths count."""

WAY_WORDS = {
    "owt": r"ow(?=time)|owt(?:t(?!ime))?|(?:one|1) ?way",
    "twt": r"tw(?=time)|twt(?:t(?!ime))?|(?:two|2) ?way",
}
_WORDS = {
    "md": r"md(?:epth)?|measured|ah(?:d(?!ep))?|alonghole",
    "tvd": r"tvd(?:epth)?|true",
    "vertical": r"vert(?:ical)?|corr(?:ected)?",
    "image_depth": r"image",
    "depth": r"dep(?:ths?|t)?|z",
    "elevation": r"elev(?:ation)?",
    **WAY_WORDS,
    "time": r"times?",
    **ZEROS,
    "filler": r"below|above|from|rel(?:ative)?|to(?!p)|top|in|travel|pick(?:ed)?|auto|b",
    "unit": r"ms|m|ft|s",
}
_WORD = re.compile("|".join(f"(?P<{name}>{pattern})" for name, pattern in _WORDS.items()))
_WHOLE = {
    "z": r"z",
    "time": r"t",
    "inclination": r"(?:incl?|inclination|h?devi?|deviation)(?:angle)?|(?:hole|drift)angle",
    "azimuth": r"(?:h?azi?m?|azim?uth)(?:gn|tn|grid|true)?",
    "east": r"d?x|xoffset|east(?:ing)?|ew",
    "north": r"d?y|yoffset|north(?:ing)?|ns",
    "well": r"(?:well(?:bore)?|borehole|uwi|api)(?:name|id|identifier|no|number)?",
    "offset": r"(?:source|src|shot)?offset|(?:source|src|shot)(?:distance|dist)|sr",
    "shift": r"(?:time|depth|bulk|datum|static)?(?:shift|statics?|delay|correction)",
}
_BRACKETS = re.compile(r"[\[(]([^)\]]*)[)\]]?")


@dataclass(eq=False)
class Column:
    """A column of a table, or a curve of a LAS file."""

    heading: str
    quantity: str = ""  # empty if it is none that a well needs
    zero: str = ""  # a key of ZEROS, if the heading says where it counts from
    unit: str = ""  # as the file spells it
    is_corrected: bool = False  # whether the heading calls it vertical
    values: np.ndarray = field(default_factory=lambda: np.zeros(0))  # NaN where a row has none
    fault: InputError | None = None  # of the first cell that is no number, to be raised if the column is used


def _meaning(letters: str) -> tuple[str, dict[str, str]]:
    """The quantity that the letters of a heading name, if all of them make known words; and those words."""
    if whole := next((name for name, pattern in _WHOLE.items() if re.fullmatch(pattern, letters)), ""):
        return whole, {}
    matches = list(_WORD.finditer(letters))
    words = {str(match.lastgroup): match[0] for match in matches}
    if sum(len(match[0]) for match in matches) < len(letters) or len(words.keys() & ZEROS) > 1:
        return "", {}
    depths = [name for name in ("image_depth", "md", "tvd", "elevation", "depth") if name in words]
    times = [name for name in WAYS if name in words]
    if times:
        return ("" if depths or times[:2] == ["owt", "twt"] else times[0]), words
    if depths == ["depth"] and ("vertical" in words or "sea" in words):
        return "tvd", words
    if depths == ["depth"] and words["depth"] == "dept":
        return "md", words
    if depths[:1] == ["elevation"] and words.keys() & (ZEROS.keys() - {"sea"}):  # that of the bushing, say
        return "", words
    if not depths:
        return ("tvd" if words.get("sea") in ("ss", "subsea") else ""), words
    return ("" if len(set(depths) - {"depth"}) > 1 else depths[0]), words


def _sonic(heading: str, curve: str | None) -> Column | None:
    for name in filter(None, (curve, *SONICS)):
        if match := re.fullmatch(rf"({re.escape(name)})(?:[\s_]*([\[(].*)|[\s_]+(.*))?", heading, re.IGNORECASE):
            unit = match[2] or match[3] or ""
            if not match[3] or unit_name(unit) in SPEEDS | SLOWNESSES:
                return Column(match[1], "sonic", unit=unit.strip("()[] "))
    return None


def column_headed(heading: str, curve: str | None = None) -> Column:
    """As in "TVDSS", "MD (kb) [m]", "Two Way Time" or "depth in feet". `curve` is the user's name for the sonic."""
    heading = " ".join(heading.split())[:100]
    if sonic := _sonic(heading, curve):
        return sonic
    text = re.sub(r"\bw\.r\.t\b", "", heading.lower()).replace("k.b.", "kb")
    bare, brackets = _BRACKETS.sub(" ", text), _BRACKETS.findall(text)
    notes = [each for each in brackets if unit_name(each) is None]
    units = [each for each in brackets if unit_name(each)]
    for unknown_unit in (False, True):  # what is in brackets may be part of the name, or a unit that is not known
        words = re.findall(r"[^\W_]+", bare if unknown_unit else " ".join([bare, *notes]))
        own = [word for word in words[1:] if unit_name(word) in LENGTHS | TIMES or word in ("deg", "degrees", "rad")]
        if words[:2] == ["n", "s"]:
            own = own[1:]
        quantity, found = _meaning("".join(words[:1] + [word for word in words[1:] if word not in own]))
        if quantity:
            unit = next(iter([*units, *own, *(notes if unknown_unit else ())]), found.get("unit", ""))
            zero = "sea" if quantity == "elevation" else next((name for name in ZEROS if name in found), "")
            return Column(heading, quantity, zero, unit, "vertical" in found)
    return Column(heading)
