"""Synthetic surveys with the whole wavefield."""

from dataclasses import replace

import numpy as np
import pytest
import segyio
from analytic import spread
from scipy.special import hankel2

import gpumva
from gpumva import Axis, Grid, InputError, Model, Profile
from gpumva.cli import main
from gpumva.modelling import two_way
from gpumva.modelling.earth import Earth
from gpumva.modelling.land import ground_from
from gpumva.modelling.sea import gardner_density, water_depth, water_share
from gpumva.modelling.windows import Window, longest_path
from gpumva.workflow.commands.config_file import Config

TIME, PEAK, SPEED = Axis(90, 0.008), 10, 2000.0
LINE = Profile.constant(SPEED).on(Grid(Axis(3, 300.0), Axis(3, 600.0)))
SEA = "velocity = [[0, 1500], [130, 1500], [130, 2100], [400, 2300]]\n"
STATIONS = "shots = [0, 100, 100]\noffsets = [50, 400, 50]\nduration = 0.5\ninterval = 0.008\npeak_frequency = 10\n"


def arrivals(*distances, dimensions=2):
    """Ricker wavelets, each from a distance (trace) and with a strength."""
    f = np.fft.rfftfreq(1024, TIME.step)[1:]
    k, spectra = 2 * np.pi * f / SPEED, 0
    for strength, distance in distances:
        r = distance[:, None]
        spectra = spectra + strength * (hankel2(0, k * r) / 1j if dimensions == 2 else np.exp(-1j * k * r) / r)
    traces = np.fft.irfft(np.pad(spectra * f**2 * np.exp(-((f / PEAK) ** 2)), ((0, 0), (1, 0))))[:, : TIME.count]
    return traces / np.abs(traces).max()


