"""report.html: one page that needs no other file."""

import base64
import html
from collections.abc import Iterator, Mapping
from itertools import starmap
from pathlib import Path
from typing import Any

from gpumva._version import __version__
from gpumva.config.schema import in_brief
from gpumva.core import Dataset
from gpumva.inversion.result import Result
from gpumva.io.atomic import replacing
from gpumva.report import checks, processing, volume
from gpumva.report.overview import convergence, image_in_detail, picture

__all__ = ["picture", "verdict", "write_processing_report", "write_report"]

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>gpumva report</title>
<style>
body { font-family: system-ui, sans-serif; max-width: 90rem; margin: 2rem auto; padding: 0 1rem; }
img { max-width: 100%; }
p, li, td { overflow-wrap: anywhere; }
table { border-collapse: collapse; }
td, th { text-align: left; vertical-align: top; padding: 0.15rem 1.5rem 0.15rem 0; border-bottom: 1px solid #ddd; }
.warnings { background: #fff3cd; border-left: 4px solid #b58100; padding: 0.6rem 2rem; }
</style>
<h1>gpumva report</h1>"""
_FOOT = f"<p>Written by gpumva {__version__}.</p>\n</html>\n"

_ANISOTROPY = ("Anisotropy", "Thomsen's parameters. The velocity above is the vertical one.", checks.anisotropy)
_UNCERTAINTY = (
    "Uncertainty",
    "One standard deviation of the error of the velocity, averaged over about a wavelength. It takes the events "
    "for primaries, and knows nothing of multiples that were flattened in their place.",
    checks.uncertainty,
)
_CONSTRAINT = (
    "Where the data constrain the model",
    "Where this is near 0, no moveout senses the velocity: it comes from the start or from smoothing.",
    checks.constraint,
)
_FIGURES = (
    ("The image in detail", "It has more cycles than the picture above can show.", image_in_detail),
    _ANISOTROPY,
    (
        "Wells",
        "The model at each well. One that was held out had no part in the inversion, so its mistie is a blind test.",
        checks.wells,
    ),
    (
        "Semblance and picks",
        "The moveout that is left in the angle gathers, as the error of the mean velocity above each event. "
        "The dots are its peaks, and lie at 0 where the gathers are flat.",
        checks.residual_moveout,
    ),
    ("Layer picks", "Beam spectra in the final model, with the last pick of each layer.", checks.layer_spectra),
    ("Time migration", "The spectra are of the continued gathers; the dots are the last picks.", checks.time_migration),
    _UNCERTAINTY,
    _CONSTRAINT,
    ("Geometry", "The traces that were migrated.", checks.geometry),
)
_FIGURES_IN_3D = (
    (
        "Gathers",
        "Each offset is twice the distance from the source. A blank trace has no shot at its distance and azimuth.",
        volume.gathers,
    ),
    ("Convergence", "Each stage has its own objective.", convergence),
    _ANISOTROPY,
    _UNCERTAINTY,
    _CONSTRAINT,
    ("Geometry", "The traces that were migrated, on the x and y of the image.", volume.coverage),
)


def _tag(name: str, text: Any) -> str:
    return f"<{name}>{html.escape(str(text))}</{name}>"


def _image(title: str, png: bytes) -> str:
    return f'<img alt="{html.escape(title)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def _table(tables: Mapping[str, Mapping[str, Any]]) -> str:
    keys = ((f"{table}.{key}", value) for table, keys in tables.items() for key, value in in_brief(keys).items())
    rows = (f"<tr>{_tag('th', name)}{_tag('td', value)}</tr>" for name, value in keys if value is not None)
    return "\n".join(["<table>", *rows, "</table>"])


def _summary(result: Result) -> Iterator[str]:
    if not result.initial:
        yield "Migration in the initial model."
    else:
        methods = ", then ".join(method.method for method in result.methods) or "the inversion"
        yield f"Stopped after {len(result.history)} iterations of {methods}: {result.stop_reason}."
    if result.flatness is not None:
        before = result.initial and result.initial.flatness
        change = f"{result.flatness:.3f}" if before is None else f"{before:.3f} before, {result.flatness:.3f} after"
        yield f"Flatness of the gathers, from 0 to 1: {change}."


def verdict(warnings: tuple[str, ...]) -> str:
    if not warnings:
        return "no check found a fault"
    count = "1 warning stands" if len(warnings) == 1 else f"{len(warnings)} warnings stand"
    return f"{count} against this run. Each names its remedy; read them before you use the result"


def _warnings(warnings: tuple[str, ...]) -> tuple[str, ...]:
    items, words = "".join(_tag("li", warning) for warning in warnings), verdict(warnings)
    head = _tag("h2", "Verdict"), _tag("p", f"{words[0].upper()}{words[1:]}.")
    return (*head, _tag("h2", "Warnings"), f'<ul class="warnings">{items}</ul>') if items else head


def _readings(readings: tuple[str, ...]) -> tuple[str, ...]:
    items = "".join(_tag("li", reading) for reading in readings)
    return (_tag("h2", "How the files were read"), f"<ul>{items}</ul>") if items else ()


def _figure(title: str, caption: str, png: bytes) -> str:
    return "\n".join((_tag("h2", title), _tag("p", caption), _image(title, png)))


def _parts(result: Result, overview: bytes) -> Iterator[str]:
    yield from (_HEAD, *_warnings(result.warnings), *(_tag("p", sentence) for sentence in _summary(result)))
    yield from _readings(result.readings)
    shown = "Model, image and gathers" if len(result.angles) else "Model and image"
    yield from (_tag("h2", shown), _image(shown, overview))
    for title, caption, draw in _FIGURES_IN_3D if result.grid.is_3d else _FIGURES:
        if png := draw(result):
            yield _figure(title, caption, png)
    yield from starmap(_figure, processing.figures(result.datasets))
    yield from (_tag("h2", "Resolved settings"), _table(result.config))
    for method in result.methods[:-1]:
        yield f"<details>{_tag('summary', f'Those of {method.method}, earlier')}{_table(method.settings)}</details>"
    yield _FOOT


def write_report(directory: Path, result: Result) -> None:
    png = picture(result)
    page = "\n".join(_parts(result, png)).encode(errors="replace")
    for name, content in (("report.png", png), ("report.html", page)):
        with replacing(directory / name) as partial:
            partial.write_bytes(content)


def write_processing_report(
    path: Path, datasets: Mapping[str, Dataset], config: Mapping, warnings: tuple[str, ...], readings: tuple[str, ...]
) -> None:
    steps = starmap(_figure, processing.figures(datasets))
    settings = _tag("h2", "Resolved settings"), _table({name: config[name] for name in ("data", "processing")})
    with replacing(path) as partial:
        parts = _HEAD, *_warnings(warnings), *_readings(readings), *steps, *settings, _FOOT
        partial.write_bytes("\n".join(parts).encode(errors="replace"))
