"""The GRC definitions and the examples, through GNU Radio's own compiler."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from flowgraphs import assert_example_1_ber, python_in
from gnuradio import knoma
from gnuradio.knoma import blocks

ROOT = Path(__file__).parents[2]


def output_of(folder, *arguments):
    done = python_in(folder, *arguments)
    assert done.returncode == 0, done.stdout
    return done.stdout


def grcc_arguments(path):
    return shutil.which("grcc"), "-o", ".", path


def edited_example(folder, example="ber_headless", **changes):
    """Write an example with new parameters, or a new `id`, for the named blocks."""
    flowgraph = yaml.safe_load((ROOT / f"examples/{example}.grc").read_text())
    for block in flowgraph["blocks"]:
        block["parameters"] |= changes.get(block["name"], {})
        block["id"] = block["parameters"].pop("id", block["id"])
    path = folder / "edited.grc"
    path.write_text(yaml.safe_dump(flowgraph))
    return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("grc")


@pytest.mark.parametrize("name", blocks.__all__)
def test_every_block_is_exported_and_defined_for_grc(name):
    assert getattr(knoma, name) is getattr(blocks, name)
    definition = yaml.safe_load((ROOT / f"grc/knoma_{name}.block.yml").read_text())
    assert f"knoma.{name}(" in definition["templates"]["make"]
    assert definition["documentation"]
    assert definition["asserts"]


def test_headless_example_matches_theory(folder):
    output_of(folder, *grcc_arguments(ROOT / "examples/ber_headless.grc"))
    heading, *users = output_of(folder, "ber_headless.py", "--snr-db", "3").splitlines()
    assert heading.startswith("200000 bits")
    assert_example_1_ber(np.array([float(line.split()[-1]) for line in users]), 200_000, 3)


def test_fading_example_matches_theory(folder):
    output_of(folder, *grcc_arguments(ROOT / "examples/fading_uplink.grc"))
    heading, *users = output_of(folder, "fading_uplink.py").splitlines()
    assert heading.startswith("200000 bits")
    bit_snr = 10 / 2 * np.where(np.arange(12) % 4 == 3, 4 / 3, 16 / 9)
    theory = (1 - np.sqrt(bit_snr / (1 + bit_snr))) / 2
    np.testing.assert_allclose([float(line.split()[-1]) for line in users], theory, rtol=0.06)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "recursive", "inner": "mpa", "search_all": "True", "iterations": "8"},
        {"method": "mpa", "iterations": "8", "inner": "sic", "cancel": "[0]"},
    ],
    ids=["recursive", "mpa"],
)
def test_fixed_gains_chosen_users_and_only_the_methods_own_options_compile(folder, options):
    gains = "[1j * snr_db, -2, 3 - 1j]"
    path = edited_example(
        folder,
        scheme={"pattern": "P3"},
        num_blocks={"value": "1000"},
        channel={"id": "knoma_downlink_channel_cc", "fading": "fixed", "gains": gains},
        detector={"channel": "downlink", "gains_from": "parameter", "gains": gains}
        | {"users": "[0, 2]", **options},
        errors={"users": "[0, 2]"},
    )
    output_of(folder, *grcc_arguments(path))
    code = (folder / "ber_headless.py").read_text()
    assert "iterations=8" in code
    assert ("inner='mpa'" in code) == ("search_all=True" in code) == ("search_all" in options)
    assert code.count(".set_gains([1j * self.snr_db") == 2
    _, *users = output_of(folder, "ber_headless.py", "--snr-db", "20").splitlines()
    assert [float(line.split()[-1]) for line in users] == [0, 0]


@pytest.mark.parametrize("name", ["detector_cb", "detector_cf"])
def test_grc_offers_every_method(name):
    definition = yaml.safe_load((ROOT / f"grc/knoma_{name}.block.yml").read_text())
    (method,) = (entry for entry in definition["parameters"] if entry["id"] == "method")
    assert set(method["options"]) == set(knoma.detection.METHODS)


def test_bad_fading_parameters_and_an_open_gains_input_stop_the_compiler(folder):
    path = edited_example(
        folder,
        channel={"id": "knoma_downlink_channel_cc", "coherence": "0"},
        detector={"channel": "downlink", "users": "[12]"},
    )
    done = python_in(folder, *grcc_arguments(path))
    assert done.returncode != 0
    for check in ["Coherence (blocks) must be from 1", "from 0 to 11, not 12", "not connected"]:
        assert check in done.stdout


def test_qt_example_runs_and_follows_its_slider(folder):
    output_of(folder, *grcc_arguments(ROOT / "examples/live_qt.grc"))
    script = """
from PyQt5 import Qt
from live_qt import live_qt
application = Qt.QApplication([])
window = live_qt()
window.show()
window.findChild(Qt.QDoubleSpinBox).setValue(2)
window.start()
while window.errors.bits_per_user() < 50_000:
    application.processEvents(Qt.QEventLoop.WaitForMoreEvents)
