"""The downlink's receiver and the RE deframer in channels that move, against the true channel."""

from dataclasses import replace

import numpy as np
import pytest
from air import gaussian, grids_of, noise_for, random_packets, through_radios
from gnuradio import knoma
from gnuradio.knoma.link.downlink.estimation import fit_still
from gnuradio.knoma.link.downlink.format import DownlinkFormat
from gnuradio.knoma.link.downlink.moments import moments
from gnuradio.knoma.link.downlink.moving import MovingChannel
from gnuradio.knoma.link.downlink.tracking import delay_steps
from gnuradio.knoma.link.downlink.wiener import WienerFilter
from gnuradio.knoma.link.uncoded.format import ReFormat
from gnuradio.knoma.link.uncoded.receiver import ReReceiver
from gnuradio.knoma.link.uncoded.transmitter import ReTransmitter
from gnuradio.knoma.simulation.link_air import draw_burst
from gnuradio.knoma.simulation.link_channel import LinkChannel
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import seeds

LINK = knoma.Link("downlink")
FRAMES = DownlinkFormat(LINK.profile)
CARRIERS = FRAMES.ofdm.carriers
EVERYONE = np.ones(27, bool)


def tdl(doppler, model="C", delay_spread=3e-7, cfo=3):
    return LinkChannel(model, delay_spread, doppler, cfo=cfo, hold_power=True)


def jakes(random, times, doppler, paths):
    """(times, paths): gains of power 1/paths, with `doppler` in cycles a unit of time."""
    shifts = doppler * np.cos(random.uniform(0, np.pi, (paths, 16)))
    waves = np.exp(2j * np.pi * times[:, None, None] * shifts)
    return np.sum(waves * gaussian(random, shifts.shape, 1 / shifts.size), axis=2)


def on_carriers(delays, carriers=CARRIERS):
    return np.exp(-2j * np.pi * np.outer(delays, carriers) / 512)


def rays(samples, paths):
    """Each path is (delay in samples, gain, Doppler shift in Hz)."""
    padded = np.pad(samples, (700, 1500))
    turns = 2j * np.pi * np.arange(len(padded)) / 1e6
    return sum(gain * np.exp(hz * turns) * np.roll(padded, lag) for lag, gain, hz in paths)


def one_frame(seed, ebn0_db, link=LINK, users=None):
    """The packets, their samples, and noise for what `rays` makes of those."""
    random = np.random.default_rng(seed)
    packets = random_packets(link, 1, random, users)
    sent = link.transmit(packets)
    return packets, sent, gaussian(random, len(sent) + 2200, noise_for(sent, packets, ebn0_db))


def estimated(grid, sent):
    """The estimates from the header and pilots, and then from all that was sent."""
    grid = grid.astype(np.complex64)
    moving = MovingChannel(FRAMES, grid, fit_still(FRAMES, grid[None]).part(0))
    first = moving.update(*FRAMES.known_res(20, 0, np.packbits(EVERYONE)))
    return first, moving.update(sent, 0 * sent.real)


@settings(max_examples=10, derandomize=True)
@given(seeds, st.booleans())
def test_the_wiener_filter_is_the_dense_linear_mmse_estimate(seed, is_product):
    random = np.random.default_rng(seed)
    by_time, by_frequency = random.normal(size=(9, 3)), gaussian(random, (12, 4))
    weights = np.outer(np.r_[0, random.uniform(1, 2, 8)], random.uniform(0, 2, 12))
    weights[0] = random.uniform(0, 20, 12)
    if not is_product:
        weights *= random.uniform(0.2, 1.8, weights.shape)
    weights[1] = weights[1] * (not is_product)
    model = np.kron(by_time, by_frequency)
    heard = model @ gaussian(random, 12) + gaussian(random, 108)
    covariance = np.linalg.inv(np.eye(12) + (model.conj().T * weights.ravel()) @ model)
    best = model @ covariance @ model.conj().T @ (weights.ravel() * heard)
    error = np.einsum("ij,jk,ik->i", model, covariance, model.conj()).real.reshape(9, 12)

    wiener = WienerFilter(by_time, by_frequency, weights.astype(np.float32), head=1)
    found = wiener((weights * heard.reshape(9, 12)).astype(np.complex64))
    assert np.mean(np.abs(found.ravel() - best) ** 2) < (1e-6 if is_product else 0.1) * error.mean()
    if is_product:
        for axis in (0, 1):
            np.testing.assert_allclose(wiener.error().mean(axis), error.mean(axis), rtol=1e-3)


