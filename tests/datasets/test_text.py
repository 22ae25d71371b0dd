"""Text as people and instruments save it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import phaseless as pl


def rows(pattern, values, header="", footer=""):
    return (
        header + "".join(pattern.format(i=i, t=i / 8, v=v) for i, v in enumerate(values)) + footer
    )


def german(text):
    return text.replace(".", ",")


FORMS = {
    "clean": lambda v: rows("{v}\n", v),
    "header": lambda v: rows("{v}\n", v, "Optical power\n"),
    "preamble": lambda v: rows("{i},{v}\n", v, "Lab 3, bench B\nSamples,12\n1000\n\nINDEX,POWER\n"),
    "comments": lambda v: rows("{t} {v}\n", v, "# taken 2026-01-02, run 4\n# t power\n"),
    "units": lambda v: rows("{t},{v}\n", v, "X,CH1\nsecond,Volt\n"),
    "underline": lambda v: rows("{i:>6}   {v}\n", v, "   row   power\n------   -----\n"),
    "settings beside": lambda v: (
        "Record Length,12" + rows(",,,{t},{v},\n", v)[1:].replace("\n,,", "\nGain,2.0,", 1)
    ),
    "metadata columns": lambda v: rows(
        '2026-01-02 10:00:{i:02},"a, b",0.5,{v}\n', v, "when,note,gain,p\n"
    ),
    "index and time": lambda v: rows("{i}\t{t}\t{v}\n", v),
    "trailing separators": lambda v: rows("{i},{v},,\r\n", v, "n,p,,\r\n"),
    "decimal commas": lambda v: german(rows("{t};{v}\n", v, "Zeit (s);Leistung (µW)\n")),
    "decimal commas alone": lambda v: german(rows("{v}\n", v, "Leistung\n")),
    "quoted decimal commas": lambda v: german(rows('{i},"{v}"\n', v)),
    "declared separator": lambda v: rows("{i}|{v}\n", v, "sep=|\n"),
    "empty rows": lambda v: rows("{i},{v}\n\n,\n", v, "\n\nindex,p\n"),
    "double spaced": lambda v: rows("{v}\r\r\n", v),
    "footer": lambda v: rows("{i},{v}\n", v, "index,p\n", "Total,99\nEnd of data\n"),
    "one line": lambda v: ",".join(map(str, v)),
}
VALUES = [13.25, -4.5, 1e-07, 980.0, 7.125, 0.0, 55.5, 3.0, 21.75, 2.5, 1024.0, 8.0]


@pytest.fixture
def read(tmp_path):
    def call(text, encoding="utf-8", **options):
        (tmp_path / "trace.CSV").write_bytes(text.encode(encoding))
        return pl.read_trace(tmp_path / "trace.CSV", **options).values

    return call


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "latin-1"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_file(read, form, encoding):
    assert read(FORMS[form](VALUES), encoding).tolist() == VALUES


def test_every_form_decodes_like_the_clean_file(tmp_path):
    design = pl.Fringe(256, 2)
    y = np.random.default_rng(1).poisson(1e4 * design.intensities(pl.random_scene(256, 2))) / 8
    results = []
    for make in FORMS.values():
        (tmp_path / "trace.txt").write_text(make(y.tolist()), "utf-16", newline="")
        results.append(pl.decode(pl.import_run(tmp_path / "trace.txt", design)))
    assert results[0]["status"].values[0] == "ok"
    assert all(each.equals(results[0]) for each in results)


@given(st.lists(st.floats(-1e30, 1e30), min_size=4, max_size=30))
def test_numbers_survive_to_the_last_bit(tmp_path_factory, values):
    path = tmp_path_factory.mktemp("text") / "a.csv"
    path.write_text(german(rows("{i};{v:.17e}\n", values, "index;p\n")))
    assert pl.read_trace(path).values.tolist() == values


@pytest.mark.parametrize("cell", ["", "OVER", "Overload", "NaN", "-inf", "9.9E+37", "#N/A", "---"])
@pytest.mark.parametrize("at", [0, 5, 11])
def test_an_empty_or_overrange_cell_keeps_its_place(read, cell, at):
    cells, expected = (
        [*VALUES[:at], cell, *VALUES[at + 1 :]],
        [*VALUES[:at], np.nan, *VALUES[at + 1 :]],
    )
    np.testing.assert_array_equal(read(rows("{t},{v}\n", cells, "time,p\n")), expected)
    if cell != "---":
        np.testing.assert_array_equal(read(rows('"{v}"\n', cells, "p\n")), expected)


@pytest.mark.parametrize(
    ("text", "words", "option", "expected"),
    [
        (
            "a,b\n5,1\n3,9\n4,2\n",
            "'a', 'b' may be the signal.*--column",
            {"column": "B"},
            [1, 9, 2],
        ),
        ("5 1\n3 9\n4 2\n", "0, 1 may be the signal", {"column": 0}, [5, 3, 4]),
        ("5,25\n3,5\n4,75\n", "one number or two.*--decimal", {"decimal": ","}, [5.25, 3.5, 4.75]),
        ("n\tp\n1\t1,250\n2\t980\n", "line 2.*--decimal", {"decimal": "."}, [1250, 980]),
        ("n;p\n1;1.250\n2;980\n", "line 2.*--decimal", {"decimal": ","}, [1250, 980]),
        (
            "p\n5\n\n3\n4\n",
            "line 3 is empty.*--empty-rows",
            {"empty_rows": "missing"},
            [5, np.nan, 3, 4],
        ),
        ("p\n5\n\n3\n4\n", "line 3 is empty", {"empty_rows": "skip"}, [5, 3, 4]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, text, words, option, expected):
    with pytest.raises(pl.InputError, match=rf"trace\.CSV: .*{words}"):
        read(text)
    np.testing.assert_array_equal(read(text, **option), expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("5\n3\noops\n4\n", "line 3: 'oops' stands among"),
        ("n,p\n0,5\n1,3.2.1\n2,4\n", "line 3: '3.2.1' is not a number"),
        ("time,p\n0,5 up\n1,3 up\n2,4 up\n", "looks like an axis"),
        ("just words\n", "no table"),
        ("", "is empty"),
    ],
)
def test_what_cannot_be_read_is_refused(read, text, words):
    with pytest.raises(pl.InputError, match=words):
        read(text)


def test_labview_segments_follow_each_other(read):
    segment = "\nChannels\t1\nSamples\t2\n***End_of_Header***\nX_Value\tP\tComment\n\t{}\n\t{}\n"
    text = (
        "LabVIEW Measurement\t\nDecimal_Separator\t,\n"
        + segment.format("1,250", 7)
        + segment.format(3, 9)
    )
    assert read(text).tolist() == [1.25, 7, 3, 9]


def test_an_index_does_not_stand_in_for_an_empty_signal(tmp_path):
    (file := tmp_path / "empty.csv").write_text(
        ",power\n" + "".join(f"{at},\n" for at in range(20))
    )
    with pytest.raises(pl.InputError, match="looks like an axis"):
        pl.read_trace(file)
