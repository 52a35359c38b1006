"""The TOML config: checked, with its paths resolved and its files read."""

import math
import os
import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpumva.config.schema import Key, check_tables, checked_table, keys_of
from gpumva.config.types import Size, Text
from gpumva.core import Model, Pick, Profile, Survey, Well
from gpumva.core.anisotropy import THOMSEN, Field
from gpumva.core.model import TWO_WAY_FIELDS, check_field
from gpumva.errors import InputError
from gpumva.io.models.field_file import companion, read_field, read_mask
from gpumva.io.models.model_file import ModelFile, inline_model, read_velocity
from gpumva.io.models.opened import blamed
from gpumva.io.models.options import ModelOptions, ThomsenValues, Velocities
from gpumva.io.models.site import Site
from gpumva.io.options import DataOptions, FileNames, as_names
from gpumva.io.picks import read_picks
from gpumva.io.prestack import read_survey
from gpumva.io.signature import read_signature
from gpumva.io.text import read_text
from gpumva.io.units import LENGTHS
from gpumva.io.wells import WellTable, read_well
from gpumva.methods.auto import NoModel
from gpumva.modelling.earth import check_contrasts
from gpumva.modelling.sea import gardner_density, water_share
from gpumva.runtime.logs import logger
from gpumva.runtime.ranks import Communicator
from gpumva.workflow.job import as_field, given_thomsen
from gpumva.workflow.settings import known_keys
from gpumva.workflow.synthetic import SyntheticTable

log = logger(__name__)

_GARDNER = "gardner"
_ESCAPES = str.maketrans({"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"})  # of TOML
_MOST_BYTES = 2**20
_HINTS = {
    "[\u201c\u201d\u2018\u2019]": "use straight quotes",
    "[\u00a0\u2013\u2212]": "use plain spaces and minus signs",
    r"\\": "write a path with / or in 'single quotes'",
    r"= *-?\d+,\d": "write a number as 1234.5",
    r"= *[A-Za-z]": "put text in quotes, and write true and false in lower case",
}


@dataclass(frozen=True)
class DataTable(DataOptions):
    path: FileNames | None = None
    z: FileNames | None = None
    x: FileNames | None = None

    def __post_init__(self) -> None:
        if not (self.path or self.z or self.x):
            raise InputError("data.path is missing; add it under [data]")
        if self.path and (self.z or self.x):
            raise InputError("data.path is for one component, and data.z and data.x for two; remove one of them")
        if self.x and not self.z:
            raise InputError("data.x needs data.z, the vertical component; add it under [data]")


@dataclass(frozen=True)
class ModelTable(ModelOptions):
    initial: Velocities | None = None
    update_mask: Text | None = None
    initial_s: Velocities | None = None
    picks: Text | None = None
    epsilon: ThomsenValues | None = None
    delta: ThomsenValues | None = None


@dataclass(frozen=True)
class ResourcesTable:
    memory: Size | None = None
    scratch: Text | None = None


@dataclass(frozen=True)
class OutputTable:
    directory: Text = "out"


_TABLES = {
    "data": DataTable,
    "model": ModelTable,
    "resources": ResourcesTable,
    "output": OutputTable,
    "synthetic": SyntheticTable,
    "wells": WellTable,
}


