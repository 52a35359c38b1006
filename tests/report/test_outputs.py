"""What a run hands back, as other programs read it."""

import re
import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import segyio
import xarray
from analytic import small_survey

import gpumva
from gpumva import Axis, Dataset, Grid
from gpumva.core.survey import Line
from gpumva.io.segy import write_azimuth_gathers, write_section
from gpumva.report.cuts import cuts_of, show_field
from gpumva.report.drawing import Sheet, extent, show_amplitude
from gpumva.report.overview import image_in_detail
from gpumva.workflow.session.output import write_outputs

LINE = Line((512_000.0, 6_700_000.0), (0.8, 0.6))


@pytest.fixture(scope="module")
def migrated(fast, tmp_path_factory):
    folder = tmp_path_factory.mktemp("migrated")
    gpumva.write_segy(folder / "<b>&{x}.sgy", replace(small_survey().select(np.r_[:777, 5]), line=LINE))
    (folder / "job.toml").write_text('[data]\npath = "<b>&{x}.sgy"\n[model]\ninitial = [[0, 1900], [850, 2200]]')
    return folder / "out", gpumva.run_migrate(folder / "job.toml", backend=fast)


def test_segyio_and_obspy_read_the_sections_and_gathers(migrated):
    with warnings.catch_warnings(action="ignore"):
        import obspy
    out, result = migrated
    panels = {"velocity": result.velocity[None], "image": result.image[None], "gathers": result.gathers}
    for name, values in panels.items():
        grid = result.gather_grid if name == "gathers" else result.grid
        traces, x = values.transpose(2, 0, 1).reshape(-1, grid.z.count), np.repeat(grid.x.values, len(values))
        with segyio.open(out / f"{name}.sgy") as file:
            assert np.array_equal(file.trace.raw[:], traces)
            assert file.samples == pytest.approx(grid.z.values, rel=1e-4)
            assert name != "gathers" or file.offsets / 100 == pytest.approx(result.angles, abs=0.01)
        stream = obspy.read(out / f"{name}.sgy", "SEGY")
        assert np.array_equal([trace.data for trace in stream], traces)
        assert 1000 * stream[0].stats.delta == pytest.approx(grid.z.step, rel=1e-4)
        header = stream[-1].stats.segy.trace_header
        found = np.array([header[f"{axis}_coordinate_of_ensemble_position_of_this_trace"] for axis in "xy"])
        assert found / -header.scalar_to_be_applied_to_all_coordinates == pytest.approx(
            result.line.to_map(x[-1]), abs=0.01
        )


def test_a_long_depth_step_is_split_to_fit_its_field(tmp_path):
    grid = Grid(Axis(4, 50.5), Axis(2, 10.0))
    write_section(tmp_path / "v.sgy", 2000 + np.outer(grid.z.values, [1, 1]), grid, Line(), "Velocity")
    with segyio.open(tmp_path / "v.sgy", ignore_geometry=True) as file:
        assert file.samples[-1] == pytest.approx(151.5) and file.trace[0] == pytest.approx(2000 + file.samples)


@pytest.mark.parametrize("offsets", [(100, 250.4, 400), (0, 2, 4)])
def test_gathers_by_azimuth_open_as_a_prestack_cube(tmp_path, offsets):
    grid, azimuths = Grid(Axis(5, 10.0), Axis(4, 50.0), y=Axis(2, 40.0)), np.arange(-30, 330, 60)
    gathers = np.random.default_rng(0).standard_normal((3, 6, *grid.shape), np.float32)
    write_azimuth_gathers(tmp_path / "g.sgy", gathers, grid, LINE, np.array(offsets), azimuths)
    with segyio.open(tmp_path / "g.sgy") as file:
        assert np.array_equal(segyio.tools.cube(file), gathers.reshape(18, *grid.shape).transpose(2, 3, 0, 1))
        assert offsets[1] < 6 or file.offsets[::6].tolist() == [100, 250, 400]
        assert file.attributes(233)[:18].tolist() == 3 * [330, 30, 90, 150, 210, 270]
        source, receiver, middle = (
            (file.attributes(byte)[-18:] + 1j * file.attributes(byte + 4)[-18:]) / 100 for byte in (73, 81, 181)
        )
    expected = np.outer(offsets, np.exp(1j * np.radians(azimuths + LINE.angle))).ravel()
    assert receiver - source == pytest.approx(expected, abs=0.02)
    assert (receiver + source) / 2 == pytest.approx(middle, abs=0.02)


