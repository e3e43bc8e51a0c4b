from dataclasses import replace

import pytest
import yaml
from gnuradio import knoma
from gnuradio.knoma.cli import main
from gnuradio.knoma.link.profile import BUILT_IN, Profile
from gnuradio.knoma.link.profile_keys import read_profile, write_profile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

TEXT = "# for the café\nversion: 1\npattern: P3*P4\nsample_rate: 2e6\ncode_rate: 1/2\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "p.yml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_profile(tmp_path / "p.yml")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_editor_gives_the_same_profile(read, encoding, newline):
    profile = read(TEXT.replace("\n", newline).encode(encoding))
    assert profile == Profile(pattern="P3*P4", sample_rate=2e6, code_rate=0.5)


@pytest.mark.parametrize(
    ("text", "changes"),
    [
        ("code_rate:\t0,5", {"code_rate": 0.5}),
        ("code_rate: 0.500", {"code_rate": 0.5}),
        ("sample_rate: 2.500e6", {"sample_rate": 2.5e6}),
        ("pattern: \u2018P3\u2019\nweights: “none”", {"pattern": "P3", "weights": "none"}),
        ("base: uplink\nslots: 3", {"direction": "uplink", "slots": 3}),
        ("sample_rate: 2M", {"sample_rate": 2e6}),
        ("sample_rate: 500k", {"sample_rate": 5e5}),
        ("sample_rate: 1.92 MHz", {"sample_rate": 1.92e6}),
        ("sample_rate: 1,92 MS/s", {"sample_rate": 1.92e6}),
        ("sample_rate: 2.048 Msps", {"sample_rate": 2.048e6}),
        ("sample_rate: 2.5e5 Hz", {"sample_rate": 2.5e5}),
        ("sample_rate: 250000 sps", {"sample_rate": 2.5e5}),
        ("payload_bytes: 030", {"payload_bytes": 30}),
        ("sample_rate: 2_000_000", {"sample_rate": 2e6}),
        ("base: downlink-massive\ncp_samples: 64", {"pattern": "F4x8*P3^5", "cp_samples": 64}),
    ],
)
def test_values(read, text, changes):
    assert read(text) == replace(Profile(), **changes)


@pytest.mark.parametrize(
    "matrix", ["[1 1; 0 1]", "[[1, 1], [0, 1]]", "[1 1\n  0 1]", "\n- [1, 1]\n- [0, 1]"]
)
def test_a_matrix_needs_no_quotes(read, matrix):
    assert read(f"pattern: {matrix}").scheme.pattern.matrix().tolist() == [[1, 1], [0, 1]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no keys"),
        ("patern: P3", "did you mean pattern"),
        ("base: downlnk", "did you mean downlink"),
        ("pattern: P3\npattern: P4", "second time on line 2"),
        ("version: 3\nnovelty: 1", "version '3'"),
        ("sample_rate: 1,000", "not a number"),
        ("sample_rate: 250.000", "decimals or thousands"),
        ("sample_rate: 2m", "milli or mega"),
        ("sample_rate: 2 mhz", "milli or mega"),
        ("sample_rate: 1.920 kHz", "decimals or thousands"),
        ("sample_rate: 1,920 kHz", "not a number"),
        ("sample_rate: 2 Mbit", "1.92 MHz"),
        ("fft_size: 2k", "no unit"),
        ("slots: 3", "slots is for the uplink"),
        ("base: uplink\ndirection: downlink\npilot_symbols: 4", "pilot_symbols is for the uplink"),
        ("My link\npattern: P3", "line 1 is not `key: value`; if it is a title"),
        ("# a note\n\nMy link\n\npattern: P3", "line 3 is not `key: value`"),
        ("pattern: P3\nMy link\n\nfft_size: 512", "line 2 is not"),
        ("fft_size: 512\npattern: 'P3\ncp_samples: 16\n", "line 2 is not"),
        ("pattern: 'P3'\nfft_size: '512'\n cp_samples: 16", "line 3 is not"),
        ("code_rate: 1/0", "not a number"),
        ("fft_size: 512.5", "whole"),
        ("pattern:", "no value"),
        ("pattern: @f.csv", "quotes"),
        ("pattern: Q9", "p.yml"),
        ("a: &x [1]\nb: [*x, *x]", "alias"),
        ("pattern: !!python/name:os.getcwd ''", "no value"),
        pytest.param("a: " + "[" * 5000, "nested", id="deep"),
        pytest.param("#" * 300_000, "KiB", id="large"),
    ],
)
def test_faults_are_named(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.integers(0, len(TEXT)), st.binary(max_size=4) | st.text("[]{}:-&*!?|>'\n ").map(str.encode)
)
def test_damage_gives_a_profile_or_a_message(read, place, extra):
    try:
        assert isinstance(read(TEXT.encode()[:place] + extra + TEXT.encode()[place:]), Profile)
    except ValueError as error:
        assert "p.yml" in str(error)


