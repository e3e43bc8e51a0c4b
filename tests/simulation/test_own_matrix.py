"""Sweeps of a user's own matrix: its name, its weights, and the release's files of it.

The release ab44d64 wrote `version1/` from `CASES` and `SWEEP`, stopping the checkpoint in the
second point. Never remake those files.
"""

import json
import pickle
import shutil
import warnings
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from gnuradio.knoma import Scheme, cli
from gnuradio.knoma.simulation import (
    Case,
    plot_sweep,
    read_json,
    simulate,
    simulate_to_target,
    table,
    workers,
    write_json,
)
from own_files import counts

STORED = Path(__file__).parent / "version1"
DENSE = f"@'{STORED / 'dense.csv'}'"
CASES = [Case(DENSE, "ml"), Case(DENSE, "recursive", "downlink")]
SWEEP = {"snr_db": [6, 16], "errors": 300, "max_trials": 6000, "workers": 1}
BRIEF = {"snr_db": [6], "max_trials": 50, "workers": 1}


@pytest.fixture(autouse=True)
def among_copies(tmp_path, monkeypatch):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def legend(points):
    return [text.get_text() for text in plot_sweep(points).get_legend().get_texts()]


def weights_of(points):
    return {point.case.weights for point in points}


def test_a_file_names_its_matrix_even_once_it_is_gone():
    cases = [Case("@dense.csv*P3"), Case("P3")]
    write_json(simulate(cases, **BRIEF), "a.json")
    Path("dense.csv").unlink()
    points = read_json("a.json")
    assert legend(points) == ["@dense.csv*P3", "P3"]
    assert table(points).startswith("pattern @dense.csv*P3, ")
    assert pickle.loads(pickle.dumps(cases[0])).pattern_name == "@dense.csv*P3"


def test_the_name_is_no_part_of_a_case():
    named = Case("@dense.csv")
    literal = Case(**asdict(named))
    assert literal == named and hash(literal) == hash(named) and vars(literal) == vars(named)
    points = [*simulate([literal], **BRIEF), *simulate([named], **BRIEF)]
    assert counts(points[:1]) == counts(points[1:])
    assert table(points).startswith("pattern @dense.csv, ")
    assert table(points[:1]).startswith("pattern matrix2x4-")


def test_matrices_of_one_name_and_long_literals_stay_apart_and_short():
    Path("other").mkdir()
    Path("other/dense.csv").write_text("1,0\n1,1\n")
    Path("$_{.csv").write_text("1,0\n2,1\n")
    literals = [np.eye(8) + 0.1 * np.eye(8, k=k) for k in (6, 7)]
    patterns = ["@dense.csv", "@other/dense.csv", "@$_{.csv*@$_{.csv*I2*@$_{.csv", *literals]
    points = simulate([Case(pattern) for pattern in patterns], **BRIEF)
    labels = legend(points)
    assert len(set(labels)) == 5 and max(map(len, labels)) < 40
    assert all(label.startswith("@dense.csv (") for label in labels[:2])
    write_json(points, "a.json")
    assert cli.main(["plot", "a.json", "-o", "a.png"]) == 0


def test_version_1_keeps_its_weights_through_reading_and_writing():
    points = read_json("uninterrupted.json")
    assert weights_of(points) == {"auto1"}
    write_json(points, "again.json")
    assert [point.case for point in read_json("again.json")] == [point.case for point in points]


@pytest.mark.parametrize(
    ("case", "version"),
    [
        (Case("F2x3*[1 2; 0 1]"), 1),
        (Case(DENSE, weights="coded"), 1),
        (Case(DENSE), 2),
        (Case("F2x3", weights="auto1"), 2),
    ],
)
def test_version_1_is_written_where_it_means_the_same(case, version):
    write_json(simulate([case], **BRIEF), "a.json")
    assert json.loads(Path("a.json").read_text())["version"] == version
    assert read_json("a.json")[0].case == case


def test_an_old_checkpoint_ends_with_the_counts_of_the_release_however_often_it_stops():
    expected = counts(read_json("uninterrupted.json"))
    assert counts(simulate(CASES, **SWEEP)) != expected

    def stop(progress):
        if progress.finished == 2:
            raise KeyboardInterrupt

    with pytest.warns(UserWarning, match="auto1"), pytest.raises(KeyboardInterrupt):
        simulate(CASES, **SWEEP, checkpoint="sweep.checkpoint", on_progress=stop)
    assert len(read_json("sweep.checkpoint")) == 2  # the second case has not begun
    with pytest.warns(UserWarning, match="@dense.csv goes on with the weights auto1"):
        points = simulate(CASES, **SWEEP, checkpoint="sweep.checkpoint")
    assert counts(points) == expected and weights_of(points) == {"auto1"}