@pytest.mark.parametrize("noise_var", [0, 0.3])
@pytest.mark.parametrize("doppler", [0.004, 0.05])
def test_moments_are_those_of_the_jakes_spectrum(doppler, noise_var):
    random, times = np.random.default_rng(0), np.arange(600)
    values = 4 * jakes(random, times, doppler, 16) * np.exp(2j * np.pi * 0.11 * times)[:, None]
    values = (values + gaussian(random, values.shape, noise_var)).astype(np.complex64)
    [centre], [width] = moments(values[None])
    assert centre == pytest.approx(0.11, abs=doppler / 5)
    assert width == pytest.approx(doppler / np.sqrt(2), rel=0.15)


@settings(max_examples=10, derandomize=True)
@given(seeds, st.floats(-0.05, 0.05), st.sampled_from([0.001, 0.014, 0.05]))
def test_fades_do_not_throw_the_clock_over_a_long_frame(seed, step, doppler):
    random, times = np.random.default_rng(seed), np.arange(987)
    carriers = CARRIERS[FRAMES.pilot_places]
    pilots = jakes(random, times, doppler, 2) @ on_carriers([16, 16.6], carriers)
    pilots = pilots * on_carriers(step * times, carriers) + gaussian(random, pilots.shape, 0.05)
    [found] = delay_steps(FRAMES, pilots[None, None].astype(np.complex64))
    assert abs(found - step) * 987 < 1  # samples, at the frame's end


@pytest.mark.parametrize(
    ("delays", "doppler"), [([15, 16, 17.5], 0.05), ([3, 23.5], 0.02), (range(1, 32, 5), 0.03)]
)
def test_the_moving_estimator_knows_the_noise_and_its_own_error(delays, doppler):
    random, rows = np.random.default_rng(1), []
    [sent] = grids_of(LINK, FRAMES, one_frame(1, 0)[1])
    for _ in range(12):
        truth = jakes(random, np.arange(20), doppler, len(delays)) @ on_carriers(delays)
        grid = truth * sent + gaussian(random, sent.shape, 0.05)
        for gains, noise, error in estimated(grid, sent):
            rows.append((np.mean(np.abs(gains - truth) ** 2), error.mean(), noise.mean()))
    error, stated, noise = np.reshape(rows, (12, 2, 3)).mean(axis=0).T
    np.testing.assert_allclose(noise, 0.05, rtol=0.06)
    assert np.all((stated > error / 2) & (stated < 2 * error))
    assert error[1] < min(error[0] / 3, 0.02 * 0.05)  # the data has 13 times the pilots' energy


def test_noise_is_counted_where_it_is():
    random, [sent] = np.random.default_rng(2), grids_of(LINK, FRAMES, one_frame(2, 0)[1])
    variances = np.full(sent.shape, 0.01)
    variances[7] += 3
    variances[:, [100, FRAMES.pilot_places[11]]] += 1
    truth = jakes(random, np.arange(20), 0.02, 3) @ on_carriers([14, 15, 19])
    truth[12] = 0
    grid = truth * sent + gaussian(random, sent.shape) * np.sqrt(variances)
    gains, noise, _ = estimated(grid, sent)[1]
    assert np.all((noise > variances / 2) & (noise < 2 * variances))
    assert np.mean(np.abs(gains - truth) ** 2, axis=1).max() < 0.003


