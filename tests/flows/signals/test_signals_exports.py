"""Files as logic analysers, oscilloscopes, memory tools and MATLAB write them."""

import re
import struct

import numpy as np
import pytest
from farrow.flows.files.signals import FileOptions, SignalSpec, Target, open_signal, plan_output
from farrow.models import Config, InputError

REAL = Config()
IQ = REAL.with_overrides("hardware.complex=true")
S12 = REAL.with_overrides("formats.input=s12/11")
S32 = REAL.with_overrides("formats.input=s32/31")
U16 = REAL.with_overrides("formats.input=u16/16")

ILA = (
    "Sample in Buffer,Sample in Window,TRIGGER,u0/a[11:0],b[15:0],c[3:0],d[15:0],bus[31:0]\n"
    "Radix - UNSIGNED,UNSIGNED,UNSIGNED,HEX,SIGNED,BINARY,UNSIGNED,HEX\n"
    "0,0,1,816,-1,0101,65535,fffe0001\n"
    "1,1,0,010,1,1110,2,0003fffc\n"
)
SIGNALTAP = (
    "Groups:\n\nData:\ntime unit: ns, top|x[15..0], top|x[15], \n"
    "0, X, X, \n1, {}, 0, \n2, {}, 0, \n3, XXXX, X, \n"
)
TEKTRONIX = (
    "Record Length,4,,-2e-3,0.5,\nSample Interval,1e-3,,-1e-3,-0.25,\n"
    ",,,0,0.0,\nSource,CH1,,1e-3,0.125,\n"
)
MIF = (
    "DEPTH = 4; WIDTH = 16; -- size\nADDRESS_RADIX = HEX; DATA_RADIX = {};\nCONTENT BEGIN\n{}\nEND;"
)
FOUR = [16384, -8192, 0, 4096]


def wav(size, body, riff=None):
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 1, 8000, 16000, 2, 16)
    riff = 36 + len(body) if riff is None else riff
    return (
        struct.pack("<4sI4s", b"RIFF", riff, b"WAVE")
        + form
        + struct.pack("<4sI", b"data", size)
        + body
    )


PCM, TAGS = struct.pack("<4h", *FOUR), b"LIST\4\0\0\0INFO"


