"""The settings that a user gives, and their sharing out among the methods. docs/config.md describes each key."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Annotated, Any

from gpumva.config.schema import Key, check_tables, keys_of, one_of, suggestion
from gpumva.config.types import Expected, Form
from gpumva.errors import InputError
from gpumva.gathers.settings import OFFSET_BIN_KEYS, MigrationSettings
from gpumva.inversion.method import Method, MethodSettings
from gpumva.methods import METHODS
from gpumva.methods.auto import AUTO, listed
from gpumva.processing.settings import ProcessingSettings
from gpumva.runtime.logs import logger

log = logger(__name__)

Tables = dict[str, dict[str, Any]]


def _keys_of_methods() -> dict[str, Key]:
    return {word: key for method in METHODS.values() for word, key in keys_of(method.Settings).items()}


def known_keys() -> dict[str, dict[str, Key]]:
    """By table. Those of [inversion] are the keys of every registered method; a user's own are not checked."""
    added = {word: Key(Any, key.default) for word, key in _keys_of_methods().items() if word not in _BUILT_IN_KEYS}
    inversion = _BUILT_IN_KEYS | added
    return {"processing": keys_of(ProcessingSettings), "migration": keys_of(MigrationSettings), "inversion": inversion}


def _in_tables(keys: Mapping[str, Any]) -> Tables:
    """Keys that come without their tables, each checked and put into its own."""
    known = known_keys()
    homes = {word: name for name, words in known.items() for word in words}
    tables: Tables = {name: {} for name in known}
    for word, value in keys.items():
        if word not in homes:
            raise InputError(f'unknown key "{word}"{suggestion(word, homes)}')
        tables[homes[word]][word] = value
    return check_tables(tables, known)


def _merged(tables: Tables, more: Tables) -> Tables:
    return {name: tables.get(name, {}) | keys for name, keys in more.items()}


def _listed_method(item: Any) -> str | dict[str, Any]:
    """A method's name, or a table of `method` and the keys that it has to itself."""
    name = item.get("method") if isinstance(item, dict) else item
    if name not in list(METHODS):
        raise Expected(f"a list of methods, with {one_of(METHODS, name)}")
    if isinstance(item, dict):
        return {word: value for keys in _in_tables(item).values() for word, value in keys.items()}
    return item


def _registered(value: Any) -> Any:
    if value == ():
        raise Expected("a list of methods, with at least one")
    if isinstance(value, tuple):
        return tuple(map(_listed_method, value))
    if value not in (AUTO, *METHODS):
        raise Expected(one_of((AUTO, *METHODS), value))
    return value


_Methods = Annotated[str | tuple[str | dict[str, Any], ...], Form("", before=_registered)]
_BUILT_IN_KEYS = {"method": Key(_Methods, AUTO)} | _keys_of_methods()


@dataclass(frozen=True)
class Settings:
    """Those of one method."""

    method: Method
    processing: ProcessingSettings
    migration: MigrationSettings
    inversion: MethodSettings

    @classmethod
    def of(cls, tables: Tables) -> "Settings":
        """From checked tables that name one method. The keys of other methods are left out."""
        method = METHODS[tables["inversion"]["method"]]
        own = {word: value for word, value in tables["inversion"].items() if word in keys_of(method.Settings)}
        inversion = method.Settings(**own)
        migration = MigrationSettings(**inversion.migration_defaults | tables["migration"])
        return cls(method, ProcessingSettings(**tables["processing"]), migration, inversion)

    def tables(self) -> Tables:
        """The keys of the other built-in methods are there too, as None."""
        inversion = dict.fromkeys(_BUILT_IN_KEYS) | {"method": self.method.name} | asdict(self.inversion)
        return {"processing": asdict(self.processing), "migration": asdict(self.migration), "inversion": inversion}

    def ignored(self) -> set[str]:
        """The keys that make no difference to this method, each as table.key."""
        used = {"method", *keys_of(self.inversion)} - set(self.inversion.ignored())
        inversion = {f"inversion.{word}" for word in known_keys()["inversion"] if word not in used}
        return inversion | {f"migration.{word}" for word in OFFSET_BIN_KEYS if word not in self.method.offset_bin_keys}


@dataclass(frozen=True)
class Request:
    """The keys that the user set, checked."""

    tables: Tables

    @classmethod
    def read(cls, tables: Mapping[str, Any] | None, /, **keys: Any) -> "Request":
        """`keys` override those in the `tables`."""
        return cls(_merged(check_tables(tables or {}, known_keys()), _in_tables(keys)))

    @property
    def method(self) -> Any:
        return self.tables["inversion"].get("method", AUTO)

    @property
    def parameters(self) -> tuple[str, ...]:
        """Those that any of its methods is asked to invert for."""
        lists = [keys.get("parameters", ()) for keys in (self.tables["inversion"], *listed(self.method, ()))]
        return tuple(dict.fromkeys(name for each in lists for name in each))

    @property
    def cap(self) -> int | None:
        """On the iterations of the whole run."""
        return self.tables["inversion"].get("iterations")

    def sequence(self, auto: Sequence[str]) -> list[Settings]:
        """The settings of each method in turn. Its `iterations` are its own cap, and not the run's."""
        shared = self.tables | {"inversion": self.tables["inversion"] | {"iterations": None}}
        return [Settings.of(_merged(shared, _in_tables(item))) for item in listed(self.method, auto)]

    def ignored(self, auto: Sequence[str]) -> set[str]:
        """The keys that make no difference to any method of the run."""
        return set.intersection(*(settings.ignored() for settings in self.sequence(auto)))

    def warn_of_ignored(self, auto: Sequence[str]) -> None:
        items = listed(self.method, auto)
        scopes = [(self.tables, self.ignored(auto), " or ".join(item["method"] for item in items))]
        scopes += [(_in_tables(i), s.ignored(), i["method"]) for i, s in zip(items, self.sequence(auto), strict=True)]
        for tables, ignored, methods in scopes:
            for name in sorted(ignored & {f"{table}.{word}" for table, keys in tables.items() for word in keys}):
                log.warning("%s is ignored: it has no effect on %s with these settings; remove it", name, methods)
