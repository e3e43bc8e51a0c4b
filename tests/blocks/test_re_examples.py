"""The examples that carry uncoded REs, compiled by grcc and run on the virtual radio."""

import json

import numpy as np
import pytest
import virtual_air
from flowgraphs import ROOT, compile_examples
from gnuradio.knoma.simulation import read_json

EXAMPLES = ("re_usrp_tx", "re_usrp_rx", "re_loopback")
# Runs the receiver's window until its meter has seen so many frames, and prints what it shows.
RECEIVE = """
import json, sys
from PyQt5 import Qt
application = Qt.QApplication([])
name, frames, options = sys.argv[1], int(sys.argv[2]), json.loads(sys.argv[3])
window = getattr(__import__(name), name)(**options)
window.show()
window.start()
while sum(window.meter.status()[key] for key in ("frames", "lost_frames")) < frames:
    application.processEvents(Qt.QEventLoop.WaitForMoreEvents)
window.stop()
window.wait()
panel = window.ber_view.widget()
panel.refresh()
panel.grab()
print(json.dumps([label.text() for label in panel.findChildren(Qt.QLabel)]))
"""


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    return compile_examples(tmp_path_factory.mktemp("examples"), EXAMPLES)


def receive(compiled, name, frames, results, **options):
    """The texts in the meter's view, and the points that it saved."""
    options = json.dumps({"results": str(results), **options})
    done = virtual_air.run("-c", RECEIVE, name, frames, options, **compiled)
    return json.loads(done.stdout.splitlines()[-1]), read_json(results)


def between_usrps(compiled, folder, frames, sending=(), radio=None, **receiving):
    air = folder / "air"
    sending = "--frequency", 915e6, "--args", virtual_air.uhd_args(air, "tx", ppm=1), *sending
    args = virtual_air.uhd_args(air, "rx", ppm=-1, path_gain=-40, **radio)
    with virtual_air.start("re_usrp_tx.py", *sending, **compiled):
        return receive(
            compiled,
            "re_usrp_rx",
            frames,
            folder / "ber.json",
            frequency=915e6,
            args=args,
            **receiving,
        )


def test_overflows_cost_frames_but_no_bit_errors_and_each_user_meets_theory(compiled, tmp_path):
    radio = {"noise": -64, "overflow_every": 200_000, "lo_leakage": -30}
    texts, points = between_usrps(compiled, tmp_path, 150, radio=radio)
    point = max(points, key=lambda point: point.counts.trials)
    assert point.counts.trials > 120 * 384
    assert 3 <= point.lost_frames <= 15
    snr_db = 64 - 40 + 10 * np.log10(0.04 * 512 / 400 / 3.5)
    assert point.snr_db == pytest.approx(snr_db, abs=0.3)
    np.testing.assert_allclose(point.counts.per_user["bit"].rate, point.user_theory, rtol=0.2)
    assert {"BER", "BER in theory", "lost frames"} <= set(texts)


def test_an_own_matrix_and_detector_cross_two_usrps(compiled, tmp_path):
    (tmp_path / "mine.csv").write_text("1, 1/2, 1j\n0.3, -1, 1\n")
    (profile := tmp_path / "mine.yml").write_text("version: 2\npattern: '@mine.csv'\nweights: auto")
    (compiled["cwd"] / "mine.py").write_text(
        "from gnuradio import knoma\n"
        "class Mine:\n"
        "    def __init__(self, scheme):\n"
        "        self.llr = knoma.Detector(scheme, 'ml').llr\n"
        "    def llr(self, y, noise_var, **known): ...\n"
    )
    own = {"profile": str(profile), "seed": 7, "method": "mine.Mine"}
    sending = "--profile", profile, "--seed", 7
    _, points = between_usrps(compiled, tmp_path, 40, sending, {"noise": -85}, **own)
    assert {point.case.detector for point in points} == {"mine.Mine"}
    assert sum(point.counts.trials for point in points) >= 40 * 384
    assert sum(point.counts.pooled["bit"].errors for point in points) == 0


def test_the_loopback_shows_errors_near_their_theory(compiled, tmp_path):
    _, points = receive(compiled, "re_loopback", 100, tmp_path / "ber.json")
    point = max(points, key=lambda point: point.counts.trials)
    assert 1e-3 < point.theory < 0.1
    np.testing.assert_allclose(point.counts.per_user["bit"].rate, point.user_theory, rtol=0.3)


@pytest.mark.parametrize("name", EXAMPLES[:2])
def test_no_radio_is_opened_without_a_frequency(compiled, tmp_path, name):
    args = virtual_air.uhd_args(tmp_path / "air", name)
    done = virtual_air.run(f"{name}.py", "--args", args, check=False, **compiled)
    assert done.returncode == 1
    assert not (tmp_path / "air").exists()


def test_no_setter_uses_an_undefined_name(compiled):
    virtual_air.run("-m", "ruff", "check", "--isolated", "--select", "F821", ".", **compiled)


@pytest.mark.parametrize(("level", "frames", "ber"), [(0, 100, 1e-1), (2, 400, 1e-3)])
def test_with_multipath_every_user_is_within_1_4_of_its_prediction(level, frames, ber):
    script = f"""
from experiment import *
points = measure(CHANNELS["three paths"], LEVELS["three paths"][{level}][0], {frames})
point = max(points, key=lambda point: point.counts.trials)
print(point.counts.trials, point.theory, *point.counts.per_user["bit"].rate / point.user_theory)
"""
    output = virtual_air.run("-c", script, cwd=ROOT / "benchmarks").stdout
    blocks, theory, *ratios = map(float, output.splitlines()[-1].split())
    assert blocks > 0.95 * frames * 384
    assert ber / 2 < theory < 2 * ber
    assert 1 / 1.4 < min(ratios) <= max(ratios) < 1.4