def test_the_velocity_of_a_vti_run_says_what_goes_with_it(migrated, tmp_path):
    def header(folder):
        with segyio.open(folder / "velocity.sgy") as file:
            return bytes(file.text[0]).decode()

    out, result = migrated
    fields = dict.fromkeys(("epsilon", "delta"), Dataset(np.full(result.grid.shape, 0.1), ("z", "x")))
    write_outputs(tmp_path, replace(result, datasets=result.datasets | fields), overwrite=False)
    assert "VERTICAL VELOCITY" in header(tmp_path) and "VTI" not in header(out)
    assert "VTI: epsilon.sgy and delta.sgy go with this file" in header(tmp_path)
    write_outputs(tmp_path, result, overwrite=True)
    assert not (tmp_path / "epsilon.sgy").exists() and not (tmp_path / "delta.sgy").exists()


@pytest.mark.parametrize("name", ["velocity.sgy", "result.h5"])
def test_the_velocity_comes_back_as_a_start(migrated, name):
    out, result = migrated
    model = gpumva.read_model(out / name, gpumva.read_segy(out.parent / "<b>&{x}.sgy"))
    assert np.array_equal(model.velocity, result.velocity) and model.grid.z == result.grid.z
    assert model.grid.x.values == pytest.approx(result.grid.x.values, abs=0.02)


def test_every_group_opens_in_xarray(migrated):
    groups = xarray.open_groups(migrated[0] / "result.h5", engine="h5netcdf")
    assert set(groups) == {"/", "/gathers", "/geometry", "/history", "/moveout"}
    for group in groups.values():
        assert all("units" in variable.attrs for variable in group.variables.values())
        assert not any("phony" in str(dimension) for dimension in group.dims)
        group.close()


def test_the_report_is_whole_and_names_stay_text(migrated):
    page = (migrated[0] / "report.html").read_text()
    assert "<b>" not in page and page.count("&lt;b&gt;&amp;{x}.sgy") == 3  # a setting, a warning and its reading
    assert page.index("read as SEG-Y") < page.index("<img")
    assert page.count("src=") == page.count('src="data:image/png') == 5
    assert "href" not in re.sub(r"base64,[\w+/=]+", "", page)  # where any four letters come by chance


@pytest.mark.parametrize("cycles", [30, 250])
def test_an_image_with_more_cycles_than_pixels_is_shown_by_its_envelope_and_then_in_detail(cycles):
    grid = gpumva.Grid(gpumva.Axis(1200, 5.0), gpumva.Axis(40, 25.0))
    image = np.sin(2 * np.pi * cycles * np.linspace(0, 1, 1200))[:, None] * np.linspace(0, 1, 40)
    (axes,) = Sheet(3.6).row(1)
    show_amplitude(axes, image, extent(grid.z.values, grid.x.values))
    assert (axes.images[0].get_array().min() >= 0) == (cycles > 100) == bool(axes.texts)
    assert (image_in_detail(SimpleNamespace(image=image, grid=grid, datasets={})) is not None) == (cycles > 100)


def test_a_constant_volume_has_the_colour_of_its_bar_on_every_cut():
    grid, sheet = Grid(Axis(5, 10.0), Axis(4, 50.0), y=Axis(3, 40.0)), Sheet(4.2)
    velocity = np.full(grid.shape, 2000.0)
    cuts = cuts_of(SimpleNamespace(image=velocity, grid=grid))
    images = show_field(sheet, cuts, velocity, "Velocity", vmin=2000, vmax=2000)
    sheet.colour_bar(images[-1], "m/s")
    assert [image.norm(2000) for image in images] == pytest.approx([0.5] * 3)
