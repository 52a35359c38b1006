"""The TOML config: checked, with its paths resolved and its files read."""

import math
import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import MISSING, Field, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpumva.config import schema
from gpumva.config.schema import Expected, key, not_negative, number, positive, row, rows, text
from gpumva.core import Axis, Grid, Model, Pick, Profile, Survey, Well
from gpumva.core.anisotropy import THOMSEN
from gpumva.core.survey import Line
from gpumva.errors import InputError
from gpumva.io.models import (
    ModelFile,
    ModelOptions,
    Site,
    companion,
    inline_model,
    read_field,
    read_mask,
    read_velocity,
)
from gpumva.io.options import DataOptions
from gpumva.io.picks import read_picks
from gpumva.io.prestack import read_survey
from gpumva.io.signature import read_signature
from gpumva.io.text import read_text
from gpumva.io.units import LENGTHS
from gpumva.io.wells import WellTable, read_well
from gpumva.methods.auto import NoModel
from gpumva.runtime.logs import logger
from gpumva.runtime.ranks import Ranks
from gpumva.workflow.rock import given_thomsen
from gpumva.workflow.settings import known_keys

log = logger(__name__)

_ESCAPES = str.maketrans({"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"})  # of TOML
_MOST_TRACES, _MOST_PLANNED, _MOST_BYTES = 10_000_000, 50_000_000, 2**20
_PER_SAMPLE = 8  # bytes of synthetic traces, at the least
_HINTS = {
    "[\u201c\u201d\u2018\u2019]": "use straight quotes",
    "[\u00a0\u2013\u2212]": "use plain spaces and minus signs",
    r"\\": "write a path with / or in 'single quotes'",
    r"= *-?\d+,\d": "write a number as 1234.5",
    r"= *[A-Za-z]": "put text in quotes, and write true and false in lower case",
}


def _velocity(value: Any) -> Any:
    """Left for `Model` and `Profile` to judge as velocities."""
    try:
        if isinstance(value, list):
            return rows("", row("", not_negative, number()))(value)
        return text(value) if isinstance(value, str) else number()(value)
    except Expected:
        raise Expected("a file's name in quotes, a velocity in m/s, or a list of [depth, velocity]") from None


def _thomsen(value: Any) -> Any:
    try:
        return _velocity(value)
    except Expected:
        raise Expected("a file's name in quotes, a number, or a list of [depth, value]") from None


def _range(value: Any) -> np.ndarray:
    first, last, step = row("[first, last, step] in metres", number(), number(), positive)(value)
    if not 0 <= (last - first) / step < _MOST_TRACES:
        raise Expected("[first, last, step] in metres, with last not before first and a step of sensible size")
    return first + step * np.arange(int((last - first) / step + 1e-9) + 1)


def _files(value: Any) -> tuple[str, ...]:
    try:
        return rows("", text)(value) if isinstance(value, list) else (text(value),)
    except Expected:
        raise Expected("a file's name in quotes, or a list of them") from None


@dataclass(frozen=True)
class DataTable(DataOptions):
    path: Any = key(_files)
    z: Any = key(_files)
    x: Any = key(_files)


@dataclass(frozen=True)
class ModelTable(ModelOptions):
    initial: Any = key(_velocity)
    update_mask: Any = key(text)
    initial_s: Any = key(_velocity)
    picks: Any = key(text)
    epsilon: Any = key(_thomsen)
    delta: Any = key(_thomsen)


@dataclass(frozen=True)
class ResourcesTable:
    memory: Any = key(schema.size)
    scratch: Any = key(text)


@dataclass(frozen=True)
class OutputTable:
    directory: str = key(text, "out")


@dataclass(frozen=True)
class SyntheticTable:
    velocity: Any = key(_velocity, MISSING)
    shots: Any = key(_range, MISSING)
    offsets: Any = key(_range, MISSING)
    duration: float = key(number(above=0, below=60), MISSING)
    interval: float = key(number(least=1e-4, below=0.032), 0.004)
    peak_frequency: float = key(number(above=0, below=5000), 15.0)
    reflectors: Any = key(rows("a list of depths in metres", positive))
    free_surface: bool = key(schema.flag, False)
    elevations: Any = key(rows("a list of [x, elevation] in metres", row("[x, elevation]", number(), number())))
    statics: float = key(number(least=0, below=0.2), 0.0)
    noise: float = key(not_negative, 0.0)
    seed: int = key(schema.whole(0), 0)
    velocity_s: Any = key(_velocity)
    epsilon: Any = key(_thomsen)
    delta: Any = key(_thomsen)
    shots_y: Any = key(_range)
    offsets_y: Any = key(_range)
    roll_off: bool = key(schema.flag, False)


