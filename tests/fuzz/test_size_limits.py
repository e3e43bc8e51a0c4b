"""What is too large is refused before much memory is taken."""

import cProfile
import tracemalloc
from contextlib import contextmanager

import pytest
from gnuradio import knoma
from gnuradio.knoma.link.profile import Profile
from gnuradio.knoma.simulation.results import read_json


@contextmanager
def refused_in_little_memory(cause):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cause):
            yield
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"pattern": "P3^8", "pilot_symbols": 1024}, "6,561 users on 6,561 REs"),
        ({"pilot_symbols": 1024}, "360,448 pilots and 1,042 symbols"),
        ({"fft_size": 8192, "subcarriers": 64, "pilot_symbols": 160}, "a slot would .* samples"),
        ({"pattern": "F2x3*P3^9"}, "a frame would have"),
    ],
)
def test_large_uplink_profiles(keys, cause):
    with refused_in_little_memory(cause):
        knoma.Link(Profile("uplink", **keys))


@pytest.mark.parametrize("text", ["1\n" * 40_000, "[" + "1;" * 40_000 + "]"], ids=["lines", "rows"])
def test_text_of_many_rows(tmp_path, text):
    (path := tmp_path / "factor.txt").write_text(text)
    with refused_in_little_memory("32,768 rows"):
        knoma.Pattern(path)


def test_a_wide_row_is_refused_after_one_call_an_entry(tmp_path):
    """A pattern match or a helper for each entry would make the largest text file take seconds."""
    entries = 519_999
    (path := tmp_path / "factor.txt").write_text(" ".join(f"{i + 1}i" for i in range(entries)))
    with pytest.raises(ValueError, match="1x519999 is too large"), cProfile.Profile() as profile:
        knoma.Pattern(path)
    assert 0 < sum(function.callcount for function in profile.getstats()) < 1.5 * entries


def test_a_recording_taken_for_a_sweep_file(tmp_path):
    with (path := tmp_path / "sweep.json").open("wb") as file:
        file.truncate(2**28 + 1)
    with refused_in_little_memory("256 MiB"):
        read_json(path)
