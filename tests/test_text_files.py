"""Text as people save it gives the clean file's result, or a message that names the doubt."""

import gzip
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import multibody_pl as mb

ANGLES = np.random.default_rng(0).uniform(-3, 3, (30, 3)).round(4)
AMPLITUDES = np.random.default_rng(1).normal(size=(30, 4)).round(4).view(complex)
NAMES = ("pump", "signal", "idler")
FRAME = pd.DataFrame(ANGLES, columns=NAMES)
CLEAN, BARE = FRAME.to_csv(index=False), FRAME.to_csv(index=False, header=False)


@pytest.fixture
def read(tmp_path):
    def read(content, variables="rotor", **options):
        path = tmp_path / "data.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return mb.read_samples(path, variables, **options)

    return read


def with_line(text, number, line):
    lines = text.splitlines()
    return "\n".join([*lines[: number - 1], line, *lines[number:]])


NAMED = {
    "clean": CLEAN,
    "semicolons": FRAME.to_csv(index=False, sep=";"),
    "tabs": FRAME.to_csv(index=False, sep="\t"),
    "aligned": FRAME.to_string(index=False),
    "aligned with an index": FRAME.to_string(),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "decimal commas and spaces": FRAME.to_csv(index=False, sep=" ", decimal=","),
    "decimal commas and tabs": FRAME.to_csv(sep="\t", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "all quoted": FRAME.to_csv(index=False, quoting=1),
    "index": FRAME.to_csv(),
    "shuffled index": FRAME.set_axis(np.arange(30) * 7 % 30).to_csv(),
    "index of dates": FRAME.set_axis(pd.date_range("2020", periods=30)).to_csv(),
    "index saved twice": FRAME.reset_index(names="Unnamed: 0").to_csv(),
    "times": FRAME.set_axis(np.arange(30) / 8).rename_axis("time (s)").to_csv(),
    "R's row names": FRAME.set_axis(range(1, 31)).to_csv(sep=" ", index_label=False, quoting=2),
    "title": "Run 7, 3 March 2021\n\n" + CLEAN,
    "padded title": "Run 7,,\n,,\n" + CLEAN,
    "separator line": "sep=;\n" + FRAME.to_csv(index=False, sep=";"),
    "units": with_line(CLEAN, 1, "pump,signal,idler\nrad,rad,rad"),
    "NumPy's header": "# made today\n# " + FRAME.to_csv(index=False, sep=" "),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n", 5) + "\n \n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "Windows": CLEAN.replace("\n", "\r\n"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "gzip": gzip.compress(CLEAN.encode()),
    **{code: CLEAN.encode(code) for code in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]},
    "a title in a code page": ("Mesuré à 20 °C\n" + CLEAN).encode("cp1252"),
}
UNNAMED = {
    "bare": BARE,
    "byte-order mark": BARE.encode("utf-8-sig"),
    "title": "Phases of run 7\n" + BARE,
    "index": FRAME.to_csv(header=False),
    "pandas' own header": pd.DataFrame(ANGLES).to_csv(index=False),
    "pandas' own header and index": pd.DataFrame(ANGLES).to_csv(),
    "decimal commas": FRAME.to_csv(index=False, header=False, sep=";", decimal=","),
}


@pytest.mark.parametrize(("cases", "case"), [(c, k) for c in (NAMED, UNNAMED) for k in c])
def test_every_spelling_gives_the_clean_result(read, cases, case):
    samples = read(cases[case])
    assert np.array_equal(samples.values, np.exp(1j * ANGLES))
    assert samples.names == (NAMES if cases is NAMED else None)


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("form", ["{}{:+}j", "({}{:+}j)", "{}{:+}i", "{} + {}i", " ({:e}{:+e}j)"])
def test_complex_numbers(read, form, delimiter):
    rows = [delimiter.join(form.format(z.real, z.imag) for z in row) for row in AMPLITUDES]
    samples = read("\n".join([delimiter.join("ij"), *rows]), None)
    assert np.array_equal(samples.values, AMPLITUDES)
    assert (samples.variables, samples.names) == ("phasor", ("i", "j"))


@pytest.mark.parametrize(
    "header",
    ["a_re,a_im,b_re,b_im", "Re(a),Im(a),Re(b),Im(b)", "a.real,a.imag,b.real,b.imag",
     "re_a,im_a,re_b,im_b", "a (real),a (imag),b (real),b (imag)", "aRe,aIm,bRe,bIm"],
)  # fmt: skip
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [0, 2, 1, 3], [1, 0, 3, 2]])
def test_named_parts_are_joined_in_any_order(read, header, order):
    frame = pd.DataFrame(AMPLITUDES.view(float), columns=header.split(",")).iloc[:, order]
    samples = read(frame.to_csv(), None)
    assert np.array_equal(samples.values, AMPLITUDES)
    assert samples.names == ("a", "b")


def test_unnamed_parts_need_their_layout(read):
    text = pd.DataFrame(np.hstack([AMPLITUDES.real, AMPLITUDES.imag])).to_csv(index=False)
    with pytest.raises(ValueError, match="ambiguous.*pairs="):
        read(text, "phasor")
    assert np.array_equal(read(text, "phasor", pairs="halves").values, AMPLITUDES)


def test_frequencies_as_names(read):
    for values, variables in [(ANGLES[:, :2], "rotor"), (AMPLITUDES, "phasor")]:
        samples = read(pd.DataFrame(values, columns=[193.1, 193.2]).to_csv(index=False), variables)
        assert (len(samples), samples.names) == (30, ("193.1", "193.2"))


