"""Recordings of several antennas, with the sigmf package as the other reader and writer."""

import json
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import sigmf
from gnuradio.knoma.io.recording_reader import RecordingReader
from gnuradio.knoma.io.recording_writer import write_recording
from gnuradio.knoma.io.resampling import resample
from gnuradio.knoma.link.profile import Profile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

PROFILE = Profile(pattern="P3*P4")
# Three channels, so that a sample time does not divide the bytes that are read at once.
SAMPLES = np.random.default_rng(0).uniform(-0.9, 0.9, (3, 120_000)).astype("f4").view("c8")
TYPES = [
    f"c{part}{order}"
    for part in ("f32", "f64", "i32", "u32", "i16", "u16", "i8", "u8")
    for order in ([""] if part[1:] == "8" else ["_le", "_be"])
]


@pytest.fixture(autouse=True)
def in_scratch_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(path, **options):
    with RecordingReader(path, **options) as reader:
        return np.concatenate(list(reader.chunks(PROFILE)), axis=-1), " ".join(reader.notes)


def write(path, sample_type=None):
    with write_recording(path, PROFILE, sample_type, antennas=len(SAMPLES)) as append:
        append(SAMPLES[:, :1001])
        append(SAMPLES[:, 1001:])


def write_theirs(name, samples, captures=((0, {}),), rate=1e6):
    Path(f"{name}.sigmf-data").write_bytes(samples.T.tobytes())
    fields = {"datatype": "cf32_le", "num_channels": len(samples), "sample_rate": rate}
    fields = {f"core:{key}": value for key, value in fields.items()}
    recording = sigmf.SigMFFile(data_file=f"{name}.sigmf-data", global_info=fields)
    for start, capture in captures:
        recording.add_capture(start, {f"core:{key}": value for key, value in capture.items()})
    Path(f"{name}.sigmf-meta").write_text(recording.dumps())
    return recording


def write_collection(*names):
    collection = sigmf.SigMFCollection([f"{name}.sigmf-meta" for name in names])
    Path("all.sigmf-collection").write_text(collection.dumps())


@pytest.mark.parametrize(
    ("name", "sample_type"), [*(("r.sigmf-meta", each) for each in TYPES), ("r.sigmf", "ci16_le")]
)
def test_the_sigmf_package_reads_all_channels(name, sample_type):
    write(name, sample_type)
    bits = min(int(sample_type[2:].partition("_")[0]), 23)
    error = 0 if sample_type[1] == "f" else 2.0 ** (1 - bits)
    recording = sigmf.fromfile(name)
    recording.validate()
    assert recording.get_global_field("core:num_channels") == 3
    assert abs(recording.read_samples().T - SAMPLES).max() <= error
    assert abs(read(name)[0] - SAMPLES).max() <= error


def test_what_the_sigmf_package_wrote_is_read_whole():
    recording = write_theirs("r", SAMPLES)
    assert np.array_equal(recording.read_samples().T, SAMPLES)
    recording.archive("a.sigmf")
    for name in ("r.sigmf-meta", "a.sigmf"):
        samples, notes = read(name)
        assert np.array_equal(samples, SAMPLES) and not notes


def test_raw_iq_is_interleaved():
    write("r.cf32")
    assert np.array_equal(np.fromfile("r.cf32", "c8").reshape(-1, 3).T, SAMPLES)
    assert np.array_equal(read("r.cf32", antennas=3)[0], SAMPLES)


@pytest.mark.parametrize("cut", [1, 8, 23])
def test_a_cut_last_sample_is_dropped_on_all_channels(cut):
    write("r.sigmf-data")
    Path("r.sigmf-data").write_bytes(Path("r.sigmf-data").read_bytes()[:-cut])
    samples, notes = read("r")
    assert np.array_equal(samples, SAMPLES[:, :-1])
    assert "ends within a sample" in notes and "3 channels" in notes


def test_too_many_channels_are_refused_unless_some_are_chosen():
    nine = SAMPLES.reshape(9, -1)
    write_theirs("r", nine)
    with pytest.raises(ValueError, match=r"9 channels.*up to 8 antennas"):
        read("r")
    samples, notes = read("r", antennas=2)
    assert np.array_equal(samples, nine[:2]) and "first 2 of its 9" in notes
    assert np.array_equal(read("r", antennas=1)[0], nine[0])


