"""The stations of each trace, found in SPS files by its field record number and its channel."""

import re
from collections.abc import Sequence

import numpy as np

from gpumva.errors import InputError
from gpumva.io.data_file import Columns, Placement, of_rows
from gpumva.io.sps import FIELDS, UNUSED, SpsFile, grid_unit

_CHANNELS = 2**17  # more than a record can have
_KINDS = {"S": "source points", "R": "receiver points", "X": "relations"}
_NUMBERING = "name the bytes of these numbers, as in data.headers = { record = 9, channel = 13 }"


def _units(files: Sequence[SpsFile], given: float | None, of_data: float) -> tuple[list[tuple[float, float]], bool]:
    """For each file, the metres in a unit of its coordinates and of its heights; and whether the latter is assumed.

    The standard has heights in metres whatever the grid, but crews that survey in feet write those in feet too.
    """
    stated = [grid_unit(file, given) for file in files]
    grids = [own or next(filter(None, stated), of_data) for own in stated]
    heights = [given if given and abs(grid / given - 1) > 0.001 and grid != 1 else grid for grid in grids]
    is_assumed = not given and any(abs(grid / of_data - 1) > 0.001 and grid != 1 for grid in grids)
    return list(zip(grids, heights, strict=True)), is_assumed


def _records(files: Sequence[SpsFile], letter: str, units: Sequence[tuple[float, float]]) -> Columns:
    """Those of all files, in metres. A record that is repeated, as in files joined day by day, is there once."""
    parts = []
    for file, (grid, height) in zip(files, units, strict=True):
        if own := file.records.get(letter):
            scales = {"x": grid, "y": grid, "elevation": height, "depth": height}
            parts.append(own | {name: scale * own[name] for name, scale in scales.items() if name in own})
    if not parts:
        raise InputError(
            f"the SPS of {', '.join(file.path.name for file in files)} has no {_KINDS[letter]} ({letter} records); "
            'list the S, R and X files, as in data.geometry = ["line.sps", "line.rps", "line.xps"]'
        )
    records = {name: np.concatenate([part[name] for part in parts]) for name in FIELDS[letter]}
    used = [values for name, values in records.items() if name not in UNUSED]
    order = np.lexsort(used)
    is_new = np.any([values[order][1:] != values[order][:-1] for values in used], axis=0)
    return of_rows(records, order[np.r_[True, is_new]])


