"""Receivers and blocks hold BLAS to one thread, and give the user's setting back."""

import numpy as np
import pytest
from gnuradio import blocks, gr, knoma
from gnuradio.knoma._base.process import one_blas_thread
from gnuradio.knoma.link.uplink.receiver import UplinkReceiver
from threadpoolctl import ThreadpoolController

BLAS = ThreadpoolController().select(user_api="blas")
pytestmark = pytest.mark.skipif(not BLAS.lib_controllers, reason="this BLAS has no threads")


def threads():
    return min(library["num_threads"] for library in BLAS.info())


@pytest.fixture(autouse=True)
def two_threads_before_and_after():
    with BLAS.limit(limits=2):
        yield
        assert threads() == 2


def test_the_last_to_leave_restores_the_setting():
    with pytest.raises(KeyError), one_blas_thread:
        with one_blas_thread:
            assert threads() == 1
        assert threads() == 1
        raise KeyError


def test_a_receiver_uses_one_thread(monkeypatch):
    seen, link = [], knoma.Link("uplink")
    monkeypatch.setattr(UplinkReceiver, "_slot", lambda _: seen.append(threads()))
    link.receive(np.ones(link.frame_samples + 5))
    assert seen == [1, 1]


def test_a_block_uses_one_thread(monkeypatch):
    seen, scheme, flowgraph = set(), knoma.Scheme("P3"), gr.top_block()
    monkeypatch.setattr(scheme, "spread", lambda *_, **__: seen.add(threads()))
    source, sink = blocks.vector_source_c([1] * 3), blocks.null_sink(gr.sizeof_gr_complex)
    flowgraph.connect(source, knoma.spreader_cc(scheme), sink)
    flowgraph.run()
    assert seen == {1}
