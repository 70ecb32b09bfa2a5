"""Tables as people save them give the clean file's result, and ambiguous ones a message."""

import codecs
import gzip
import io
import os

import numpy as np
import pytest

from recurva.io import FileWarning, read_rows, read_table
from recurva.io._tables import layout as _layout
from recurva.io._tables import lines as _lines
from recurva.io._tables.header import stated_rate

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["time", "U alpha (mV)", "speed"]
VALUES = np.column_stack([np.arange(30) / 100, np.sin(np.arange(30)) * 50, -np.arange(30) * 1.5]).round(4)
ROWS = [",".join(f"{value:.4f}" for value in row) for row in VALUES]
HEADER = ",".join(NAMES)
CLEAN = "\n".join([HEADER, *ROWS, ""])

SAVED = {
    "clean": CLEAN,
    "UTF-8 with a mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": ("© 25 °C\n" + CLEAN).encode("cp1252"),
    "CR LF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN[:-1],
    "DOS end mark": CLEAN + "\x1a",
    "zeros from a pulled card": CLEAN + "\0" * 300,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace("U alpha", "u_alpha").replace(",", "   "),
    "semicolons": CLEAN.replace(",", ";"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": '"' + CLEAN.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1],
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": "Trial 3, left leg\nSubject:,12\n\n" + CLEAN,
    "a title padded by a spreadsheet": "Trial 3,,\n,,\n" + CLEAN + ",,\n,,\n",
    "comments": "# by hand\n" + CLEAN.replace(ROWS[5], "# 1,2,3\n" + ROWS[5]) + "// end\n",
    "a comment with a stray quote": '# disc, "5 inch\n' + CLEAN,
    "header in a comment": "# " + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n"),
    "upper case": CLEAN.upper(),
    "padding": CLEAN.replace(",", " ,\xa0"),
    "a space before each comma": CLEAN.replace(",", " ,"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "a row of units": "\n".join(["time,u_alpha,speed", "s,mV,rpm", *ROWS, ""]),
    "a note beside the table": CLEAN.replace("\n", ",,\n").replace(ROWS[7] + ",,", ROWS[7] + ",,check"),
    "R's row names": '"time" "u_alpha (mV)" "speed"\n'
    + "".join(f'"{k}" {row.replace(",", " ")}\n' for k, row in enumerate(ROWS, 1)),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "a line break in a name": CLEAN.replace("U alpha (mV)", '"U alpha\n(mV)"'),
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "t.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path)

    return read


class Trickle(io.BytesIO):
    """A pipe that delivers three bytes at a time, splitting characters and line ends."""

    def read1(self, size=-1):
        return self.read(3)


@pytest.mark.parametrize("form", SAVED)
def test_a_table_saved_any_way_gives_the_clean_numbers_from_a_file_and_a_pipe(read, form):
    content = SAVED[form].encode() if isinstance(SAVED[form], str) else SAVED[form]
    wanted = {"columns": ["time", "u_alpha", "speed"], "unit": [None, "V", None]}
    expected = VALUES * [1, 1e-3, 1]
    np.testing.assert_array_equal(read(content).numbers(**wanted), expected)
    np.testing.assert_array_equal(list(read_rows(Trickle(content)).numbers(**wanted)), expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Walk 2\na\tb\n1 605,5\t-1 753\n2 100,5\t3 000\n", [[1605.5, -1753], [2100.5, 3000]]),
        ("Walk 2\na b\n2363,33 112,813\n1,34 163,554\n", [[2363.33, 112.813], [1.34, 163.554]]),
        ('"a" "b"\n"17,45" "14"\n"-3,5" "-47"\n', [[17.45, 14], [-3.5, -47]]),
    ],
)
def test_spaces_that_group_digits_are_told_from_those_that_separate_cells(read, text, expected):
    assert read(text).numbers(["a", "b"]).tolist() == expected


@pytest.mark.parametrize("cell", ["", " ", "n/a", "N/A", "#N/A", "NaN", "NA", "null", "-"])
@pytest.mark.parametrize("row", [0, 7])
def test_an_absent_cell_is_nan_unless_it_is_required(read, cell, row):
    table = read(CLEAN.replace(ROWS[row], f"0.07,{cell},1.5"))
    np.testing.assert_array_equal(table.numbers()[row], [0.07, np.nan, 1.5])
    assert len(table) == 30
    with pytest.raises(ValueError, match=rf"t\.csv, line {row + 2}, column 'U alpha \(mV\)': .* absent"):
        table.numbers(required=True)


@pytest.mark.parametrize("cut", range(2, len(ROWS[-1]) + 1))
def test_a_last_line_cut_anywhere_is_left_out_with_a_warning(read, cut):
    with pytest.warns(FileWarning, match="line 31: left out"):
        np.testing.assert_array_equal(read(CLEAN[:-cut]).numbers(), VALUES[:-1])


@pytest.mark.parametrize("row", [0, 1, 7])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.07,oops,1", "'oops' is not a finite number"),
        ("0.07,inf,1", "'inf' is not a finite number"),
        ("0.07,1e999,1", "too large"),
        ("0.07,1_0,1", "not a finite number"),
        ("#DIV/0!,2,1", "not a finite number"),
        ("0.07,1", "2 cells, but the table has 3 columns"),
        ("0,07,1,2", "4 cells, but the table has 3 columns"),
        ('0.07,"1,234",1', r"could be 1\.234 or 1234"),
        ('0.07,"1,2', "never closed"),
    ],
)
def test_a_bad_row_is_named_by_file_line_and_cause(read, row, text, cause):
    with pytest.raises(ValueError, match=rf"t\.csv, line {row + 2}\b.*{cause}"):
        read(CLEAN.replace(ROWS[row], text)).numbers()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("\n ,, \n", "is empty"),
        (HEADER, "no rows of numbers; line 1 reads 'time,U alpha"),
        ("%Rate = 250 Hz\nIndex, Channel 0, Channel 1\n", "no rows of numbers; line 2 reads"),
        ("a;b\n1.234;2\n5.678;3\n", r"line 2.*could be 1\.234 or 1234"),
        ("a\tb\n980\t2\n1.020\t3\n", r"line 3.*could be 1\.020 or 1020"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], r"t\.csv is damaged or cut short"),
        (CLEAN + CLEAN, "line 32.*header comes again"),
        (CLEAN.replace(".", ","), "decimal commas need quotes or semicolons"),
        ("a;b\n1,5;1.234\n2,5;2,25\n", r"line 2.*could be 1\.234 or 1234"),
        ("bold\n1.5\n\n2.5\n", "line 3.*absent value or just a gap"),
        (b"PK\x03\x04rest", "workbook that is damaged.*save it as CSV"),
        (bytes(range(1, 256)) * 4, "binary data"),
        pytest.param(b"0 X".ljust(5000) + bytes(range(256)) * 40, "binary data", id="after a text header"),
    ],
)
def test_what_is_ambiguous_or_no_table_is_refused(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content).numbers()