def test_files_are_found_beside_the_profile_and_embedded(read, tmp_path):
    (tmp_path / "f.csv").write_text("1,1\n0,1\n")
    (tmp_path / "w.csv").write_text("1\n1j\n")
    profile = read("pattern: '@f.csv'\nweights: '@w.csv'")
    write_profile(profile, tmp_path / "copy.yml")
    (tmp_path / "f.csv").unlink()
    (tmp_path / "w.csv").unlink()
    copy = read_profile(tmp_path / "copy.yml")
    assert copy.fingerprint == profile.fingerprint
    assert copy.scheme.pattern.matrix().tolist() == [[1, 1], [0, 1]]
    assert copy.scheme.weights.tolist() == [1, 1j]


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_printed_profile_reads_back(read, capsys, name):
    assert main(["profile", name]) == 0
    text = capsys.readouterr().out
    assert read(text) == BUILT_IN[name]
    assert yaml.safe_load(text) == BUILT_IN[name].as_dict()
    assert f"{knoma.Link(name).frame_samples:,} samples" in text


def test_a_rate_with_three_decimals_reads_back(tmp_path):
    write_profile(Profile(sample_rate=250.125), tmp_path / "p.yml")
    assert read_profile(tmp_path / "p.yml").sample_rate == 250.125


def test_an_edited_profile_is_replaced_only_on_request(tmp_path, capsys):
    path = tmp_path / "p.yml"
    path.write_text("pattern: P3")
    assert main(["profile", "downlink", "-o", str(path)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert path.read_text() == "pattern: P3"
    assert main(["profile", "downlink", "-o", str(path), "--overwrite"]) == 0
    assert read_profile(path) == Profile()


@pytest.mark.parametrize(
    ("key", "spellings", "other"),
    [
        ("weights", ["[1, 2j, -1]", "[1 2i -1]", "'@w.csv'", "0.1,0.2j,-0.1"], "[1, 2j, 1]"),
        ("weights", ["none", "[3, 3, 3]"], "coded"),
        ("weights", ["[16, 1, 1]", "[16, 0.999999, 1]", "[16, 1.000001, 1]"], "[16, 1.1, 1]"),
        ("constellation", ["16-QAM", "16qam"], "8psk"),
        ("pattern", ["F2x3*P3^2", "'[1 0 1; 1 1 0] x p3 x p3'"], "P3*F2x3*P3"),
        ("code_rate", ["1/3", "0.3334"], "0.333"),  # 576 coded bits, and 578
    ],
)
def test_the_fingerprint_follows_values_not_spelling(read, tmp_path, key, spellings, other):
    (tmp_path / "w.csv").write_text("1\n2j\n-1\n")
    (fingerprint,) = {read(f"{key}: {text}").fingerprint for text in spellings}
    assert read(f"{key}: {other}").fingerprint != fingerprint


def test_codebooks_that_differ_only_in_their_labels_have_two_fingerprints():
    first, second = "[1 2; 1 1j]", "[-1 -2; -1 -1j]"
    books = f"{{{first} {second}}}", f"{{{second} {first}}}"
    assert len({Profile(pattern=book).fingerprint for book in books}) == 2
