"""SigMF archives, captures and annotations, against the sigmf package and the output itself."""

import gc
import json
import tempfile

import numpy as np
import pytest
import sigmf
from farrow.flows.files.signals import SignalSpec, open_signal, read_codes
from farrow.flows.run import run
from farrow.models import Config, InputError

REAL = Config()
STEERED = REAL.with_overrides("core=resampler", "resampler.runtime_rate=true")
START, COUNT = "core:sample_start", "core:sample_count"


def record(folder, data, captures=({START: 0},), annotations=(), **info):
    info = {f"core:{key}": value for key, value in info.items()}
    info |= {"core:datatype": "ri16_le", "core:version": "1.2.0", "core:sample_rate": 1000}
    document = {"global": info, "captures": captures, "annotations": annotations}
    (folder / "x.sigmf-meta").write_text(json.dumps(document))
    (folder / "x.sigmf-data").write_bytes(
        data if isinstance(data, bytes) else np.array(data, "<i2")
    )
    return folder / "x.sigmf-meta"


def written(config, source, **options):
    run(config, source, source.with_name("y.sigmf-meta"), **options)
    file = sigmf.fromfile(source.with_name("y.sigmf-meta"))
    file.validate()
    return file


@pytest.mark.parametrize("kind", ["gz", "xz", "zip"])
def test_compressed_archives_both_ways(tmp_path, monkeypatch, kind):
    given, made = tmp_path / f"a.sigmf.{kind}", tmp_path / f"b.sigmf.{kind}"
    sigmf.fromfile(record(tmp_path, [4, -8, 12, 0, 0])).archive(given)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    run(REAL, given, made, control=0)
    gc.collect()
    assert not list(tmp_path.glob("farrow-sigmf-*"))
    assert (sigmf.fromfile(made).read_samples() * 32768).tolist() == [0, 0, 4, -8, 12]
    given.write_bytes(given.read_bytes()[:-9])
    with pytest.raises(InputError, match="cut short"):
        read_codes(given, REAL)


@pytest.mark.parametrize("offset", [0, 100])
def test_a_header_before_each_capture(tmp_path, offset):
    data = b"abc\1\0\2\0" + b"\3\0" + b"defgh\4\0\5\0" + b"z"
    headers = {0: 3, 2: 0, 3: 5}
    captures = [{START: offset + at, "core:header_bytes": size} for at, size in headers.items()]
    path = record(tmp_path, data, captures, trailing_bytes=1, offset=offset)
    chunks = open_signal(path, SignalSpec.into(REAL)).codes(2)
    assert [codes.ravel().tolist() for codes, _ in chunks] == [[1, 2], [3, 4], [5]]


def test_an_annotation_follows_its_burst_under_a_varying_step(tmp_path, monkeypatch):
    monkeypatch.setattr("farrow.flows.run.CHUNK_NUMBERS", 400)
    x = np.zeros(1200)
    x[800:900] = 10000
    np.save(tmp_path / "step.npy", np.where(np.arange(1200) < 600, 0.5, 1.0))
    source = record(tmp_path, x, annotations=[{START: 800, COUNT: 100}, {START: 1100, COUNT: 100}])
    file = written(STEERED, source, control=tmp_path / "step.npy")
    assert file.get_annotations() == [{START: 1400, COUNT: 100}, {START: 1700, COUNT: 100}]
    assert np.flatnonzero(file.read_samples()).tolist() == list(range(1402, 1502))


def test_an_annotation_follows_the_timing_loop(tmp_path):
    keys = "core=symbol_sync", "sync.modulation=bpsk", "sync.samples_per_symbol=4"
    config = REAL.with_overrides(*keys, "sync.loop_bandwidth=0.02", "sync.max_ppm=10000")
    x = 8000 * np.cos(np.pi * np.arange(6000) / 4.02)
    source = record(tmp_path, x, annotations=[{START: 5000, COUNT: 402}])
    [note] = written(config, source).get_annotations()
    assert abs(note[START] - 5000 / 4.02) <= 1.5  # and not 1250
    assert abs(note[COUNT] - 100) <= 1


def test_captures_follow_the_new_rate(tmp_path):
    first = {START: 0, "core:global_index": 1000, "core:length": 40, "core:sample_rate": 1000}
    second = {START: 40, "core:global_index": 1100, COUNT: 20, "core:frequency": 5e6}
    config = REAL.with_overrides(
        "core=resampler", "resampler.input_rate=1000", "resampler.output_rate=1500"
    )
    assert written(config, record(tmp_path, np.zeros(60), [first, second])).get_captures() == [
        {START: 0, "core:global_index": 1500, "core:length": 60, "core:sample_rate": 1500},
        {START: 60, "core:global_index": 1650, COUNT: 30, "core:frequency": 5e6},
    ]


def test_a_required_extension_is_refused_until_it_is_made_optional(tmp_path):
    extension = {"name": "packed", "version": "1.0.0", "optional": False}
    with pytest.raises(InputError, match=r"requires the extension 'packed'.*\"optional\" to true"):
        read_codes(record(tmp_path, [5], extensions=[extension]), REAL)
    path = record(tmp_path, [5], extensions=[extension | {"optional": True}])
    assert open_signal(path, SignalSpec.into(REAL)).notes == ()


def test_a_breach_of_the_schema_is_noted(tmp_path):
    [note] = open_signal(record(tmp_path, [5], author=7), SignalSpec.into(REAL)).notes
    assert "core:author" in note
