"""The columns or arrays of a model file beside the one that is read. Each is named, and some are refused."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from gpumva.core.anisotropy import THOMSEN
from gpumva.errors import InputError
from gpumva.io.models.stored import Query, Stored, leaf, quantity_of

_UNNEEDED = r"rho\w*|dens\w*|q[ps]?|gr|notes?|comments?|remarks?|name|layer|formation|lithology|index|unnamed.*|md"
_TILT, _DIP = r"(tti_)?(theta|tilt)(_\w+|[xy0])?", r"(tti_)?dip(_?[xy]|_angle)?|[xy]_?dip"
_ANISOTROPY = r"eta(_\w+)?|anis[12]|v_?(h|hor|horizontal)|horizontal_velocity"  # in other terms than Thomsen's


def _refuse_any_that_matter(kind: str, others: Mapping[str, Callable[[], np.ndarray]], thomsen: set[str]) -> None:
    """A dip is that of the axis of symmetry only beside epsilon or delta, and eta adds nothing to epsilon."""
    for name, read in others.items():
        word = leaf(name).lower()
        if re.fullmatch(_TILT, word) or (thomsen and re.fullmatch(_DIP, word)):
            cause, remedy = "tilts the axis of symmetry, and only a vertical one can be used", "to migrate without it"
        elif re.fullmatch(_ANISOTROPY, word) and "epsilon" not in thomsen:
            cause, remedy = "is anisotropy that would be lost", "and give model.epsilon and model.delta in its place"
        else:
            continue
        if np.nan_to_num(read()).any():
            raise InputError(f"among its {kind}, {name} {cause}; remove that from the file, {remedy}")


def with_the_rest(stored: Stored, query: Query, kind: str, others: Mapping[str, Callable[[], np.ndarray]]) -> Stored:
    """`others` read each of the file's other columns or arrays, which is their `kind`."""
    thomsen = {quantity_of(name) for name in others} & set(THOMSEN)
    _refuse_any_that_matter(kind, others, thomsen)
    unused = [name for name in others if quantity_of(name) not in thomsen]
    unknown = [name for name in unused if not (quantity_of(name) or re.fullmatch(_UNNEEDED, leaf(name).lower()))]
    if unknown:
        stored = replace(stored, warnings=(*stored.warnings, f"the {kind} {unknown} are not known, and are ignored"))
    form = f"{stored.form} (and not {', '.join(unused)})" if unused else stored.form
    return replace(stored, form=form, thomsen=dict.fromkeys(thomsen, query.path))
