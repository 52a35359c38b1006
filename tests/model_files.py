"""Writes a section or a cube in each form that other programs do. `values` are stored with the last axis fastest."""

from typing import NamedTuple

import h5py
import numpy as np
from scipy import io
from seismic_files import write

from gpumva import Axis, Survey

LABELS = {"z": "Depth", "x": "Distance", "y": "Y"}


class Saved(NamedTuple):
    values: np.ndarray
    order: str  # such as "xz" or "zyx"
    z: np.ndarray
    x: np.ndarray
    units: dict  # the spellings that the file states, by "v" and by axis; or none
    y: np.ndarray | None = None

    @property
    def axes(self):
        return [(name, getattr(self, name)) for name in self.order]

    def heading(self, name, word):
        return f"{word} ({self.units[name]})" if self.units else word


def npy(path, saved):
    with path.open("wb") as file:
        np.save(file, saved.values)


def npz(path, saved):
    with path.open("wb") as file:
        np.savez_compressed(file, vp=saved.values, **{"units": saved.units["v"]} if saved.units else {})


def mat(path, saved):
    io.savemat(path, {"model": {"vp": saved.values, "name": "line 7"}}, appendmat=False)


def mat73(path, saved):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["vp"] = saved.values.T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def hdf5(path, saved):
    with h5py.File(path, "w") as file:
        file["vp"] = saved.values
        for dimension, (name, places) in zip(file["vp"].dims, saved.axes, strict=True):
            file[name] = places
            file[name].make_scale(name)
            dimension.attach_scale(file[name])
        for name, unit in saved.units.items():
            file["vp" if name == "v" else name].attrs["units"] = unit


def netcdf3(path, saved):
    """Packed."""
    with io.netcdf_file(path, "w") as file:
        for name, places in saved.axes:
            file.createDimension(name, len(places))
            file.createVariable(name, "d", (name,))[:] = places
        variable, low, scale = (
            file.createVariable("vp", "i", tuple(saved.order)),
            saved.values.min(),
            saved.values.max() / 1e8,
        )
        variable[:] = np.rint((saved.values - low) / scale)
        variable.scale_factor, variable.add_offset = np.float64(scale), np.float64(low)
        for name, unit in saved.units.items():
            file.variables["vp" if name == "v" else name].units = unit.encode()


def rsf(path, saved):
    header = ""
    for number, (name, places) in enumerate(saved.axes[::-1], 1):
        header += f"n{number}={len(places)} o{number}={places[0]} d{number}={places[1] - places[0]} "
        if saved.units:
            header += f'label{number}={LABELS[name]} unit{number}="{saved.units[name]}" '
    header += f'unit="{saved.units["v"]}"' if saved.units else ""
    path.write_bytes(header.encode() + b"\n\x0c\x0c\x04" + saved.values.astype("f4").tobytes())


def segy(path, saved, code=5):
    traces = saved.values.reshape(-1, saved.values.shape[-1])
    nowhere = np.zeros(len(traces))
    write(path, Survey(traces, Axis(traces.shape[1], 0.004), nowhere, nowhere), code=code, su=path.suffix == ".su")


def raw(path, saved):
    saved.values.astype(">f4").tofile(path)


def fortran(path, saved, rows=False):
    with io.FortranFile(path, "w") as file:
        for record in saved.values.reshape(-1, saved.values.shape[-1]) if rows else [saved.values.ravel()]:
            file.write_record(record)


def matrix(path, saved):
    header = f"velocity in {saved.units['v']}" if saved.units else ""
    np.savetxt(path, saved.values.reshape(-1, saved.values.shape[-1]), header=header, encoding="utf-8")


def rows(path, saved):
    places = np.meshgrid(*(places for _, places in saved.axes), indexing="ij")
    header = ",".join([*(saved.heading(name, name) for name in saved.order), saved.heading("v", "vp")])
    table = np.stack([*places, saved.values], -1).reshape(saved.values.size, -1)
    np.savetxt(path, table, "%.10g", ",", header=header, encoding="utf-8")


WRITERS = {
    "a.npy": npy,
    "a.npz": npz,
    "a.mat": mat,
    "v73.mat": mat73,
    "a.h5": hdf5,
    "a.nc": netcdf3,
    "a.rsf": rsf,
    "a.sgy": segy,
    "ibm.sgy": lambda path, saved: segy(path, saved, code=1),
    "a.su": segy,
    "a.bin": raw,
    "whole.dat": fortran,
    "rows.dat": lambda path, saved: fortran(path, saved, rows=True),
    "a.txt": matrix,
    "rows.csv": rows,
}