@pytest.mark.parametrize("header", ["", "n,a,b,c\n", "count,0,1,2\n"])
def test_counts(read, header):
    text = header + "5,1,1,-1\n20,1,-1,1\n31,-1,-1,1\n7,1,1,1\n2,-1,1,1\n"
    samples = read(text, None, counts=0)
    assert (samples.variables, samples.n_sites, samples.n_samples) == ("ising", 3, 65)
    with pytest.raises(ValueError, match="looks like counts"):
        read(text, None)


def test_booleans_are_spins(read):
    samples = read("a,b\nTrue,False\nFALSE,TRUE\n", None)
    assert samples.values.tolist() == [[1, -1], [-1, 1]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no line of numbers"),
        ("pump,signal\n", "no line of numbers"),
        (with_line(CLEAN, 9, "0.1,0.2"), "Line 9 has 2 values"),
        (with_line(CLEAN, 9, "0.1,,0.3"), "'signal' is NaN in row 7"),
        (with_line(CLEAN, 9, "0.1,1_0,0.3"), "Line 9 has '1_0'"),
        (with_line(BARE, 1, "0.1,oops,0.3"), "Line 1 has 'oops'"),
        (with_line(BARE, 1, "0.1,NaN,0.3"), "NaN in row 0"),
        (with_line(CLEAN, 2, "#DIV/0!,0.2,0.3"), "'pump' is NaN in row 0"),
        (with_line(BARE, 9, "####,0.2,0.3"), "site 0 is NaN in row 8"),
        ("x,-1,1\n1,1,-1\n1,-1,1\n-1,1,1\n", "Line 1 has 'x'"),
        (with_line(BARE, 1, "0.1,0.3"), "Line 1 has 2 values"),
        (CLEAN + "Total,1.5,2.5\n", "Line 32 has 'Total'"),
        (CLEAN + CLEAN, "Line 32 has 'pump'"),
        (with_line(CLEAN, 1, "a,b,c,d"), "4 names"),
        (with_line(CLEAN, 1, "a,b,a"), "2 sites are named 'a'"),
        (with_line(CLEAN, 1, "a_re,a_im,b"), "'b' has no partner"),
        (CLEAN.replace(".", ","), "commas are ambiguous"),
        ("1,250;2,500\n3,125;1,000\n", "'1,250' is ambiguous"),
        (with_line(NAMED["decimal commas"], 5, "0.1;0,2;0,3"), "Line 5 has '0.1'"),
        (FRAME.set_axis(np.arange(30) / 8).to_csv(header=False), "Column 0 is ambiguous"),
        (b"\x00\x01\x02\xff" * 50, "neither text"),
        (gzip.compress(CLEAN.encode())[:-20], "damaged|ended"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_doubts_and_damage_are_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_guessed_code_page_is_reported(read):
    content = CLEAN.replace("pump", "µ1").encode("cp1252")
    with pytest.warns(UserWarning, match="encoding="):
        assert read(content).names[0] == "µ1"
    assert (
        read(CLEAN.replace("pump", "мода").encode("cp1251"), encoding="cp1251").names[0] == "мода"
    )


def test_a_first_row_that_could_be_a_header_is_reported(read):
    text = "0,1,2\n" + "2,2,0\n1,0,1\n" * 10
    with pytest.warns(UserWarning, match="header=True"):
        read(text, "potts")
    assert [len(read(text, "potts", header=header)) for header in (True, False)] == [20, 21]


def test_columns_can_be_chosen(read):
    text = FRAME.assign(remark="fine").to_csv(index=False)
    with pytest.raises(ValueError, match="'fine'.*columns="):
        read(text)
    assert np.array_equal(read(text, columns=["idler", 0]).values, np.exp(1j * ANGLES[:, [2, 0]]))


def test_a_zip_made_on_a_mac(tmp_path):
    with zipfile.ZipFile(tmp_path / "run.zip", "w") as archive:
        archive.writestr("run/phases.csv", CLEAN)
        archive.writestr("__MACOSX/run/._phases.csv", b"\0\5\26\7")
    assert mb.read_samples(tmp_path / "run.zip", "rotor").names == NAMES


PIECES = st.sampled_from([*'01279.,;\t \n\r"#-+eij()aé\0', "nan", "1.5", "\n1,2\n", "re", "_im"])


@settings(max_examples=600, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.one_of(st.lists(PIECES, max_size=60).map("".join), st.text(), st.binary()),
    st.sampled_from([None, "rotor", "potts", "phasor"]),
)
def test_any_file_reads_or_raises_a_clear_error(read, content, variables):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            assert np.isfinite(read(content, variables).values).all()
        except ValueError as error:
            assert str(error).startswith("Cannot read data.txt. ")
            assert "damaged" not in str(error) or isinstance(content, bytes)


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    shape=st.tuples(st.integers(12, 40), st.integers(2, 6)),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    header=st.booleans(),
    index=st.booleans(),
    title=st.sampled_from(["", "Measured in the laboratory on the 3rd of March\n", "# 1 2\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_dialects_combine(read, shape, dialect, header, index, title, encoding):
    values = np.random.default_rng(shape).normal(size=shape)
    frame = pd.DataFrame(values).add_prefix("m")
    text = frame.to_csv(sep=dialect[0], decimal=dialect[1], header=header, index=index)
    samples = read((title + text).encode(encoding), "spherical")
    assert np.array_equal(samples.values, values)
    assert not header or samples.names == tuple(frame.columns)
