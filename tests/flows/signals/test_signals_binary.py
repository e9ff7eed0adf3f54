"""Binary signal files, against NumPy, SciPy's WAV code and the sigmf package."""

import json
import struct
import wave
from fractions import Fraction

import numpy as np
import pytest
import sigmf
import soundfile
from farrow.flows.files.signals import (
    FileOptions,
    SignalSpec,
    Target,
    open_signal,
    plan_output,
    read_codes,
    read_values,
)
from farrow.models import Config
from farrow.models.errors import InputError
from scipy.io import wavfile

REAL = Config()
IQ = REAL.with_overrides("hardware.complex=true")
TWO_IQ = IQ.with_overrides("hardware.channels=2")


def chunked(path, config, size=3, **options):
    signal = open_signal(path, SignalSpec.into(config), FileOptions(**options))
    return np.concatenate([codes for codes, _ in signal.codes(size)]).tolist()


def convert(source, path, config, codes=None, ratio=Fraction(1), **options):
    """Write the source's own codes, or `codes`, as a core's output."""
    signal = open_signal(source, SignalSpec.into(config))
    writer = plan_output(
        Target(path, SignalSpec.out_of(config), signal, FileOptions(**options), ratio)
    )
    writer.write(path.parent, codes or (chunk for chunk, _ in signal.codes(3)))
    return writer


def saved(folder, array):
    np.save(folder / "source.npy", array)
    return folder / "source.npy"


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<i2", ">i4", "u1", ">u8", "<f2", ">f4", ">f8", np.longdouble])
def test_npy_types_and_orders(tmp_path, dtype, order):
    codes = np.arange(40).reshape(10, 2, 2)
    scale = 32768 if np.dtype(dtype).kind == "f" else 1
    path = saved(tmp_path, (codes / scale).astype(dtype, order=order))
    assert chunked(path, TWO_IQ) == codes.reshape(10, 4).tolist()


@pytest.mark.parametrize("order", "CF")
def test_npy_complex(tmp_path, order):
    array = np.array([[1 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]]) / 32768
    path = saved(tmp_path, array.astype(">c8", order=order))
    assert chunked(path, TWO_IQ, 1) == [[1, 2, 3, 4], [5, 6, 7, 8]]


@pytest.mark.parametrize(
    ("shape", "dtype", "config", "written"),
    [
        ((7,), "f4", REAL, "f8"),
        ((7, 1), "i2", REAL, "i8"),
        ((7,), "c8", IQ, "c16"),
        ((7, 2), "f4", IQ, "f8"),
        ((7, 2), "c16", TWO_IQ, "c16"),
        ((7, 2, 2), "i1", TWO_IQ, "i8"),
    ],
)
def test_npy_output_keeps_shape_and_kind(tmp_path, shape, dtype, config, written):
    array = np.arange(np.prod(shape)).reshape(shape)
    array = (array * {"i": 1, "f": 1 / 64, "c": (1 - 2j) / 64}[dtype[0]]).astype(dtype)
    convert(saved(tmp_path, array), tmp_path / "y.npy", config)
    np.testing.assert_array_equal(np.load(tmp_path / "y.npy"), array.astype(written), strict=True)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([0.5, None]), "holds object, not numbers"),
        (np.array([True]), "holds bool"),
        (np.float64(0.5), r"has shape \(\)"),
        (np.zeros(0), "holds no samples"),
        (np.zeros((1, 9)), r"shape is \(1, 9\)"),
        (np.zeros(3, complex), "complex column"),
        (np.array([0, 0, 0, 0, np.nan]), "sample 4"),
        (np.array([0, 0, 0, 0, 2**64 - 1], np.uint64), "sample 4.*18446744073709551615"),
    ],
)
def test_npy_refusals(tmp_path, array, message):
    with pytest.raises(InputError, match=message):
        chunked(saved(tmp_path, array), REAL)


def test_values_are_neither_rounded_nor_clipped(tmp_path):
    path = saved(tmp_path, np.array([0.1, 3.0, 0.5]))
    assert read_values(path, REAL).tolist() == [[0.1], [3.0], [0.5]]
    codes, clipped = read_codes(path, REAL, limit=2)
    assert (codes.tolist(), clipped) == ([[3277], [32767]], 1)


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_pcm_is_a_value(tmp_path, width):
    bits = 8 * width
    pcm = [-(1 << bits - 1), (1 << bits - 1) - 1, -1, 1]
    with wave.open(str(tmp_path / "x.wav"), "wb") as file:
        file.setparams((2, width, 8000, 0, "NONE", ""))
        for sample in pcm:
            stored = sample + 128 if width == 1 else sample
            file.writeframes(stored.to_bytes(width, "little", signed=width > 1))
    values = read_values(tmp_path / "x.wav", IQ)
    assert values.ravel().tolist() == [sample / 2 ** (bits - 1) for sample in pcm]