def test_too_few_channels_are_refused():
    write_theirs("r", SAMPLES)
    with pytest.raises(ValueError, match="3 channels, too few for 4"):
        read("r", antennas=4)
    with (
        pytest.raises(ValueError, match="2 channels, not 3"),
        write_recording("w.sigmf", PROFILE, antennas=2) as append,
    ):
        append(SAMPLES)


def test_each_channel_is_resampled_alone():
    cycles = np.array([[0.39], [-0.1]])
    write_theirs(
        "r", np.exp(2j * np.pi * cycles * np.arange(96_000) / 2.4).astype("c8"), rate=2.4e6
    )
    error = read("r")[0] - np.exp(2j * np.pi * cycles * np.arange(40_000))
    assert abs(error[:, 20:-20]).max() < 0.01
    assert list(resample([], 2e6, 1e6)) == []


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.lists(st.booleans(), min_size=12, max_size=12), min_size=1, max_size=3))
def test_lost_samples_come_as_zeros_so_that_a_collection_stays_aligned(kept):
    kept = np.array(kept)
    kept[0, 0] = kept[:, -1] = True
    for channel, (samples, mask) in enumerate(zip(SAMPLES[:, :12], kept, strict=False)):
        places = np.flatnonzero(mask).tolist()
        captures = [
            (start, {"global_index": 500 + place})
            for start, place in enumerate(places)
            if place - 1 not in places
        ]
        write_theirs(f"c{channel}", samples[None, mask], captures)
    write_collection(*(f"c{channel}" for channel in range(len(kept))))
    samples = np.atleast_2d(read("all.sigmf-collection")[0])
    assert np.array_equal(samples, SAMPLES[: len(kept), :12] * kept)


def test_a_gap_is_filled_on_all_channels_unless_it_is_endless():
    captures = [(0, {}), (5, {"global_index": 7.0}), (8, {"global_index": 2**60})]
    write_theirs("r", SAMPLES[:, :10], captures)
    samples, notes = read("r")
    assert np.array_equal(samples, np.insert(SAMPLES[:, :10], [5, 5], 0, axis=1))
    assert "Zeros stand" in notes and "was left out" in notes


def test_a_collection_is_read_in_its_own_order_and_from_archives():
    write_theirs("b", SAMPLES[:2])
    write_theirs("a", SAMPLES[2:, :-7])
    write_collection("b", "a")
    files = sorted(Path().iterdir())
    with tarfile.open("all.sigmf", "w") as tar, zipfile.ZipFile("all.sigmf.zip", "w") as zipped:
        for path in files:
            tar.add(path, path.name if path.stem == "all" else f"{path.stem}/{path.name}")
            zipped.write(path)
    older = {"collection": {"core:streams": [["b", "hash"], ["a", "hash"]]}}
    Path("older.sigmf-collection").write_text(json.dumps(older))
    expected = SAMPLES.copy()
    expected[2, -7:] = 0
    for name in ("all.sigmf-collection", "all.sigmf", "all.sigmf.zip", "older.sigmf-collection"):
        samples, notes = read(name)
        assert np.array_equal(samples, expected) and "unequal lengths" in notes
    with RecordingReader("all.sigmf-collection") as reader:
        assert set(reader.paths) == set(files)  # so that no output replaces one


@pytest.mark.parametrize(
    ("streams", "cause"),
    [
        (["a", "fast"], "unequal sample rates"),
        (["a", "high"], "unequal frequencies"),
        (["a", "late"], "samples apart"),
        (["a", "gone"], "gone.sigmf-meta is missing"),
        (["a"] * 9, "9 channels"),
        ([], "lists no recording"),
        ([None], "names no recording"),
    ],
)
def test_a_collection_that_is_not_antennas_is_refused(streams, cause):
    few = SAMPLES[:1, :4]
    write_theirs("a", few, [(0, {"frequency": 1e9, "global_index": 0})])
    write_theirs("fast", few, rate=2e6)
    write_theirs("high", few, [(0, {"frequency": 2e9})])
    write_theirs("late", few, [(0, {"global_index": 2**40})])
    collection = {"collection": {"core:streams": [{"name": name} for name in streams]}}
    Path("all.sigmf-collection").write_text(json.dumps(collection))
    with pytest.raises(ValueError, match=cause):
        read("all.sigmf-collection")
