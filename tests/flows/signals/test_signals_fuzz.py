"""Any bytes give samples or a one-line InputError. Each file is a good one, damaged at random."""

import gzip
import json
import random
import re

import numpy as np
import pytest
import test_signals_exports as exports
from farrow.flows.files.signals import FileOptions, SignalSpec, Target, open_signal, plan_output
from farrow.models import InputError
from farrow.models.config.coefficients import read_matrix
from test_kernels_matlab import TEXTS

REAL, IQ = exports.REAL, exports.IQ
META = {
    "global": {"core:datatype": "ri16_le", "core:offset": 0, "core:extensions": []},
    "captures": [{"core:sample_start": n, "core:header_bytes": 2} for n in (0, 1)],
    "annotations": [{"core:sample_start": 1, "core:sample_count": 1}],
}
SEEDS = [
    ("x.csv", exports.ILA, ("a", "c:signed")),
    ("x.csv", exports.ILA, ("bus",)),
    ("x.csv", exports.SIGNALTAP.format("0816", "fff0"), ("x:hex",)),
    ("x.csv", exports.TEKTRONIX, ("5",)),
    ("x.csv", 't,Q,I\ns,V,V\n0,"0.5",1e-1\n1,.25,0 # c\n', ()),
    ("x.txt", "# I Q\n0,5+1i\n0,25-1i\n", ()),
    ("x.mem", "@0 0100000000000000 /* c */\n1110_0000_0000_0000 // b\n", ()),
    ("x.hex", "4000\n0xe000\n@2 0000\n", ()),
    ("x.coe", "; c\nradix=10;\ncoefdata=1,-2,\n3;\n", ()),
    ("x.mif", exports.MIF.format("HEX", "[0..3] : 0 1; % a %\n0 : 4000 e000;"), ()),
    ("x.wav", exports.wav(8, exports.PCM + exports.TAGS), ()),
    ("x.cf32", np.ones(4, "f4").tobytes(), ()),
    ("x.sigmf-meta", json.dumps(META), ()),
    *(
        (f"x.{suffix}", None, ())
        for suffix in ("npy", "sigmf", "sigmf.gz", "sigmf.xz", "sigmf.zip")
    ),
    *(("x.txt", text, ()) for text in TEXTS),
]
SPLICES = [
    *(bytes([byte]) for byte in b"\0\xff\n\t ,;:=[]()\"'#%-.*/^@_01xe"),
    *(b"9" * 30, b"9" * 5000, b"1e999", b"-1", b"null", b"[]", b"\xff" * 4, "²".encode(), b"..."),
]


def damaged(data, rng):
    for _ in range(rng.randint(1, 3)):
        at = rng.randint(0, min(len(data), rng.choice([700, 3000])))
        stop = at + rng.choice([0, 1, 1, 4, rng.randint(0, len(data))])
        if rng.random() < 0.3 and (word := re.compile(rb"\w+").search(data, at)):
            at, stop = word.span()
        copied = data[rng.randint(0, len(data)) :][: rng.randint(0, 30)]
        data = (
            data[:at]
            + rng.choice([rng.choice(SPLICES), rng.randbytes(1), copied, b""])
            + data[stop:]
        )
    return data


def made(path):
    np.save(path.with_name("source.npy"), np.arange(4))
    source = open_signal(path.with_name("source.npy"), SignalSpec.into(REAL))
    writer = plan_output(Target(path, SignalSpec.out_of(REAL), source, FileOptions()))
    writer.write(path.parent, [np.arange(4)[:, None]])
    return path.read_bytes()


def survives(action, data):
    try:
        action()
    except InputError as error:
        assert str(error) and "\n" not in str(error), data
    except Exception as error:
        error.add_note(f"from {data!r:.2000}")
        raise


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rounds", [30, pytest.param(1500, marks=pytest.mark.soak)])
@pytest.mark.parametrize("seed", range(len(SEEDS)))
def test_damaged_files(tmp_path, monkeypatch, seed, rounds):
    monkeypatch.setattr(
        "farrow.flows.files.signals.metadata.schema_notes", lambda *_: []
    )  # not ours
    (name, good, columns), rng = SEEDS[seed], random.Random(seed)
    path = tmp_path / name
    good = made(path) if good is None else good.encode() if isinstance(good, str) else good
    (tmp_path / "x.sigmf-data").write_bytes(bytes(12))

    def read():
        config = rng.choice([REAL, IQ])
        signal = open_signal(path, SignalSpec.into(config), FileOptions(columns=columns))
        assert sum(len(codes) for codes, _ in signal.codes(2)) == signal.length > 0

    for _ in range(rounds):
        data = damaged(good, rng)
        if name.endswith(".gz") and rng.random() < 0.5:  # damage that passes gzip's own check
            data = gzip.compress(damaged(gzip.decompress(good), rng), 1, mtime=0)
        path.write_bytes(data)
        survives(read, data)
        if name.endswith((".txt", ".csv")):
            survives(lambda: read_matrix(path), data)
