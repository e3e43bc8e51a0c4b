"""Whatever a parser is given, it returns a sound result or raises a ValueError, and never warns."""

import gzip
import io
import json
import lzma
import re
import tarfile
import zipfile
from contextlib import suppress

import numpy as np
import pytest
import scipy.io
from gnuradio import knoma
from gnuradio.knoma._readers.array_files import read_array
from gnuradio.knoma.io.packet_lines import packet_line, read_packets
from gnuradio.knoma.io.recording_reader import RecordingReader
from gnuradio.knoma.io.recording_writer import write_recording
from gnuradio.knoma.link.profile import Profile
from gnuradio.knoma.link.profile_keys import profile_text, read_profile
from gnuradio.knoma.simulation.case import Case
from gnuradio.knoma.simulation.reports import table
from gnuradio.knoma.simulation.results import read_json
from hypothesis import example, given, settings
from hypothesis import strategies as st

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
quick = settings(max_examples=50)

NUMBERS = ["0", "1", "-1", "2j", "0,5", "1e308", "1e-320", "1e200", "1e-200", "1e30", "1e-30"]
NUMBERS += ["1/2", "1/0", "0/0", "1e308/1e-308", "½", "2M", "1e999G"]
WORDS = ["nan", "inf", "9" * 400, "true", "null", "[]", "{}", '""', '"x"', "P3", "F2x3", "\\ud800"]
MARKS = [*"[]{}()*^;,:=\"'#%!&-+./ \t\r\n\0×⊗\ufeff٣²", "**", ""]
PIECES = st.sampled_from(NUMBERS) | st.sampled_from(WORDS) | st.sampled_from(MARKS)


@st.composite
def edited(draw, *texts):
    """One of the texts, with a few of its words or marks replaced."""
    tokens = re.findall(r'"[^"]*"|[\w.]+|\s+|.', draw(st.sampled_from(texts)))
    for _ in range(draw(st.integers(1, 3))):
        place = draw(st.integers(0, len(tokens) - 1))
        tokens[place] = draw(st.sampled_from(["", "", tokens[place]])) + draw(PIECES)
    return "".join(tokens)


def saved(*texts):
    encodings = st.sampled_from(["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-32"])
    return st.builds(str.encode, edited(*texts), encodings) | st.binary(max_size=40)


@st.composite
def damaged(draw, data):
    data = bytearray(data)
    for _ in range(draw(st.integers(0, 3))):
        data[draw(st.integers(0, len(data) - 1))] = draw(st.integers(0, 255))
    return bytes(data[: draw(st.none() | st.integers(0, len(data)))])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


def written(path, data):
    path.write_bytes(data)
    return path


PRINTED = "array([[1. +1.j, 0.5+1.j],\n [1. -1.j, 0.5+2.j]])"


@quick
@given(
    edited(
        PRINTED,
        "[1 + 2i ...\n 1];",
        "(P3^2)*I2",
        "[1 0 1;1 1 0]",
        "[[1,1],[1,0]]",
        "[1]",
        "np.kron(P3², kron([1/2 -1j/2], I2))",
        "{[1 1],[-1 -1]}",
    )
)
def test_pattern_text(text):
    try:
        pattern = knoma.Pattern(text)
    except ValueError:
        return
    assert knoma.Pattern(pattern.text).text == pattern.text
    assert np.isfinite(pattern.snr_gains).all() and np.isfinite(pattern.user_energies).all()


@quick
@given(edited("[1,2j,1]", "1 1 1", "1/2, (1+1j)/2, 1/4-1j/4"))
@example("1e-320,1e-320,1e-320")
@example("1.7e308+1.7e308j " * 3)
def test_weight_text(text):
    with suppress(ValueError):
        assert np.mean(np.abs(knoma.Scheme("P3", weights=text).weights) ** 2) == pytest.approx(1)


@quick
@given(
    saved(PRINTED, ",a,b\n0,1,1\n1,1,0", ",0,1,2\n0,1,1,1")
    | saved("Title\n1;0,5\n0;1\n", "A = [1 0; 1 1]", '"1",2\n3,4', "1 1 2\n1 0 -1 0\n")
    | saved("Rate 1/2\n1/2,-1/4\n1,2-Jan\n", "1/2 1\n0 3/4\n")
)
def test_text_files_of_numbers(folder, data):
    path = written(folder / "numbers.csv", data)
    with suppress(ValueError):
        assert np.isfinite(knoma.Pattern(path).user_energies).all()
    with suppress(ValueError):
        assert np.isfinite(knoma.Scheme.from_codebook(path).codebook).all()


@pytest.mark.parametrize("save", [np.save, np.savez_compressed])
@quick
@given(st.data())
def test_numpy_files(folder, save, data):
    save(file := io.BytesIO(), np.eye(2))
    with suppress(ValueError):
        path = written(folder / "numbers.bin", data.draw(damaged(file.getvalue())))
        assert np.isfinite(read_array(path)).all()


