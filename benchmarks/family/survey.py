"""Models a survey by finite differences, and writes it with its truth, as the reference surveys are laid out."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

import gpumva
from family.design import Design
from family.earth import Earth, earth_of
from family.headers import datum_of, write_shots
from family.noise import with_noise
from family.source import TOP, wavelet_of
from family.spread import HALF_WINDOW, Spread, spread_of
from gpumva import operators as op

_LAST_HEARD = 1.22  # times the thickness that is scored: the depth whose reflection is recorded at every offset
_PLANTED = 0.02  # wavelengths under the ground. There a hydrophone acts as a vertical geophone
_NODE_HEIGHT = 0.03  # wavelengths above the sea floor


def _record(design: Design, earth: Earth, spread: Spread) -> gpumva.Axis:
    grid, column = earth.model.grid, round(earth.model.grid.x.index(spread.middle))
    velocity = earth.model.velocity[grid.z.values < earth.surface[column] + _LAST_HEARD * design.thickness, column]
    vertical, squared = 2 * grid.z.step * np.sum(1 / velocity), velocity.sum() / np.sum(1 / velocity)
    last = np.sqrt(vertical**2 + np.abs(spread.dense_x - spread.sparse_x).max() ** 2 / squared) + 2 / design.frequency
    step, first = 0.004 if design.frequency > 11 else 0.008, 0.0
    if design.has("delay"):  # the recorder starts early, or in deep water late
        periods = design.uniform("recording delay", 0.5, 2)
        first = step * round((periods if design.top == "deep-sea" else -periods) / design.frequency / step)
    return gpumva.Axis.covering(first, last, step)


def _hole(design: Design) -> float:
    """The depth of the source under the ground or the sea's surface."""
    if design.is_at_sea:
        return design.uniform("source depth", 0.035, 0.07) * design.wavelength
    return (_PLANTED if design.has("vibrator") else design.uniform("source depth", 0.03, 0.16)) * design.wavelength


def _stations(design: Design, earth: Earth, spread: Spread) -> tuple[np.ndarray, np.ndarray]:
    """Rows of z and x, for the source and the receiver of each trace."""
    source_x, receiver_x = spread[1::-1] if design.top == "nodes" else spread[:2]
    under_source, under_receiver = (
        np.interp(x, earth.model.grid.x.values, earth.surface) for x in (source_x, receiver_x)
    )
    if not design.is_at_sea:
        receiver_z = under_receiver + _PLANTED * design.wavelength
    elif design.top == "nodes":
        receiver_z = under_receiver - _NODE_HEIGHT * design.wavelength
    else:
        receiver_z = np.full(len(receiver_x), design.uniform("streamer depth", 0.04, 0.08) * design.wavelength)
    source_z = _hole(design) + (0 * source_x if design.is_at_sea else under_source)
    return np.c_[source_z, source_x], np.c_[receiver_z, receiver_x]


def _waves(design: Design, earth: Earth, time: gpumva.Axis, sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    is_free, has_geophones = design.has("free-surface"), design.has("elastic") and not design.is_at_sea
    is_force = has_geophones and design.has("vibrator")
    # A ghost close behind a wave differentiates it, and so does a force as against an explosion.
    derivatives = int(is_free or is_force) + int(is_free and not has_geophones and design.top != "nodes")
    if design.top == "nodes":  # by reciprocity, since they are fewer than the shots
        sources, receivers = receivers, sources
    wavelet_time, wavelet = wavelet_of(design, time.step, derivatives)
    wavelets = np.tile(wavelet, (len(np.unique(sources[:, 1])), 1))
    medium = gpumva.get_backend("cpu"), earth.model, time, (0.25 * design.frequency, TOP * design.frequency)
    keys = {
        "wavelet_time": wavelet_time,
        "surface": "free" if is_free else "absorbing",
        "q_frequency": design.frequency,
    }
    if is_free and design.top == "relief":
        keys["ground"] = earth.surface
    if not design.has("elastic"):
        return op.Modelling(op.Acoustic(*medium, **keys), sources, receivers) @ wavelets
    ends = {"source": "force" if is_force else "explosion", "components": ("z" if has_geophones else "pressure",)}
    return (op.ElasticModelling(op.Elastic(*medium, **keys), sources, receivers, **ends) @ wavelets)[0]


def _facts(design: Design, earth: Earth, spread: Spread) -> dict:
    """The window lies under the water or the weathering. Errors are smoothed over a wavelength."""
    half, grid = HALF_WINDOW * design.thickness, earth.model.grid
    inside = np.abs(grid.x.values - spread.middle) <= half
    level = earth.surface[inside].mean()
    facts = {
        "kinds": design.kinds,
        "spacing": grid.z.step,
        "smoothing": design.wavelength,
        "window_x": [spread.middle - half, spread.middle + half],
        "window_z": [earth.rock_top[inside].max() + design.wavelength * 2 / 3, level + design.thickness],
        "datum": datum_of(design),
    }
    if not design.is_at_sea:
        facts |= {"mean_ground": earth.surface.mean(), "rock_top": earth.rock_top.round(2).tolist()}
    return facts


def write_survey(folder: Path, design: Design) -> None:
    spread = spread_of(design)
    earth = earth_of(design, spread.length, spread.middle)
    time, (sources, receivers) = _record(design, earth, spread), _stations(design, earth, spread)
    traces, order = _waves(design, earth, time, sources, receivers), np.lexsort((receivers[:, 1], sources[:, 1]))
    if not np.isfinite(traces).all():
        raise FloatingPointError("the modelled traces are not finite")
    (source_z, source_x), (receiver_z, receiver_x) = sources[order].T, receivers[order].T
    planted, datum = 0 if design.is_at_sea else _PLANTED * design.wavelength, datum_of(design)
    heights = {"source_elevation": datum - source_z, "receiver_elevation": datum - receiver_z + planted}
    survey = gpumva.Survey(traces[order] / np.abs(traces).max(), time, source_x, receiver_x, **heights)

    folder.mkdir(parents=True, exist_ok=True)
    write_shots(folder / "shots.sgy", design, replace(survey, samples=with_noise(design, survey)), _hole(design))
    np.save(folder / "true_vp.npy", earth.truth.astype(np.float32))
    for name, field in (("true_epsilon", "epsilon"), ("delta", "delta")):
        if field in earth.model.fields:
            np.save(folder / f"{name}.npy", earth.model.fields[field].astype(np.float32))
    (folder / "survey.json").write_text(json.dumps(_facts(design, earth, spread)))
