"""Binary formats, and real instruments' files."""

import pickle

import h5py
import nptdms
import numpy as np
import pytest
import scipy.io
import tifffile
from astropy.io import fits

import phaseless as pl


def write_hdf5(path, array):
    with h5py.File(path, "w") as file:
        file["scan/power"], file["scan/rate"], file["note"] = array, 1e3, "text"


def write_mat73(path, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["power"] = np.atleast_2d(array).T
        file["label"] = np.array([[72], [105]], np.uint16)
        file["power"].attrs["MATLAB_class"] = np.bytes_("double")
        file["label"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_tdms(path, array):
    with nptdms.TdmsWriter(path) as file:
        channels = {"Time": np.arange(len(array)) / 9, "power": array}
        file.write_segment([nptdms.ChannelObject("scan", *each) for each in channels.items()])


WRITERS = {
    "a.npy": np.save,
    "a.npz": lambda path, array: np.savez_compressed(path, power=array, rate=5),
    "a.mat": lambda path, array: scipy.io.savemat(path, {"power": array, "rate": 5, "who": "me"}),
    "struct.mat": lambda path, array: scipy.io.savemat(path, {"scan": {"power": array, "rate": 5}}),
    "v73.mat": write_mat73,
    "a.H5": write_hdf5,
    "a.fits": fits.writeto,
}


@pytest.mark.parametrize("name", [*WRITERS, "a.tdms"])
def test_a_series(tmp_path, name, rng):
    series = rng.random(40)
    WRITERS.get(name, write_tdms)(tmp_path / name, series)
    np.testing.assert_array_equal(pl.read_trace(tmp_path / name), series)


@pytest.mark.parametrize("name", WRITERS)
def test_scenes_masks_and_tables_keep_their_orientation(tmp_path, name, rng):
    array = np.column_stack([np.arange(30) / 7, rng.random(30)])
    WRITERS[name](tmp_path / name, array)
    np.testing.assert_array_equal(pl.read_scene(tmp_path / name), array)
    np.testing.assert_array_equal(pl.Matrix(tmp_path / name).masks(), array)
    np.testing.assert_array_equal(pl.read_trace(tmp_path / name), array[:, 1])


@pytest.mark.parametrize("name", ["a.tif", "a.fits", "a.npy", "a.H5"])
def test_a_stack_is_summed_over_its_region(tmp_path, name, rng):
    stack = rng.integers(40_000, 60_000, (7, 6, 9), np.uint16)
    stack[2, 1, 3] = stack[4, 0, 0] = 65535
    WRITERS.get(name, tifffile.imwrite)(tmp_path / name, stack)
    expected = np.where(np.arange(7) == 2, np.nan, stack[:, 1:3, 2:8].sum(axis=(1, 2)))
    np.testing.assert_array_equal(pl.read_trace(tmp_path / name, region=(1, 3, 2, 8)), expected)
    with pytest.raises(pl.InputError, match="region's bottom is 7"):
        pl.read_trace(tmp_path / name, region=(1, 7, 2, 8))


def test_one_of_several_arrays_must_be_named(tmp_path, rng):
    a, b = rng.random((2, 20))
    np.savez(tmp_path / "two.npz", a=a, b=b)
    for read in (pl.read_trace, pl.read_scene):
        with pytest.raises(pl.InputError, match="'a', 'b'"):
            read(tmp_path / "two.npz")
    np.testing.assert_array_equal(pl.read_trace(tmp_path / "two.npz", "b"), b)
    np.testing.assert_array_equal(pl.read_scene(f"{tmp_path}/two.npz:a"), a)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "raw.npy", "a.pkl"])
def test_no_pickle_is_loaded(tmp_path, name):
    writers = {"a.npy": np.save, "a.npz": np.savez}
    writers.get(name, lambda path, each: path.write_bytes(pickle.dumps(each)))(
        tmp_path / name, np.array([Trap()])
    )
    for read in (pl.read_trace, pl.read_scene, pl.Matrix):
        with pytest.raises(pl.InputError):
            read(tmp_path / name)


def test_a_small_file_that_claims_a_huge_array_is_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("power", (10**12,), "f8", chunks=(1000,))
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        )
    for name in ("a.h5", "a.npy"):
        with pytest.raises(pl.InputError, match="past the limit"):
            pl.read_trace(tmp_path / name)


@pytest.mark.parametrize("ending", ["npy", "npz", "mat", "h5", "tdms", "tif", "fits"])
def test_a_broken_file_is_refused(tmp_path, ending):
    (tmp_path / f"a.{ending}").write_bytes(bytes(range(256)) * 20)
    with pytest.raises(pl.InputError, match=rf"a\.{ending}: "):
        pl.read_trace(tmp_path / f"a.{ending}")


def test_real_text_files(data):
    folder = data / "lab-files"
    for name, column, expected in [
        (
            "keysight_scope_0.csv",
            "2",
            np.loadtxt(folder / "keysight_scope_0.csv", delimiter=",", skiprows=2)[:, 2],
        ),
        (
            "rigol_sequence.csv",
            None,
            np.loadtxt(folder / "rigol_sequence.csv", delimiter=",", skiprows=2, usecols=1),
        ),
    ]:
        np.testing.assert_array_equal(pl.read_trace(folder / name, column), expected)
    lines = (folder / "labview_decimal_comma.lvm").read_text().replace(",", ".").splitlines()
    trace = pl.read_trace(folder / "labview_decimal_comma.lvm", "excitation")
    np.testing.assert_array_equal(trace, np.loadtxt(lines[-10:])[:, 0])
    for name in ("keysight_scope_0.csv", "labview_decimal_comma.lvm", "ni_daqmx_raw1.tdms"):
        with pytest.raises(pl.InputError, match="--column"):
            pl.read_trace(folder / name)


def test_real_binary_files(data):
    folder = data / "lab-files"
    channel = nptdms.TdmsFile.read(folder / "ni_daqmx_raw1.tdms")["Layer Data"]["Second Chan"]
    scaled = channel.raw_scaler_data[0] * channel.properties["NI_Scale[1]_Linear_Slope"]
    scaled += channel.properties["NI_Scale[1]_Linear_Y_Intercept"]
    np.testing.assert_allclose(pl.read_trace(folder / "ni_daqmx_raw1.tdms", "second chan"), scaled)
    expected = scipy.io.loadmat(folder / "tek_iq_waveform.mat")["IQData"].ravel()
    np.testing.assert_array_equal(pl.read_trace(folder / "tek_iq_waveform.mat"), expected)
