"""Two components: elastic synthetics, their separation, and layer stripping from the shipped config."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray
from analytic import arrivals, event_depth, flat_layers, small_survey, spread
from scipy.special import hankel2
from test_kernels import compiled  # noqa: F401

import gpumva
from gpumva import Axis, Grid, InputError, Model, Pick, Profile, Survey
from gpumva.cli import main
from gpumva.conditioning import Conditioning
from gpumva.methods.beam.layers import Column
from gpumva.separation import separate

BEAM = {"inversion": {"method": "beam"}}


def uniform(velocity, depth=200, width=1200):
    return Profile.constant(velocity).on(Grid(Axis(3, depth / 2), Axis(3, width / 2)))


def test_the_elastic_direct_wave_is_that_of_an_explosion(fast):
    time, receiver_x = Axis(150, 0.004), np.array([511.0, 803.0])
    z, x = gpumva.synthesize_elastic(uniform(2500), uniform(1400), [103.0] * 2, receiver_x, time, 12, backend=fast)
    f = np.fft.rfftfreq(1024, time.step)[1:]
    spectra = 1j * f**3 * np.exp(-((f / 12) ** 2)) * hankel2(1, 2 * np.pi * f / 2500 * (receiver_x[:, None] - 103))
    exact = np.fft.irfft(np.pad(spectra, ((0, 0), (1, 0))))[:, : time.count]
    assert np.abs(x.samples - exact / np.abs(exact).max()).max() < 0.03
    assert np.abs(z.samples).max() < 0.02


def test_the_elastic_kernel_agrees_with_numpy(compiled, double):  # noqa: F811
    vp = Profile((0, 90, 90), (2000, 2000, 2600)).on(Grid(Axis(17, 10.0), Axis(3, 150.0)))
    survey = (
        vp,
        replace(vp, velocity=vp.velocity / 1.7),
        *spread([40, 111], np.array([35.0, 150])),
        Axis(30, 0.01),
        12,
    )
    for ours, theirs in zip(*(gpumva.synthesize_elastic(*survey, backend=b) for b in (compiled, double)), strict=True):
        assert np.abs(ours.samples - theirs.samples).max() < 1e-4 * np.abs(theirs.samples).max()


def test_separation_follows_each_waves_own_direction():
    time, geometry = Axis(250, 0.004), spread([0], np.arange(-600, 601, 10))
    offset, vp, vs = geometry[1], 2400, 1200
    p, s = (arrivals(time, [np.hypot(offset, z) / v], 15) for z, v in ((1000, vp), (800, vs)))
    a, b = (np.arctan(offset / z)[:, None] for z in (1000, 800))
    z, x = (Survey(u, time, *geometry) for u in (s * np.sin(b) - p * np.cos(a), p * np.sin(a) + s * np.cos(b)))
    found = separate(z, x, Conditioning(0, 0, (3, 42), 0, 0, False), [vp], [vs])
    for ours, exact in zip(found, (p, s), strict=True):
        error = (ours.samples * np.abs(z.samples).max() - exact)[15:-15]
        assert np.linalg.norm(error) < 0.06 * np.linalg.norm(exact)


def test_the_residual_moveout_of_ps_is_that_of_ray_tracing():
    """With vs 5 % slow, r is -0.0436 and not the -0.0666 of the paper's eqs. 19 and 20."""
    column = Column(np.zeros((0, 1)), np.array([[[2400.0]], [[0.95 * 1200]]]), converted=True)
    assert column.flattening_velocity(np.array([800.0]), np.array([-0.0436]), np.array([100.0])) == pytest.approx(
        1200, rel=1e-3
    )
    depth = column.with_velocity(1200).depth_in(column, 800.0)
    assert column.matching_velocity(depth, 800.0) == pytest.approx(1200)


@pytest.fixture(scope="module")
def job(fast, tmp_path_factory):
    config = Path(
        shutil.copy(Path(__file__).parents[1] / "configs" / "converted_waves.toml", tmp_path_factory.mktemp("job"))
    )
    assert main(["model", str(config)]) == 0
    return config


def layer_velocities(result, velocity, depths):
    return velocity[np.rint(result.grid.z.index(np.array(depths))).astype(int), round(result.grid.x.index(900))]


