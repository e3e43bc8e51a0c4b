"""Helpers that run blocks in real flowgraphs."""

import functools
import math
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np
import pmt
import virtual_air
from gnuradio import blocks, digital, gr, knoma

ROOT = Path(__file__).parents[1]
SINKS = {
    np.dtype(np.complex64): blocks.vector_sink_c,
    np.dtype(np.float32): blocks.vector_sink_f,
    np.dtype(np.uint8): blocks.vector_sink_b,
}


def make_tag(offset, key, value=0):
    return gr.python_to_tag((offset, pmt.intern(key), pmt.to_pmt(value), pmt.intern("test")))


def tags_of(sink):
    """A vector sink's tags, as sorted (offset, key, value)."""
    return sorted((tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in sink.tags())


def run_to_end(flowgraph, seconds=60):
    """Run a flowgraph that must end by itself. If it hangs, stop it and fail."""
    hung = threading.Event()
    watchdog = threading.Timer(seconds, lambda: (hung.set(), flowgraph.stop()))
    watchdog.start()
    try:
        flowgraph.run()
    finally:
        watchdog.cancel()
    assert not hung.is_set(), "the flowgraph hung"


def run_block(block, items, tags=(), chunk=None):
    """Send complex `items` through `block`, at most `chunk` at a time.

    Returns the output, and its tags as sorted (offset, key, value).
    """
    source = blocks.vector_source_c(np.ravel(items).tolist(), False, 1, list(tags))
    valve = blocks.copy(gr.sizeof_gr_complex)
    if chunk:
        valve.set_max_noutput_items(chunk)
    dtype, *_ = block.out_sig()
    sink = SINKS[dtype]()
    flowgraph = gr.top_block()
    flowgraph.connect(source, valve, block, sink)
    flowgraph.run()
    return np.array(sink.data(), dtype=dtype), tags_of(sink)


def run_link(scheme, num_blocks, snr_db):
    """Send random labels from mapper to detector, and return the error counter."""
    labels = random_labels(scheme, num_blocks)
    source = blocks.vector_source_b(labels.ravel().tolist())
    channel = knoma.channel_cc(scheme, snr_db, seed=2)
    counter = knoma.error_rate_b(scheme)
    flowgraph = gr.top_block()
    flowgraph.connect(source, (counter, 0))
    flowgraph.connect(
        source,
        digital.chunks_to_symbols_bc(scheme.points),
        knoma.spreader_cc(scheme),
        channel,
        knoma.detector_cb(scheme, "recursive", channel.noise_var()),
        (counter, 1),
    )
    flowgraph.run()
    return counter


def random_labels(scheme, num_blocks):
    shape = (num_blocks, scheme.num_users)
    return np.random.default_rng(1).integers(len(scheme.points), size=shape, dtype=np.uint8)


def dense_spread(scheme, labels):
    """G · diag(w) · x for each row of labels, by the dense matrix."""
    return (scheme.points[labels] * scheme.weights) @ scheme.pattern.matrix().T


def run_python(code):
    """Run `code` in a fresh interpreter that can import this module, and return its output."""
    setup = f"import sys; sys.path.append({__file__.rpartition('/')[0]!r})\n"
    done = subprocess.run(
        [sys.executable, "-c", setup + code], capture_output=True, text=True, timeout=100
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_example_1_ber(ber, num_bits, snr_db):
    """Each user of P3*P4 with QPSK has BER Q(√(γρ)), within four standard errors."""
    gains = [4 / 3 if user in (3, 7, 11) else 16 / 9 for user in range(12)]
    theory = np.array([math.erfc(math.sqrt(gain * 10 ** (snr_db / 10) / 2)) / 2 for gain in gains])
    np.testing.assert_array_less(np.abs(ber - theory), 4 * np.sqrt(theory / num_bits))


@functools.cache
def _home():
    """GRC's cache takes seconds to fill, so a process's tests share one, new for each run."""
    return tempfile.TemporaryDirectory(prefix="knoma-home-")


def grc_options(folder):
    """Popen's options for running grcc, or what it has compiled, in `folder`."""
    settings = {
        "HOME": _home().name,
        "XDG_RUNTIME_DIR": _home().name,
        "GRC_BLOCKS_PATH": str(ROOT / "grc"),
        "QT_QPA_PLATFORM": "offscreen",
    }
    return {"cwd": folder, "env": os.environ | settings}


def python_in(folder, *arguments):
    """Run this Python, which can import knoma. Both of its outputs come as `stdout`."""
    command = [sys.executable, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.run(command, text=True, timeout=100, **pipes, **grc_options(folder))


def compile_examples(folder, names):
    """Compile examples into `folder`, and return Popen's options for running them there."""
    paths = [ROOT / f"examples/{name}.grc" for name in names]
    virtual_air.run(shutil.which("grcc"), "-o", ".", *paths, **grc_options(folder))
    return grc_options(folder)
