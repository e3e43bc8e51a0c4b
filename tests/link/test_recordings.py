import gzip
import json
import lzma
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
import sigmf
from gnuradio.knoma.io.recording_reader import RecordingReader
from gnuradio.knoma.io.recording_writer import write_recording
from gnuradio.knoma.io.resampling import resample
from gnuradio.knoma.link.profile import Profile

PROFILE = Profile(pattern="P3*P4")
SAMPLES = np.random.default_rng(0).uniform(-0.9, 0.9, 200_000).astype("f4").view("c8")


@pytest.fixture(autouse=True)
def in_scratch_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(path, **options):
    with RecordingReader(path, **options) as reader:
        return np.concatenate(list(reader.chunks(PROFILE)), axis=-1), " ".join(reader.notes)


def write(path, sample_type=None):
    with write_recording(path, PROFILE, sample_type, 915e6) as append:
        append(SAMPLES[:1001])
        append(SAMPLES[1001:])


def write_pair(data, captures=(), **fields):
    fields = {f"core:{key}": value for key, value in {"datatype": "cf32_le", **fields}.items()}
    Path("r.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    Path("r.sigmf-data").write_bytes(data)


@pytest.mark.parametrize("name", ["r.sigmf-meta", "r.sigmf-data", "r.sigmf"])
@pytest.mark.parametrize(("sample_type", "error"), [("cf32", 0), ("ci16", 2**-15)])
def test_the_sigmf_package_reads_what_is_written(name, sample_type, error):
    write(name, sample_type)
    recording = sigmf.fromfile(name)
    recording.validate()
    assert recording.get_global_field("core:extensions")[0]["name"] == "knoma"
    assert recording.get_captures()[0]["core:frequency"] == 915e6
    assert abs(recording.read_samples() - SAMPLES).max() <= error
    assert abs(read(name)[0] - SAMPLES).max() <= error
    with RecordingReader(name) as reader:
        assert reader.profile() == PROFILE


@pytest.mark.parametrize(
    ("name", "dtype", "parts"),
    [
        ("cf64_be", ">f8", [0.5, -1]),
        ("ci32_le", "<i4", [2**30, -(2**31)]),
        ("ci16_be", ">i2", [2**14, -(2**15)]),
        ("cu16_le", "<u2", [3 * 2**14, 0]),
        ("ci8", "i1", [64, -128]),
        ("cu8", "u1", [192, 0]),
    ],
)
def test_sample_types(name, dtype, parts):
    write_pair(np.array(parts, dtype).tobytes(), datatype=name)
    assert read("r")[0].tolist() == [0.5 - 1j]
    Path("r.sigmf-data").rename(f"raw.{name}")
    assert read(f"raw.{name}")[0].tolist() == [0.5 - 1j]


def test_headers_and_trailers_are_skipped():
    both = np.stack([SAMPLES[:10], SAMPLES[10:20]], axis=1)
    captures = [{"core:sample_start": s, "core:header_bytes": n} for s, n in [(0, 3), (4, 5)]]
    data = b"abc" + both[:4].tobytes() + b"defgh" + both[4:].tobytes() + bytes(16)
    write_pair(data, captures, num_channels=2, trailing_bytes=16)
    assert np.array_equal(read("r")[0], both.T)


def test_archives_of_the_sigmf_package():
    write("r.sigmf-meta")
    sigmf.fromfile("r.sigmf-meta").archive("a.sigmf")
    with zipfile.ZipFile("a.sigmf.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write("r.sigmf-data")
        archive.write("r.sigmf-meta")
    Path("a.sigmf.xz").write_bytes(lzma.compress(Path("a.sigmf").read_bytes(), preset=0))
    for name in ("a.sigmf", "a.sigmf.zip", "a.sigmf.xz"):
        assert np.array_equal(read(name)[0], SAMPLES)


@pytest.mark.parametrize("name", ["r.sigmf-data", "r.sigmf", "r.sigmf.gz", "r.cf32"])
def test_a_truncated_recording_gives_its_start(name):
    write(name.removesuffix(".gz"))
    data = Path(name.removesuffix(".gz")).read_bytes()
    Path(name).write_bytes((gzip.compress(data) if name.endswith(".gz") else data)[:400_003])
    samples, notes = read(name)
    assert len(samples) > 49_000
    assert np.array_equal(samples, SAMPLES[: len(samples)])
    assert "cut short" in notes


@pytest.mark.parametrize(
    ("data", "fields", "cause"),
    [
        (b"", {}, "empty"),
        (bytes(8), {"datatype": "rf32_le"}, "real"),
        (bytes(8), {"datatype": None}, "not known"),
        (bytes(8), {"sample_rate": "fast"}, "sample rate"),
        (bytes(8), {"sample_rate": 48000}, "750,000 Hz wide"),
        (bytes(8), {"num_channels": 0}, "num_channels"),
        (bytes(8), {"dataset": "gone.bin"}, "gone.bin, are missing"),
        (bytes(8), {"captures": 3}, "captures"),
    ],
)
def test_faults_are_named(data, fields, cause):
    write_pair(data, **fields)
    with pytest.raises(ValueError, match=cause):
        read("r.sigmf-meta")


@pytest.mark.parametrize("name", ["r.sigmf-meta", "r.sigmf", "r.sigmf.zip", "r.sigmf.gz"])
@pytest.mark.parametrize("data", [b"", b"PK\3\4", b"\x1f\x8b\x08", b"[" * 5000, b"{}"], ids=len)
def test_other_files_are_refused(name, data):
    Path(name).write_bytes(data)
    with pytest.raises(ValueError, match="cannot read the recording"):
        read(name)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("r.npy", "tofile"),
        ("r.MAT", "tofile"),
        ("r.cf32.gz", "compressed"),
        ("r.wav", "WAV"),
        ("r.SIGMF-META", "lower case"),
        ("r.SIGMF-COLLECTION", "lower case"),
    ],
)
def test_other_formats_are_read_as_raw_iq_only_on_request(name, cause):
    SAMPLES.tofile(name)
    with pytest.raises(ValueError, match=cause):
        read(name)
    with RecordingReader(name, "cf32") as reader:
        assert np.array_equal(np.concatenate(list(reader.chunks(PROFILE))), SAMPLES)


