"""Layer stripping and gridded tomography by beams, on one component and on two."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray
from analytic import event_depth, flat_layers, small_survey, spread

import gpumva
from gpumva import Axis, InputError, Model, Pick, Profile
from gpumva.cli import main

BEAM = {"inversion": {"method": "beam"}}


@pytest.fixture(scope="module")
def job(fast, tmp_path_factory):
    config = Path(
        shutil.copy(Path(__file__).parents[2] / "configs" / "converted_waves.toml", tmp_path_factory.mktemp("job"))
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


def test_auto_takes_beams_for_two_components_and_a_grid_finds_both_velocities(fast, job, tmp_path):
    z, x = (gpumva.read_segy(job.parent / "out" / f"converted_waves_{name}.sgy") for name in "zx")
    vp, vs = Profile((0, 1000), (2300, 2900), 1000), Profile((0, 1000), (1250, 1650), 1000)
    keys = {"parameterisation": "grid", "band": (5, 22), "stage_iterations": 2, "smoothing": [(120, 250)] * 2}
    keys |= {"survey_x": x, "initial_s": vs, "backend": fast, "directory": tmp_path}

    def killed(iterate):
        raise TimeoutError

    with pytest.raises(TimeoutError):
        gpumva.invert(z, vp, callback=killed, **keys)
    result = gpumva.invert(z, vp, resume=True, **keys)
    assert np.array_equal(gpumva.read_result(tmp_path / "result.h5").velocity, result.velocity)
    assert [method.method for method in result.methods] == ["beam"] and "horizons" not in result.datasets
    above, column = result.grid.z.values < 820, round(result.grid.x.index(900))
    for velocity, true in ((result.velocity, (2500, 2900)), (result.datasets["velocity_s"].values, (1400, 1700))):
        assert 820 * np.mean(1 / velocity[above, column]) == pytest.approx(420 / true[0] + 400 / true[1], rel=0.02)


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
        ({"survey_x": X.select(slice(100, None))}, "z.sgy and x.sgy have 777 and 677 traces"),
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
