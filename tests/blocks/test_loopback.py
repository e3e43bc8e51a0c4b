import numpy as np
import pytest
from gnuradio import knoma
from gnuradio.knoma.blocks.flowgraphs.loopback import send_bytes


@pytest.mark.parametrize("constellation", ["bpsk", "qpsk", "8psk", "16qam"])
@pytest.mark.parametrize("size", [0, 1, 1000])
def test_bytes_come_back_whether_or_not_they_fill_the_last_block(constellation, size):
    data = np.random.default_rng(size).bytes(size)
    assert send_bytes(knoma.Scheme("P3^2", constellation), data, 40, seed=1) == data


def test_the_seed_decides_the_errors():
    scheme, data = knoma.Scheme("P3", "qpsk"), bytes(300)
    first, again, other = (send_bytes(scheme, data, 0, seed) for seed in (1, 1, 2))
    assert first == again
    assert len({data, first, other}) == 3