@settings(max_examples=8)  # each is read in a process of its own
@given(st.data())
def test_matlab_files(folder, data):
    scipy.io.savemat(file := io.BytesIO(), {"F": np.eye(2)})
    header, body = file.getvalue()[116:128], file.getvalue()[128:]
    title = b"MATLAB 5.0 MAT-file".ljust(116)  # SciPy's holds the time
    with suppress(ValueError):
        path = written(folder / "numbers.mat", title + header + data.draw(damaged(body)))
        assert np.isfinite(read_array(path)).all()


@quick
@given(
    saved("base: uplink\npattern: P3\nweights: [1,1,1]\ncode_rate: 1/3\n", "slots: 2\n")
    | saved("version: 2\npattern: kron([1 1/2], P3²)\nweights: auto\nsample_rate: 1.92 MHz\n")
)
def test_profiles(folder, data):
    try:
        profile = read_profile(written(folder / "profile.yml", data))
    except ValueError:
        return
    again = read_profile(written(folder / "again.yml", profile_text(profile).encode()))
    assert again.as_dict() == profile.as_dict()


@quick
@given(saved('{"user":3,"text":"hi"}\n{"version":1,"user":0,"data":"00ff"}\n'))
def test_packet_lines(data):
    def packets(data):
        return list(read_packets(io.BufferedReader(io.BytesIO(data)), "file", lambda _: None))

    try:
        found = packets(data)
    except ValueError as error:
        assert str(error).startswith("file, line ")
    else:
        assert packets(b"".join(map(packet_line, found))) == found


def read_recording(path):
    with suppress(ValueError), RecordingReader(path) as recording:
        for chunk in recording.chunks(recording.profile() or Profile()):
            assert chunk.dtype == np.complex64


CAPTURE = {"core:sample_start": 1, "core:header_bytes": 4, "core:frequency": 1e9}
FIELDS = {"core:datatype": "ci16", "core:sample_rate": 2e6, "core:num_channels": 2}
FIELDS |= {"core:trailing_bytes": 1, "knoma:profile": {"version": 1, "pattern": "P3", "slots": 2}}


@quick
@given(saved(json.dumps({"global": FIELDS, "captures": [CAPTURE]}, separators=",:")))
def test_recording_metadata(folder, data):
    written(folder / "pair.sigmf-data", bytes(range(256)))
    read_recording(written(folder / "pair.sigmf-meta", data))


@pytest.fixture(scope="module")
def archives(folder):
    with write_recording(folder / "a.sigmf", Profile()) as write:
        write(np.ones(8, np.complex64))
    plain, zipped = (folder / "a.sigmf").read_bytes(), io.BytesIO()
    with tarfile.open(folder / "a.sigmf") as tar, zipfile.ZipFile(zipped, "w") as archive:
        for member in tar:
            archive.writestr(zipfile.ZipInfo(member.name), tar.extractfile(member).read(), 8)
    packed = {".gz": gzip.compress(plain), ".xz": lzma.compress(plain), ".zip": zipped.getvalue()}
    return {"": plain, **packed}


@quick
@given(st.sampled_from(["", ".gz", ".xz", ".zip"]), st.data())
def test_recording_archives(folder, archives, suffix, data):
    read_recording(written(folder / f"b.sigmf{suffix}", data.draw(damaged(archives[suffix]))))


@quick
@given(
    st.tuples(st.just("detector"), edited("recursive:inner=mpa,cancel=1,2"))
    | st.tuples(st.just("channel"), edited("uplink:rician,k_factor=4"))
    | st.tuples(st.just("code"), edited("ldpc:payload_bytes=20,rate=1/4"))
    | st.tuples(st.just("weights"), edited("1,2j,1"))
)
@example(("detector", "recursive:inner=("))
def test_case_text(field):
    try:
        case = Case("P3", **dict([field]))
    except ValueError:
        return
    assert Case(**vars(case)) == case


TALLY = {"bit": {"size": 6, "errors": 3, "squares": 5, "failed": 2, "worst": 2}}
POINT = {"case": {"pattern": "P3"}, "snr_db": 0, "ebn0_db": 0, "seed": 0, "stopped_by": "trials"}
POINT |= {"trials": 9, "stops_on": "bit", "pooled": TALLY, "per_user": {}, "users": []}
POINT |= {"theory_ber": 0.1, "user_theory_ber": None}
SWEEP = json.dumps({"format": "knoma-simulation", "version": 1, "points": [POINT]}, separators=",:")


@quick
@given(saved(SWEEP))
def test_sweep_files(folder, data):
    try:
        points = read_json(written(folder / "sweep.json", data))
    except ValueError:
        return
    assert ("BER" in table(points)) == bool(points)
