"""`weights: auto` in each version of a profile. The first release wrote the files in version1/."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from gnuradio import knoma
from gnuradio.knoma._base.errors import AdviceWarning
from gnuradio.knoma.cli import main
from gnuradio.knoma.link import Profile, read_profile, write_profile

pytestmark = pytest.mark.filterwarnings("ignore:auto1? weights spread")

STORED = Path(__file__).parent / "version1"
TEXT = (STORED / "own.yml").read_text()
# As the first release gave them.
FINGERPRINT = 0x801E
WEIGHTS = [0.030957879, 0.07473893, 0.09021787, 0.15401155, 0.20846285, 1.0065477, 2.430021]


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "p.yml").write_text(text)
        return read_profile(tmp_path / "p.yml")

    return read


@pytest.fixture
def stored(tmp_path):
    def stored(profile):
        write_profile(profile, tmp_path / "stored.yml")
        return yaml.safe_load((tmp_path / "stored.yml").read_text())

    return stored


@pytest.mark.parametrize(
    "text", [TEXT, TEXT.replace("version: 1\n", ""), TEXT.replace("auto", "Auto")]
)
def test_version_1_keeps_its_weights_and_says_so(read, stored, text):
    with pytest.warns(AdviceWarning, match="set `version: 2`"):
        profile = read(text)
    assert profile.fingerprint == FINGERPRINT
    np.testing.assert_allclose(profile.scheme.weights, WEIGHTS, rtol=1e-6)
    assert stored(profile) == yaml.safe_load(TEXT)


@pytest.mark.filterwarnings("error:in a profile of version 1")
def test_a_recording_of_version_1_is_decoded(tmp_path):
    got = tmp_path / "got.jsonl"
    assert main(["rx", "--recording", str(STORED / "own.sigmf-meta"), "--packets", str(got)]) == 0
    record = json.loads(got.read_text())
    assert (record["user"], bytes.fromhex(record["data"])) == (6, b"hi")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("pattern", ["[1 1 1; 1 -1 1]*P3", "[1 2]"])
def test_version_2_searches_and_is_stored_as_values(read, stored, pattern):
    profile = read(f"version: 2\npattern: '{pattern}'\nweights: auto")
    np.testing.assert_array_equal(profile.scheme.weights, knoma.Scheme(pattern).weights)
    keys = stored(profile)
    assert keys["version"] == 1 and "auto" not in keys["weights"]
    again = read(yaml.safe_dump(keys))
    assert again.fingerprint == profile.fingerprint
    np.testing.assert_allclose(again.scheme.weights, profile.scheme.weights, atol=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("version", [1, 2])
def test_named_factors_are_the_same_in_both_versions(read, stored, version):
    profile = read(f"version: {version}\nweights: auto")
    assert profile == Profile(weights="auto")
    assert (stored(profile)["version"], stored(profile)["weights"]) == (1, "auto")


def test_a_matrix_that_version_1_refuses_names_the_remedy(read):
    with pytest.raises(ValueError, match=r"over 100 dB.*version: 2"):
        read(f"pattern: {(1 - 2 * np.eye(20, 24)).tolist()}\nweights: auto")


def test_later_spellings_are_stored_as_the_first_release_reads_them(read, stored):
    keys = stored(read("pattern: kron([1 1/2], P3²)\nweights: [1, 1j/2]\nsample_rate: 2M"))
    assert (keys["pattern"], keys["weights"]) == ("[1 0.5]*P3^2", "1+0j,0.5j")
    assert keys["sample_rate"] == 2_000_000


@pytest.mark.parametrize(
    ("pattern", "weights"),
    [
        ("F2x3*P3", "none"),
        ("F4x8^2", "coded"),
        ("[1 1; 1 1]", "none"),
        ("[1 1 1; 1 -1 1]", "auto"),
        ("@book.npy*P3", "coded"),
        ("@book.npy", "[1, 2]"),
    ],
)
def test_a_link_takes_any_scheme(tmp_path, monkeypatch, pattern, weights):
    monkeypatch.chdir(tmp_path)
    np.save("book.npy", [[[1, 1], [-1, -1]]])  # its two users cannot be told apart
    Path("p.yml").write_text(f"version: 2\npattern: '{pattern}'\nweights: {weights}")
    scheme, expected = knoma.Link("p.yml").scheme, knoma.Scheme(pattern, weights=weights)
    labels = np.random.default_rng(0).integers(2, size=(5, expected.num_users))
    np.testing.assert_array_equal(scheme.modulate(labels), expected.modulate(labels))