def test_the_same_command_resumes_and_says_so_once(capsys):
    Path("sweep.checkpoint").rename("a.json.checkpoint")
    line = "simulate @dense.csv -d ml --snr-db 6 16 --errors 300 --max-trials 6000 -j2 -o a.json"
    assert cli.main(line.split()) == 0
    assert counts(read_json("a.json")) == counts(read_json("uninterrupted.json")[:2])
    assert capsys.readouterr().err.count("goes on with the weights auto1") == 1
    assert not Path("a.json.checkpoint").exists()


def test_a_search_for_a_target_resumes_all_its_cases_with_the_old_weights():
    with pytest.warns(UserWarning, match="auto1") as caught:
        points = simulate_to_target(CASES, 0.4, **SWEEP, checkpoint="sweep.checkpoint")
    assert counts(points) == counts(read_json("uninterrupted.json")) and len(caught) == 1


@pytest.mark.filterwarnings("error")
def test_other_sweeps_get_the_new_weights_and_never_the_old_counts():
    fresh = simulate(CASES[:1], **SWEEP, seed=1, checkpoint="sweep.checkpoint")
    assert counts(fresh) == counts(simulate(CASES[:1], **SWEEP, seed=1))
    both = [CASES[0], Case(DENSE, "ml", weights="auto1")]
    points = simulate(both, **SWEEP, checkpoint="sweep.checkpoint")
    assert counts(points[:2]) == counts(simulate(CASES[:1], **SWEEP))
    assert counts(points[2:]) == counts(read_json("uninterrupted.json")[:2])


@pytest.mark.filterwarnings("error")
def test_a_new_checkpoint_that_fits_version_1_is_not_taken_for_an_old_one():
    simulate([Case("P3")], **BRIEF, checkpoint="a.json")
    assert weights_of(simulate([Case("P3"), *CASES], **BRIEF, checkpoint="a.json")) == {"auto"}


def test_a_warning_on_the_weights_comes_once_and_names_the_file(capfd):
    np.save("dft.npy", np.fft.fft(np.eye(8))[:4])
    line = "simulate @dft.npy -d ml --weights auto1 --snr-db 0 1 --max-trials 2 -q -j2"
    assert cli.main(line.split()) == 0
    (warning,) = capfd.readouterr().err.splitlines()
    assert "weights spread the users of '@dft.npy'" in warning


def test_workers_get_the_weights_and_need_not_search(monkeypatch):
    case, batches, real = Case("P3*[1 1 0.5; 1 0 1]"), [], workers.run_batch
    monkeypatch.setattr(workers, "run_batch", lambda batch: batches.append(batch) or real(batch))
    assert weights_of(simulate([case], **BRIEF)) == {"auto"}
    assert batches[0].case.weights.count(",") == 2
    np.testing.assert_allclose(batches[0].case.scheme().weights, Scheme(case.pattern).weights, 1e-6)


@pytest.mark.parametrize("channel", ["uplink", "full", "uplink:fixed,gains=1,2,4j"])
@pytest.mark.parametrize("detector", ["ml", "mpa"])
@pytest.mark.filterwarnings("error")
def test_fading_separates_users_whom_the_weights_do_not(channel, detector):
    case = Case("F2x3", detector, channel, weights="none")
    (point,) = simulate([case], snr_db=[50], max_trials=2000, workers=1)
    assert point.counts.pooled["bit"].rate < 1e-3


@pytest.mark.parametrize(
    "channel", ["awgn", "downlink", "uplink:fixed", "full:fixed", "uplink:fixed,gains=1,1j,-1"]
)
def test_gains_that_treat_users_alike_do_not(channel):
    with pytest.raises(ValueError, match="cannot be told apart"):
        simulate([Case("F2x3", "ml", channel, weights="none")], **BRIEF)


def test_a_true_floor_under_fading_is_still_reported():
    with pytest.warns(UserWarning, match="lmmse has an error floor on F2x3 with uplink gains"):
        (point,) = simulate(
            [Case("F2x3", "lmmse", "uplink", weights="none")], snr_db=[60], workers=1
        )
    assert point.counts.pooled["bit"].rate > 0.01
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        simulate([Case("F2x3", "lmmse:allow_ambiguous=true", "uplink")], **BRIEF)