@pytest.fixture
def read(tmp_path):
    def read(name, content, config=REAL, columns="", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        chosen = FileOptions(columns=tuple(filter(None, columns.split(","))), **options)
        signal = open_signal(path, SignalSpec.into(config), chosen)
        read.notes = "\n".join(signal.notes)
        return np.concatenate([codes for codes, _ in signal.codes(3)]).ravel().tolist()

    return read


@pytest.mark.parametrize(
    ("columns", "config", "codes"),
    [
        ("4", REAL, [0x816, 16]),
        ("a", S12, [0x816 - 4096, 16]),
        ("a[11:0]:signed", REAL, [0x816 - 4096, 16]),
        ("b", REAL, [-1, 1]),
        ("c", REAL, [5, 14]),
        ("c:signed", REAL, [5, -2]),
        ("d", U16, [65535, 2]),
        ("d:signed", S12, [-1, 2]),
        ("b,u0/a", IQ, [-1, 0x816, 1, 16]),
        ("bus", IQ, [1, -2, -4, 3]),
    ],
)
def test_each_probe_has_its_radix(read, columns, config, codes):
    assert read("x.csv", ILA, config, columns) == codes


@pytest.mark.parametrize(
    ("text", "columns", "note"),
    [
        ("x[15:0]\nRadix - HEX\n4000\ne000\n0000\n1000\n", "", "heading"),
        ("x,n\nHEX,Radix – UNSIGNED\n4000,0\ne000,1\n0,2\n1000,3\n", "x", "heading"),
        ("n,x,y\nUNSIGNED,HEX,HEX\n0,4000,0\n1,e000,0\n2,0,0\n3,1000,0\n", "x", "heading"),
        ("n,x\n-,V\n0,.5\n1,-.25\n2,0\n3,.125\n", "x", "lines 1 to 2"),
        ("t,x\n0,0x4000\n1,0xE000\n2,0x0\n3,0x1000\n", "x", "heading"),
        ("t,x\n0,16'h4000\n1,16'he000\n2,16'h0\n3,16'h1000\n", "x", "heading"),
        (
            "X,CH1,Start,Increment,\nSequence,Volt,-1e-3,1e-6,\n0,.5\n1,-.25\n2,0\n3,.125\n",
            "CH1",
            "",
        ),
        ("x-axis,1\nsecond,Volt\n-1,\n0,.5\n1,-.25\n2,0\n3,.125\n", "2", "1 undefined row"),
        ("Time;Channel A\n(ms);(V)\n\n0;0,5\n1;-0,25\n2;0\n3;0,125\n", "channel a", ""),
        ("Time (s),CH1 (V)\n0,.5\n1,-.25\n2,0\n3,.125\n", "ch1", ""),
        ("range = [0 1]\nx\n0.5\n-0.25\n0\n0.125\n", "", "heading"),
        (TEKTRONIX, "5", ""),
        (TEKTRONIX.replace(",,-", ",s,-"), "5", ""),
    ],
)
def test_exports(read, text, columns, note):
    assert read("x.csv", text, columns=columns) == FOUR
    assert note in read.notes


def test_undefined_rows_are_skipped_only_at_the_ends(read):
    assert read("x.csv", SIGNALTAP.format(2070, -3), columns="x") == [2070, -3]
    assert "skipped 2 undefined rows" in read.notes
    assert read("x.csv", SIGNALTAP.format("ff0X", "fffe"), columns="x:hex") == [-2]
    with pytest.raises(InputError, match="line 8: a sample between others is undefined"):
        read("x.csv", SIGNALTAP.format(1, 2) + "4, 7, 0,\n", columns="2")


def test_hex_that_starts_with_a_letter_is_no_heading(read):
    assert read("x.csv", "I,Q\nfffe,ffff\nabcd,0001\n", IQ, "i:hex,q:hex") == [-2, -1, -21555, 1]


@pytest.mark.parametrize(
    "text",
    [
        "Q,I\n-0.25,0.5\n0.125,0\n",
        "time,I,Q,state\n0,0.5,-0.25,run\n1,0,0.125,run\n",
        "state,imag,real\nrun,-0.25,0.5\nidle,0.125,0\n",
        "t,rx_q (V),rx_i (V)\n0,-0.25,0.5\n1,0.125,0\n",
        "# Q,I\n-0.25 0.5\n0.125 0\n",
        ",Q,I\n0,-0.25,0.5\n1,0.125,0\n",
        "Quadrature;In-phase\nV;V\n-0,25;0,5\n0,125;0\n",
    ],
)
def test_i_and_q_are_found_by_name(read, text):
    assert read("x.csv", text, IQ) == FOUR
    assert "took I and Q from" in read.notes


def test_named_pairs_make_channels_or_ask(read):
    text = "Q0,Q1,I0,I1\n2,4,1,3\n"
    assert read("x.csv", text, IQ.with_overrides("hardware.channels=2")) == [1, 2, 3, 4]
    with pytest.raises(InputError, match="choose with --input-columns"):
        read("x.csv", text, IQ)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("x.mem", "0100000000000000\n1110_0000_0000_0000 // b\n@2 0\n0001000000000000\n"),
        ("x.mif", "".join(f"{code & 0xFFFF:016b}\n" for code in FOUR)),
        (
            "x.coe",
            "; c\nmemory_initialization_radix=10;\n"
            "MEMORY_INITIALIZATION_VECTOR=\n16384,\n-8192 0,\n4096;",
        ),
        (
            "x.coe",
            "radix = 16; hex\ncoefficient_width = 16;\ncoefdata = 4000, E000,\n; c\n0, 1000;",
        ),
        ("x.coe", "radix=10;\ncoefdata=0.5,-0.25,0,0.125;"),
        ("x.coe", "radix=10;\ncoefdata=16384,57344,0,4096;"),
        ("x.mif", MIF.format("HEX", "[0..3] : 0; % a\n 9 : 9; %\n3 : 1000;\n0 : 4000 e000;")),
        ("x.mif", MIF.format("DEC", "0:16384;1:-8192;3:4096;")),
        ("x.txt", "x = [0.5; -0.25; ...\n 0; 1/8];"),
        (
            "x.txt",
            "x =\n\n   1.0e-01 *\n\n  Columns 1 through 3\n\n 5.0 -2.5 0\n\n  Column 4\n\n 1.25\n",
        ),
    ],
)
def test_memories_and_matrices(read, name, text):
    assert read(name, text) == FOUR


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("x.coe", "memory_initialization_vector=1,2;", "needs memory_initialization_radix"),
        ("x.coe", "radix=10;\ncoefdata=1;\n2;\n3;", "line 3: '2' is no KEYWORD"),
        ("x.coe", "radix=10;\ncoefdata=1;2;3;", "put commas between"),
        ("x.coe", "radix=10;\ncoefdata=-1,40000;", "does not fit"),
        ("x.coe", "radix=2;\ncoefdata=1,2;", "'2' is not a binary word"),
        ("x.mif", MIF.format("HEX", "4 : 1;"), "do not fit its addresses"),
        ("x.mif", MIF.format("HEX", "0 : 10000;"), "wider than 16 bits"),
        ("x.mif", MIF.format("HEX", "0 : 1;")[:-4], "cut short"),
        ("x.mem", "0100000000000000\n0100000000000001\n0100", "cut short"),
    ],
)
def test_memory_refusals(read, name, text, message):
    with pytest.raises(InputError, match=message):
        read(name, text)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("y.memb", "00000000000000101111111111111111\n11111000000000000000011111111111\n"),
        (
            "y.coe",
            "memory_initialization_radix=16; memory_initialization_vector= 0002ffff, f80007ff;",
        ),
        (
            "y.mif",
            "DEPTH = 2; WIDTH = 32; ADDRESS_RADIX = UNS; DATA_RADIX = HEX; "
            "CONTENT BEGIN 0 : 0002ffff; 1 : f80007ff; END;",
        ),
    ],
)
def test_memories_are_written_and_read_back(tmp_path, read, name, expected):
    config, codes = S12.with_overrides("hardware.complex=true"), np.array([[-1, 2], [2047, -2048]])
    np.save(tmp_path / "x.npy", codes)
    source = open_signal(tmp_path / "x.npy", SignalSpec.into(config))
    target = Target(tmp_path / name, SignalSpec.out_of(config), source, FileOptions())
    plan_output(target).write(tmp_path, [codes[:1], codes[1:]])
    text = (tmp_path / name).read_text()
    assert text.split() == expected.split()
    assert read(name, text, config) == codes.ravel().tolist()


