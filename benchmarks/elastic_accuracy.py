"""Exact elastic waves in 2D, and how far the finite differences are from them.

usage: python benchmarks/elastic_accuracy.py

The wavelet is a Ricker. Places are rows (z, x), and traces are (z, x, pressure).
"""

import numpy as np
from page import markdown
from scipy.special import hankel2

import gpumva
from gpumva import Axis, Grid, Model
from gpumva import operators as op
from gpumva.operators.twoway.elastic_surface import rayleigh_speed

PEAK, BAND, WAVELET_TIME = 15, (4, 41.25), Axis(41, 0.004, -0.08)
_LENGTH = 1024
_DAMPING = 2.0  # 1/s, which moves the poles off the real axis


def _frequencies(time, peak):
    f = np.fft.rfftfreq(_LENGTH, time.step)[1:]
    return f[f < 4 * peak]


def _traces(spectra, time, peak, damping=0.0):
    """From the response to each of the `_frequencies`, which may have been taken with a `damping` in 1/s."""
    f = _frequencies(time, peak) - 0.5j * damping / np.pi
    wavelet = 2 / np.sqrt(np.pi) * f**2 / peak**3 * np.exp(-((f / peak) ** 2)) / time.step
    spectra = np.pad(spectra * wavelet, [(0, 0), (0, 0), (1, 0)])
    return np.fft.irfft(spectra, _LENGTH)[..., : time.count] * np.exp(damping * time.values)


def in_full_space(kind, source, receivers, time, peak, vp, vs, density, q=np.inf):
    """With a `q`, the velocities hold at the `peak` frequency."""
    f, power = _frequencies(time, peak), np.arctan(1 / q) / np.pi
    w, slower = 2 * np.pi * f, (f / peak) ** -power * (1 - 1j * np.tan(np.pi * power / 2))
    r = np.linalg.norm(receivers - source, axis=1)[:, None]
    ray, kp, ks = (receivers - source).T[..., None] / r, w / vp * slower, w / vs * slower
    bulk = 1 - (vs / vp) ** 2  # in 2D, over the modulus of P waves
    if kind == "explosion":
        radial, pressure = -bulk * kp * hankel2(1, kp * r) / (4000 * w), bulk**2 * density * hankel2(0, kp * r) / 4000j
        return _traces(np.array([*(ray * radial), pressure]), time, peak)
    down = np.array([1, 0])[:, None, None]
    p, s = (k**2 * (down * hankel2(0, k * r) - (2 * ray * ray[0] - down) * hankel2(2, k * r)) / 2 for k in (kp, ks))
    velocity = (p - s + down * ks**2 * hankel2(0, ks * r)) / (4 * density * w)
    return _traces(np.array([*velocity, bulk * kp * ray[0] * hankel2(1, kp * r) / 4j]), time, peak)