def _shots(relations: Columns, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """A number for the shot of each relation, and of each trace; -1 for a trace of none.

    A relation with a record increment stands for so many records. Where record numbers repeat, as they do from tape
    to tape, the source point in a trace's header tells the shots apart.
    """
    numbers, first, which = np.unique(relations["record"], return_index=True, return_inverse=True)
    before = (np.searchsorted(numbers, columns["record"], side="right") - 1).clip(0)
    beyond = columns["record"] - numbers[before]
    found = np.where((beyond >= 0) & (beyond < relations["record_increment"][first][before]), before, -1)
    points = relations["source_point"]
    is_repeated = np.bincount(which, points != points[first][which]) > 0
    if not (is_repeated.any() and columns["source_point"].any()):
        return which, found
    shots, which = np.unique(which + 1j * points * is_repeated[which], return_inverse=True)
    wanted = found + 1j * columns["source_point"] * is_repeated[found]
    found = np.searchsorted(shots, wanted).clip(max=len(shots) - 1)
    return which, np.where(shots[found] == wanted, found, -1)


def _relation_of_each(relations: Columns, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """The row of each trace, or -1; and whether several rows claim it.

    A channel between those of a row with an increment is another component at the same receiver, unless another
    row names it.
    """
    shot_of_row, shot = _shots(relations, columns)
    increment, first = relations["channel_increment"].astype(int), relations["first_channel"].astype(int)
    begins = shot_of_row * _CHANNELS + first
    ends = begins + ((relations["last_channel"].astype(int) - first) // increment + 1) * increment
    order = np.argsort(begins, kind="stable")
    reach = np.maximum.accumulate(ends[order])
    keys = shot * _CHANNELS + columns["channel"].clip(-1, _CHANNELS - 1).astype(int)
    found, claims = np.full(len(keys), -1), np.zeros(len(keys), np.int8)
    traces, place = np.arange(len(keys)), np.searchsorted(begins[order], keys, side="right") - 1
    while (is_open := (place >= 0) & (reach[place] > keys[traces]) & (claims[traces] < 2)).any():  # back over overlaps
        traces, place = traces[is_open], place[is_open]
        rows = order[place]
        is_within = keys[traces] < ends[rows]
        is_named = is_within & ((keys[traces] - begins[rows]) % increment[rows] == 0)
        found[traces] = np.where(is_named | (is_within & (found[traces] < 0)), rows, found[traces])
        claims[traces] += is_named
        place = place - 1
    return found, claims > 1


def _receiver_points(relations: Columns, rows: np.ndarray, channel: np.ndarray) -> np.ndarray:
    """The channels of a relation step evenly from its first receiver to its last, up or down."""
    first, increment = relations["first_channel"], relations["channel_increment"]
    steps = (relations["last_channel"] - first) // increment
    step = (relations["last_receiver"] - relations["first_receiver"]) / steps.clip(1)
    return relations["first_receiver"][rows] + step[rows] * ((channel - first[rows]) // increment[rows])


def _point_of_each(
    points: Columns, relations: Columns, end: str, rows: np.ndarray, numbers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The row of `points` with each of the `numbers`, on the line and with the index that its relation names.

    It is -1 if there is none. With it comes whether there are several.
    """

    def key(line: np.ndarray, number: np.ndarray, index: np.ndarray) -> np.ndarray:
        return (line << 45) + 10 * np.rint(100 * number.clip(-1e10, 1e10)).astype(int) + index.astype(int)

    line = np.unique(np.concatenate([points["line"], relations[f"{end}_line"]]), return_inverse=True)[1]
    own, named = np.split(line, [len(points["line"])])
    keys, first, counts = np.unique(key(own, points["point"], points["index"]), return_index=True, return_counts=True)
    wanted = key(named[rows], numbers, relations[f"{end}_index"][rows])
    place = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    is_there = keys[place] == wanted
    return np.where(is_there, first[place], -1), is_there & (counts[place] > 1)


def _other_components(files: Sequence[SpsFile], columns: Columns, receiver: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Of the `used` traces, those that are not vertical, where a record has several channels at one `receiver`."""
    traces = np.flatnonzero(used)
    traces = traces[np.lexsort([each[traces] for each in (columns["channel"], receiver, columns["record"])])]
    is_first = np.diff(columns["record"][traces] + 1j * receiver[traces], prepend=-1) != 0
    channels = np.cumsum(np.diff(columns["channel"][traces], prepend=-1) != 0)
    component, others = channels - channels[is_first][np.cumsum(is_first) - 1], np.zeros(len(used), bool)
    if not component.any():
        return others
    stated = (file.headers.get(str(number), "") for file in files for number in range(409, 580, 20))
    orders = {"".join(re.findall(r"\b[XYZ]\b", words.upper())) for words in stated} - {""}
    if len(orders) != 1 or len(order := orders.pop()) != component.max() + 1 or "Z" not in order:
        raise InputError(
            f"by the channel increment of the SPS, each receiver has {component.max() + 1} components, and nothing "
            "says which is vertical; list them in the header record H409 from column 33, as in 1,Z,X,Y; or give the "
            "traces of one component"
        )
    others[traces] = component != order.index("Z")
    return others


def _numbering(columns: Columns) -> str:
    record, channel = columns["record"], columns["channel" if "channel" in columns else "first_channel"]
    last = columns.get("last_channel", channel)
    return f"records {record.min():.0f} to {record.max():.0f} and channels {channel.min():.0f} to {last.max():.0f}"


def _refuse_most(faults: dict[str, np.ndarray], seismic: np.ndarray, columns: Columns, relations: Columns) -> None:
    """A few test records or lost stations spoil only themselves. If most traces have no place, the files do not fit."""
    total, counts = np.count_nonzero(seismic), {fault: np.count_nonzero(wrong) for fault, wrong in faults.items()}
    if 2 * sum(counts.values()) <= total:
        return
    fault = max(counts, key=lambda each: counts[each])
    first = int(faults[fault].argmax())
    remedy = "check that the S, R and X files belong together, with the same lines, points and indices"
    if "several X" in fault:
        remedy = (
            "if record numbers repeat, renumber them, or name the bytes of each trace's source point in "
            "data.headers = { source_point = 17 }"
        )
    elif "no X" in fault:
        remedy = (
            f"the data have {_numbering(of_rows(columns, seismic))}, and the SPS has {_numbering(relations)}. Give "
            f"the SPS of these data, or {_NUMBERING}"
        )
    raise InputError(
        f"{counts[fault]} of {total} traces have {fault}, first trace {first + 1} (record "
        f"{columns['record'][first]:.0f}, channel {columns['channel'][first]:.0f}); {remedy}"
    )


def sps_placement(files: Sequence[SpsFile], columns: Columns, seismic: np.ndarray, given: float | None) -> Placement:
    """`columns` are those of the traces' headers, and `given` is the metres in data.units."""
    if not (np.isfinite(columns["record"]).all() and np.isfinite(columns["channel"]).all()):
        raise InputError(f"the record or channel numbers of the traces are NaN or infinite; {_NUMBERING}")
    units, is_assumed = _units(files, given, float(columns["unit"][0]))
    sources, receivers, relations = (_records(files, letter, units) for letter in "SRX")
    rows, is_claimed_twice = _relation_of_each(relations, columns)
    faults = {"no X record in the SPS": rows < 0, "several X records in the SPS that disagree": is_claimed_twice}
    warnings, placed, found = [warning for file in files for warning in file.warnings], Columns(), Columns()
    for end, letter, points, numbers in (
        ("source", "S", sources, relations["source_point"][rows]),
        ("receiver", "R", receivers, _receiver_points(relations, rows, columns["channel"])),
    ):
        found[end], is_twice = _point_of_each(points, relations, end, rows, numbers)
        is_blank = np.isinf(points["elevation"])
        points["elevation"] = np.where(is_blank, 0, points["elevation"])
        placed |= {f"{end}_{name}": points[name][found[end]] for name in ("x", "y", "elevation", "depth")}
        faults[f"a {end} with no {letter} record in the SPS"] = found[end] < 0
        faults[f"a {end} with several {letter} records in the SPS that disagree"] = is_twice
        faults[f"a {end} that the SPS kills (code KL)"] = (points["code"] == b"KL")[found[end]]
        faults[f"a {end} with no elevation in the SPS"] = is_blank[found[end]] & points["elevation"].any()
    used = seismic.copy()
    for wrong in faults.values():  # each trace keeps its first fault
        wrong &= used
        used &= ~wrong
    _refuse_most(faults, seismic, columns, relations)
    if (relations["channel_increment"] > 1).any():
        faults["a horizontal component, by the SPS"] = _other_components(files, columns, found["receiver"], used)
    if is_assumed and any(values.any() for name, values in placed.items() if name.endswith(("elevation", "depth"))):
        warnings.append(
            "the elevations and depths of the SPS are taken in the unit of its coordinates; if they are in metres, set "
            'data.units = "metres"'
        )
    if (receivers["water_depth"] & (receivers["depth"] == 0) & (receivers["elevation"] >= 0)).any():
        warnings.append(
            "some receivers of the SPS have a water depth and no point depth, and are placed at their elevation; if "
            "they lie on the bed, write their depth as the point depth"
        )
    unused = [words for name, words in UNUSED.items() if sources[name].any() or receivers[name].any()]
    revisions = " and ".join(sorted(set().union(*(file.revisions for file in files))))
    basis = f"SPS of revision {revisions} in {', '.join(file.path.name for file in files)}"
    if unused:
        basis += f" (whose {', '.join(unused)} are not used)"
    return Placement(placed, basis, warnings, faults, max(grid for grid, _ in units))
