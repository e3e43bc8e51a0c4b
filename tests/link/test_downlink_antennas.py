"""The downlink's receiver on several antennas, each with its own gain, paths, noise and faults."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from air import gaussian, grids_of, lost_and_wrong, noise_for, random_packets, through_radios
from gnuradio import knoma
from gnuradio.knoma.link.downlink.combining import Combiner, as_one_antenna
from gnuradio.knoma.link.downlink.decoding import DownlinkDecoder
from gnuradio.knoma.link.downlink.estimation import fit_still
from gnuradio.knoma.link.downlink.format import DownlinkFormat
from gnuradio.knoma.link.downlink.synchronisation import PreambleSearch
from gnuradio.knoma.simulation.link_air import draw_burst
from gnuradio.knoma.simulation.link_channel import LinkChannel
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import seeds

LINK = knoma.Link("downlink")
FRAMES = DownlinkFormat(LINK.profile)
START = 1500
PACKETS = random_packets(LINK, 3, np.random.default_rng(0))
SENT = LINK.transmit(PACKETS)
SIGNAL = through_radios(LINK, SENT, START, subcarriers=2.3, ppm=30)
TIMES = np.arange(len(SIGNAL))
[GRID] = grids_of(LINK, FRAMES, SENT[: LINK.frame_samples])
# Given the antenna's own samples, of power 1, and noise of that power
FAULTS = {
    "zeros": lambda own, noise: 0 * own,
    "constant": lambda own, noise: 0 * own + 0.8 - 0.3j,
    "quiet noise": lambda own, noise: 1e-3 * noise,
    "loud noise": lambda own, noise: 100 * noise,
    "tone": lambda own, noise: 3 * np.exp(0.31j * TIMES),
    "clipping": lambda own, noise: np.sign(own.real) + 1j * np.sign(own.imag),
}


def antennas(ebn0s_db, seed=0):
    """Each has its own phase and DC offset, and they lie up to 80 dB apart."""
    random, rows = np.random.default_rng(seed), []
    for ebn0_db in ebn0s_db:
        noise = gaussian(random, len(SIGNAL), noise_for(SENT, PACKETS, ebn0_db))
        gain = 10 ** random.uniform(-4, 0) * np.exp(2j * np.pi * random.random())
        rows.append(gain * (SIGNAL + noise + gaussian(random, 1, 0.01)))
    return np.array(rows, np.complex64)


def frames_of(samples, link=LINK, users=None):
    receiver = link.receiver(users)
    return receiver.push(samples) + receiver.flush()


def packets_of(samples, link=LINK, users=None):
    return [packet for frame in frames_of(samples, link, users) for packet in frame.packets]


def preambles(samples):
    return PreambleSearch(FRAMES).search(np.asarray(samples, np.complex64), first=-512)


@settings(max_examples=10, derandomize=True)
@given(seeds, st.integers(2, 8))
def test_combining_adds_the_snrs_and_leaves_noise_of_variance_one(seed, count):
    random = np.random.default_rng(seed)
    noise_var = 10 ** random.uniform(-4, 4, (count, 1, 1)).astype(np.float32)
    gains = gaussian(random, (count, *GRID.shape)) * np.sqrt(noise_var)
    heard = gains * GRID + gaussian(random, gains.shape) * np.sqrt(noise_var)
    combiner = Combiner(FRAMES, heard, fit_still(FRAMES, heard), np.arange(count))
    grid, gain, noise = combiner(heard, gains, noise_var)
    snrs = np.sum(np.abs(gains) ** 2 / noise_var, axis=0)
    np.testing.assert_allclose(np.abs(gain) ** 2 / noise, snrs, rtol=1e-4)
    assert np.mean(np.abs(grid - gain * GRID) ** 2 / noise) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("rows", "snr"), [([0, 1], 40), ([0, 0], 10), ([0] * 8, 10), ([0, 1, 0], 40), ([2, 0, 2], 10)]
)
def test_copies_count_once_and_noise_alone_not_at_all(rows, snr):
    random = np.random.default_rng(1)
    gains = np.array([10**0.5, 30**0.5 * 1j, 0])[:, None, None]
    gains = gains * np.exp(-2j * np.pi * 16 * FRAMES.ofdm.carriers / 512)
    each = gains * GRID + gaussian(random, (3, *GRID.shape))
    heard = (each[rows] * gaussian(random, (len(rows), 1, 1)))[None].astype(np.complex64)
    [grid], one, [is_working] = as_one_antenna(FRAMES, heard, fit_still(FRAMES, heard))
    assert is_working.tolist() == [row < 2 for row in rows]
    assert np.mean(np.abs(one.gains()) ** 2) == pytest.approx(snr, rel=0.15)
    assert np.mean(np.abs(grid - one.gains()[0] * GRID) ** 2) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("count", "gain_db"), [(2, 3), (8, 8.5)])
def test_antennas_gain_in_noise_what_theory_says(count, gain_db):
    # One antenna needs 4.35 dB, and even perfect CSI loses packets at 4 dB.
    heard = antennas([4.65 - gain_db] * count)
    assert packets_of(heard) == PACKETS
    assert packets_of(heard[0, : START + LINK.frame_samples]) == []


def test_the_search_reaches_3_db_below_where_eight_antennas_decode():
    for seed in range(3):
        found = [
            each for each in preambles(antennas([-7.3] * 8, seed)) if abs(each.cfo - 2.3) < 0.2
        ]
        starts = START - 512 + 16 + LINK.frame_samples * np.arange(3)
        np.testing.assert_allclose([each.window for each in found], starts, atol=20)


@pytest.mark.parametrize("rows", [range(8), [0] * 8])
def test_noise_on_eight_antennas_is_no_preamble(rows):
    parts = np.random.default_rng(2).standard_normal((8, 2**21), np.float32)
    found = preambles(parts.view(np.complex64)[list(rows)])
    # By the thresholds, these 2¹⁵ positions give 0.2 faint ones on each antenna.
    assert all(each.is_faint for each in found) and len(found) <= 6


@pytest.mark.parametrize("fault", [*FAULTS, "narrow noise"])
def test_the_search_is_not_drawn_off_by_a_faulty_antenna(fault):
    """Without the stream, which would remove a tone."""
    random, [good] = np.random.default_rng(3), antennas([2])
    own, noise = gaussian(random, (2, len(good)))
    narrow = np.convolve(noise, np.ones(600), "same")
    bad = FAULTS[fault](own, noise) if fault in FAULTS else narrow
    alone, both = (
        [each for each in preambles(x) if not each.is_faint] for x in ([good], [bad, good])
    )
    assert len(alone) == 3
    np.testing.assert_allclose([each.cfo for each in both], [each.cfo for each in alone], atol=0.02)
    np.testing.assert_allclose([e.window for e in both], [e.window for e in alone], atol=8)


def test_a_poor_antenna_does_not_spoil_a_good_ones_cfo():
    found = preambles(antennas([5, 45, 5, 5]))
    np.testing.assert_allclose([each.cfo for each in found], [2.3] * 3, atol=2e-3)


@pytest.mark.parametrize("onset", [0, START + 400, START + 800, START + 15_000])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_antenna_does_no_harm_whenever_it_fails(fault, onset):
    own, good = antennas([-1 if onset % 200 else 20, 5], onset)
    own = (own - own.mean()) / own.std()
    bad = FAULTS[fault](own, gaussian(np.random.default_rng(onset), len(own)))
    heard = np.array([np.where(onset > TIMES, own, bad), good])
    frames = frames_of(heard[:, : START + 2 * LINK.frame_samples])
    assert [packet for frame in frames for packet in frame.packets] == PACKETS[:54]
    for frame in frames:
        assert np.isfinite([(each.snr_db, each.noise_db) for each in frame.antennas]).all()
        assert frame.frequency_offset == pytest.approx(2.3e6 / 512, abs=8)


def test_a_frame_is_tried_again_without_an_antenna_that_misleads():
    random = np.random.default_rng(4)
    heard = GRID * np.exp(-2j * np.pi * 16 * FRAMES.ofdm.carriers / 512) * np.ones((2, 1, 1))
    heard += gaussian(random, heard.shape) * np.array([0.1, 0.7])[:, None, None]
    # From the header on, only the pilots are right, and one symbol shows that all is not well.
    heard[0][2:, FRAMES.data_places] *= -1
    heard[0, 9] += gaussian(random, 400)
    [frame] = DownlinkDecoder(FRAMES, range(27))(heard[None].astype(np.complex64))
    assert len(frame.payloads) == 27


def test_seven_faulty_antennas_leave_the_eighth_as_it_is():
    random, [good] = np.random.default_rng(5), antennas([5])
    kinds = [*FAULTS.values(), FAULTS["loud noise"]]
    heard = np.array([*(fault(*gaussian(random, (2, len(good)))) for fault in kinds), good])
    for frame, alone in zip(frames_of(heard), frames_of(good), strict=True):
        assert frame.packets == alone.packets and len(frame.packets) == 27
        assert frame.snr_db == pytest.approx(alone.snr_db, abs=0.3)
        assert frame.time == pytest.approx(alone.time, abs=0.5e-6)
    assert not frame.channel(0)[:2].any() and np.isfinite(frame.error_var(0))


def test_identical_rows_decode_as_one_antenna_on_its_waterfall():
    [heard] = antennas([4.1])[:, : START + 2 * LINK.frame_samples]
    alone, twice = (len(packets_of(np.tile(heard, (count, 1)))) for count in (1, 2))
    assert 0 < alone < 54 and abs(twice - alone) <= 5


def test_a_frame_gives_each_antennas_channel_and_levels():
    random, sent = np.random.default_rng(6), np.pad(SENT[: LINK.frame_samples], (700, 1500))
    paths = [[(0, 1)], [(2, 6e-4j), (9, 8e-4)], [(5, -0.03)], []]
    # A fully loaded symbol has power 0.04 on 400 of 512 subcarriers.
    snrs, powers = np.array([10, 4, 20]), np.array([1, 1e-6, 9e-4])
    noise_vars = powers * 0.04 * 512 / 400 / snrs
    heard = np.zeros((4, len(sent)), complex)
    for row, own, noise_var in zip(heard, paths, noise_vars, strict=False):
        row += sum(gain * np.roll(sent, lag) for lag, gain in own)
        row += gaussian(random, len(row), noise_var)
    [frame] = pickle.loads(pickle.dumps(frames_of(heard)))

    found = np.array([(each.snr_db, each.noise_db) for each in frame.antennas])
    np.testing.assert_allclose(found[:3].T, 10 * np.log10([snrs, noise_vars]), atol=0.6)
    assert np.all((found[3] > -400) & (found[3] < -90))
    users_on_an_re = np.mean(LINK.scheme.pattern.matrix() @ np.abs(LINK.scheme.weights) ** 2)
    assert frame.snr_db == pytest.approx(10 * np.log10(snrs.mean() / users_on_an_re), abs=0.4)

    delays = -2j * np.pi * LINK.subcarrier_frequencies
    turns = np.exp(-2j * np.pi * frame.frequency_offset * np.arange(20)[:, None] * 544e-6)
    truth = np.zeros((4, 20, 400), complex)
    for row, own in zip(truth, paths, strict=True):
        row += turns * sum(g * np.exp(delays * ((700 + lag) / 1e6 - frame.time)) for lag, g in own)
    gains = frame.channel(3)
    gains = gains * np.exp(1j * np.angle(np.vdot(gains, truth)))  # one phase, of the oscillators
    errors = np.mean(np.abs(gains - truth) ** 2, axis=(1, 2))
    assert np.all(errors <= np.r_[3e-3 * powers, 0])
    assert errors.mean() / 4 < frame.error_var(3) < 4 * errors.mean()

    payloads = np.array([list(packet.data + b"\x80") for packet in frame.packets], np.uint8)
    points = LINK.scheme.points[FRAMES.coded.labels(payloads[None])[:, 7]]
    energy = np.sum(np.abs(LINK.scheme.pattern.matrix()[:, 7] * LINK.scheme.weights[7]) ** 2)
    variance = users_on_an_re / (energy * snrs.sum())  # of a matched filter on all antennas
    assert np.mean(np.abs(frame.symbols(7) - points) ** 2) == pytest.approx(variance, rel=0.2)


def test_in_rayleigh_fading_a_frame_is_lost_only_if_the_sum_of_the_snrs_is_too_low():
    random, sent = np.random.default_rng(7), np.pad(SENT[: LINK.frame_samples], (700, 1500))
    noise_var, outcomes = noise_for(SENT, PACKETS, 5), []
    for gains in gaussian(random, (30, 2, 1)):
        each_db = 5 + 10 * np.log10(np.abs(gains) ** 2)
        sum_db = 10 * np.log10(np.sum(10 ** (each_db / 10)))
        if not 2.5 < sum_db < 4.9:  # off the waterfall, which lies from 4 to 4.5 dB
            heard = gains * sent + gaussian(random, (2, len(sent)), noise_var)
            assert packets_of(heard) == (PACKETS[:27] if sum_db > 4 else [])
            outcomes.append(each_db.max() < 4 < sum_db)
    assert any(outcomes)  # that the better antenna alone would have lost


@pytest.mark.parametrize(("doppler", "users"), [(2.5, None), (100, None), (100, [5])])
def test_four_antennas_cross_a_moving_channel_without_power_control(doppler, users):
    for seed in range(3):
        burst = draw_burst(LINK, LinkChannel("C", 3e-7, doppler, cfo=3, antennas=4), seed)
        wanted = [packet for packet in burst.packets if users is None or packet.user in users]
        assert packets_of(burst.heard(6), users=users) == wanted


def test_a_long_frames_clock_is_followed_while_its_antennas_fail_in_turn():
    link, random = knoma.Link(replace(LINK.profile, payload_bytes=400)), np.random.default_rng(8)
    packets = random_packets(link, 1, random)
    sent = link.transmit(packets)
    signal = through_radios(link, sent, 900, subcarriers=-3.1, ppm=-90)
    heard = signal + gaussian(random, (3, len(signal)), noise_for(sent, packets, 8))
    heard[0, 9000:] = gaussian(random, len(signal) - 9000, 400)
    heard[1, :9000] = 0
    [frame] = frames_of(heard, link)
    assert frame.packets == packets
    assert frame.clock_error_ppm == pytest.approx(-90, abs=1)


@pytest.mark.parametrize(
    "changes",
    [
        {"pattern": "I1", "payload_bytes": 1},
        {"pattern": "I1", "fft_size": 128, "cp_samples": 8, "subcarriers": 64},
        {"pattern": "S15", "constellation": "16qam", "code_rate": 0.5, "payload_bytes": 100},
    ],
)
@pytest.mark.parametrize("noise_var", [0, 1e-5])
def test_other_profiles(changes, noise_var):
    link, random = knoma.Link(replace(LINK.profile, **changes)), np.random.default_rng(9)
    packets = random_packets(link, 2, random) + random_packets(link, 1, random, [0])
    signal = through_radios(link, link.transmit(packets), 300, subcarriers=-1.4)
    heard = np.array([0 * signal, 1j * signal, np.roll(signal, 3), -signal])
    assert packets_of(heard + gaussian(random, heard.shape, noise_var), link) == packets


@settings(max_examples=4, derandomize=True)
@given(seeds)
def test_any_split_gives_the_same_frames(seed):
    random, heard = np.random.default_rng(seed), antennas([2, 2, -30], seed)
    receiver, parts = LINK.receiver(), np.split(heard, np.sort(random.choice(TIMES, 20)), axis=1)
    cut = [frame for part in parts for frame in receiver.push(part)] + receiver.flush()
    results = [[(f.packets, f.time, f.antennas) for f in each] for each in (cut, frames_of(heard))]
    assert results[0] == results[1] and len(cut) == 3
    assert lost_and_wrong(PACKETS, [p for frame in cut for p in frame.packets]) == (0, 0)