class HalfSpace:
    """Rock under a level surface, by sums over wavenumbers (Bouchon, 1981), for receivers at these `offsets`."""

    def __init__(self, offsets, time, peak, vp, vs, density):
        self._time, self._peak, period = time, peak, 2 * (vp * time.last + np.abs(offsets).max())
        self._w = w = 2 * np.pi * _frequencies(time, peak) - 1j * _DAMPING
        highest = 16 * np.pi * peak / min(vs, 1500)
        self._k = k = np.arange(np.pi / period, 2 * highest, 2 * np.pi / period)[:, None]
        a, b, squared = np.sqrt(k**2 - (w / vp) ** 2), np.sqrt(k**2 - (w / vs) ** 2), (w / vs) ** 2
        rayleigh = ((2 * k**2 - squared) ** 2 - 4 * k**2 * a * b) * density * vs**2
        self._down, self._along = -a * squared / rayleigh, k * (2 * k**2 - squared - 2 * a * b) / rayleigh
        taper = np.cos(np.pi / 2 * (k.T / highest - 1).clip(0)) ** 2 * 2 / period
        self._even, self._odd = (taper * wave(offsets[:, None] * k.T) for wave in (np.cos, np.sin))

    def _pressed_by(self, load, pressure):
        down, along = (1j * self._w * load * each for each in (self._down, self._along))
        spectra = np.array([self._even @ down, self._odd @ along, self._even @ pressure])
        return _traces(spectra, self._time, self._peak, _DAMPING)

    def under_a_force(self):
        """Lamb's problem: the velocities on its free surface, from a vertical force on that."""
        return self._pressed_by(1, 0 * self._down)[:2]

    def under_water(self, depth, source, hydrophone):
        """From an explosion in a sea with a free surface: the velocities of its bed, and the pressure at a depth."""
        decay = np.sqrt(self._k**2 - (self._w / 1500) ** 2)

        def with_ghost(first, second):
            return np.exp(-decay * abs(first - second)) - np.exp(-decay * (first + second))

        yielding = self._down * 1000 * self._w**2 / decay
        reflection = (1 + yielding) / (1 - yielding)
        falling = with_ghost(source, depth) / (2 * decay) / (1 + reflection * np.exp(-2 * decay * depth))
        pressure = with_ghost(source, hydrophone) / (2 * decay) + falling * reflection * with_ghost(depth, hydrophone)
        return self._pressed_by(falling * (1 + reflection), pressure)


def beds(size, tops=(), dz=10.0, **rock):
    """A model of this `size` in metres. Each property is a number, or has one for each bed."""
    grid = Grid(Axis.covering(0, size[0], dz), Axis.covering(0, size[1], 10.0))
    bed = np.searchsorted(tops, grid.z.values)[:, None] + np.zeros(grid.shape, int)
    fields = {name: np.broadcast_to(values, len(tops) + 1)[bed] for name, values in rock.items()}
    return Model(fields.pop("vp"), grid, fields=fields)


def shot(backend, model, time, place, receivers, source="explosion", **options):
    propagator = op.Elastic(backend, model, time, BAND, wavelet_time=WAVELET_TIME, q_frequency=PEAK, **options)
    components = "z", "x", "pressure"
    modelling = op.ElasticModelling(propagator, place + 0 * receivers, receivers, source=source, components=components)
    return backend.to_host(modelling @ op.ricker(WAVELET_TIME, PEAK)[None])


def misfit(found, exact):
    """That of the worst receiver, over all the components given."""
    return float(np.max(np.linalg.norm(found - exact, axis=(0, 2)) / np.linalg.norm(exact, axis=(0, 2))))


def _too_fast(found, exact, time, seconds):
    """By what part, from the lag between the two at the peak frequency, after so many `seconds`."""
    turns = np.exp(-2j * np.pi * PEAK * time.values)
    return float(np.angle((found @ turns) / (exact @ turns)) / (2 * np.pi * PEAK * seconds))


def in_rock(backend, source, q=None):
    """The misfit of the velocities or of the pressure, with stations on the edges and along the top."""
    model, time = beds((400, 800), vp=2500, vs=1400, density=2100, **({"q": q} if q else {})), Axis(150, 0.004)
    place, receivers = np.array([6.0, 204]), np.array([[40, 333.0], [303, 500], [400, 230], [300, 0], [95, 800]])
    found = shot(backend, model, time, place, receivers, source)
    exact = in_full_space(source, place, receivers, time, PEAK, 2500, 1400, 2100, q or np.inf)
    return max(misfit(found[:2], exact[:2]), misfit(found[2:], exact[2:]))


def on_level_ground(backend, vs):
    """The error of Rayleigh's speed, and the misfit of the traces out to eight of its wavelengths."""
    offsets, time = vs / PEAK * np.array([2.0, 7.5]), Axis(170, 0.004)
    model = beds((250, offsets[-1] + 100), vp=2500, vs=vs, density=2100)
    found = shot(backend, model, time, np.array([0, 53.0]), np.c_[0 * offsets, 53 + offsets], "force", surface="free")
    exact = HalfSpace(offsets, time, PEAK, 2500, vs, 2100).under_a_force()
    seconds = offsets[-1] / vs / rayleigh_speed(2500 / vs)
    return _too_fast(found[0, -1], exact[0, -1], time, seconds), misfit(found[:2], exact)


