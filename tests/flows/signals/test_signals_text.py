"""Text and hex files as people save them."""

import codecs

import numpy as np
import pytest
from farrow.flows.files.signals import FileOptions, SignalSpec, open_signal, read_codes
from farrow.models import Config
from farrow.models.errors import InputError
from farrow.models.text.opening import PIECE_CHARACTERS

REAL = Config()
IQ = REAL.with_overrides("hardware.complex=true")
S12 = REAL.with_overrides("formats.input=s12/11")

# 0.5, -0.25, 0 and 0.125, times 32768
FOUR = [16384, -8192, 0, 4096]


@pytest.fixture
def read(tmp_path):
    def read(content, config=REAL, name="x.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_codes(path, config, FileOptions(**options))[0].ravel().tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n-0.25\n0\n0.125\n",
        "0.5\r\n-0.25\r\n0\r\n0.125",
        "0.5\r-0.25\r0\r0.125\r\x1a",
        "0,5\n-0,25\n0\n0,125\n",
        "0,5;\n-0,25;\n0;\n0,125;\n",
        "0.5,\n-0.25,\n0,\n0.125,\n",
        "\n\n0.5\n\n-0.25\n,,\n0\n  \n0.125\n\n",
        "Input signal (V)\n0.5\n-0.25\n0\n0.125\n",
        "Capture of 3 March, run 2\nx\n0.5\n-0.25\n0\n0.125\n",
        "Channel 1\n0.5\n-0.25\n0\n0.125\n",
        "x\n-----\n0.5\n-0.25\n0\n0.125\n",
        "# a\n% b\n// c\n0.5 # half\n-0.25\n0\n0.125\n",
        '"x"\n"0,5"\n"-0,25"\n"0"\n"0,125"\n',
        "   5.0000000e-01\n  -2.5000000E-01\n   0.0000000e+00\n   0.125D+00\n",
        "+.5\n\N{MINUS SIGN}0.25\N{NO-BREAK SPACE}\n0.\n0.125\n",
        "0.5,-0.25,0,0.125",
        "0.5 -0.25  0 0.125\n",
        "0,5 -0,25 0 0,125\n",
        "0,5;-0,25;0;0,125\n",
        "[0.5, -0.25, 0, 0.125]",
        "16384\n-8192\n0\n4096\n",
        "16384,-8192,0,4096",
    ],
)
def test_real_text(read, text):
    assert read(text) == FOUR


@pytest.mark.parametrize(
    "text",
    [
        "0.5,-0.25\n0,0.125\n",
        "I,Q\n0.5, -0.25\n0,\t0.125\n",
        "sep=;\nI;Q\n0,5;-0,25\n0;0,125\n",
        "0,5\t-0,25\n0\t0,125\n",
        "0.5|-0.25\n0|0.125\n",
        ",I,Q\n,0.5,-0.25\n,0,0.125\n",
        '"0,5","-0,25"\n"0","0,125"\n',
        "Sample rate,48000\nI,Q\n0.5,-0.25\n0,0.125\n",
        "Run 2 of the sweep\n0.5 -0.25\n0 0.125\n",
        "I,Q\n(V),(V)\n0.5,-0.25\n0,0.125\n",
        "0.5-0.25i\n0+0.125i\n",
        "0.5 - 0.25i\n0 + 0.125i\n",
        "0.5 - 0.25i   0 + 0.125i\n",
        "0.5 -0.25i 0 +0.125i\n",
        "0,5-0,25i\n0+0,125i\n",
        " (5.0e-01-2.5e-01j)\n (0.0e+00+1.25e-01j)\n",
        "(0.5+-0.25j)\n0.125j\n",
        "16384-8192i,0+4096i\n",
    ],
)
def test_iq_text(read, text):
    assert read(text, IQ) == FOUR


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    assert read("Größe µV\r\n0.5\r\n-0.25\r\n0\r\n0.125\r\n".encode(encoding)) == FOUR


def test_a_mark_does_not_hide_the_first_sample(read):
    assert read(2 * (codecs.BOM_UTF8 + b"0.5\n")) == [16384, 16384]