@pytest.mark.draws
def test_layer_stripping_finds_both_velocities_and_takes_its_picks_back(fast, job):
    result, out = gpumva.run_invert(job, backend=fast), job.parent / "out" / "converted_waves"
    vs, column = result.datasets["velocity_s"].values, round(result.grid.x.index(900))
    assert layer_velocities(result, result.velocity, [200, 620]) == pytest.approx([2500, 2900], rel=0.01)
    assert layer_velocities(result, vs, [200, 620]) == pytest.approx([1400, 1700], rel=0.016)
    assert result.datasets["horizons"].values[:, column] == pytest.approx([420, 820], abs=10)
    for base in (420, 820):
        near = np.abs(result.grid.z.values - base) < 150
        pp, ps = (
            event_depth(image[:, column] * near, result.grid.z)
            for image in (result.image, result.datasets["image_ps"].values)
        )
        assert pp == pytest.approx(ps, abs=10)
    assert gpumva.read_result(out / "result.h5").picks == result.picks
    for group, name, axes in (
        ("/", "velocity_s", "z x"),
        ("spectra", "semblance_ps", "r z x"),
        ("picks", "wave", "pick"),
    ):
        with xarray.open_dataset(out / "result.h5", group=group, engine="h5netcdf") as file:
            assert file[name].dims == tuple(axes.split())

    picks = gpumva.read_picks(out / "layer_picks.csv")
    edited = [p._replace(velocity=1.05 * p.velocity) if (p.layer, p.wave) == (2, "ps") else p for p in picks]
    gpumva.write_picks(job.parent / "edited.csv", edited)
    job.write_text(job.read_text().replace("[model]", '[model]\npicks = "edited.csv"'))
    again = gpumva.run_invert(job, overwrite=True, backend=fast)
    assert layer_velocities(again, again.velocity, [200, 620]) == pytest.approx(
        layer_velocities(result, result.velocity, [200, 620]), rel=1e-3
    )
    expected = layer_velocities(result, vs, [200, 620]) * [1, 1.05]
    assert layer_velocities(again, again.datasets["velocity_s"].values, [200, 620]) == pytest.approx(expected, rel=1e-3)


THREE_LAYERS = flat_layers(
    *spread(np.arange(0, 1801, 60), np.arange(0, 901, 60)), [400, 700, 1000], [2000, 2300, 2700], Axis(150, 0.008), 13
)


def test_one_component_gives_pp_alone_and_resumes_bit_for_bit(fast, tmp_path):
    def run(cap=None, **options):
        settings = {"inversion": {"method": "beam", "iterations": cap}}
        return gpumva.invert(THREE_LAYERS, Profile((0,), (2250,), 1300), settings, backend=fast, **options)

    whole = run()
    assert layer_velocities(whole, whole.velocity, [200, 550, 850]) == pytest.approx([2000, 2300, 2700], rel=0.01)
    assert "velocity_s" not in whole.datasets
    run(3, directory=tmp_path)
    assert np.array_equal(run(directory=tmp_path, resume=True).velocity, whole.velocity)


def test_a_horizon_chooses_the_reflector(fast):
    start = Profile((0,), (2250,), 1300)
    result = gpumva.invert(THREE_LAYERS, start, BEAM, picks=[Pick(1, 900.0, 670.0)], backend=fast)
    assert result.datasets["horizons"].values[:, round(result.grid.x.index(900))] == pytest.approx([700], abs=15)
    with pytest.raises(InputError, match="near the horizon of layer 1, at about 150 m"):
        gpumva.invert(THREE_LAYERS, start, BEAM, picks=[Pick(1, 900.0, 150.0)], backend=fast)


def test_noise_has_no_layers(fast):
    noise = replace(THREE_LAYERS, samples=np.random.default_rng(0).standard_normal(THREE_LAYERS.samples.shape))
    with pytest.raises(InputError, match="no continuous reflector"):
        gpumva.invert(noise, Profile((0,), (2250,), 1300), BEAM | {"processing": {"band": (5, 28)}}, backend=fast)


Z = replace(small_survey(), name="z.sgy")
X = replace(Z, samples=-Z.samples, name="x.sgy")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"survey_x": X.select(slice(1, None))}, "z.sgy and x.sgy have 777 and 776 traces"),
        (
            {"survey_x": replace(X, receiver_x=X.receiver_x + 5)},
            "receiver position of 777 traces, first at -720 and -715",
        ),
        ({"survey_x": replace(X, time=Axis(130, 0.004))}, "0.008 s from 0 s and 130 samples of 0.004 s"),
        ({"survey_x": Z}, "the same samples"),
        ({"survey_x": X, "initial_s": 2000}, "vs must be below vp"),
        (
            {"survey_x": X, "initial_s": Model.from_array(np.linspace([900] * 2, [2100] * 2), (10, 3000), -800)},
            "vs must be below vp, but at a depth of 4",
        ),
    ],
)
def test_bad_components_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        gpumva.invert(Z, 2000, BEAM, **options)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "needs layer, x, depth"),
        ("layer,x,z\n1,0,5", "needs layer, x, depth"),
        ("layer,x,depth\n1,0", "line 2: .* is missing"),
        ("layer,x,depth\n\n1,0,deep", "line 3: 'deep' is missing or not a number"),
        ("layer,x,depth\n1,0,-5", "line 2: x must be finite and depth positive"),
        ("layer,x,depth,velocity\n1,0,500,2.4", "line 2: velocity must be in m/s"),
        ("layer,x,depth\n2,0,500", r"layers \[2\]"),
        ("layer,x,depth,wave\n1,0,500,ps", "a ps pick needs a velocity"),
    ],
)
def test_bad_picks_are_refused(tmp_path, text, words):
    (tmp_path / "picks.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        gpumva.read_picks(tmp_path / "picks.csv")


def test_picks_as_a_spreadsheet_saves_them(tmp_path):
    (tmp_path / "picks.csv").write_bytes("\ufeffX; Layer ;Depth;Velocity\r\n# note\r\n10;1;500;\r\n;;;\r\n".encode())
    assert gpumva.read_picks(tmp_path / "picks.csv") == (Pick(1, 10.0, 500.0),)
