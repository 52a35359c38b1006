"""The TOML config: checked, with its paths resolved and its files read."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import MISSING, asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpumva.axes import Axis, Grid
from gpumva.errors import InputError
from gpumva.formats.arrays import read_grid
from gpumva.formats.segy import read_segy
from gpumva.methods import settings
from gpumva.methods.sequence import default_start
from gpumva.model import Model, Profile
from gpumva.picks import Pick, read_picks
from gpumva.schema import (
    Expected,
    cell_size,
    key,
    not_negative,
    number,
    positive,
    read_tables,
    row,
    rows,
    size,
    text,
    whole,
)
from gpumva.survey import Survey

_MOST_TRACES = 10_000_000


def _velocity(value: Any) -> Any:
    """Left for `Model` and `Profile` to judge as velocities."""
    try:
        if isinstance(value, list):
            return rows("", row("", not_negative, number()))(value)
        return text(value) if isinstance(value, str) else number()(value)
    except Expected:
        raise Expected("a .npy file in quotes, a velocity in m/s, or a list of [depth, velocity]") from None


def _range(value: Any) -> np.ndarray:
    first, last, step = row("[first, last, step] in metres", number(), number(), positive)(value)
    if not 0 <= (last - first) / step < _MOST_TRACES:
        raise Expected("[first, last, step] in metres, with last not before first and a step of sensible size")
    return first + step * np.arange(int((last - first) / step + 1e-9) + 1)


@dataclass(frozen=True)
class DataTable:
    path: Any = key(text)
    z: Any = key(text)
    x: Any = key(text)


@dataclass(frozen=True)
class ModelTable:
    initial: Any = key(_velocity)
    spacing: Any = key(cell_size)
    origin: float = key(number(), 0.0)
    depth: Any = key(positive)
    update_mask: Any = key(text)
    initial_s: Any = key(_velocity)
    picks: Any = key(text)


@dataclass(frozen=True)
class ResourcesTable:
    memory: Any = key(size)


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
    peak_frequency: float = key(positive, 15.0)
    reflectors: Any = key(rows("a list of depths in metres", positive))
    noise: float = key(not_negative, 0.0)
    seed: int = key(whole(0), 0)
    velocity_s: Any = key(_velocity)


TABLES = {
    "data": DataTable,
    "model": ModelTable,
    "resources": ResourcesTable,
    "output": OutputTable,
    "synthetic": SyntheticTable,
} | settings.TABLES


class Config:
    """A config file. Everything is checked on reading; the files that it names are read on demand."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        with self._blamed():
            try:
                values = tomllib.loads(self.path.read_text(encoding="utf-8-sig"))
            except OSError as error:
                raise InputError(f"cannot read the config ({error.strerror}); check the path") from error
            except (UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
                raise InputError(f"not valid TOML in UTF-8: {error}") from error
            self._tables = read_tables({"data": {}, "model": {}, "resources": {}, "output": {}} | values, TABLES)
            data = self._tables["data"]
            if not (data.path or data.z or data.x):
                raise InputError("data.path is missing; add it under [data]")
            if data.path and (data.z or data.x):
                raise InputError(
                    "data.path is for one component, and data.z and data.x for two; remove one or the other"
                )
            if data.x and not data.z:
                raise InputError("data.x needs data.z, the vertical component; add it under [data]")

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from error

    def _resolve(self, name: str) -> Path:
        return self.path.parent / (Path(name).expanduser() if name.startswith("~/") else name)

    def _required(self, table: str) -> Any:
        if table not in self._tables:
            with self._blamed():
                read_tables({table: {}}, TABLES)  # names the first key that is missing
        return self._tables[table]

    @property
    def data_path(self) -> Path:
        """Of the only component, or the vertical one."""
        return self._resolve(self._tables["data"].path or self._tables["data"].z)

    @property
    def horizontal_path(self) -> Path | None:
        name = self._tables["data"].x
        return self._resolve(name) if name else None

    @property
    def directory(self) -> Path:
        return self._resolve(self._tables["output"].directory)

    @property
    def memory(self) -> int | None:
        return self._tables["resources"].memory

    @property
    def settings(self) -> dict[str, Any]:
        return {name: asdict(table) for name, table in self._tables.items() if name in settings.TABLES}

    @property
    def synthetic(self) -> SyntheticTable:
        return self._required("synthetic")

    def surveys(self) -> tuple[Survey, Survey | None]:
        """The only or the vertical component, and the horizontal one."""
        return read_segy(self.data_path), read_segy(self.horizontal_path) if self.horizontal_path else None

    def initial(self) -> Model | Profile:
        table = self._tables["model"]
        with self._blamed():
            if table.initial is None:
                raise InputError("model.initial is missing; add it under [model]")
            model = self._velocity_model(table.initial, "model.initial")
            if isinstance(model, Model) and table.depth is not None:
                raise InputError(f"model.depth does not apply to a grid such as {model.name}; remove it")
            return model

    def start(self) -> Model | Profile:
        """The initial model of an inversion, which some methods can do without."""
        table = self._tables["model"]
        if table.initial is not None or (table.spacing and not (table.initial_s or "synthetic" in self._tables)):
            return self.initial()
        with self._blamed():
            return self._velocity_model(default_start(settings.Settings.read(self.settings)), "the default model")

    def initial_s(self) -> Model | Profile | None:
        value = self._tables["model"].initial_s
        with self._blamed():
            return None if value is None else self._velocity_model(value, "model.initial_s")

    def picks(self) -> tuple[Pick, ...]:
        name = self._tables["model"].picks
        if name is None:
            return ()
        with self._blamed():
            if self._resolve(name).resolve() == (self.directory / "layer_picks.csv").resolve():
                raise InputError(
                    "model.picks is the file that this run would write over; copy it out of output.directory"
                )
            return read_picks(self._resolve(name))

    def synthetic_shear(self) -> Model | Profile | None:
        """The vs to model in, if the data have two components."""
        table = self.synthetic
        with self._blamed():
            if (table.velocity_s is None) != (self.horizontal_path is None):
                raise InputError(
                    "elastic synthetics need synthetic.velocity_s, data.z and data.x; give all three or none"
                )
            if table.velocity_s is not None and table.reflectors:
                raise InputError(
                    "elastic synthetics reflect from the model's own contrasts; remove synthetic.reflectors"
                )
            return None if table.velocity_s is None else self._velocity_model(table.velocity_s, "synthetic.velocity_s")

    def update_mask(self) -> np.ndarray | None:
        table = self._tables["model"]
        if table.update_mask is None:
            return None
        with self._blamed():
            if not isinstance(table.initial, str):
                raise InputError("model.update_mask needs model.initial to be a .npy grid of the same shape")
            return read_grid(self._resolve(table.update_mask))

    def synthetic_survey(self) -> tuple[Model, np.ndarray, np.ndarray]:
        """The velocity to model in, and each trace's source and receiver position. Receivers off a grid are dropped."""
        table = self.synthetic
        with self._blamed():
            if table.shots.size * table.offsets.size > _MOST_TRACES:
                raise InputError(f"synthetic.shots and synthetic.offsets give over {_MOST_TRACES:,} traces; thin them")
            source_x = np.repeat(table.shots, len(table.offsets))
            receiver_x = source_x + np.tile(table.offsets, len(table.shots))
            model = self._velocity_model(table.velocity, "synthetic.velocity")
            if isinstance(model, Profile):
                wavelength, stations = min(model.velocities) / table.peak_frequency, np.r_[source_x, receiver_x]
                z = Axis.covering(0, model.bottom or model.depth_at(table.duration), wavelength / 24)
                x = Axis.covering(stations.min() - 2 * wavelength, stations.max() + 2 * wavelength, wavelength)
                model = model.on(Grid(z, x))
            inside = (receiver_x >= model.grid.x.first) & (receiver_x <= model.grid.x.last)
            if not inside.any():
                raise InputError(f"no receiver lies on {model.name}; check synthetic.shots and synthetic.offsets")
            return model, source_x[inside], receiver_x[inside]

    def _velocity_model(self, value: Any, name: str) -> Model | Profile:
        table = self._tables["model"]
        if not isinstance(value, str):
            depths, velocities = zip(*value, strict=True) if isinstance(value, tuple) else ((0.0,), (value,))
            return Profile(depths, velocities, table.depth, name)
        path = self._resolve(value)
        velocity = read_grid(path)
        if table.spacing is None:
            raise InputError(f"model.spacing is missing, and {path.name} does not state its cell size; add it")
        return Model.from_array(velocity, table.spacing, table.origin, str(path))