@pytest.mark.parametrize(
    "first",
    [
        "nan",
        "NaN",
        "-Inf",
        "NA",
        "#N/A",
        "#DIV/0!",
        "O.5",
        "l024",
        "0.5x",
        "0..5",
        "?",
        '""',
        "1e999",
    ],
)
@pytest.mark.parametrize("header", ["", "x\n"])
def test_a_bad_first_row_is_no_header(read, header, first):
    with pytest.raises(InputError, match=f"line {1 + bool(header)}: "):
        read(f"{header}{first}\n0.5\n0.25\n")


@pytest.mark.parametrize(
    ("text", "config", "message"),
    [
        ("abc,0.5\n0.5,0.25\n", IQ, "line 1: 'abc,0.5' may be a heading or a row of data"),
        ("0.5,abc\n0.5,0.25\n", IQ, "line 1: 'abc' is not a finite number"),
        (",0.5\n0.5,0.25\n", IQ, "line 1: a cell is empty"),
        ("about 0.5\n0.25\n", REAL, "line 1: 'about 0.5' may be a heading"),
        ("Q,x\n0.5,0.25\n", IQ, "column 1 is named 'q' but would be read as I"),
        ("Time (s),x\n0.5,0.25\n", IQ, "column 1 is named 'time .s.'.*--input-columns"),
        ("X,CH1\nSequence,Volt\n0,0.25\n", IQ, "column 1 is named 'x'.*--input-columns"),
        ("0.5,0.25,ok\n", IQ, "'ok' is not a finite number.*--input-columns"),
        ('x\n""\n0.5\n', REAL, "line 2: a cell is empty"),
        ("t,x\n0.5,0.25\n", REAL, "2 columns"),
        ("x\noops\n0.5\n", REAL, "line 2: 'oops' may be a heading"),
        ("0,1\n0.5,0.25\n0.0,0.5\n", IQ, "line 1: '0,1' may be a heading"),
        ("0.5,0.25\n0.5\n", IQ, "line 2: 1 column, but line 1 has 2"),
        ("0.5\n1_0\n", REAL, "line 2: '1_0' is not a finite number"),
        ("0,5\n0,25\n", REAL, "2 columns.*--decimal comma"),
        ("0,5\n", REAL, "--decimal comma"),
        ("0,5\n0\n", REAL, "line 2: 1 column.*--decimal comma"),
        ("0,5;0.25\n", IQ, "line 1: '0.25' has a point, but '0,5' on line 1 has a comma"),
        ("1,024\n512\n", REAL, "line 1: the comma in '1,024' may be a decimal mark or a thousands"),
        ("1.024\n512\n", REAL, "line 1: the point in '1.024' may be"),
        ("0\n1\n0\n-1\n", REAL, "may be codes of s16/15 or values; pass --input-as"),
        ("1\n1\n1\n", REAL, "may be codes of s16/15 or values"),
        ("1.024e3\n-5.0\n", REAL, "may be codes of s16/15 or values"),
        ("0000\n0400\n", REAL, "may be hex or decimal"),
        ("0400\n7fff\n", REAL, "line 2.*--input-type hex"),
        ("5\n32768\n", REAL, "sample 1.*32768"),
        ("0.5+0.5i\n", REAL, "1 complex column, but the core has 1 real channel"),
        ("0.5\n0.25\n", IQ, "1 column, but the core has 1 I/Q channel"),
        ("0.5,0.25,0.5,0.25\n", IQ, "4 columns"),
        ("x\n\n", REAL, "no line that starts with a number"),
        (b"\x01\x02\x03\x04\x05\x06\x07\x08\x00", REAL, "not text"),
        pytest.param("1" * 3 * PIECE_CHARACTERS, REAL, "past the limit", id="endless"),
    ],
)
def test_refusals_name_the_cause(read, text, config, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(text, config)
    assert "\n" not in str(refusal.value)


def test_options_settle_what_is_open(read):
    assert read("0,5\n0,25\n", decimal="comma") == [16384, 8192]
    assert read("0,5\n0,25\n", IQ) == [0, 5, 0, 25]
    assert read("0\n-1\n", meaning="codes") == [0, -1]
    assert read("0\n-1\n", meaning="values") == [0, -32768]
    assert read("1.024e3\n-5.0\n", meaning="codes") == [1024, -5]
    with pytest.raises(InputError, match=r"sample 1 is 0\.5, not a code"):
        read("1\n0.5\n", meaning="codes")


def test_columns_by_name_or_number(read):
    text = "when,Q,I\n2024-03-01 10:00,-0.25,0.5\n2024-03-01 10:01,0.125,0\n"
    assert read(text, IQ, columns=("i", "2")) == FOUR
    with pytest.raises(InputError, match="did you mean when"):
        read(text, columns=("wen",))
    with pytest.raises(InputError, match="line 2: no column 4"):
        read(text, columns=("4",))


@pytest.mark.parametrize("size", [7, 4096])
def test_the_last_line_decides_for_the_first(tmp_path, size):
    path = tmp_path / "x.txt"
    path.write_text("-1\n" * 5000 + "0.5\n")
    chunks = open_signal(path, SignalSpec.into(REAL)).codes(size)
    assert np.concatenate([codes for codes, _ in chunks]).ravel().tolist() == [-32768] * 5000 + [
        16384
    ]


@pytest.mark.parametrize(
    ("separator", "spell"),
    [
        (",", str),
        (", ", str),
        (" ", str),
        ("\t", str),
        (";", lambda value: str(value).replace(".", ",")),
        (" ", lambda value: str(value).replace(".", ",")),
        (",", lambda value: f'"{value}"'.replace(".", ",")),
    ],
)
def test_a_row_longer_than_a_piece(read, separator, spell):
    codes = np.random.default_rng(1).integers(-32768, 32768, 9000).tolist()
    text = separator.join(spell(code / 32768) for code in codes)
    assert len(text) > 2 * PIECE_CHARACTERS
    assert read(text) == codes


@pytest.mark.parametrize("shift", range(-3, 4))
def test_an_empty_cell_where_a_long_row_is_cut(read, shift):
    with pytest.raises(InputError, match="a cell is empty"):
        read(" " * (4 + shift) + "0.5," * (PIECE_CHARACTERS // 4 - 1) + ",0.5,0.5")


def test_skipped_lines_are_reported(tmp_path):
    path = tmp_path / "x.csv"
    path.write_text("volts\n0.5\n\n0.25\n")
    heading, gap = open_signal(path, SignalSpec.into(REAL)).notes
    assert "line 1 as a heading ('volts')" in heading
    assert "1 blank or comment line" in gap


@pytest.mark.parametrize(
    ("text", "config"),
    [
        ("4000\ne000\n0000\n1000\n", REAL),
        ("// x\r\n@0\r\n4000 E0_00 /* a\r\n 1234 */ 0 // 55 /*\r\n@3 0x1000", REAL),
        ("e0004000\n10000000\n", IQ),
    ],
)
def test_hex(read, text, config):
    assert read(text, config, "x.hex") == FOUR


@pytest.mark.parametrize("text", ["ffff\nf800\n07ff\n", "fff\n800\n7ff\n"])
def test_hex_padding_is_sign_or_zero(read, text):
    assert read(text, S12, "x.mem") == [-1, -2048, 2047]


@pytest.mark.parametrize(
    ("text", "config", "message"),
    [
        ("0001\n00xx\n", REAL, "line 2: '00xx' is not a hex word"),
        ("data\n0001\n", REAL, "line 1: 'data' is not a hex word"),
        ("10000\n", REAL, "wider than 16 bits"),
        ("1000\n", S12, "does not fit s12/11"),
        ("ffff\n0900\n", S12, "line 2: a sample does not fit s12/11"),
        ("0001\n@8\n0002\n", REAL, "line 2: @8 jumps"),
        ("0001\n/* 0002\n", REAL, "line 2: this comment is never closed"),
        ("0001\n0002\n12", REAL, "line 3: the last word is cut short"),
        ("4000\ne000\n", IQ, "too short for 2 lanes"),
        ("// nothing\n", REAL, "holds no samples"),
    ],
)
def test_hex_refusals(read, text, config, message):
    with pytest.raises(InputError, match=message):
        read(text, config, "x.hex")
