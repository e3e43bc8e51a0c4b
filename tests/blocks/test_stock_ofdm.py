"""The example that has GNU Radio's own OFDM blocks between the spreader and the detector."""

import math
import re
import shutil

import numpy as np
import pytest
import yaml
from flowgraphs import ROOT, python_in
from gnuradio import knoma

FRAMES = 300


def compile_variant(folder, **changes):
    """Compile the example, with new parameters for the blocks that `changes` names."""
    flowgraph = yaml.safe_load((ROOT / "examples/stock_ofdm.grc").read_text())
    for block in flowgraph["blocks"]:
        block["parameters"].update(changes.get(block["name"], {}))
    (folder / "stock_ofdm.grc").write_text(yaml.safe_dump(flowgraph))
    done = python_in(folder, shutil.which("grcc"), "-o", ".", "stock_ofdm.grc")
    assert done.returncode == 0, done.stdout
    return folder


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return compile_variant(tmp_path_factory.mktemp("stock_ofdm"))


def run(folder, snr_db, frames=FRAMES):
    """The number of frames that arrived, and each user's BER."""
    done = python_in(folder, "stock_ofdm.py", f"--snr-db={snr_db}", f"--num-frames={frames}")
    assert done.returncode == 0, done.stdout
    assert "length tag" not in done.stdout
    ber = np.array(re.findall(r"BER (\S+)", done.stdout), float)
    return int(re.search(rf"(\d+) of {frames} frames", done.stdout)[1]), ber


def predicted_ber(snr_db):
    """Of zero forcing with a least-squares estimate from one sync word, to first order."""
    scheme, noise_var = knoma.Scheme("P3*P4"), 10 ** (-snr_db / 10)
    matrix = scheme.pattern.matrix()
    labels = np.random.default_rng(1).integers(4, size=(40, 12))
    res = scheme.points[labels] @ matrix.T
    sync_power = 4 * np.sum(abs(matrix) ** 2) / 12
    place = np.arange(480).reshape(40, 12)
    carriers = np.r_[-96:0, 1:97][place % 192]
    gains = abs(0.96 + 0.28j * np.exp(-2j * np.pi * 2 * carriers / 256)) ** 2
    variance = noise_var / gains * (1 + abs(res) ** 2 / sync_power)
    variance = variance @ abs(np.linalg.inv(matrix).T) ** 2
    # Schmidl-Cox measures the phase over 128 samples. Its error grows from the sync word on.
    phase_var = noise_var / (128 * sync_power * 192 / 256)
    variance += phase_var * ((2 + place[:, :1] // 192) * 288 / 128) ** 2
    return np.vectorize(math.erfc)(np.sqrt(1 / (2 * variance))).mean(axis=0) / 2


@pytest.mark.parametrize("snr_db", [3, 6])
def test_each_users_ber_follows_theory(example, snr_db):
    frames, ber = run(example, snr_db)
    theory = predicted_ber(snr_db)
    assert frames == FRAMES
    np.testing.assert_allclose(ber, theory, rtol=0.25)
    assert ber.mean() == pytest.approx(theory.mean(), rel=0.15)


def test_it_ends_even_if_no_frame_is_found(example):
    frames, ber = run(example, -20, 20)
    assert frames == 0
    assert np.isnan(ber).sum() == 12


def test_an_overloaded_pattern_needs_no_other_change(tmp_path):
    frames, ber = run(compile_variant(tmp_path, scheme={"pattern": "F2x3*P3"}), 40, 20)
    assert (frames, ber.tolist()) == (20, [0] * 9)


def test_the_decision_feedback_equalizer_spoils_the_res(example, tmp_path):
    assert run(example, 40, 20)[1].tolist() == [0] * 12
    dfe = "digital.ofdm_equalizer_simpledfe(fft_len, digital.constellation_qpsk().base(), carriers)"
    frames, ber = run(compile_variant(tmp_path, equalizer={"equalizer": f"{dfe}.base()"}), 40, 20)
    assert frames == 20
    assert ber.mean() > 0.05