def on_a_slope(backend, degrees):
    """The error of Rayleigh's speed. By reciprocity, the motion normal to the ground is known."""
    angle, offset, time = np.radians(degrees), 400.0, Axis(110, 0.004)
    normal, along = np.array([np.cos(angle), -np.sin(angle)]), np.array([np.sin(angle), np.cos(angle)])
    model, receiver = beds((450, 550), vp=2500, vs=1440, density=2100), np.array([13, 0]) + 70 * along
    ground = 13 + np.tan(angle) * model.grid.x.values
    found = shot(
        backend, model, time, receiver + offset * along, receiver[None], "force", surface="free", ground=ground
    )
    down, aside = HalfSpace(np.array([offset]), time, PEAK, 2500, 1440, 2100).under_a_force()[:, 0]
    seconds = offset / 1440 / rayleigh_speed(2500 / 1440)
    return _too_fast(normal @ found[:2, 0], normal[0] * down + along[0] * aside, time, seconds)


def on_a_seabed(backend, depth):
    """The misfits of nodes along z and along x, and of a streamer, 250 m from an explosion in a sea of this `depth`."""
    model = beds((250, 350), [depth], dz=1.0, vp=(1500, 2400), vs=(0, 800), density=(1000, 2000))
    time, receivers = Axis(130, 0.004), np.array([[depth, 300], [8, 300]])
    found = shot(backend, model, time, np.array([7, 50.0]), receivers, surface="free")[[0, 1, 2], [0, 0, 1]]
    exact = HalfSpace(np.array([250.0]), time, PEAK, 2400, 800, 2000).under_water(depth, 7, 8)[:, 0]
    return np.linalg.norm(found - exact, axis=1) / np.linalg.norm(exact, axis=1)


def returned_by_edges(backend):
    """Over the peak of each trace, for a soft bed under a free surface, beside cells that reach much further."""
    model, time, h = beds((200, 300), [45], vp=(1700, 3500), vs=(800, 2000)), Axis(100, 0.004), 4.4
    place, receivers = np.array([6, 150.0]), np.array([[0, 0], [100, 0], [190, 0], [8, 250], [190, 150.0]])
    near, far = (
        shot(backend, model, time, place, receivers, surface="free", grid=grid)[:2]
        for grid in (Grid(Axis(46 + more, h), Axis(69 + 2 * more, h, -more * h)) for more in (0, 80))
    )
    return float(np.max(np.abs(near - far).max(axis=(0, 2)) / np.abs(far).max(axis=(0, 2))))


def table(backend):
    speeds, traces = zip(*(on_level_ground(backend, vs) for vs in (1440, 800)), strict=True)
    down, along, streamer = np.transpose([on_a_seabed(backend, depth) for depth in np.arange(100.5, 106)])
    found = {
        "Traces in uniform rock": [in_rock(backend, source) for source in ("explosion", "force")],
        "Edges: a soft bed": returned_by_edges(backend),
        "Level ground: Rayleigh's speed": speeds,
        "Level ground: traces on it": traces,
        "Slopes to 30°: Rayleigh's speed": [on_a_slope(backend, degrees) for degrees in (5, 15, 30)],
        "Seabed: streamers": streamer,
        "Seabed: vertical geophones": down,
        "Seabed: horizontal geophones": along,
    }
    return [
        ("Elastic case", "Largest error, %"),
        *((name, f"{100 * np.abs(each).max():.2f}") for name, each in found.items()),
    ]


if __name__ == "__main__":
    print(*markdown(table(gpumva.get_backend("cpu"))), sep="\n")
