"""The RE framer and deframer, the label source and the BER meter, in flowgraphs."""

import json
from typing import ClassVar

import air
import numpy as np
import pmt
import pytest
from flowgraphs import dense_spread, make_tag, random_labels, run_block
from gnuradio import blocks, channels, gr, knoma
from gnuradio.knoma.link import Profile
from gnuradio.knoma.simulation import read_json, table
from scipy.special import ndtr

LINK = knoma.Link("downlink-12")
FULL, BURST = 384, 7680  # blocks and samples


def collect(sink, *chain):
    flowgraph = gr.top_block()
    flowgraph.connect(*chain, sink)
    flowgraph.run()
    return np.array(sink.data())


def seeded_labels(count, seed=1, scheme=LINK.scheme):
    labels = collect(blocks.vector_sink_b(), knoma.label_source_b(scheme, seed, count))
    return labels.reshape(count, -1)


def bursts_of(labels, link=LINK):
    framer = knoma.re_framer_cc(link)
    samples, _ = run_block(framer, link.scheme.modulate(labels))
    return samples.reshape(-1, framer.frame_samples())


def noisy(samples, noise_db=-45):
    samples = np.ravel(samples)
    return samples + air.gaussian(np.random.default_rng(1), len(samples), 10 ** (noise_db / 10))


def receive(samples, link=LINK, meter=None, method="recursive", users=None, **options):
    """The deframer, and sinks with its REs, its gains and the detector's labels."""
    deframer = knoma.re_deframer_cc(link, **options)
    detector = knoma.detector_cb(link.scheme, method, 1, channel="downlink", users=users)
    sinks = blocks.vector_sink_c(), blocks.vector_sink_c(), blocks.vector_sink_b()
    flowgraph = gr.top_block()
    flowgraph.connect(blocks.vector_source_c(samples.tolist()), deframer, detector, sinks[2])
    flowgraph.connect((deframer, 1), (detector, 1))
    for port in 0, 1:
        flowgraph.connect((deframer, port), sinks[port])
    if meter:
        flowgraph.connect(detector, meter)
        flowgraph.connect((deframer, 1), (meter, 1))
    flowgraph.run()
    assert deframer.fault() is detector.fault() is None
    return deframer, *sinks


def tags_of(sink, key):
    return [(tag.offset, pmt.to_python(tag.value)) for tag in sink.tags() if str(tag.key) == key]


@pytest.mark.parametrize("count", [0, 1, FULL, 3 * FULL + 17])
def test_exactly_the_blocks_that_went_in_come_out(count):
    labels = random_labels(LINK.scheme, count)
    source = blocks.vector_source_b(labels.ravel().tolist())
    deframer = knoma.re_deframer_cc(LINK)
    detector, sink = knoma.detector_cb(LINK.scheme, channel="downlink"), blocks.vector_sink_b()
    flowgraph = gr.top_block()
    flowgraph.connect(
        source,
        knoma.modulator_bc(LINK.scheme),
        knoma.re_framer_cc(LINK),
        channels.channel_model(0.003, 0.002, 1 + 2e-6, [0.9, 0, 0.3j]),
        deframer,
        detector,
        sink,
    )
    flowgraph.connect((deframer, 1), (detector, 1))
    flowgraph.run()
    assert np.array_equal(sink.data(), labels.ravel())
    assert deframer.counters()["blocks"] == count


@pytest.mark.parametrize(
    ("pattern", "method"), [("{[1 1j] [-1 -1j]}*P3", "recursive"), ("F4x8*P3^5", "recursive")]
)
def test_a_codebook_and_a_frame_beyond_any_buffer_reach_the_detector(pattern, method):
    link = knoma.Link(Profile(pattern=pattern, weights="auto"))
    labels = random_labels(link.scheme, 400)
    *_, sink = receive(noisy(bursts_of(labels, link), -70), link, method=method)
    assert np.array_equal(sink.data(), labels.ravel())


def test_bursts_have_the_tags_that_uhd_needs_and_no_others():
    framer = knoma.re_framer_cc(LINK, lead_time=0.25, clock=lambda: 100.0)
    res = dense_spread(LINK.scheme, random_labels(LINK.scheme, 2 * FULL + 1))
    samples, tags = run_block(framer, res, [make_tag(12, "packet_len", 24)], chunk=1000)
    assert len(samples) == 3 * BURST == 3 * framer.frame_samples()
    assert np.abs(samples).max() < 1
    assert tags[::2] == [(i * BURST, "packet_len", BURST) for i in range(3)]
    assert [tag[:2] for tag in tags[1::2]] == [(i * BURST, "tx_time") for i in range(3)]
    times = [sum(value) for *_, value in tags[1::2]]
    np.testing.assert_allclose(times, 100.25 + np.arange(3) * (BURST + 100) / 1e6, atol=3e-6)
    assert framer.counters()["blocks"] == 2 * framer.frame_blocks() + 1