@pytest.mark.parametrize(
    ("content", "expected", "doubt"),
    [
        ("a,b\n1,2\n,\n3,4\n", [2, 4], "line 3: a row of empty cells is skipped"),
        ("a,b\n1,2.125\n2,2.75\n3,2.1", [2.125, 2.75, 2.1], "line 4: .* '2.1' may be cut short"),
        ("a,b\n1,1023\n2,1019\n3,10", [1023, 1019, 10], "line 4: .* '10' may be cut short"),
        ("0,1\n0.5,1.5\n", [1, 1.5], "line 1: '0,1' is read as a row"),
    ],
)
def test_a_doubtful_line_is_reported(read, content, expected, doubt):
    with pytest.warns(FileWarning, match=doubt):
        assert read(content).numbers(1).tolist() == expected


def test_a_label_cut_short_is_reported(read):
    with pytest.warns(FileWarning, match="line 4: .* 'hou' may be cut short"):
        read("onset,type\n1,house\n2,face\n3,hou")
    assert read("onset,type\n1,house\n2,face\n3,cat").text("type")[-1] == "cat"


def test_gzip_is_unpacked_within_the_limit(read, monkeypatch):
    packed = gzip.compress(CLEAN.encode())
    np.testing.assert_array_equal(read(packed).numbers(), VALUES)
    monkeypatch.setattr(_lines, "MAX_FILE", len(CLEAN) - 1)
    with pytest.raises(ValueError, match="over the limit"):
        read(packed)


def test_too_many_rows_for_the_memory_are_refused(read, monkeypatch):
    monkeypatch.setattr(os, "sysconf", lambda name: 10_000)  # 100 MB
    with pytest.raises(MemoryError, match=r"t\.csv has too many rows"):
        read("1\n" * 10**6)


def test_a_header_settles_the_separator_whatever_the_cells_hold(read):
    assert read("onset\tkeys\n1\t1,2,3,4\n5\t4,3,2,1\n9\t2,1,4,3\n").numbers("onset").tolist() == [1, 5, 9]
    assert read("t\tV1\n0\t1 001,25\n2\t1 002,5\n").numbers("V1").tolist() == [1001.25, 1002.5]


def test_an_accent_is_the_same_however_it_is_stored(read):
    assert read("t,type\n1,gr\xfcn\n2,gru\u0308n\n").text("type") == ["gr\xfcn"] * 2


def test_a_guessed_code_page_is_reported(read):
    with pytest.warns(FileWarning, match="line 1: not UTF-8"):
        assert read("Zeit,Größe\n1,2\n".encode("cp1252")).names == ("Zeit", "Größe")


def test_thousands_separators_are_read_where_the_decimal_mark_settles_them(read):
    assert read('a,b\n"1,234.5",2\n').numbers().tolist() == [[1234.5, 2]]
    for cell in ("1.234.567,5", "1,234,567.5", "1'234'567.5", "1\xa0234\xa0567,5", "1 234 567,5"):
        assert read(f"a;b\n{cell};2\n{cell[:-2]};3\n").numbers().tolist() == [[1234567.5, 2], [1234567, 3]]
    with pytest.raises(ValueError, match=r"could be 999\.000 or 999000"):
        read("a;b\n999.000;2\n1.000.000;3\n").numbers()