def _stations(table: SyntheticTable, most: int = _MOST_TRACES) -> tuple[np.ndarray, np.ndarray]:
    """The source and the receiver of each trace; in 3D, as x + iy."""
    if (table.shots_y is None) != (table.offsets_y is None):
        raise InputError("synthetic.shots_y and synthetic.offsets_y go together; give both or neither")
    ranges = table.shots, table.offsets, table.shots_y, table.offsets_y
    if math.prod(len(each) for each in ranges if each is not None) > most:
        raise InputError(f"synthetic.shots and synthetic.offsets give over {most:,} traces; thin them")
    shots, offsets = (x if y is None else np.add.outer(x, 1j * y).ravel() for x, y in (ranges[::2], ranges[1::2]))
    receivers = np.add.outer(shots, offsets)
    kept = np.ones(receivers.shape, bool)
    for part in (np.real, np.imag) * table.roll_off:
        kept &= (part(receivers) >= part(shots).min()) & (part(receivers) <= part(shots).max())
    if not kept.any():
        raise InputError("with synthetic.roll_off, no receiver lies among the shots; remove it")
    return np.repeat(shots, kept.sum(axis=1)), receivers[kept]


_ALWAYS = {"data": DataTable, "model": ModelTable, "resources": ResourcesTable, "output": OutputTable}
_TABLES: dict[str, Any] = _ALWAYS | {"synthetic": SyntheticTable, "wells": WellTable}


def config_keys() -> dict[str, dict[str, Field]]:
    return {name: schema.keys_of(table) for name, table in _TABLES.items()} | known_keys()


def _parsed(content: str) -> dict[str, Any]:
    try:
        values = tomllib.loads(content)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = content.split("\n")[int(place[1]) - 1].strip()[:80] if place else content.rstrip()[-80:]
        hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, line))
        raise InputError(f"not valid TOML: {error}: {line!r}; {next(hints, 'correct that line')}") from error
    if "\ufffd" in str(values):
        raise InputError("a value holds a letter of some legacy code page; save the config as UTF-8")
    return values