window.stop()
window.wait()
print(window.detector.noise_var(), window.errors.bits_per_user(), *window.errors.ber())
"""
    noise_var, bits, *ber = map(float, output_of(folder, "-c", script).splitlines()[-1].split())
    assert noise_var == pytest.approx(10**-0.2)
    assert_example_1_ber(np.array(ber), bits, 2)


def test_text_stays_text_and_custom_points_reach_the_soft_detector(folder):
    key = 'it\'s "a" \\tag {0} ${x}'
    path = edited_example(
        folder,
        scheme={"pattern": "[1 0; 1 1] ⊗ P3", "constellation": "custom", "points": "[3j, -3j]"},
        spreader={"boundary_tag": key},
        detector={"id": "knoma_detector_cf", "boundary_tag": ""},
    )
    flowgraph = yaml.safe_load(path.read_text())
    flowgraph["blocks"].append(
        {"name": "slicer", "id": "digital_binary_slicer_fb", "parameters": {}, "states": {}}
    )
    flowgraph["connections"].remove(["detector", "0", "errors", "1"])
    flowgraph["connections"] += [["detector", "0", "slicer", "0"], ["slicer", "0", "errors", "1"]]
    path.write_text(yaml.safe_dump(flowgraph))
    output_of(folder, *grcc_arguments(path))
    assert f"boundary_tag={key!r}" in (folder / "ber_headless.py").read_text()
    heading, *users = output_of(folder, "ber_headless.py", "--snr-db", "20").splitlines()
    assert heading.startswith("100000 bits")
    assert [float(line.split()[-1]) for line in users] == [0] * 6


def test_bad_parameters_stop_the_compiler(folder):
    path = edited_example(
        folder,
        spreader={"scheme": "'P3'"},
        channel={"snr_db": "-999"},
        detector={"method": "magic"},
    )
    done = python_in(folder, *grcc_arguments(path))
    assert done.returncode != 0
    for check in ["not the ID of a NOMA Scheme", "SNR (dB) must be -300", "detector 'magic'"]:
        assert check in done.stdout
    assert "3 errors" in done.stdout and "Assertion" not in done.stdout


def test_bad_pattern_is_explained_by_the_compiler(folder):
    with pytest.raises(ValueError, match="Q5") as refusal:
        knoma.Pattern("P3*Q5")
    done = python_in(folder, *grcc_arguments(edited_example(folder, scheme={"pattern": "P3*Q5"})))
    assert done.returncode != 0
    assert str(refusal.value).lower() in done.stdout.lower()
    assert "Traceback" not in done.stdout and "Assertion" not in done.stdout


def test_a_search_that_is_too_large_stops_the_compiler(folder):
    path = edited_example(folder, scheme={"pattern": "P3^5"}, detector={"method": "ml"})
    done = python_in(folder, *grcc_arguments(path))
    assert done.returncode != 0
    assert 'use the detector "recursive"' in done.stdout


MINE = """
import numpy as np

class Mine:
    "Zero forcing. With sign=-1 it gets every bit wrong, which shows that it ran."

    def __init__(self, scheme, sign=1):
        self.inverse = np.linalg.inv(scheme.pattern.matrix() * scheme.weights)
        self.points, self.sign = scheme.points, sign

    def llr(self, y, noise_var, **known):
        labels = abs((y @ self.inverse.T)[..., None] - self.points).argmin(axis=2)
        return self.sign * np.where(labels[..., None] & [2, 1], 9.0, -9.0)
"""


def with_blocks(path, **blocks):
    flowgraph = yaml.safe_load(path.read_text())
    for name, (key, parameters) in blocks.items():
        flowgraph["blocks"].append(
            {"name": name, "id": key, "parameters": parameters, "states": {}}
        )
    path.write_text(yaml.safe_dump(flowgraph))
    return path


def bers(folder, program, *options):
    output = output_of(folder, program, "--snr-db", "30", "--num-blocks", "200", *options)
    return {float(line.split()[-1]) for line in output.splitlines() if line.startswith("user")}


@pytest.mark.parametrize("source", ["file", "module", "import"])
def test_an_own_detector_runs_with_its_options(tmp_path, source):
    (beside := tmp_path / "study").mkdir()
    method, blocks = {
        "file": ("mine.Mine", {}),
        "module": ("mine.Mine", {"mine": ("epy_module", {"source_code": MINE})}),
        "import": ("Mine", {"names": ("import", {"imports": "from mine import Mine"})}),
    }[source]
    if source != "module":
        (beside / "mine.py").write_text(MINE)
    path = edited_example(beside, detector={"method": method, "detector_options": "{'sign': -1}"})
    # GRC itself runs an Import block, so that module must be on its path.
    path_first = f"import sys; sys.path.append({str(beside)!r}); " * (source == "import")
    compiler = path_first + "from gnuradio.grc.compiler import main; main()"
    output_of(tmp_path, "-c", compiler, "-o", beside, with_blocks(path, **blocks))
    assert bers(tmp_path, beside / "ber_headless.py") == {1}


def test_a_parameter_chooses_the_detector_when_the_flowgraph_runs(tmp_path):
    (tmp_path / "mine.py").write_text(MINE.replace("sign=1", "sign=-1"))
    path = edited_example(tmp_path, detector={"method": "choice"})
    with_blocks(path, choice=("parameter", {"type": "str", "value": "recursive"}))
    output_of(tmp_path, *grcc_arguments(path))
    assert bers(tmp_path, "ber_headless.py") == {0}
    assert bers(tmp_path, "ber_headless.py", "--choice", "lmmse") == {0}
    assert bers(tmp_path, "ber_headless.py", "--choice", "mine.Mine") == {1}


def test_an_own_detector_feeds_the_decoder(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    changes = {"scheme": {"pattern": "P3"}, "decoder": {"method": "mine.Mine"}}
    output_of(tmp_path, *grcc_arguments(edited_example(tmp_path, "coded_packets", **changes)))
    report = output_of(tmp_path, "coded_packets.py", "--ebn0-db", "20", "--num-frames", "4")
    assert report.startswith("12 packets") and "\n0 failed" in report


def test_a_matrix_beside_the_flowgraph_compiles_from_elsewhere_and_runs_there(tmp_path):
    (beside := tmp_path / "study").mkdir()
    (beside / "matrix.csv").write_text("1,0\n1,1\n")
    path = edited_example(beside, scheme={"pattern": "@matrix.csv"})
    output_of(tmp_path, shutil.which("grcc"), "-o", beside, path)
    assert bers(beside, "ber_headless.py") == {0}
