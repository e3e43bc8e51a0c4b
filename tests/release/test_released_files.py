"""Files that the release wrote open whole, with the right content."""

import csv
import json
import re
import shutil

import pytest
import virtual_air
from flowgraphs import grc_options
from gnuradio import knoma
from gnuradio.knoma.cli import main
from gnuradio.knoma.link import Profile, read_profile
from gnuradio.knoma.simulation import read_json, simulate
from release.contents import FILE, PACKETS, PROFILES, RESUMED, STORED, SWEEPS

pytestmark = pytest.mark.usefixtures("among_copies")


@pytest.fixture
def among_copies(tmp_path, monkeypatch):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def run(command):
    assert main(command.split()) == 0


def records(name):
    with open(name, encoding="utf-8") as file:
        return [json.loads(line) for line in file]


def packets_in(name):
    return [(record["user"], bytes.fromhex(record["data"])) for record in records(name)]


def assert_holds(today, released):
    """Today's has all that was released. Its dictionaries may have more keys."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert_holds(today[key], value)
    elif isinstance(released, list):
        for pair in zip(today, released, strict=True):
            assert_holds(*pair)
    elif isinstance(released, float):
        assert today == pytest.approx(released, rel=1e-6)
    else:
        assert today == released


@pytest.mark.parametrize("name", PROFILES)
def test_profiles(name):
    assert read_profile(name) == knoma.Link(name).profile == Profile(**PROFILES[name])


def test_a_sigmf_pair_of_the_downlink_gives_its_file(tmp_path):
    run("rx --recording downlink.sigmf-meta --output got")
    assert (tmp_path / "got").read_bytes() == FILE


def test_a_sigmf_archive_of_an_uplink_gives_its_packets():
    run("rx --recording uplink.sigmf --packets got.jsonl")
    assert packets_in("got.jsonl") == PACKETS
    for today, released in zip(records("got.jsonl"), records("packets.jsonl"), strict=True):
        # The only noise is rounding, so the SNR has no meaning.
        assert today.keys() >= released.keys()
        del released["snr_db"]
        assert {key: today[key] for key in released} == pytest.approx(released, abs=0.02)


def test_packet_lines_are_sent_again():
    run("tx --packets packets.jsonl --recording again.sigmf")
    run("rx --recording again.sigmf --packets got.jsonl")
    assert packets_in("got.jsonl") == PACKETS


def counts(points):
    return [
        (point.case, point.snr_db, {k: (t.errors, t.total) for k, t in point.counts.pooled.items()})
        for point in points
    ]


def test_a_checkpoint_resumes():
    saved = read_json("sweep.checkpoint")
    assert [point.stopped_by for point in saved] == ["errors", "unfinished"]
    # A point keeps more than is asked for, which shows that it does not start afresh.
    assert counts(simulate(**RESUMED, max_trials=1, checkpoint="sweep.checkpoint")) == counts(saved)
    resumed = simulate(**RESUMED, checkpoint="sweep.checkpoint")
    assert counts(resumed) == counts(read_json("uninterrupted.json"))


def table(path):
    def value(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    with open(path, newline="", encoding="utf-8") as file:
        return [{key: value(cell) for key, cell in row.items()} for row in csv.DictReader(file)]


@pytest.mark.parametrize("name", SWEEPS)
def test_a_finished_sweep_is_read_and_written_as_before(name, tmp_path):
    run(f"{SWEEPS[name]} --checkpoint {name}.json -o today.json -o today.csv")
    released = json.loads((STORED / f"{name}.json").read_text())
    del released["numpy"]
    assert_holds(json.loads((tmp_path / "today.json").read_text()), released)
    today, released = table("today.csv"), table(STORED / f"{name}.csv")
    assert list(today[0])[: len(released[0])] == list(released[0])
    assert_holds(today, released)


def test_flowgraphs_that_use_every_block_still_generate(tmp_path):
    paths = sorted(tmp_path.glob("*.grc"))
    ids = {line.split()[0] for line in (STORED / "blocks.txt").read_text().splitlines()}
    assert ids <= {key for path in paths for key in re.findall(r"id: (\w+)", path.read_text())}
    # Generating opens no radio, and the one flowgraph that is run has none.
    virtual_air.run(shutil.which("grcc"), "-o", ".", *paths, **grc_options(tmp_path))
    for path in paths:
        compile(path.with_suffix(".py").read_text(), path.name, "exec")
    options = ["--snr-db", "60", "--num-blocks", "100"]
    report = virtual_air.run("soft_downlink.py", *options, **grc_options(tmp_path)).stdout
    assert report.startswith("100 bits") and report.count("BER 0.000e+00") == 12
