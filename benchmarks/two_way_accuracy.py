"""The errors of two-way acoustic modelling against exact answers. The tests limit each of them.

usage: python benchmarks/two_way_accuracy.py
"""

import numpy as np
from page import markdown
from scipy.special import hankel2

import gpumva
from gpumva import Axis, Grid, Model
from gpumva import operators as op
from gpumva.backends import Backend

VELOCITY, PEAK, BAND = 2000.0, 15.0, (4.0, 41.25)
WAVELET_TIME = Axis(41, 0.004, -0.08)
WAVELET = op.ricker(WAVELET_TIME, PEAK)
STRONG_VTI = {"epsilon": 0.3, "delta": 0.05}


def record(seconds: float) -> Axis:
    return Axis.covering(0, seconds, 0.004)


def model_on(grid: Grid, velocity: np.ndarray | float = VELOCITY, **fields: np.ndarray | float) -> Model:
    """Each property is a number, or an array that broadcasts to the grid."""
    filled = {name: np.broadcast_to(values, grid.shape) for name, values in fields.items()}
    return Model(np.broadcast_to(velocity, grid.shape), grid, fields=filled)


def box(*metres: float, step: float = 10.0) -> Grid:
    return Grid.of(*(Axis.covering(0, length, step) for length in metres))


def shot(backend: Backend, model: Model, source: np.ndarray, receivers: np.ndarray, time: Axis, **keys) -> np.ndarray:
    propagator = op.Acoustic(backend, model, time, BAND, wavelet_time=WAVELET_TIME, **keys)
    modelling = op.Modelling(propagator, np.broadcast_to(source, receivers.shape), receivers)
    return backend.to_host(modelling @ WAVELET[None])


def exact(apart: np.ndarray, time: Axis, q: float = np.inf, q_frequency: float = PEAK) -> np.ndarray:
    """The traces in a uniform whole space, at these rows of metres from the source. Q is Kjartansson's."""
    count, distance = 4096, np.linalg.norm(apart, axis=1, keepdims=True)
    frequencies, power = np.fft.rfftfreq(count, time.step)[1:], np.arctan(1 / q) / np.pi
    ricker = 2 / np.sqrt(np.pi) * frequencies**2 / PEAK**3 * np.exp(-((frequencies / PEAK) ** 2)) / time.step
    slowness = (frequencies / q_frequency) ** -power * (1 - 1j * np.tan(np.pi * power / 2)) / VELOCITY
    phase = 2 * np.pi * frequencies * slowness * distance
    green = hankel2(0, phase) / 4j if apart.shape[1] == 2 else np.exp(-1j * phase) / (4 * np.pi * distance)
    return np.fft.irfft(np.pad(green * ricker, [(0, 0), (1, 0)]), count)[:, : time.count]


