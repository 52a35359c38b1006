"""3D models in HDF5 and SEG-Y."""

import numpy as np
import pytest
import segyio
import xarray

import gpumva
from gpumva import InputError
from gpumva.core.survey import Line
from gpumva.io.segy import write_section

VP = 2000 + np.random.default_rng(0).uniform(0, 500, (5, 4, 6)).round()
PLACE = {"map_origin": (431000.0, 6512000.0), "map_angle": 25.0}
CORNER, ALONG = 431000 + 6512000j, np.exp(1j * np.radians(25))


def read(path, **keys):
    return gpumva.read_model(
        path, gpumva.Survey(np.ones((1, 9)), 0.004, [0], [1], source_y=[0], receiver_y=[0]), **keys
    )


def velocity_at(model, y, x):
    """Of the column at that place in the frame of `PLACE`."""
    place = CORNER + ALONG * complex(x, y)
    x, y = model.line.from_map(np.array(place.real), np.array(place.imag))
    return model.velocity[:, model.grid.y.nearest(y), model.grid.x.nearest(x)]


def foreign_cube(path, text="", skew=0.0, traces=24):
    """Sorted by crossline, with inlines numbered against y, on cells of 30 by 20 m."""
    spec = segyio.spec()
    spec.format, spec.tracecount, spec.samples = 1, traces, 10.0 * np.arange(5)
    with segyio.create(path, spec) as file:
        file.text[0] = segyio.tools.create_text_header({1: text})
        for trace, (column, row) in zip(range(traces), np.ndindex(6, 4), strict=False):
            place = 100 * (CORNER + ALONG * complex(20 * column + skew * row, 30 * row))
            file.header[trace] = {
                189: 200 - 2 * row,
                193: 50 + column,
                71: -100,
                181: round(place.real),
                185: round(place.imag),
            }
            file.trace[trace] = VP[:, row, column].astype("f4")
    return path


def test_a_cube_is_placed_by_its_own_headers(tmp_path):
    model = read(foreign_cube(tmp_path / "vp.sgy"), spacing=10)
    assert [axis.step for axis in model.grid.axes] == pytest.approx([10, 30, 20], abs=0.01)
    assert velocity_at(model, 30, 80) == pytest.approx(VP[:, 1, 4])
    write_section(tmp_path / "ours.sgy", model.velocity, model.grid, model.line, "Velocity in m/s")
    again = read(tmp_path / "ours.sgy")
    assert again.grid.z == model.grid.z and velocity_at(again, 90, 20) == pytest.approx(VP[:, 3, 1])


@pytest.mark.parametrize(
    ("made", "keys", "cause"),
    [
        ({}, {}, "give model.spacing"),
        ({}, PLACE | {"spacing": 10}, "map_origin does not apply, since the file states"),
        ({"text": "RMS VELOCITY IN TIME"}, {"spacing": 10}, "interval velocity in depth"),
        ({"skew": 5}, {"spacing": 10}, "do not lie on a rectangle"),
        ({"traces": 23}, {"spacing": 10}, "do not fill 4 inlines by 6"),
    ],
)
def test_a_cube_that_proves_no_reading_is_refused(tmp_path, made, keys, cause):
    with pytest.raises(InputError, match=cause):
        read(foreign_cube(tmp_path / "vp.sgy", **made), **keys)


def test_hdf5_goes_by_its_coordinates_and_units(tmp_path):
    def saved(**changed):
        axes = {"x": 100 + 20.0 * np.arange(6), "y": 30.0 * np.arange(4), "depth": 10.0 * np.arange(5)} | changed
        cube = xarray.DataArray(VP.T / 1000, axes, tuple(axes), "vp", {"units": "km/s"})
        cube.to_netcdf(tmp_path / "vp.nc", engine="h5netcdf")
        return tmp_path / "vp.nc"

    model = read(saved(), **PLACE)
    assert model.line == Line.at_angle(*PLACE.values()) and velocity_at(model, 60, 120) == pytest.approx(VP[:, 2, 1])
    with pytest.raises(InputError, match=r"give model\.map_origin and"):
        read(saved())
    with pytest.raises(InputError, match="y does not rise in even steps"):
        read(saved(y=np.array([0, 30, 70, 90.0])), **PLACE)