def test_a_large_recording_is_streamed():
    with open("large.cf32", "wb") as file:
        file.truncate(2**28)
    with RecordingReader("large.cf32") as reader:
        tracemalloc.start()
        count = sum(map(len, reader.chunks(PROFILE)))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert count == 2**25
    assert peak < 2**24


@pytest.mark.parametrize("rate", [0.96e6, 1e6, 2.048e6, 20e6 / 3, 30.72e6])
def test_resampling_keeps_a_tone_at_the_band_edge(rate):
    tone = np.exp(2j * np.pi * 0.39e6 * np.arange(round(0.01 * rate)) / rate).astype("c8")
    chunks = np.split(tone, np.sort(np.random.default_rng(0).integers(len(tone), size=30)))
    result = np.concatenate(list(resample(chunks, rate, 1e6)))
    assert abs(len(result) - 10_000) <= 1
    expected = np.exp(2j * np.pi * 0.39 * np.arange(len(result)))
    assert abs(result - expected)[20:-20].max() < 0.01


@pytest.mark.parametrize("name", ["r.sigmf-meta", "r.sigmf", "r.cf32"])
@pytest.mark.parametrize(
    ("fault", "written", "kept"),
    [(OSError, 5, len(SAMPLES)), (KeyboardInterrupt, 0, len(SAMPLES)), (KeyboardInterrupt, 5, 5)],
)
def test_only_ctrl_c_with_samples_replaces_a_recording(name, fault, written, kept):
    write(name)
    before = set(Path().iterdir())
    with pytest.raises(fault), write_recording(name, PROFILE) as append:
        append(SAMPLES[:written])
        raise fault
    assert np.array_equal(read(name)[0], SAMPLES[:kept])
    assert set(Path().iterdir()) == before


@pytest.mark.parametrize("name", ["z.sigmf", "z.sigmf.xz", "z.sigmf.zip"])
def test_zeros_are_refused_without_being_read(name, monkeypatch):
    with open(name, "wb") as file:
        file.truncate(2**30)
    monkeypatch.setattr(lzma, "LZMADecompressor", lambda **_: pytest.fail("it would read them all"))
    with pytest.raises(ValueError, match="not a SigMF archive"):
        read(name)