def errors(found: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The relative RMS error of each trace."""
    return np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)


def mirrored(places: np.ndarray, depth: float = 0.0) -> np.ndarray:
    return np.concatenate([2 * depth - places[..., :1], places[..., 1:]], axis=-1)


def uniform(backend: Backend, axes: int, surface: str, **keys) -> np.ndarray:
    """Stations lie between the cells, near the surface and on the edges. In 2D the farthest is 25 wavelengths off."""
    if axes == 2:
        grid, time, source = box(1000, 4000), record(2.0), np.array([6.0, 204])
        receivers = np.array([[7, 333], [9, 1203], [12, 3500], [503, 1000], [995, 3100], [1000, 210], [300, 0.0]])
    else:
        grid, time, source = box(300, 300, 800), record(0.55), np.array([6.0, 155, 104])
        receivers = np.array([[7, 200, 333], [9, 33, 703], [12, 150, 790], [293, 300, 800], [200, 0, 0.0]])
    receivers = receivers[:3] if surface == "ghosts" else receivers
    expected = exact(receivers - source, time)
    if surface != "absorbing":
        expected -= exact(receivers - mirrored(source), time)
    if surface == "ghosts":  # the direct wave then has the receiver's ghost as well
        expected *= 2
    return errors(shot(backend, model_on(grid), source, receivers, time, surface=surface, **keys), expected)


def edge_returns(backend: Backend, rock: str, is_grazing: bool) -> np.ndarray:
    """The greatest difference from a model whose edges are out of reach, over the peak of each trace."""
    if is_grazing:
        size, time = np.array([400, 2400]), record(1.6)
        ends = [([depth, 100], [[depth, x] for x in (700, 1400, 2200)]) for depth in (5, 395)]
    else:
        size, time = np.array([700, 700]), record(0.7)
        ends = [([250, 350], [[0, 350], [700, 350], [250, 0], [250, 700], [50, 50], [650, 650]])]

    def traces(margin: int) -> np.ndarray:
        step = 12.0
        grid = Grid.of(*(Axis.covering(-margin * step, length + margin * step, step) for length in size))
        velocity = np.where(grid.z.values < 300, 1500, 4500)[:, None] if rock == "water over rock" else VELOCITY
        model = model_on(grid, velocity, **(STRONG_VTI if rock == "VTI" else {}))
        return np.concatenate([shot(backend, model, np.array(a), np.array(b), time, grid=grid) for a, b in ends])

    found, expected = traces(0), traces(300 if rock == "water over rock" else 150)
    return np.abs(found - expected).max(axis=1) / np.abs(expected).max(axis=1)


def density_step(backend: Backend) -> np.ndarray:
    """Of the reflection coefficient, from 0 to 45 degrees. With one velocity it is 1/3 at every angle."""
    grid, time, source, depth = box(600, 1000, step=2.0), record(0.7), np.array([10.0, 100]), 405
    model = model_on(grid, density=np.where(grid.z.values < depth, 1000, 2000)[:, None])
    receivers = np.c_[np.full(4, 10.0), [130, 350, 600, 890]]
    reflected = shot(backend, model, source, receivers, time) - exact(receivers - source, time)
    expected = exact(receivers - mirrored(source, depth), time) / 3
    return np.abs((reflected * expected).sum(axis=1) / (expected**2).sum(axis=1) - 1)


def _vti_times(apart: np.ndarray) -> np.ndarray:
    """Of the P wave in acoustic VTI rock. It is the time of the last plane wave to arrive."""
    (epsilon, delta), angles = STRONG_VTI.values(), np.linspace(0, np.pi / 2, 2000)
    half = 0.5 + epsilon * np.sin(angles) ** 2
    speed = VELOCITY * np.sqrt(half + np.sqrt(half**2 - 0.5 * (epsilon - delta) * np.sin(2 * angles) ** 2))
    return (np.abs(apart) @ [np.cos(angles), np.sin(angles)] / speed).max(axis=1)


def vti(backend: Backend) -> tuple[np.ndarray, np.ndarray]:
    """From 0 to 90 degrees: the error of the traveltime, and what comes after the P wave over its peak."""
    angles, source, time = np.radians(np.arange(0, 91, 15)), np.array([300.0, 300]), Axis(2400, 0.001)
    apart = 1200 * np.c_[np.cos(angles), np.sin(angles)]
    found = shot(backend, model_on(box(1800, 1800), **STRONG_VTI), source, source + apart, time)
    times = _vti_times(apart)
    expected = exact(np.c_[VELOCITY * times, 0 * times], time)
    delays = []
    for ours, theirs in zip(found, expected, strict=True):
        correlation = np.correlate(ours, theirs, "full")
        before, peak, after = correlation[correlation.argmax() - 1 :][:3]
        delays.append(correlation.argmax() - (time.count - 1) + (after - before) / (2 * (2 * peak - before - after)))
    late = np.where(time.values > times[:, None] + 0.25, found, 0)
    return np.abs(delays) * time.step / times, np.abs(late).max(axis=1) / np.abs(found).max(axis=1)


def constant_q(backend: Backend, q: float, q_frequency: float = PEAK) -> np.ndarray:
    source, receivers, time = np.array([100.0, 100]), np.array([[110, 400], [300, 1000], [50, 2000.0]]), record(1.4)
    found = shot(backend, model_on(box(400, 2100), q=q), source, receivers, time, q_frequency=q_frequency)
    return errors(found, exact(receivers - source, time, q, q_frequency))


def relief(backend: Backend, axes: int, degrees: float) -> tuple[np.ndarray, np.ndarray]:
    """Under a tilted plane, with a source 3 m deep: at stations 2 to 30 m deep, and at those 200 m deep."""
    grid, time = (box(1000, 1400), record(0.45)) if axes == 2 else (box(560, 400, 600), record(0.32))
    tilt, middle = np.radians(degrees), np.array([axis.last / 2 for axis in grid.axes])
    middle[0] = 457 if axes == 2 else 237
    dip = np.array([1.0] if axes == 2 else [0.6, 0.8])
    normal, along = np.r_[np.cos(tilt), -np.sin(tilt) * dip], np.r_[np.sin(tilt), np.cos(tilt) * dip]
    columns = np.moveaxis(np.meshgrid(*(axis.values for axis in grid.lateral), indexing="ij"), 0, -1)
    ground = middle[0] + np.tan(tilt) * (columns - middle[1:]) @ dip
    depths, offsets = np.array([[2, 2, 10, 30, 200, 200], [0, 107, 150, 150, -100, 60]])
    source, receivers = middle + 3 * normal - 150 * along, middle + np.outer(depths, normal) + np.outer(offsets, along)
    found = shot(backend, model_on(grid), source, receivers, time, surface="free", ground=ground)
    found = errors(found, exact(receivers - source, time) - exact(receivers - source + 6 * normal, time))
    return found[:4], found[4:]


def table(backend: Backend) -> list[tuple]:
    def worst(*found: np.ndarray) -> str:
        return f"{100 * max(map(np.max, found)):.2f}"

    rows = [("Case", "Largest error, %")]
    surfaces = [uniform(backend, axes, surface) for axes in (2, 3) for surface in ("absorbing", "ghosts", "free")]
    rows.append(("Traces in uniform rock, with any level surface", worst(*surfaces)))
    rocks = "uniform", "water over rock", "VTI"
    rows += [
        (f"Edges: {rock}", worst(*(edge_returns(backend, rock, flag) for flag in (False, True)))) for rock in rocks
    ]
    rows.append(("Reflection coefficient of density", worst(density_step(backend))))
    rows += zip(("VTI traveltimes", "False shear"), map(worst, vti(backend)), strict=True)
    rows += [(f"Traces with Q = {q}", worst(constant_q(backend, q))) for q in (60, 20)]
    shallow, deep = zip(*(relief(backend, axes, degrees) for axes in (2, 3) for degrees in (15, 30)), strict=True)
    return [
        *rows,
        ("Slopes to 30°: shallow receivers", worst(*shallow)),
        ("Slopes to 30°: deep receivers", worst(*deep)),
    ]


if __name__ == "__main__":
    print(*markdown(table(gpumva.get_backend("cpu"))), sep="\n")