class Config:
    """A config file. Everything is checked on reading; the files that it names are read on demand."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self._files: dict[str, ModelFile] = {}  # by the keys that name them
        self.readings: list[str] = []  # of the files that are neither data nor models, so far
        content = read_text(self.path, "the config", _MOST_BYTES)
        with self._blamed():
            values = _parsed(content)
            processing, wells = values.get("processing"), values.pop("wells", [])
            wells = wells if isinstance(wells, list) else [wells]
            self._wells = [schema.checked_table("wells", table, WellTable) for table in wells]
            if isinstance(processing, dict) and isinstance(processing.get("signature"), str):
                rows = processing["signature"] = read_signature(path := self._resolve(processing["signature"]))
                self._read(
                    f"{path}: read as a signature of {len(rows)} samples, from {rows[0][0]:g} to {rows[-1][0]:g} s"
                )
            given = schema.check_tables({name: {} for name in _ALWAYS} | values, config_keys())
            self._tables = {name: _TABLES[name](**keys) for name, keys in given.items() if name in _TABLES}
            self.settings = {name: keys for name, keys in given.items() if name not in _TABLES}
            data = self._tables["data"]
            if not (data.path or data.z or data.x):
                raise InputError("data.path is missing; add it under [data]")
            if data.path and (data.z or data.x):
                raise InputError("data.path is for one component, and data.z and data.x for two; remove one of them")
            if data.x and not data.z:
                raise InputError("data.x needs data.z, the vertical component; add it under [data]")
        # Of the only component or the vertical one, and of the horizontal one; the first, if there are several.
        self.data_path = self._resolve((data.path or data.z)[0])
        self.horizontal_path = self._resolve(data.x[0]) if data.x else None
        self.directory = self._resolve(self._tables["output"].directory)
        self.memory: int | None = self._tables["resources"].memory
        self.host_memory = self.memory  # which its model files must fit; None for what is free
        scratch = self._tables["resources"].scratch
        self.scratch = self._resolve(os.path.expandvars(scratch)) if scratch else None

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from error

    def _read(self, reading: str) -> None:
        log.info("%s", reading)
        self.readings.append(reading)

    def _resolve(self, name: str) -> Path:
        typed = name.translate(_ESCAPES)
        if "\\" in typed and not os.path.lexists(self.path.parent / name):  # written on Windows
            name = typed.replace("\\", "/")
            if re.match("[A-Za-z]:/", name):
                raise InputError(f"{typed} is a Windows path with backslashes; give the file's path on this machine")
        return self.path.parent / (Path(name).expanduser() if name.startswith("~/") else name)

    def files(self) -> list[Path]:
        """Every text in its tables of files, as a path. So a command can spare a file that only another one reads."""
        values = [value for table in (*self._tables.values(), *self._wells) for value in vars(table).values()]
        values += [item for value in values if isinstance(value, tuple) for item in value]
        return [self._resolve(value) for value in values if isinstance(value, str)]

    @property
    def synthetic(self) -> SyntheticTable:
        data = self._tables["data"]
        if any(len(names or ()) > 1 for names in (data.path, data.z, data.x)):
            raise InputError(f"{self.path}: synthetic data go to one file for each component; name one under [data]")
        with self._blamed():  # if the table is missing, this names its first key
            return self._tables.get("synthetic") or schema.checked_table("synthetic", {}, SyntheticTable)

    def surveys(self, ranks: Ranks | None = None) -> tuple[Survey, Survey | None]:
        """The only or the vertical component, and the horizontal one. `ranks` is as for `read_survey`."""
        if "synthetic" in self._tables and not self.data_path.exists():
            raise InputError(f"{self.data_path}: cannot read the data; make them first with `gpumva model {self.path}`")
        z, x, options = self.data_files()
        return read_survey(z, options, ranks), read_survey(x, options) if x else None

    def planned_survey(self) -> Survey | None:
        """For a dry run with no data yet: the stations of a [synthetic] 3D survey, with one wavelet for all traces."""
        table = self._tables.get("synthetic")
        if table is None or table.shots_y is None or self.data_path.exists():
            return None
        with self._blamed():
            if self._tables["model"].initial is None:
                raise InputError(f"a plan with no data needs model.initial; add it, or run `gpumva model {self.path}`")
            sources, receivers = _stations(table, _MOST_PLANNED)
        log.info("%s does not exist, so the plan is of the survey under [synthetic]", self.data_path)
        time, options = Axis.covering(0, table.duration, table.interval), self._tables["model"]
        square = (np.pi * table.peak_frequency * (time.values - 0.7 * time.last)) ** 2
        samples = np.broadcast_to(((1 - 2 * square) * np.exp(-square)).astype(np.float32), (len(sources), time.count))
        line = Line.at_angle(options.map_origin or (0, 0), options.map_angle or 0)
        across: dict[str, Any] = {"source_y": sources.imag, "receiver_y": receivers.imag}
        return Survey(samples, time, sources.real, receivers.real, line, "the planned survey", **across)

    def data_files(self) -> tuple[list[Path], list[Path], DataOptions]:
        """Those of the two components, and how to read them."""
        table = self._tables["data"]
        z, x = ([self._resolve(name) for name in names or ()] for names in (table.path or table.z, table.x))
        return z, x, replace(table, geometry=tuple(self._resolve(str(path)) for path in table.geometry_files) or None)

    def initial(self, survey: Survey | None = None) -> Model | Profile:
        table = self._tables["model"]
        with self._blamed():
            if table.initial is None:
                raise InputError("model.initial is missing; add it under [model]")
            model = self._velocity_model(table.initial, "model.initial", self._site(survey))
            file = self._files.get("model.initial")
            if table.depth and not table.extend and file and file.layout:
                raise InputError(f"model.depth applies to the grid {model.name} only with model.extend; remove it")
            return model

    def start(self, survey: Survey | None = None) -> Model | Profile:
        """The initial model of an inversion, which may be left out."""
        table = self._tables["model"]
        if table.initial is not None or (table.spacing and not (table.initial_s or "synthetic" in self._tables)):
            return self.initial(survey)
        return NoModel.within(self.settings.get("inversion", {}).get("velocity_bounds"), table.depth)

    def initial_s(self, survey: Survey | None = None) -> Model | Profile | None:
        value = self._tables["model"].initial_s
        with self._blamed():
            return None if value is None else self._velocity_model(value, "model.initial_s", self._site(survey))

    def thomsen(self, table: str, survey: Survey | None = None) -> dict[str, Any]:
        """Epsilon and delta of [model] or [synthetic], once its velocity has been read. That file may hold them."""
        keys, options, word = self._tables[table], self._tables["model"], "initial" if table == "model" else "velocity"
        file, fields = self._files.get(f"{table}.{word}"), dict[str, Any]()
        site = self._site(survey) if table == "model" else self._synthetic_site()
        for name in THOMSEN:
            value = getattr(keys, name)
            with self._blamed():
                if value is None and file and name in file.thomsen:
                    value = str(companion(file, name).absolute())
                if isinstance(value, str):
                    value = read_field(self._resolve(value), name, options, site, file)
            metres = LENGTHS[options.length_units or "m"]
            fields[name] = [(metres * depth, each) for depth, each in value] if isinstance(value, tuple) else value
        return fields

    def wells(self) -> tuple[Well, ...]:
        with self._blamed():
            return tuple(read_well(table, self._resolve) for table in self._wells)

    def picks(self) -> tuple[Pick, ...]:
        name = self._tables["model"].picks
        if name is None:
            return ()
        with self._blamed():
            picks = read_picks(self._resolve(name))
        self._read(f"{self._resolve(name)}: read as {len(picks)} picks in {max(pick.layer for pick in picks)} layers")
        return picks

    def synthetic_shear(self) -> Model | Profile | None:
        """The vs to model in, if the data have two components."""
        table = self.synthetic
        with self._blamed():
            if (table.velocity_s is None) != (self.horizontal_path is None):
                raise InputError("elastic synthetics need synthetic.velocity_s, data.z and data.x; give all or none")
            if table.velocity_s is not None and table.shots_y is not None:
                raise InputError(
                    "elastic synthetics are for 2D lines; remove synthetic.shots_y and synthetic.offsets_y"
                )
            if table.velocity_s is not None and table.reflectors:
                raise InputError("elastic synthetics reflect from the model's contrasts; remove synthetic.reflectors")
            raw = [word for word in ("free_surface", "elevations", "statics") if getattr(table, word)]
            if table.velocity_s is not None and (table.epsilon is not None or table.delta is not None):
                raise InputError("elastic synthetics are isotropic; remove synthetic.epsilon and synthetic.delta")
            if table.velocity_s is not None and raw:
                raise InputError(f"elastic synthetics have no free surface and no relief; remove synthetic.{raw[0]}")
            if table.velocity_s is None:
                return None
            return self._velocity_model(table.velocity_s, "synthetic.velocity_s", self._synthetic_site())

    def update_mask(self) -> np.ndarray | None:
        table = self._tables["model"]
        if table.update_mask is None:
            return None
        with self._blamed():
            if "model.initial" not in self._files and isinstance(table.initial, str):
                self._velocity_model(table.initial, "model.initial", self._site(None))
            file = self._files.get("model.initial")
            if file is None or file.layout is None:
                raise InputError("model.update_mask needs model.initial to be a grid in depth, of the same shape")
            mask, reading = read_mask(self._resolve(table.update_mask), table, file)
        self._read(reading)
        return mask

    def synthetic_survey(self) -> tuple[Model, np.ndarray, np.ndarray]:
        """The velocity to model in, and each trace's source and receiver position. Receivers off a grid are dropped.

        In 3D a position is the complex number x + iy.
        """
        table = self.synthetic
        with self._blamed():
            sources, receivers = _stations(table)
            is_3d, ends = np.iscomplexobj(sources), np.r_[sources, receivers]
            site, samples = self._synthetic_site(), len(sources) * table.duration / table.interval
            site.check_memory("its traces", _PER_SAMPLE * samples, "thin synthetic.shots or synthetic.offsets")
            model = self._velocity_model(table.velocity, "synthetic.velocity", site)
            if isinstance(model, Profile):
                wavelength = min(model.velocities) / table.peak_frequency
                z = Axis.covering(0, model.bottom or model.depth_at(table.duration), wavelength / 24)
                spans = (ends.imag, ends.real) if is_3d else (ends,)
                lateral = (
                    Axis.covering(at.min() - 2 * wavelength, at.max() + 2 * wavelength, wavelength) for at in spans
                )
                grid = Grid.of(z, *lateral)
                site.check_cells(grid.shape, "shorten the survey or model.depth, or lower synthetic.peak_frequency")
                model = model.on(grid)
            thomsen = given_thomsen(model, None, **self.thomsen("synthetic"))
            model = replace(model, fields={name: each.on(model.grid) for name, each in thomsen.items()})
            places = zip((receivers.real, receivers.imag), model.grid.lateral[::-1], strict=False)
            inside = np.all([(at >= axis.first) & (at <= axis.last) for at, axis in places], axis=0)
            if not inside.any():
                raise InputError(f"no receiver lies on {model.name}; check synthetic.shots and synthetic.offsets")
            return model, sources[inside], receivers[inside]

    def _site(self, survey: Survey | None) -> Site:
        return Site.of(survey, self.host_memory)

    def _synthetic_site(self) -> Site:
        return Site(None, 2 if self.synthetic.shots_y is None else 3, self.host_memory)

    def _velocity_model(self, value: Any, name: str, site: Site) -> Model | Profile:
        table = self._tables["model"]
        if isinstance(value, str):
            self._files[name] = read_velocity(self._resolve(value), table, site, shear=name.endswith("_s"))
            return self._files[name].model
        return inline_model(np.array(value if isinstance(value, tuple) else [(0.0, value)]), table, name)