def test_an_unfinished_block_is_dropped_and_counted():
    framer = knoma.re_framer_cc(LINK)
    samples, _ = run_block(framer, np.ones(5 * 12 + 7, complex))
    assert framer.dropped_items() == 7
    assert len(receive(noisy(samples))[1].data()) == 5 * 12


def test_a_nan_ends_the_framers_stream_with_its_cause():
    framer = knoma.re_framer_cc(LINK)
    run_block(framer, np.r_[np.ones(23), np.nan])
    assert "finite" in str(framer.fault())


def test_lost_frames_are_tagged_counted_and_shift_nothing():
    labels = random_labels(LINK.scheme, 6 * FULL + 9)
    bursts = bursts_of(labels)
    bursts[[0, 2, 3]] = 0
    deframer, res, gains, detected = receive(noisy(np.delete(bursts, 5, axis=0)))
    arrived = ~np.isin(np.arange(len(labels)) // FULL, [0, 2, 3, 5])
    assert np.array_equal(np.reshape(detected.data(), (-1, 12))[arrived], labels[arrived])
    for sink in res, gains:
        assert np.array_equal(np.reshape(sink.data(), (-1, 12)).any(axis=1), arrived)
    for sink in res, detected:
        assert tags_of(sink, "knoma_lost") == [(i * FULL * 12, FULL) for i in (0, 2, 3, 5)]
        assert tags_of(sink, "knoma_frame") == [(i * FULL * 12, i * FULL) for i in range(7)]
        assert [length for _, length in tags_of(sink, "packet_len")] == [FULL * 12] * 6 + [9 * 12]
    assert deframer.counters()["lost_frames"] == 4
    assert deframer.counters()["lost_blocks"] == 4 * FULL


def test_the_gains_may_be_left_open_and_a_second_run_is_a_new_stream():
    source = blocks.vector_source_c(np.ones(12 * 10, complex).tolist())
    deframer, sink = knoma.re_deframer_cc(LINK), blocks.vector_sink_c()
    flowgraph = gr.top_block()
    flowgraph.connect(source, knoma.re_framer_cc(LINK), deframer, sink)
    for runs in 1, 2:
        flowgraph.run()
        source.rewind()
        assert len(sink.data()) == runs * 120
    assert tags_of(sink, "knoma_frame") == [(0, 0), (0, 0)]
    assert deframer.counters()["lost_frames"] == 0


@pytest.mark.parametrize("block", ["re_framer_cc", "re_deframer_cc"])
def test_bad_arguments_name_their_cause(block):
    with pytest.raises(ValueError, match="this profile is an uplink"):
        getattr(knoma, block)(knoma.Link("uplink"))
    with pytest.raises(ValueError, match=r"must be a knoma\.Link"):
        getattr(knoma, block)("downlink")
    with pytest.raises(ValueError, match="length_tag"):
        getattr(knoma, block)(LINK, length_tag=None)


def test_labels_are_uniform_and_follow_from_the_seed_alone():
    labels = seeded_labels(20_000)
    pairs = np.bincount((4 * labels[:-1] + labels[1:]).ravel()) / labels[1:].size
    np.testing.assert_allclose(pairs, 1 / 16, rtol=0.04)
    assert np.array_equal(seeded_labels(6000), labels[:6000])
    assert np.mean(seeded_labels(6000, seed=2) == labels[:6000]) == pytest.approx(0.25, abs=0.01)


@pytest.mark.parametrize("users", [None, [11, 2]])
def test_the_meter_counts_what_brute_force_counts_and_predicts_zero_forcing(users):
    labels = seeded_labels(12 * FULL + 100)
    heard = air.through_radios(LINK, bursts_of(labels).ravel(), 0, 0.4, 2, [0.9, 0, 0.3j])
    heard[5 * BURST : 7 * BURST] = 0
    meter = knoma.ber_meter_b(LINK, 1, users=users)
    # The receiver comes in late, during the second frame.
    _, _, gains, detected = receive(
        noisy(heard, -24)[BURST + 2000 :], meter=meter, users=users, from_start=False
    )
    chosen = users or list(range(12))
    snrs = np.abs(np.reshape(gains.data(), (-1, 12))) ** 2
    kept = snrs.any(axis=1)
    flips = (np.reshape(detected.data(), (len(kept), -1)) ^ labels[2 * FULL :, chosen])[kept]
    noise = (1 / snrs[kept]) @ np.abs(np.linalg.inv(LINK.scheme.pattern.matrix())).T ** 2

    (point,) = meter.points()
    assert point.counts.trials == 8 * FULL + 100
    assert point.lost_frames == meter.status()["lost_frames"] == 2
    assert np.array_equal(point.counts.per_user["bit"].errors, (flips % 2 + flips // 2).sum(axis=0))
    np.testing.assert_allclose(point.user_theory, ndtr(-(noise**-0.5)).mean(axis=0)[chosen], 1e-4)
    np.testing.assert_allclose(meter.status()["user_ber"], point.user_theory, rtol=0.25)
    assert point.snr_db == pytest.approx(10 * np.log10(snrs[kept].mean()), abs=1e-3)
    assert "warning" not in meter.status()


def test_each_level_gets_a_point_and_a_file_keeps_those_of_earlier_runs(tmp_path):
    bursts, path = bursts_of(seeded_labels(12 * FULL)), tmp_path / "ber.json"
    for levels_db in [0, -6, 0], [-3]:
        levels = 10 ** (np.repeat(levels_db, 12 // len(levels_db)) / 20)
        receive(noisy(bursts * levels[:, None], -26), meter=knoma.ber_meter_b(LINK, 1, path=path))
    points = read_json(path)
    assert [point.counts.trials // FULL for point in points] == [4, 8, 12]
    snr_db = 26 + 10 * np.log10(0.04 * 512 / 400 / 3.5)
    np.testing.assert_allclose([p.snr_db for p in points], snr_db + np.array([-6, 0, -3]), atol=0.4)
    assert "radio" in table(points)


def test_one_stray_frame_does_not_split_a_point():
    bursts, meter = bursts_of(seeded_labels(12 * FULL)), knoma.ber_meter_b(LINK, 1)
    gains = np.r_[np.ones(4), 0.87, np.ones(7)]
    receive(noisy(bursts * gains[:, None], -26), meter=meter)
    assert [point.counts.trials for point in meter.points()] == [12 * FULL]


def test_the_meter_claims_no_theory_that_it_lacks_and_notices_another_seed():
    meter = knoma.ber_meter_b(LINK, 2, "lmmse")
    receive(noisy(bursts_of(seeded_labels(3 * FULL))), meter=meter, method="lmmse")
    assert meter.points()[0].theory is None
    assert "same seed" in meter.status()["warning"]


def test_the_meter_explains_labels_that_it_cannot_place():
    meter = knoma.ber_meter_b(LINK, 1, users=[0, 1, 2, 3, 4])
    receive(noisy(bursts_of(seeded_labels(2 * FULL))), meter=meter)
    assert "same scheme and users" in str(meter.fault())

    meter, flowgraph = knoma.ber_meter_b(LINK, 1), gr.top_block()
    flowgraph.connect(knoma.label_source_b(LINK.scheme, 1, 10), meter)
    flowgraph.connect(blocks.vector_source_c([1] * 120), (meter, 1))
    flowgraph.run()
    assert "must come from an RE deframer" in str(meter.fault())


def test_the_meter_never_overwrites_a_file_of_another_kind(tmp_path):
    (path := tmp_path / "notes.json").write_text(json.dumps({"mine": 1}))
    with pytest.raises(ValueError, match="cannot read"):
        knoma.ber_meter_b(LINK, path=path)
    with pytest.raises(ValueError, match=r"end the name in \.json"):
        knoma.ber_meter_b(LINK, path=tmp_path / "ber.png")


class Counting:
    """The paper's detector, which notes its option and how many blocks it is given."""

    calls: ClassVar = []

    def __init__(self, scheme, note=None):
        self.detector, self.note = knoma.Detector(scheme), note

    def llr(self, y, noise_var, **known):
        self.calls.append((self.note, len(y)))
        return self.detector.llr(y, noise_var, **known)


def test_one_text_sets_the_detector_and_names_the_curve_and_lost_blocks_cost_no_detection():
    method, bursts = f"{__name__}.Counting:note=Fast,users=3,1", bursts_of(seeded_labels(4 * FULL))
    meter = knoma.ber_meter_b(LINK, 1, method)
    receive(noisy(bursts[[0, 3]]), meter=meter, method=method)
    (point,) = meter.points()
    assert "note=Fast" in point.case.detector
    assert (point.users, point.lost_frames, point.counts.pooled["bit"].errors) == ([3, 1], 2, 0)
    assert {note for note, _ in Counting.calls} == {"Fast"}
    assert sum(count for _, count in Counting.calls) == 2 * FULL


def test_a_measurement_names_a_matrix_by_its_file(tmp_path):
    (tmp_path / "lab.csv").write_text("1,1\n1,-1\n")
    (tmp_path / "link.yml").write_text("pattern: '@lab.csv'")
    link = knoma.Link(tmp_path / "link.yml")
    meter = knoma.ber_meter_b(link, 1)
    receive(noisy(bursts_of(seeded_labels(FULL, scheme=link.scheme), link)), link, meter)
    assert "@lab.csv" in table(meter.points())