@pytest.mark.parametrize("ebn0_db", [15, 35, 200])
@pytest.mark.parametrize("channel", [tdl(25), tdl(100), tdl(50, "A", 3e-6)], ids=["25", "100", "A"])
def test_packets_cross_fading_channels(channel, ebn0_db):
    for seed in range(3):
        burst = draw_burst(LINK, channel, seed)
        heard = through_radios(LINK, burst.heard(ebn0_db), ppm=40)
        assert LINK.receive(heard, users := [None, [5], None][seed]) == [
            packet for packet in burst.packets if users is None or packet.user in users
        ]


def test_a_long_frame_is_followed_through_fades_and_a_clock_error():
    link = knoma.Link("downlink-massive")
    burst = draw_burst(link, tdl(25), 0)
    [frame] = link.receiver().push(through_radios(link, burst.heard(15), ppm=-80))
    assert len(set(frame.packets) & set(burst.packets)) == len(frame.packets) > 0.99 * 1944
    assert frame.clock_error_ppm == pytest.approx(-80, abs=1)
    assert frame.doppler == pytest.approx(25, rel=0.25)


def test_paths_that_the_pilots_cannot_tell_apart_may_move_apart():
    packets, sent, noise = one_frame(3, 12)
    paths = [(0, 0.6, 70), (20, 0.6, -70), (21, 0.5j, -20)]  # the pilots repeat every 20.5 samples
    assert LINK.receive(rays(sent, paths) + noise) == packets


@pytest.mark.parametrize("users", [None, [3]])
def test_a_frame_gives_the_channel_that_it_met(users):
    packets, sent, noise = one_frame(4, 17)
    paths = [(0, 0.08, 90), (6, 0.06j, -90)]
    [frame] = LINK.receiver(users).push(rays(sent, paths) + 0.1 * noise)
    # Two paths with 0.64 and 0.36 of the power: the rms spread is 0.48 of their distance.
    assert frame.delay_spread == pytest.approx(0.48 * 6e-6, rel=0.1)
    assert frame.doppler == pytest.approx(np.sqrt(2) * 0.48 * 180, rel=0.15)
    assert frame.frequency_offset == pytest.approx(0.28 * 90, abs=8)
    assert frame.time == pytest.approx((700 + 0.36 * 6) / 1e6, abs=0.3e-6)

    times = (np.arange(20)[:, None] * 544) / 1e6
    lateness = 700e-6 - frame.time
    truth = sum(
        gain
        * np.exp(2j * np.pi * hz * (times + 974e-6))  # the middle of the first FFT window
        * np.exp(-2j * np.pi * LINK.subcarrier_frequencies * (lag / 1e6 + lateness))
        for lag, gain, hz in paths
    ) * np.exp(-2j * np.pi * frame.frequency_offset * times)
    [found] = frame.channel(7)
    found = found * np.exp(1j * np.angle(np.vdot(found, truth)))  # the oscillators' phase
    assert np.mean(np.abs(found - truth) ** 2) < min(2 * frame.error_var(7), 0.01 * 1e-3)

    payloads = np.array([list(packet.data + b"\x80") for packet in packets], np.uint8)
    points = LINK.scheme.points[FRAMES.coded.labels(payloads[None])[:, 7]]
    energy = np.sum(np.abs(LINK.scheme.pattern.matrix()[:, 7] * LINK.scheme.weights[7]) ** 2)
    variance = 10 ** (-frame.snr_db / 10) / energy  # of a matched filter, were there no fades
    assert variance < np.mean(np.abs(frame.symbols(7) - points) ** 2) < 4 * variance


def test_a_still_path_has_no_spread():
    _, sent, noise = one_frame(5, 15)
    [frame] = LINK.receiver().push(rays(sent, [(0, 1, 300)]) + noise)
    assert frame.doppler < 10 and frame.delay_spread < 0.1e-6


def test_fading_that_passes_for_a_clock_error_stays_in_the_channel():
    _, sent, noise = one_frame(4, 30)
    paths = [(0, 0.9 * np.exp(1j), 25), (1, 0.6, -25)]
    [frame] = LINK.receiver().push(rays(sent, paths) + noise)
    assert abs(frame.clock_error_ppm) > 10
    times = np.arange(20)[:, None] * 544e-6
    truth = sum(
        gain
        * np.exp(2j * np.pi * (hz * (times + 974e-6) - frame.frequency_offset * times))
        * np.exp(-2j * np.pi * LINK.subcarrier_frequencies * ((700 + lag) / 1e6 - frame.time))
        for lag, gain, hz in paths
    )
    [found] = frame.channel(0)
    found = found * np.exp(1j * np.angle(np.vdot(found, truth)))
    assert np.mean(np.abs(found - truth) ** 2) < 3 * frame.error_var(0) < 1e-3