def difference(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


def job(folder, keys, name="job"):
    path = folder / f"{name}.toml"
    path.write_text(f'[data]\npath = "{name}.sgy"\n[model]\ndepth = 400\n[synthetic]\n{STATIONS}{keys}')
    return path


def test_a_reflector_is_a_step_of_density_under_buried_stations(fast):
    x, keys = np.array([400.0, 650, 900]), {"source_depth": 30, "receiver_depth": 55, "reflectors": [333.0]}
    survey = gpumva.synthesize_two_way(LINE, [300.0] * 3, x, TIME, PEAK, backend=fast, **keys)
    direct, reflected = (1, np.hypot(x - 300, 25)), (0.1 / 2.1, np.hypot(x - 300, 666 - 85))
    exact = arrivals(direct, reflected)
    assert difference(survey.samples, exact) < 0.01
    assert difference(survey.samples[0, 30:], exact[0, 30:]) < 0.05
    assert survey.elevations[:, 0].tolist() == [-30, -55]


def test_sloping_ground_in_3d_has_the_ghost_of_a_plane(fast):
    model = Profile.constant(SPEED).on(Grid.of(Axis(3, 200.0), Axis(3, 150.0), Axis(3, 250.0)))
    rows = [(x, y, 700 - 0.1 * x - 0.2 * y) for x, y in ((0, 0), (500, 0), (0, 300), (500, 300), (170, 90))]
    x, y, time = np.array([300.0, 410, 380]), np.array([100.0, 150, 220]), replace(TIME, count=36)
    keys = {"elevations": rows, "free_surface": True, "source_depth": 40, "receiver_depth": 25, "backend": fast}
    survey = gpumva.synthesize_two_way(model, [110.0] * 3, x, time, PEAK, source_y=[140.0] * 3, receiver_y=y, **keys)
    assert survey.receiver_elevation == pytest.approx(675 - 0.1 * x - 0.2 * y)
    source, receivers = np.array([110, 140, survey.source_elevation[0]]), np.c_[x, y, survey.receiver_elevation]
    image = source + 2 * 40 * np.array([0.1, 0.2, 1]) / 1.05
    paths = ((sign, np.linalg.norm(receivers - at, axis=1)) for sign, at in ((1, source), (-1, image)))
    assert difference(survey.samples, arrivals(*paths, dimensions=3)[:, : time.count]) < 0.05


def test_windows_leave_the_records_as_they_are(fast, monkeypatch):
    z, x = 15.0 * np.arange(30)[:, None], 15.0 * np.arange(500)
    velocity = 2000 + 2 * z + 600 * (z > 120) * (np.sin(x / 170) > 0.5)  # its walls reflect from beyond the spread
    survey = Model.from_array(velocity, 15), *spread([1500, 1600, 5000], np.array([60.0, 200])), TIME, PEAK
    found, chosen = [], two_way.windows
    monkeypatch.setattr(two_way, "windows", lambda *given: found.extend(chosen(*given)) or found)
    in_windows = gpumva.synthesize_two_way(*survey, backend=fast).samples
    assert len(found) == 2 and all(len(x[window.columns]) < len(x) / 2 for window in found)
    monkeypatch.setattr(two_way, "windows", lambda *_: [Window(np.arange(6), (slice(None),))])
    whole = gpumva.synthesize_two_way(*survey, backend=fast).samples
    assert difference(in_windows, whole) < 0.003
    assert difference(in_windows[:, 35:], whole[:, 35:]) < 0.03


def test_the_longest_path_is_that_of_a_head_wave():
    model = Profile((0, 300, 300), (2000, 2000, 4000)).on(Grid(Axis(200, 2.0), Axis(2, 1.0)))
    exact = 4000 * (1 - 600 * (2000**-2 - 4000**-2) ** 0.5)
    assert exact <= longest_path(model, 0, 1.0) < 1.01 * exact
    assert longest_path(model, 0, 0.3) == pytest.approx(600)


def test_water_has_its_floor_between_cells_and_its_own_density():
    grid = Grid(Axis(30, 10.0), Axis(2, 1.0))
    sea = Profile((0, 133, 133), (1490, 1492, 2000)).on(grid)
    assert water_depth(sea) == pytest.approx(133, abs=0.4)
    assert gardner_density(sea.velocity, water_share(sea))[[0, 12, 14], 0] == pytest.approx(
        [1000, 1000, 310 * 2000**0.25]
    )
    assert not water_depth(Profile((0, 300), (1500, 1700)).on(grid)).any()


def test_elevations_on_a_lattice_come_in_any_order_and_scattered_ones_leave_no_cliff():
    model = Profile.constant(SPEED).on(Grid.of(*[Axis(3, 300.0)] * 3))
    ground, datum = ground_from([(100, 0, 10), (0, 50, 20), (0, 0, 0), (100, 50, 70)], model)
    assert datum - ground.depths(np.array([50, 100]), np.array([25, 0]))[0] == pytest.approx([25, 10])
    ground, _ = ground_from([(0, 0, 0), (600, 100, 90), (100, 600, 0)], model)
    assert max(np.abs(np.diff(ground.source, axis=axis)).max() for axis in (0, 1)) < 3


def test_the_headers_have_the_depths_and_nodes_lie_on_the_floor(tmp_path):
    keys = f'{SEA}free_surface = true\nsource_depth = 6\nreceiver_depth = "floor"\ndensity = "gardner"'
    assert main(["model", str(job(tmp_path, keys)), "--memory", "1GiB"]) == 0
    with segyio.open(tmp_path / "job.sgy", ignore_geometry=True) as file:
        assert [file.header[0][byte] for byte in (45, 49, 69)] == [0, 600, -100]
    survey = gpumva.read_segy(tmp_path / "job.sgy")
    assert survey.elevations[:, 0] == pytest.approx([-6, -130], abs=0.5)
    first_break = (np.abs(survey.samples[0]) > 0.1 * np.abs(survey.samples[0]).max()).argmax() * survey.time.step
    assert first_break == pytest.approx(np.hypot(50, 124) / 1500, abs=0.02)  # an air gun begins at the shot


def test_statics_delay_each_station_and_noise_follows_the_reflections(fast):
    survey = LINE, *spread([300, 400], np.array([100.0, 200, 300])), TIME, PEAK
    keys = {"elevations": [(0, 50), (1200, 80)], "reflectors": [400.0], "backend": fast}
    clean, late, noisy = (
        gpumva.synthesize_two_way(*survey, **keys, **more) for more in ({}, {"statics": 0.01}, {"noise": 0.5})
    )
    spectra = np.fft.rfft(late.samples, 125) / np.fft.rfft(clean.samples, 125)
    delays = (-np.angle(spectra[:, PEAK]) / (2 * np.pi * PEAK)).reshape(2, 3)
    assert delays.std() > 0.003
    assert delays[0, 1] - delays[1, 0] == pytest.approx(delays[0, 2] - delays[1, 1], abs=5e-4)
    behind = TIME.values > clean.offset[:, None] / SPEED + 2 / PEAK
    assert (noisy.samples - clean.samples).std() == pytest.approx(0.5 * clean.samples[behind].std(), rel=0.05)


def test_density_and_q_come_as_numbers_rows_or_files(tmp_path):
    (tmp_path / "log.csv").write_text("depth,vp,rho,q\n0,2000,1900,30\n400,2000,2300,70\n")
    for keys in ('density = "log.csv"\nq = "log.csv"', "density = [[0, 1900], [400, 2300]]\nq = [[0, 30], [400, 70]]"):
        model = Config(job(tmp_path, f"velocity = 2000\n{keys}")).synthetic_survey()[0]
        row = model.grid.z.nearest(np.array(200.0))
        assert [model.fields[name][row, 0] for name in ("density", "q")] == pytest.approx([2100, 50], rel=0.01)
    np.save(tmp_path / "rho.npy", np.tile(2000 + 300 * (np.arange(60) >= 25), (41, 1)))
    path = job(tmp_path, 'velocity = 2000\ndensity = "rho.npy"\nq = 50')
    path.write_text(path.read_text().replace("depth = 400", 'depth = 400\nspacing = 10\naxes = "zx"'))
    model = Config(path).synthetic_survey()[0]
    assert np.interp([230, 260], model.grid.x.values, model.fields["density"][5]) == pytest.approx([2000, 2300])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (f'{SEA}waves = "one-way"\nq = 50', "one-way waves cannot take synthetic.q"),
        ('velocity = 2000\nwaves = "two-way"', "no contrasts"),
        (f"{SEA}q = 50\nepsilon = 0.05\ndelta = 0.1", "epsilon below delta"),
        (f"{SEA}density = 2.2", "in kg/m3"),
        (f'{SEA}q = "gardner"', "a rule for synthetic.density"),
        (f"{SEA}source_depth = 900", "ends at"),
        (f"{SEA}source_depth = 0\nfree_surface = true", "on or above the free surface"),
        (f'{SEA}receiver_depth = "bottom"', 'or "floor"'),
        ('velocity = [[0, 2000], [400, 2400]]\nreceiver_depth = "floor"', "need water"),
        (f"{SEA}q = 50\nstatics = 0.01", "only land records"),
        (f"{SEA}q = 50\nelevations = [[0, 0, 5], [9, 9, 5]]", r"all be \[x, elevation\]"),
        (
            f'{SEA}q = 50\nshots_y = [0, 0, 1]\noffsets_y = [0, 9000, 900]\n[resources]\nmemory = "300 MiB"',
            "would need",
        ),
    ],
)
def test_keys_that_do_not_fit_are_refused(fast, tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        gpumva.run_model(job(tmp_path, keys), backend=fast)


def test_elastic_nodes_see_no_shear_in_the_water(fast, tmp_path):
    """So the direct wave is the acoustic one, and the floor moves away from the gun as the pressure rises."""
    keys = f'{SEA}free_surface = true\nreceiver_depth = "floor"\ndensity = "gardner"\n'
    pressure = gpumva.read_segy(gpumva.run_model(job(tmp_path, keys, "acoustic"), backend=fast))
    path = job(tmp_path, f"{keys}velocity_s = 900")
    path.write_text(path.read_text().replace('path = "job.sgy"', 'z = "z.sgy"\nx = "x.sgy"'))
    down = gpumva.read_segy(gpumva.run_model(path, backend=fast))
    assert np.array_equal(down.elevations, pressure.elevations)
    assert np.corrcoef(down.samples[0, :28], pressure.samples[0, :28])[0, 1] > 0.95


def test_finer_cells_for_reflectors_lay_no_mud_on_the_seabed():
    grid = Grid(Axis(41, 10.0), Axis(2, 100.0))
    is_water = np.tile(grid.z.values[:, None] < 125, 2)
    sea = Model(np.where(is_water, 1500, 2100), grid, fields={"vs": np.where(is_water, 0, 900)})
    model = Earth(sea, True, None, (300,)).part((slice(None),), PEAK, 1e9).model
    below = model.grid.z.values > 125
    assert model.grid.z.step < 5
    assert model.fields["vs"][:, 0] == pytest.approx(900 * below)
    assert model.velocity[:, 0] == pytest.approx(1500 + 600 * below)


def test_elastic_land_records_have_rayleigh_waves(fast):
    x, time, vs = np.array([500.0, 800]), Axis(110, 0.008), SPEED / 3**0.5
    survey = LINE, Profile.constant(vs), [200.0] * 2, x, time, 7
    level, sloping = (
        gpumva.synthesize_elastic(*survey, free_surface=True, elevations=rows, backend=fast)[0].samples
        for rows in ([(0, 80)], [(0, 0), (1200, 120)])
    )
    near, far = np.fft.rfft(level, 4 * time.count)
    delay = np.fft.irfft(far * near.conj(), 80 * time.count).argmax() * time.step / 20
    assert 300 / delay == pytest.approx(0.9194 * vs, rel=0.005)
    assert np.abs(sloping[1, time.values < 0.45]).max() < 0.3 * np.abs(sloping[1]).max()  # the P wave is the weaker


def test_a_run_names_the_density_that_it_does_not_use(fast, caplog):
    survey = gpumva.synthesize(
        LINE, *spread([300, 400], np.arange(50.0, 500, 50)), TIME, PEAK, reflectors=(300,), backend=fast
    )
    gpumva.estimate(survey, replace(LINE, fields={"density": LINE.velocity}), backend=fast)
    assert "only modelling takes density" in caplog.text