def config_keys() -> dict[str, dict[str, Key]]:
    return {name: keys_of(table) for name, table in _TABLES.items()} | known_keys()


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
        with blamed(self.path):
            values = _parsed(content)
            processing, wells = values.get("processing"), values.pop("wells", [])
            wells = wells if isinstance(wells, list) else [wells]
            self._wells = [checked_table("wells", table, WellTable) for table in wells]
            if isinstance(processing, dict) and isinstance(processing.get("signature"), str):
                processing["signature"] = self._signature(self._resolve(processing["signature"]))
            given = check_tables(values, config_keys())
            self._data = DataTable(**given.pop("data", {}))
            self._model = ModelTable(**given.pop("model", {}))
            self._resources = ResourcesTable(**given.pop("resources", {}))
            self._output = OutputTable(**given.pop("output", {}))
            self._synthetic = SyntheticTable(**given.pop("synthetic")) if "synthetic" in given else None
        self.settings = given
        self.z_files = self._paths(self._data.path or self._data.z)  # of the only or the vertical component
        self.x_files = self._paths(self._data.x)
        self.data_path = self.z_files[0]
        self.data_options = replace(self._data, geometry=tuple(map(str, self._paths(self._data.geometry))) or None)
        self.directory = self._resolve(self._output.directory)
        self.memory = self._resources.memory
        self.host_memory = self.memory  # which its model files must fit; None for what is free
        scratch = self._resources.scratch
        self.scratch = self._resolve(os.path.expandvars(scratch)) if scratch else None

    def _signature(self, path: Path) -> list[list[float]]:
        rows = read_signature(path)
        self._note(f"{path}: read as a signature of {len(rows)} samples, from {rows[0][0]:g} to {rows[-1][0]:g} s")
        return rows

    def _note(self, reading: str) -> None:
        log.info("%s", reading)
        self.readings.append(reading)

    def _resolve(self, name: str) -> Path:
        typed = name.translate(_ESCAPES)
        if "\\" in typed and not os.path.lexists(self.path.parent / name):  # written on Windows
            name = typed.replace("\\", "/")
            if re.match("[A-Za-z]:/", name):
                raise InputError(f"{typed} is a Windows path with backslashes; give the file's path on this machine")
        return self.path.parent / (Path(name).expanduser() if name.startswith("~/") else name)

    def _paths(self, names: FileNames | None) -> list[Path]:
        return [self._resolve(name) for name in as_names(names)]

    def files(self) -> list[Path]:
        """Every text in its tables of files, as a path. So a command can spare a file that only another one reads."""
        tables = self._data, self._model, self._resources, self._output, self._synthetic, *self._wells
        values = [value for table in tables if table for value in vars(table).values()]
        values += [item for value in values if isinstance(value, tuple) for item in value]
        return [self._resolve(value) for value in values if isinstance(value, str)]

    @property
    def synthetic(self) -> SyntheticTable:
        if len(self.z_files) > 1 or len(self.x_files) > 1:
            raise InputError(f"{self.path}: synthetic data go to one file for each component; name one under [data]")
        with blamed(self.path):  # if the table is missing, this names its first key
            return self._synthetic or checked_table("synthetic", {}, SyntheticTable)

    def surveys(self, ranks: Communicator | None = None) -> tuple[Survey, Survey | None]:
        """The only or the vertical component, and the horizontal one. `ranks` is as for `read_survey`."""
        if self._synthetic and not self.data_path.exists():
            raise InputError(f"{self.data_path}: cannot read the data; make them first with `gpumva model {self.path}`")
        vertical = read_survey(self.z_files, self.data_options, ranks)
        return vertical, read_survey(self.x_files, self.data_options) if self.x_files else None

    def planned_survey(self) -> Survey | None:
        """For a dry run with no data yet: the stations of a [synthetic] 3D survey, with one wavelet for all traces."""
        if self._synthetic is None or self._synthetic.shots_y is None or self.data_path.exists():
            return None
        with blamed(self.path):
            if self._model.initial is None:
                raise InputError(f"a plan with no data needs model.initial; add it, or run `gpumva model {self.path}`")
            survey = self._synthetic.planned(self._model)
        log.info("%s does not exist, so the plan is of the survey under [synthetic]", self.data_path)
        return survey

    def initial(self, survey: Survey | None = None) -> Model | Profile:
        table = self._model
        with blamed(self.path):
            if table.initial is None:
                raise InputError("model.initial is missing; add it under [model]")
            model = self._velocity_model(table.initial, "model.initial", Site.of(survey, self.host_memory))
            file = self._files.get("model.initial")
            if table.depth and not table.extend and file and file.layout:
                raise InputError(f"model.depth applies to the grid {model.name} only with model.extend; remove it")
            return model

    def start(self, survey: Survey | None = None) -> Model | Profile:
        """The initial model of an inversion, which may be left out."""
        table = self._model
        if table.initial is not None or (table.spacing and not (table.initial_s or self._synthetic)):
            return self.initial(survey)
        return NoModel.within(self.settings.get("inversion", {}).get("velocity_bounds"), table.depth)

    def initial_s(self, survey: Survey | None = None) -> Model | Profile | None:
        value, site = self._model.initial_s, Site.of(survey, self.host_memory)
        with blamed(self.path):
            return None if value is None else self._velocity_model(value, "model.initial_s", site)

    def thomsen(self, table: str, survey: Survey | None = None) -> dict[str, Any]:
        """Epsilon and delta of [model] or [synthetic], once its velocity has been read. That file may hold them."""
        return self._fields(table, THOMSEN, survey)

    def _fields(self, table: str, names: Iterable[str], survey: Survey | None = None) -> dict[str, Any]:
        keys, word = (self._model, "initial") if table == "model" else (self.synthetic, "velocity")
        file, fields = self._files.get(f"{table}.{word}"), dict[str, Any]()
        site = Site.of(survey, self.host_memory) if table == "model" else self._synthetic_site()
        for name in names:
            value = getattr(keys, name)
            with blamed(self.path):
                if value is None and file and name in file.thomsen:
                    value = str(companion(file, name).absolute())
                if isinstance(value, str):
                    value = read_field(self._resolve(value), name, self._model, site, file)
            metres = LENGTHS[self._model.length_units or "m"]
            fields[name] = [(metres * depth, each) for depth, each in value] if isinstance(value, tuple) else value
        return fields

    def wells(self) -> tuple[Well, ...]:
        with blamed(self.path):
            return tuple(read_well(table, self._resolve) for table in self._wells)

    def picks(self) -> tuple[Pick, ...]:
        name = self._model.picks
        if name is None:
            return ()
        with blamed(self.path):
            picks = read_picks(self._resolve(name))
        self._note(f"{self._resolve(name)}: read as {len(picks)} picks in {max(pick.layer for pick in picks)} layers")
        return picks

    def synthetic_shear(self) -> Model | Profile | None:
        """The vs to model in, if the data have two components."""
        table = self.synthetic
        with blamed(self.path):
            if (table.velocity_s is not None) != bool(self.x_files):
                raise InputError("elastic synthetics need synthetic.velocity_s, data.z and data.x; give all or none")
            if table.velocity_s is None:
                return None
            if table.is_two_way and table.shots_y:
                raise InputError(
                    "elastic synthetics are for 2D lines; remove synthetic.shots_y and synthetic.offsets_y"
                )
            return self._velocity_model(table.velocity_s, "synthetic.velocity_s", self._synthetic_site())

    def update_mask(self) -> np.ndarray | None:
        """Once the `initial` model has been read, whose file says how this one is laid out."""
        table = self._model
        if table.update_mask is None:
            return None
        with blamed(self.path):
            file = self._files.get("model.initial")
            if file is None or file.layout is None:
                raise InputError("model.update_mask needs model.initial to be a grid in depth, of the same shape")
            mask, reading = read_mask(self._resolve(table.update_mask), table, file)
        self._note(reading)
        return mask

    def synthetic_survey(self) -> tuple[Model, np.ndarray, np.ndarray]:
        """The velocity to model in, and each trace's source and receiver position. Receivers off a grid are dropped.

        In 3D a position is the complex number x + iy.
        """
        table = self.synthetic
        with blamed(self.path):
            site = self._synthetic_site()
            stations = table.stations_within(site)
            model = self._velocity_model(table.velocity, "synthetic.velocity", site)
            fields = given_thomsen(model, None, **self.thomsen("synthetic")) | self._two_way_fields(model)
            if isinstance(model, Profile):
                steps = [axis.step for each in fields.values() for axis in each.varying_axes if table.is_two_way]
                model = model.on(table.grid_for(model, stations, site, min(steps, default=math.inf)))
            arrays = {name: each.on(model.grid) for name, each in fields.items()}
            if table.density == _GARDNER and table.velocity_s is None:  # which has it by default
                arrays["density"] = gardner_density(model.velocity, water_share(model))
            model = replace(model, fields=arrays)
            if table.is_two_way and not (table.reflectors or table.velocity_s):
                check_contrasts(model)
            return model, *stations.on(model)

    def _two_way_fields(self, model: Model | Profile) -> dict[str, Field]:
        """Any density and Q that [synthetic] gives as values or as files."""
        names = [name for name in TWO_WAY_FIELDS if getattr(self.synthetic, name) not in (None, _GARDNER)]
        if self.synthetic.q == _GARDNER:
            raise InputError(f'"{_GARDNER}" is a rule for synthetic.density; give synthetic.q as numbers or a file')
        fields = {name: as_field(value, name, model) for name, value in self._fields("synthetic", names).items()}
        for name, field in fields.items():
            check_field(name, field.values, f"synthetic.{name}")
        return fields

    def _synthetic_site(self) -> Site:
        return Site(None, 1 + len(self.synthetic.lateral), self.host_memory)

    def _velocity_model(self, value: Velocities, name: str, site: Site) -> Model | Profile:
        if isinstance(value, str):
            self._files[name] = read_velocity(self._resolve(value), self._model, site, shear=name.endswith("_s"))
            return self._files[name].model
        return inline_model(np.array(value if isinstance(value, tuple) else [(0.0, value)]), self._model, name)