@pytest.mark.parametrize(
    ("output", "dtype", "full_scale"),
    [
        ("s12/11", "i2", 2**15),
        ("s18/17", "i4", 2**31),
        ("s32/31", "i4", 2**31),
        ("u16/16", "i4", 2**31),
        ("s16/14", "f4", 1),
        ("s25/4", "f4", 1),
        ("s26/4", "f8", 1),
        ("u32/32", "f8", 1),
    ],
)
@pytest.mark.filterwarnings("ignore:Chunk")  # SciPy skips libsndfile's padding
def test_wav_holds_every_code_and_the_rate(tmp_path, output, dtype, full_scale):
    wavfile.write(tmp_path / "x.wav", 44100, np.zeros(2, np.int16))
    config = REAL.with_overrides(f"formats.output={output}")
    fmt = config.formats.output
    codes = np.array([fmt.min_code, fmt.min_code + 1, 1, fmt.max_code])
    convert(tmp_path / "x.wav", tmp_path / "y.wav", config, [codes[:, None]])
    rate, data = wavfile.read(tmp_path / "y.wav")
    assert (rate, data.dtype) == (44100, dtype)
    assert [Fraction(x) / full_scale for x in data.tolist()] == [
        code * fmt.lsb for code in codes.tolist()
    ]
    assert b"PEAK" not in (tmp_path / "y.wav").read_bytes()  # it would hold the time of day


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_24", "FLOAT", "DOUBLE"])
def test_wav_keeps_a_type_that_is_wide_enough(tmp_path, subtype):
    values = [-1, -1 / 128, 0, 127 / 128]
    soundfile.write(tmp_path / "x.wav", values, 8000, subtype)
    convert(tmp_path / "x.wav", tmp_path / "y.wav", REAL.with_overrides("formats.input=s8/7"))
    assert soundfile.info(tmp_path / "y.wav").subtype == subtype
    assert soundfile.read(tmp_path / "y.wav")[0].tolist() == values


def test_a_large_wav_becomes_rf64(tmp_path, monkeypatch):
    monkeypatch.setattr("farrow.flows.files.signals.wav.RF64_ABOVE_BYTES", 4)
    convert(saved(tmp_path, np.arange(5)), tmp_path / "y.wav", REAL)
    data = (tmp_path / "y.wav").read_bytes()
    assert data[:4] == b"RF64"
    assert chunked(tmp_path / "y.wav", REAL) == [[0], [1], [2], [3], [4]]
    (tmp_path / "y.wav").write_bytes(data[:-2])
    with pytest.raises(InputError, match="cut short"):
        chunked(tmp_path / "y.wav", REAL)


def test_pcm_into_a_port_without_fraction_bits_asks(tmp_path):
    wavfile.write(tmp_path / "x.wav", 8000, np.array([100, -7], np.int16))
    whole = REAL.with_overrides("formats.input=s16/0")
    with pytest.raises(InputError, match="--input-as codes"):
        chunked(tmp_path / "x.wav", whole)
    assert chunked(tmp_path / "x.wav", whole, meaning="codes") == [[100], [-7]]


@pytest.mark.parametrize(
    ("name", "options", "data"),
    [
        ("x.cf32", {}, struct.pack("<2f", 0.5, -0.25)),
        ("x.CFILE", {}, struct.pack("<2f", 0.5, -0.25)),
        ("x.cs16", {}, struct.pack("<2h", 16384, -8192)),
        ("x.cs8", {}, struct.pack("2b", 64, -32)),
        ("x.cu8", {}, bytes([192, 96])),
        ("x.iq", {"type": "ci16_be"}, struct.pack(">2h", 16384, -8192)),
        ("x.bin", {"type": "f64"}, struct.pack("<2d", 0.5, -0.25)),
    ],
)
def test_raw_both_ways(tmp_path, name, options, data):
    (tmp_path / name).write_bytes(data * 4)
    assert chunked(tmp_path / name, IQ, **options) == [[16384, -8192]] * 4
    source = saved(tmp_path, np.array([0.5 - 0.25j]))
    convert(source, tmp_path / name, IQ.with_overrides("formats.input=s8/7"), **options)
    assert (tmp_path / name).read_bytes() == data


def test_raw_integers_that_could_be_either_ask(tmp_path):
    path, config = tmp_path / "x.cs16", IQ.with_overrides("formats.input=s12/11")
    path.write_bytes(struct.pack("<2h", 1600, -32))
    with pytest.raises(InputError, match="may be codes of s12/11, or values"):
        chunked(path, config)
    assert chunked(path, config, meaning="codes") == [[1600, -32]]
    assert chunked(path, config, meaning="values") == [[100, -2]]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("y.cu8", {}, "cu8 cannot hold every one of the values of s16/15"),
        ("y.wav", {"type": "u8"}, "cannot hold"),
        ("y.wav", {"type": "u16"}, "cannot be stored as u16"),
        ("y.bin", {}, "does not say its type; pass --output-type"),
        ("y.bin", {"type": "cs17"}, "cs17 is not one of"),
        ("y.hex", {"meaning": "values"}, "always codes"),
    ],
)
def test_output_refusals(tmp_path, name, options, message):
    with pytest.raises(InputError, match=message):
        convert(saved(tmp_path, np.array([0.5j])), tmp_path / name, IQ, **options)


