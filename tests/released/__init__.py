"""What a release promised, and the means to compare the present code with it."""

import inspect
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np

import gpumva
from gpumva import cli, operators

FOLDER = Path(__file__).with_name("format1")

_ONE = f"[data]\npath = '{FOLDER / 'shots.sgy'}'\n[model]\ndepth = 620\n"
_TWO = f"[data]\nz = '{FOLDER / 'shots_z.sgy'}'\nx = '{FOLDER / 'shots_x.sgy'}'\n[model]\ndepth = 620\n"
_START, _STARTS = "initial = 2150\n", "initial = 2150\ninitial_s = 1150\n"

# The cap at which each checkpoint was stored, the cap to resume it to, and its data, model and method.
CHECKPOINTS = {
    "awemva": (3, 5, _ONE + _START, '"awemva"'),
    "wemva": (1, 3, _ONE + _START, '"wemva"'),
    "dso": (2, 4, _ONE + _START, '"dso"\ndomain = "offset"\nknots = [0.2, 500]'),
    "sog": (1, 3, _ONE + _START, '"sog"'),
    "pig": (2, 3, _ONE + _START, '"pig"'),
    "image-wave": (1, 2, _ONE, '"image-wave"'),
    "beam": (3, 6, _TWO + _STARTS, '"beam"'),
    "auto": (3, 4, _ONE, '"auto"'),
    "sequence": (4, 6, _TWO + _STARTS, '[{ method = "beam", iterations = 3 }, { method = "dso", max_step = 0.02 }]'),
}
IN_FORMAT_2 = ("awemva", "auto")  # those that d9c957f stored too


def small_volume():
    """Two level reflectors in 2000 m/s. The samples are whole numbers, so their digest is the same on any machine."""
    axis = np.arange(-800, 801, 80)
    offsets = np.add.outer(axis, 1j * axis).ravel()
    shots, offsets = np.add.outer([0, 240, 480], [0, 240j]).ravel(), offsets[abs(offsets) < 900]
    sources, offsets = np.repeat(shots, len(offsets)), np.tile(offsets, len(shots))
    samples = 0
    for sign, depth in ((1, 400), (-1, 620)):
        path = np.hypot(abs(offsets), 2 * depth)[:, None]
        phase = (np.pi * 8 * (0.016 * np.arange(64) - path / 2000)) ** 2
        samples = samples + sign * 1e6 * (1 - 2 * phase) * np.exp(-phase) / path
    receivers = sources + offsets
    stations = {"source_y": sources.imag, "receiver_y": receivers.imag}
    return gpumva.Survey(np.rint(samples).astype(int).astype("f4"), 0.016, sources.real, receivers.real, **stations)


def invert_volume(cap, **options):
    keys = {"band": (3, 10), "mute_velocity": 0, "smoothing": [[300, 600]], "max_step": 0.02, "iterations": cap}
    return gpumva.invert(small_volume(), gpumva.Profile((0,), (2150,), 700), method="awemva", **keys, **options)


def job(name, cap, folder):
    *_, inputs, method = CHECKPOINTS[name]
    folder.mkdir(exist_ok=True)
    (folder / "job.toml").write_text(
        f"{inputs}[processing]\nband = [4, 15]\n[migration]\nspacing = [35, 70]\n"
        f"[inversion]\nstage_iterations = 2\niterations = {cap}\nmethod = {method}\n"
    )
    return folder / "job.toml"


def _parameters(function):
    """Each as its name, its kind, and its default if it has one."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def public_interface():
    """Every public name and member, with its parameters if it can be called, and otherwise None."""
    found = {}
    named = [(f"gpumva.{name}", getattr(gpumva, name)) for name in gpumva.__all__]
    named += [(f"operators.{name}", getattr(operators, name)) for name in operators.__all__]
    for name, value in [*named, ("Backend", gpumva.backends.Backend)]:
        is_error = inspect.isclass(value) and issubclass(value, BaseException)
        found[name] = _parameters(value) if callable(value) and not is_error and name != "Backend" else None
        if inspect.isclass(value) and not is_error:
            found |= {f"{name}.{item.name}": None for item in (fields(value) if is_dataclass(value) else ())}
            for member, item in inspect.getmembers(value):
                if not member.startswith("_"):
                    is_function = inspect.isfunction(item) or inspect.ismethod(item)
                    found[f"{name}.{member}"] = _parameters(item) if is_function else None
    return found


def flags():
    commands = cli._parser()._subparsers._group_actions[0].choices
    return {name: sorted(parser._option_string_actions) for name, parser in commands.items()}