@pytest.mark.parametrize("with_noise", [True, False])
@pytest.mark.parametrize("step_db", [-20, -3, 3, 20])
def test_a_gain_step_is_ridden_out_wherever_it_falls(step_db, with_noise):
    packets, sent, noise = one_frame(6, 13)
    signal = rays(sent, [(0, 0.8, 20), (9, 0.6, -30)])
    for place in (230, 400, 850, 5000):  # in the preamble, the header and the data
        if (step_db, place) == (-20, 400):
            continue  # so short and loud a start is a pulse to the stream, which blanks it
        gain = np.where(np.arange(len(signal)) < 700 + place, 1, 10 ** (step_db / 20))
        heard = gain * (signal + noise) if with_noise else gain / gain.min() * signal + noise
        assert LINK.receive(heard) == packets


@pytest.mark.parametrize("gain", [0, 1e-9, 1e8])
@pytest.mark.parametrize("place", [560, 1100])
def test_a_step_beyond_all_reason_gives_no_error_and_no_wrong_packet(gain, place):
    packets, sent, _ = one_frame(6, 0)
    sent[place:] *= gain
    receiver = LINK.receiver()
    for frame in receiver.push(sent) + receiver.flush():
        assert set(frame.packets) <= set(packets) and np.isfinite(frame.channel(0)).all()
    assert receiver.counters["preambles"] == 1


def test_a_number_is_found_where_the_label_cannot_be_decoded_and_never_in_noise():
    random, gains = np.random.default_rng(7), np.ones((1, 400), np.complex64)
    noise, read, found = np.full((1, 1), 6, np.float32), 0, []
    other = DownlinkFormat(LINK.profile, FRAMES.fingerprint ^ 0x0FF0)
    for number in random.integers(2**16, size=20).tolist():
        grid, foreign = (each.known_res(2, number)[0] for each in (FRAMES, other))
        hiss = gaussian(random, grid.shape, 6)
        read += FRAMES.read_labels((grid + hiss)[None], gains[None], noise[None])[2].sum()
        found.append(FRAMES.search_number(grid + hiss, gains, noise) == number)
        assert FRAMES.search_number(hiss, gains, noise) is None
        assert FRAMES.search_number(foreign + hiss / 2, gains, noise / 4) is None
    assert sum(found) >= 18 and read <= 10


@pytest.mark.parametrize("users", [range(27), range(0, 27, 2)])
def test_a_frame_that_starts_in_a_deep_fade_is_received(users):
    got = 0
    for seed in range(4):
        packets, sent, noise = one_frame(seed, 15 + 10 * np.log10(27 / len(users)), users=users)
        # These cancel to 18 dB below their mean power, in the middle of the header.
        turned = np.exp(-2j * np.pi * 20 * 1516e-6)
        heard = rays(sent, [(0, 0.77 * turned, 20), (0, -0.64 / turned, -20)]) + noise
        for frame in LINK.receiver().push(heard):
            assert (frame.number, frame.active) == (0, tuple(users))
            got += frame.packets == packets
    assert got == 4


@pytest.mark.parametrize("users", [range(27), range(24)])
def test_the_crcs_say_who_sent_if_the_activity_field_is_lost(users):
    random = np.random.default_rng(8)
    packets = random_packets(LINK, 1, random, users)
    [grid] = grids_of(LINK, FRAMES, LINK.transmit(packets))
    grid[1, FRAMES.data_places[140:]] = 0
    heard = rays(FRAMES.ofdm.modulate(grid, 64), [(0, 1, 0)])
    [frame] = LINK.receiver().push(heard + gaussian(random, len(heard), 1e-3))
    assert (frame.packets, frame.active) == (packets, tuple(users))
    np.testing.assert_allclose(np.abs(frame.channel(4)), 1, atol=0.1)