@pytest.mark.parametrize("after", [b"", TAGS])
@pytest.mark.parametrize("size", [0, 2, 6, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF])
def test_a_wrong_wav_size_loses_no_sample(read, size, after):
    assert read("x.wav", wav(size, PCM + after, riff=min(size + 36, 2**32 - 1))) == FOUR
    assert "read the 8 that it has" in read.notes


@pytest.mark.parametrize(
    ("size", "after", "note"),
    [(8, TAGS, "^$"), (8, b"TAG" + bytes(125), "left out 128"), (0, b"\1", "less 1 byte")],
)
def test_what_follows_a_wavs_samples(read, size, after, note):
    assert read("x.wav", wav(size, PCM + after)) == FOUR
    assert re.search(note, read.notes)


def test_a_wav_size_that_wrapped(tmp_path):
    with (tmp_path / "x.wav").open("wb") as file:  # sparse
        file.write(wav(8, PCM))
        file.seek(2**32, 1)
        file.write(TAGS)
    signal = open_signal(tmp_path / "x.wav", SignalSpec.into(REAL))
    (tmp_path / "x.wav").unlink()
    assert signal.length == 2**31 + 4
    assert "wrapped at 4 GiB" in signal.notes[0]


_KEYS = {"--input-type": "type", "--input-as": "meaning", "--input-columns": "columns"}


@pytest.mark.parametrize(
    ("name", "content", "config", "columns", "outcomes"),
    [
        ("x.txt", "0400\n7fff\n", REAL, "", [[1024, 32767]]),
        ("x.csv", "x\n0400\n7fff\n", REAL, "", [[1024, 32767]]),
        ("x.csv", "0400,0001\n7fff,0002\n", IQ, "", [[1024, 1, 32767, 2]]),
        ("x.csv", "t,x\n0,0400\n1,7fff\n", REAL, "x", [[1024, 32767]]),
        ("x.csv", "t,x\n0,0400\n1,0020\n", REAL, "x", [[1024, 32], [400, 20]]),
        ("x.txt", "0010\n0011\n", REAL, "", [[16, 17], [2, 3], [10, 11]]),
        ("x.txt", "0000000000000011\n1111111111111110\n", REAL, "", [[3, -2]]),
        ("x.hex", "0000000000000011\n1111111111111110\n", REAL, "", [[3, -2]]),
        ("x.mem", "00000011\n00000110\n", S32, "", [[3, 6], [17, 272]]),
        ("x.csv", "Sample in Buffer,a[7:0]\n0,16\n1,20\n", REAL, "a", [[22, 32], [16, 20]]),
        ("x.csv", SIGNALTAP.format("0816", "0820"), REAL, "2", [[2070, 2080], [816, 820]]),
        ("x.csv", "0,5\n0,25\n", REAL, "", [[16384, 8192]]),
        ("x.csv", "0\n-1\n", REAL, "", [[0, -1], [0, -32768]]),
        ("x.cs16", PCM, REAL, "", [FOUR]),
        ("x.cs16", wav(8, PCM), REAL, "", [FOUR]),
    ],
)
def test_every_option_that_an_error_offers_works(read, name, content, config, columns, outcomes):
    with pytest.raises(InputError) as refusal:
        read(name, content, config, columns)
    offers = re.findall(r"(?:pass|or) (--[\w-]+) ([^\s;]+)", str(refusal.value))
    options = [{"columns": columns, _KEYS.get(flag, "decimal"): value} for flag, value in offers]
    assert [read(name, content, config, **each) for each in options] == outcomes


def test_a_wav_is_read_under_any_name(read):
    assert read("x.raw", wav(8, PCM), type="wav") == FOUR


@pytest.mark.parametrize("line", ["NA,1", "#N/A,1", ",0.5", "abc,0.5", "N/A,N/A", "0.5,?"])
def test_a_line_is_skipped_as_advised(read, line):
    text = "\n0.5,-0.25\n0,0.125\n"
    with pytest.raises(InputError) as refusal:
        read("x.csv", line + text, IQ)
    [mark] = re.findall(r"start .* with '(.*)'", str(refusal.value))
    assert read("x.csv", mark + line + text, IQ) == FOUR
