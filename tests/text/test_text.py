"""Tables and durations as people write them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbqmc_mpi import InputError
from sbqmc_mpi.campaign.bath_tables import SPECTRUM, read_pairs
from sbqmc_mpi.campaign.spectrum_tables import read_spectrum_table
from sbqmc_mpi.text.decoding import read_text
from sbqmc_mpi.text.durations import parse_duration

FORMATS = [repr, lambda v: f"{v:.17E}".replace("E", "D"), lambda v: f'"{v!r}"']


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "a table.txt"


@given(
    rows=st.lists(
        st.tuples(*[st.floats(1e-6, 0.999)] * 2), min_size=2, max_size=5, unique_by=lambda r: r[0]
    ),
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   "]),
    spell=st.sampled_from(FORMATS),
    decimal_comma=st.booleans(),
    above=st.sampled_from(
        ["", "# made in 2024\n", "Spectrum of sample 3, für alle\n\n", "sep=;\n"]
    ),
    header=st.sampled_from(["omega{}J", "# OMEGA{}j", '"Omega"{}"J"']),
    between=st.sampled_from(["\n", "\r\n", "\r", "\n\n", "\n;;\n", "\n! remark\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "cp850"]),
)
def test_every_spelling_gives_the_same_numbers(
    path, rows, separator, spell, decimal_comma, above, header, between, encoding
):
    mark = "," if decimal_comma and "," not in separator else "."
    lines = [separator.join(spell(value).replace(".", mark) for value in row) for row in rows]
    path.write_bytes(
        (above + between.join([header.format(separator), *lines, ""])).encode(encoding)
    )
    np.testing.assert_array_equal(np.transpose(read_spectrum_table(path)), sorted(rows))
    table = read_pairs(path, SPECTRUM)
    np.testing.assert_array_equal(np.c_[table.numbers("omega"), table.numbers("j")], rows)


@given(st.text('0123456789.,;eD-# \t\n"x', max_size=40) | st.binary(max_size=20))
def test_anything_is_read_or_refused_cleanly(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    try:
        assert np.all(np.diff(read_spectrum_table(path)[0]) >= 0)
    except InputError as error:
        assert str(path) in str(error)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0\n0,5,1,5\n", "line 2: expected 2 columns"),
        ("0;0\n1,500;2,250\n", 'line 2: "1,500" is ambiguous'),
        ("0.5;0.1\n1,5;2.25\n", 'line 2: "1,5" is ambiguous'),
        ("0 0\n1 x\n2 1\n", 'line 2: j is "x"'),
        ("O.1 0.2\n1 1\n2 1\n", 'line 1: omega is "O.1"'),
        ("0 0\n\n1 -1\n", "line 3: J is negative"),
        ("0 1\n1 1\n", "line 1: .*cannot be normalised"),
        ("1 1\n1 2\n", "line 2: this ω is listed twice"),
        ("omega,J\n#N/A,0\n1,1\n2,1\n", 'line 2: omega is "#N/A"'),
        ("omega,J\nabout 0.5,0\n1,1\n2,1\n", 'line 2: omega is "about 0.5"'),
        ("0.5 1.0 first point\n1 1\n2 1\n", "line 1: expected 2 columns"),
        ("O.5 1\n1 1\n2 1\n", 'line 1: omega is "O.5"'),
        ("J,x\n5,1\n7,2\n", "line 1: does not say which column is which"),
        ("x y J\n1 2 5\n2.5 3 7\n", "line 1: does not say which column is which"),
        ("# J omega in meV\n5 1\n7 2\n", "line 1: does not say which column is which"),
        ("omega,J\n1,5,5,5\n2,5,7,5\n", "line 2: expected 2 columns"),
        ("omega [meV],omega [THz],J\n1,4,5\n2,8,7\n", 'two columns stand for "omega"'),
        ("log(omega),log(J)\n1,5\n2,7\n", "line 1: does not say which column is which"),
        ("omega,J(omega)/omega\n1,5\n2,7\n", "line 1: does not say which column is which"),
        ("only words\n", "no rows"),
    ],
)
def test_what_is_ambiguous_is_named_with_its_line(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=f"a table.txt.*{message}"):
        read_spectrum_table(path)


@pytest.mark.parametrize(
    "text", ["J(w),w\n5,1\n7,2\n", "# J(w) ohmic\n1 5\n2 7\n", "note;J;;omega\n1;5;;1\nb;7;;2\n"]
)
def test_only_a_header_that_names_both_columns_sets_their_order(path, text):
    path.write_text(text)
    np.testing.assert_array_equal(read_spectrum_table(path), [[1, 2], [5, 7]])


@pytest.mark.parametrize("title", ["# omega vs J", "Plot of J and omega", "J(w) against frequency"])
def test_a_title_that_mentions_the_columns_is_no_header(path, title):
    path.write_text(f"{title}\n1 5 0.3\n2.5 7 0.1\n")
    np.testing.assert_array_equal(read_spectrum_table(path), [[1, 2.5], [5, 7]])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *(("ω [µeV];J;±\n1;−5;1\n", each) for each in ("utf-8", "utf-16", "utf-16-be")),
        ("τ\tK\t±\n1\t2\n", "utf-8"),
        ("lattice,j_z\n" + "square,−1.0\n" * 80, "utf-8"),
        ("omega [µeV];J;±\n1;5;1\n", "cp1252"),
    ],
)
def test_signs_and_greek_letters_survive(path, text, encoding):
    path.write_bytes(text.encode(encoding))
    assert read_text(path, 1 << 20, "a table") == text.replace("−", "-")


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90", 90),
        (0.5, 0.5),
        ("30m", 1800),
        ("1h30m", 5400),
        ("2:30", 150),
        ("1:00:00", 3600),
        ("1-12", 129600),
        ("2-0:01", 172860),
    ],
)
def test_durations(text, seconds):
    assert parse_duration(text, "--time") == seconds


@pytest.mark.parametrize("text", ["", "0", "-5", "soon", "1x", "nan", "1:2:3:4"])
def test_bad_durations(text):
    with pytest.raises(InputError, match="--time"):
        parse_duration(text, "--time")