@pytest.mark.parametrize("text", ["bold\n0.5\n-1.25\n", "0.5\n-1.25\n", "bold\n0,5\n-1,25\n"])
def test_one_column(read, text):
    assert read(text).numbers().tolist() == [[0.5], [-1.25]]


def test_text_columns_stay_text(read):
    table = read('onset\tduration\ttrial_type\n1.5\t2\t"left, fast"\n4\tn/a\t#2\n8\t2\tn/a\n')
    assert table.text("Trial Type") == ["left, fast", "#2", ""]
    np.testing.assert_array_equal(table.numbers("duration"), [2, np.nan, 2])
    assert table.lines == [2, 3, 4]


def test_numbers_as_names_are_no_row(read):
    table = read(",0,1,2\n0,0.5,1.5,2.5\n1,0.25,1.25,2.25\n")
    assert table.names == ("", "0", "1", "2") and len(table) == 2
    assert read(",0\n0,0.5\n1,0.25\n").numbers("0").tolist() == [0.5, 0.25]


def test_rows_above_the_names_tell_equal_names_apart(read):
    assert read(",Left,,Right,\nt,x,y,x,y\n0,1,2,3,4\n").names == (
        "t",
        "Left x",
        "Left y",
        "Right x",
        "Right y",
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a ,V\n1 ,2\n3 ,4\n", [[1, 2], [3, 4]]),  # no decimal fractions between spaces
        ("a\tV\n1,5\t-2,5\n\t3,5\n4,5\t5,5\n", [[1.5, -2.5], [np.nan, 3.5], [4.5, 5.5]]),
        ("Subject\t12\n\na\tV\n1\t2\n", [[1, 2]]),  # names that look like units, below a title
        ("Walk 2\na V\n1 2\n", [[1, 2]]),
    ],
)
def test_cases_found_by_fuzzing(read, text, expected):
    np.testing.assert_array_equal(read(text).numbers(["a", "V"]), expected)


def test_single_spaces_may_enclose_empty_cells(read):
    np.testing.assert_array_equal(
        read("n time x\n1  0.5\n2  0.7\n").numbers(), [[1, np.nan, 0.5], [2, np.nan, 0.7]]
    )


@pytest.mark.parametrize(
    ("line", "rate"),
    [
        ("// Update Rate: 100.0Hz", 100),
        ("Sample Rate:,128,Hz", 128),
        ("%Sample Rate = 250 Hz", 250),
        ("# fs=1.5 kHz", 1500),
        ("Sampling frequency (Hz): 51,2", 51.2),
        ("Heart rate: 60", None),
        ("# rate: 50 Hz\n# rate: 60 Hz", None),
    ],
)
def test_the_rate_that_a_preamble_states(read, line, rate):
    assert stated_rate(read(f"{line}\n{CLEAN}")) == rate


def test_a_missing_doubled_or_inconvertible_column_is_named(read):
    with pytest.raises(ValueError, match=r"no column 'torque'.*'speed'"):
        read(CLEAN).numbers("torque")
    with pytest.raises(ValueError, match="columns 1 and 2 could both be 'a'"):
        read("a,a\n1,2\n").numbers("a")
    with pytest.raises(ValueError, match="cannot convert 'mV' to A"):
        read(CLEAN).numbers("u_alpha", unit="A")


def test_a_row_is_yielded_before_the_next_one_is_sent():
    source, sink = os.pipe()
    os.set_blocking(source, False)  # reading ahead would then end the stream, not hang the test
    with open(source, "rb") as stream, open(sink, "wb", buffering=0) as driver:
        driver.write(b"a,b\r\n1,2\r\n")
        rows = read_rows(stream).numbers()
        assert next(rows).tolist() == [1, 2]
        driver.write(b"3,4\r")
        assert next(rows).tolist() == [3, 4]


def test_each_limit_is_refused_with_its_size(read, tmp_path):
    with pytest.raises(ValueError, match="line 2: longer than the limit of 4,000,000 characters"):
        read("a\n" + "1," * _lines.MAX_LINE)
    with pytest.raises(ValueError, match="first 10,000 lines"):
        read("# note\n" * _layout.MAX_PREAMBLE + CLEAN * 20)
    with open(tmp_path / "sparse.csv", "wb") as file:
        file.truncate(_lines.MAX_FILE + 1)
    with pytest.raises(ValueError, match="over the limit of 2 GB"):
        read_table(tmp_path / "sparse.csv")


def test_a_long_table_matches_numpy_whether_or_not_a_block_needs_the_full_rules(read):
    values = np.random.default_rng(0).normal(size=(12_000, 3))
    values[5000, 1] = np.nan
    text = "\n".join(",".join(map(repr, row)) for row in values.tolist()).replace("nan", "")
    np.testing.assert_array_equal(read(f"a,b,c\n{text}\n").numbers(), values)