@pytest.fixture
def recording(tmp_path):
    np.arange(20, dtype=">i2").tofile(tmp_path / "x.sigmf-data")
    info = {"core:datatype": "ci16_be", "core:sample_rate": 1e6, "core:hw": "a receiver"}
    file = sigmf.SigMFFile(
        data_file=tmp_path / "x.sigmf-data", global_info=info | {"core:data_doi": "10.1000/1"}
    )
    file.add_capture(0, {"core:frequency": 435e6, "core:global_index": 7})
    file.add_annotation(4, 6, {"core:label": "burst"})
    file.tofile(tmp_path / "x.sigmf-meta")
    file.archive(tmp_path / "x.sigmf")
    return tmp_path / "x.sigmf-meta"


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf-data", ".sigmf"])
def test_sigmf_keeps_what_still_holds(recording, suffix):
    output = recording.with_name("y" + suffix)
    convert(recording.with_suffix(suffix), output, IQ)
    file = sigmf.fromfile(output)  # checks the hash
    file.validate()
    assert (file.read_samples() * 32768).tolist() == [complex(i, i + 1) for i in range(0, 20, 2)]
    info = file.get_global_info()
    assert (info["core:sample_rate"], info["core:hw"]) == (1e6, "a receiver")
    assert "core:data_doi" not in info
    assert file.get_captures()[0]["core:frequency"] == 435e6
    assert file.get_annotations() == [
        {"core:sample_start": 4, "core:sample_count": 6, "core:label": "burst"}
    ]


def test_writers_follow_a_change_of_rate_and_length(recording):
    codes = [np.ones((count, 2), np.int64) for count in (4, 0, 11)]
    for name in "y.sigmf-meta", "y.wav", "y.npy":
        convert(recording, recording.with_name(name), IQ, codes, Fraction(3, 2))
    written = json.loads(recording.with_name("y.sigmf-meta").read_text())
    assert written["global"]["core:sample_rate"] == 1.5e6
    assert written["captures"] == [
        {"core:sample_start": 0, "core:frequency": 435e6, "core:global_index": 10}
    ]
    assert written["annotations"] == [
        {"core:sample_start": 6, "core:sample_count": 9, "core:label": "burst"}
    ]
    rate, data = wavfile.read(recording.with_name("y.wav"))
    assert (rate, data.shape) == (1_500_000, (15, 2))
    assert np.load(recording.with_name("y.npy")).shape == (15,)


def test_sigmf_dataset_with_a_header(tmp_path):
    (tmp_path / "x.dat").write_bytes(b"head" + struct.pack("<2h", 5, -6) + b"end")
    info = {"core:datatype": "ri16_le", "core:dataset": "x.dat", "core:trailing_bytes": 3}
    meta = {"global": info, "captures": [{"core:sample_start": 0, "core:header_bytes": 4}]}
    (tmp_path / "x.sigmf-meta").write_text(json.dumps(meta), "utf-16")
    assert chunked(tmp_path / "x.sigmf-meta", REAL) == [[5], [-6]]


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("core:datatype", "cf16", "core:datatype is 'cf16'"),
        ("core:datatype", "cf64_le", "cut short"),
        ("core:num_channels", 2, "2 complex channels"),
        ("core:num_channels", "1", "must be a whole number"),
        ("core:sample_rate", float("nan"), "must be a number above 0"),
        ("core:sha512", "00", "does not match core:sha512"),
        ("core:trailing_bytes", 4, "has 9 samples, and its metadata describes 10"),
    ],
)
def test_sigmf_refusals(recording, key, value, message):
    meta = json.loads(recording.read_text())
    meta["global"][key] = value
    recording.write_text(json.dumps(meta))
    with pytest.raises(InputError, match=message):
        chunked(recording, IQ)


@pytest.mark.parametrize("name", ["y.npy", "y.wav", "y.sigmf-data"])
def test_a_file_cut_at_any_byte_is_refused(tmp_path, name):
    path = tmp_path / name
    convert(saved(tmp_path, np.arange(6).reshape(3, 2)), path, IQ)
    whole = path.read_bytes()
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"cut short|is empty"):
            chunked(path, IQ)


def test_raw_refusals(tmp_path):
    path = tmp_path / "x.cs16"
    path.write_bytes(bytes(6))
    with pytest.raises(InputError, match="ends 2 bytes into a sample of 4"):
        chunked(path, IQ)
    with pytest.raises(InputError, match="pass --input-type ri16_le"):
        chunked(path, REAL)
    with pytest.raises(InputError, match="has a header"):
        chunked(saved(tmp_path, np.zeros(2)), IQ, type="cs16")


def test_a_file_that_shrinks_while_open(tmp_path):
    path = tmp_path / "x.s16"
    path.write_bytes(bytes(20))
    signal = open_signal(path, SignalSpec.into(REAL))
    path.write_bytes(bytes(10))
    with pytest.raises(InputError, match="changed while it was being read"):
        list(signal.codes(3))
