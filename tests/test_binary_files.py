import gzip
import pickle
import zipfile

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import multibody_pl as mb

VALUES = np.random.default_rng(0).normal(size=(20, 6)).view(complex)


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[f"run/{name}"] = array


def save_matlab_73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = np.atleast_2d(array).T.copy()
            file[name] = (
                stored.view([("real", float), ("imag", float)])
                if stored.dtype == complex
                else stored
            )
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
        file["note"] = np.full((5, 4), 97, np.uint16)
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


WRITERS = {
    "data.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "data.mat": savemat,
    "version4.mat": lambda path, arrays: savemat(path, arrays, format="4"),
    "structure.mat": lambda path, arrays: savemat(path, {"run": arrays, "note": "text"}),
    "version73.mat": save_matlab_73,
    "data.h5": save_hdf5,
}


def packed(path, packing):
    if packing == "gz":
        (path := path.with_name(path.name + ".gz")).write_bytes(
            gzip.compress(path.with_suffix("").read_bytes())
        )
    elif packing == "zip":
        with zipfile.ZipFile(path.with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(path, path.name)
        path = path.with_suffix(".zip")
    return path


@pytest.mark.parametrize("packing", [None, "gz", "zip"])
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_values(tmp_path, name, packing):
    series = np.arange(1.0, 21)
    WRITERS[name](tmp_path / name, {"modes": VALUES, "series": series, "rate": np.array(4.0)})
    path = packed(tmp_path / name, packing)
    assert np.array_equal(mb.read_samples(path).values, VALUES)
    assert np.array_equal(mb.read_samples(path, key="modes", counts="series").weights, series)
    assert np.array_equal(mb.read_signal(path, key="series"), series)
    with pytest.raises(ValueError, match="no array 'other'.*modes"):
        mb.read_samples(path, key="other")


@pytest.mark.parametrize("packing", [None, "gz", "zip"])
def test_npy_files_in_fortran_order_and_transposed(tmp_path, packing):
    np.save(tmp_path / "data.npy", VALUES.T.astype(">c16"))
    samples = mb.read_samples(packed(tmp_path / "data.npy", packing), transpose=True, temperature=2)
    assert np.array_equal(samples.values, VALUES)
    assert samples.temperature == 2


def test_a_choice_of_arrays_is_not_guessed(tmp_path):
    np.savez(tmp_path / "two.npz", before=VALUES, after=VALUES[:10])
    with pytest.raises(ValueError, match=r"ambiguous.*'before' \(20, 3\), 'after' \(10, 3\)"):
        mb.read_samples(tmp_path / "two.npz")


def test_packed_netcdf_numbers_are_unpacked(tmp_path):
    with h5py.File(tmp_path / "buoy.nc", "w") as file:
        file["height"] = np.array([10, -999, 30], np.int16)
        file["height"].attrs.update(scale_factor=0.5, _FillValue=-999)
    assert np.array_equal(mb.read_signal(tmp_path / "buoy.nc"), [5, np.nan, 15], equal_nan=True)


def test_no_pickle_is_loaded(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([[{}, {}], [{}, {}]]))
    np.savez(tmp_path / "objects.npz", a=np.array([[{}, {}], [{}, {}]]))
    (tmp_path / "plain.pkl").write_bytes(pickle.dumps(VALUES))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="pickle"):
            mb.read_samples(path)


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_was_cut_short_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name, {"modes": VALUES})
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(ValueError, match=f"Cannot read {name}"):
        mb.read_samples(path)


def test_signals_in_text(tmp_path):
    path = tmp_path / "signal.csv"
    for text, expected in [
        ("0.5\n1.5\n-2\n", [0.5, 1.5, -2]),
        ("0.5,1.5,-2\n", [0.5, 1.5, -2]),
        ("t;height\n0;0,5\n0,1;1,5\n0,2;-2\n", [0.5, 1.5, -2]),
        ("re,im\n1,2\n3,4\n5,1\n", [1 + 2j, 3 + 4j, 5 + 1j]),
    ]:
        path.write_text(text)
        assert mb.read_signal(path).tolist() == expected
    path.write_text("0,5\n1,5\n-2,25\n")
    with pytest.raises(ValueError, match="column=.*decimal="):
        mb.read_signal(path)
    assert mb.read_signal(path, decimal=",").tolist() == [0.5, 1.5, -2.25]


@pytest.mark.filterwarnings("ignore:The graph is ambiguous")  # among its weakest pairs
def test_the_annealers_wiring_is_recovered_from_its_zip(public_data):
    import networkx as nx

    samples = mb.read_samples(public_data / "quantum_annealer/dwave_samples.zip", counts=0)
    assert (len(samples), samples.n_sites, samples.n_samples) == (252_310, 62, 500_000)
    couplings = mb.infer(samples, mb.Candidates((1, 2))).model.couplings
    chip = nx.Graph([term for term, J in couplings.items() if len(term) == 2 and abs(J) > 0.3])
    assert chip.number_of_edges() == 140
    assert nx.is_bipartite(chip)
    assert max(degree for _, degree in chip.degree) <= 6