def test_a_moving_frame_does_not_depend_on_its_company_or_on_the_cuts():
    bursts = [draw_burst(LINK, tdl(doppler), 5) for doppler in (0, 100, 10, 60)]
    heard, whole, cut = (
        np.concatenate([b.heard(6.5) for b in bursts]),
        *(LINK.receiver() for _ in "ab"),
    )
    expected = whole.push(heard) + whole.flush()
    frames = [f for part in np.array_split(heard, 37) for f in cut.push(part)] + cut.flush()
    assert [(f.packets, f.snr_db, f.time) for f in frames] == [
        (f.packets, f.snr_db, f.time) for f in expected
    ]
    assert 0 < whole.counters["packets"] < 4 * 27 and whole.counters == cut.counters


@pytest.mark.parametrize(
    "changes",
    [
        {"pattern": "S15", "constellation": "16qam", "code_rate": 0.5, "payload_bytes": 300},
        {"pattern": "I1", "payload_bytes": 1},
        {"pattern": "I1", "fft_size": 128, "cp_samples": 8, "subcarriers": 64},
        {"pattern": "F1x2*S7", "constellation": "bpsk", "fft_size": 1024, "cp_samples": 128},
        {"pattern": "{[1 1j] [-1 -1j]}*P3", "fft_size": 256, "subcarriers": 192},
    ],
)
def test_other_profiles_in_motion(changes):
    link = knoma.Link(replace(LINK.profile, **changes))
    packets, sent, noise = one_frame(9, 40, link)
    hz = 0.04 * 1e6 / link.fft_size
    [frame] = link.receiver().push(rays(sent, [(0, 0.9, hz), (3, 0.4, -hz)]) + noise)
    assert frame.packets == packets
    assert np.mean(np.abs(frame.channel(0)) ** 2) == pytest.approx(0.97, rel=0.1)


def deframed(channel, noise_var):
    """The power (frames, blocks, REs) of what the gains leave, and that of the gains."""
    link, random = knoma.Link("downlink-12"), np.random.default_rng(10)
    frames = ReFormat(link.profile)
    sent = link.scheme.modulate(random.integers(4, size=(8 * 384, 12))).reshape(8, 384, 12)
    heard = channel(np.concatenate(list(map(ReTransmitter(frames).frame, sent))))
    got = ReReceiver(frames).push(heard + gaussian(random, len(heard), noise_var))
    res, gains = np.swapaxes([(frame.res, frame.gains) for frame in got], 0, 1)
    return np.abs(res - gains * sent) ** 2, np.abs(gains) ** 2


@pytest.mark.parametrize("hz", [5, 60])
def test_the_deframers_gains_follow_the_channel(hz):
    paths = [(0, 0.8, hz), (2, 0.5j, -hz), (7, 0.3, hz / 3)]
    left, power = deframed(lambda samples: rays(samples, paths), 1e-3)
    np.testing.assert_allclose(left.mean(axis=(0, 1)), 1, atol=0.2)
    # A sample has the power 0.04, in 400 of 512 bins, and an RE of P3*P4 the power 3.5.
    signal = 0.98 * 0.04 * 512 / 400
    leakage = signal * (np.pi * hz * 512e-6) ** 2 / 3  # into other subcarriers
    assert power.mean() == pytest.approx(signal / 3.5 / (1e-3 + leakage), rel=0.15)


def test_the_deframer_counts_a_weak_tone_on_its_subcarriers():
    def with_tone(samples):
        heard = rays(samples, [(0, 1, 0)])
        return heard + 0.002 * np.exp(2j * np.pi * 50.3 / 512 * np.arange(len(heard)))

    left, power = deframed(with_tone, 3e-5)  # the tone has 70 times a subcarrier's noise
    assert left.mean(axis=(0, 2)).max() < 2
    assert np.median(power) == pytest.approx(0.04 * 512 / 400 / 3.5 / 3e-5, rel=0.1)
