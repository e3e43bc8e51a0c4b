"""Each stage of the downlink's receiver by itself, against the channel that was put in."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from air import gaussian, grids_of, perfect_csi, random_packets
from gnuradio import knoma
from gnuradio.knoma.link.downlink.decoding import DownlinkDecoder
from gnuradio.knoma.link.downlink.demodulation import demodulate
from gnuradio.knoma.link.downlink.estimation import fit_still
from gnuradio.knoma.link.downlink.format import DownlinkFormat
from gnuradio.knoma.link.downlink.moments import moments
from gnuradio.knoma.link.downlink.synchronisation import Preamble, PreambleSearch
from gnuradio.knoma.link.downlink.tracking import delay_steps, drift
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import seeds

LINK = knoma.Link("downlink")
FRAMES = DownlinkFormat(LINK.profile)
CARRIERS = FRAMES.ofdm.carriers
EVERYONE = np.arange(27)


def sent_grid(random, link=LINK, frames=FRAMES, users=None):
    packets = random_packets(link, 1, random, users)
    [grid] = grids_of(link, frames, link.transmit(packets))
    return {packet.user: packet.data + b"\x80" for packet in packets}, grid


def paths(delays, taps):
    return np.exp(-2j * np.pi * np.outer(CARRIERS, delays) / 512) @ taps


@settings(max_examples=20)
@given(st.integers(0, 3000), st.floats(-50, 50), seeds)
def test_synchronisation_finds_the_start_and_the_cfo(start, cfo, seed):
    random = np.random.default_rng(seed)
    sent = np.r_[np.zeros(512 + start), LINK.transmit(random_packets(LINK, 1, random))]
    heard = sent * np.exp(2j * np.pi * cfo / 512 * np.arange(len(sent)))
    heard = (heard + gaussian(random, len(sent), 0.004)).astype(np.complex64)
    [found] = PreambleSearch(FRAMES).search(heard[None], first=-512)
    assert abs(found.window - (start + 16)) <= 1  # the middle of the prefix
    assert found.cfo == pytest.approx(cfo, abs=0.03)


def test_tracking_finds_the_steps_of_phase_and_delay():
    random, symbols = np.random.default_rng(0), np.arange(1, 25)
    carriers = CARRIERS[FRAMES.pilot_places]
    truth = random.uniform(-1, 1, (400, 4)) * [0.5, 0.02, 16, 0.02]
    phase, delay = (truth[:, [i]] + truth[:, [i + 1]] * symbols for i in (0, 2))
    pilots = np.exp(2j * np.pi * (phase[..., None] - delay[..., None] * carriers / 512))
    pilots = (pilots + gaussian(random, pilots.shape, 0.1)).astype(np.complex64)
    steps = delay_steps(FRAMES, pilots[:, None])
    found = np.c_[moments(pilots * drift(FRAMES, steps, symbols)[:, 0])[0], steps]

    # The Cramér–Rao bound of a slope: a pilot's phase has the variance 0.1/2 in radians².
    spread = np.sum((symbols - symbols.mean()) ** 2)
    bounds = 0.05 / (2 * np.pi) ** 2 / spread / np.array([16, np.sum((carriers / 512) ** 2)])
    np.testing.assert_allclose(np.mean((found - truth[:, 1::2]) ** 2, 0), bounds, rtol=0.3)


def test_demodulation_gives_back_the_grid_whatever_the_dc_offset_and_cfo():
    sent = LINK.transmit(random_packets(LINK, 1, np.random.default_rng(1)))
    heard = sent * np.exp(2j * np.pi * 3.21 / 512 * np.arange(len(sent))) + 0.3
    found, counts = demodulate(FRAMES, heard[None].astype(np.complex64), [Preamble(16, 3.2)])
    ratio = found.grids[:, 0] / (grids_of(LINK, FRAMES, sent) * paths([16], [1]) + 1e-9)
    used = np.abs(grids_of(LINK, FRAMES, sent)) > 0.5
    assert np.std(ratio[used]) < 0.05 * np.abs(np.mean(ratio[used]))
    np.testing.assert_equal(found.still, fit_still(FRAMES, found.grids))
    assert found.cfos == pytest.approx([3.21], abs=1e-3)
    assert (found.numbers.tolist(), set(counts.values())) == ([0], {0})


@pytest.mark.parametrize("noise_var", [0.03, 1])
def test_the_estimator_knows_the_noise_and_its_own_error(noise_var):
    random = np.random.default_rng(2)
    (_, grid), rows = sent_grid(random), []
    for _ in range(100):
        response = paths(random.uniform(0, 32, 5), gaussian(random, 5, 1 / 5))
        heard = (grid * response + gaussian(random, grid.shape, noise_var)).astype(np.complex64)
        found = fit_still(FRAMES, heard[None]).part(0)
        error = np.mean(np.abs(found.response - response) ** 2)
        rows.append((error, found.error_var, found.noise_var, found.misfit > 0))
    error, stated_error, stated_noise, misfits = np.mean(rows, axis=0)
    assert misfits <= 0.03
    assert stated_noise == pytest.approx(noise_var, rel=0.03)
    assert stated_error == pytest.approx(error, rel=0.1)


def test_an_estimate_cannot_be_changed():
    found = perfect_csi(EVERYONE, np.ones((1, 1, 400)), 0.5)
    with pytest.raises(ValueError, match="read-only"):
        found.response[:] = 0
    with pytest.raises(FrozenInstanceError):
        found.cfo = 0


def test_a_shared_value_may_be_given_once_or_for_each_user():
    once = perfect_csi(EVERYONE, np.ones((1, 1, 400)), 0.5)
    for error_var in (0.25, np.full((1, 27), 0.25)):
        assert replace(once, error_var=error_var).total_noise(27) == 0.75


def test_frames_of_a_batch_may_differ_in_their_cfo():
    random = np.random.default_rng(6)
    (payloads, grid), times = sent_grid(random), np.arange(20)[:, None] - 9.5
    grids = np.array([grid, grid * np.exp(2j * np.pi * 0.1 * times)], np.complex64)
    truths = [perfect_csi(EVERYONE, np.ones((1, 1, 400)), 0.05, [cfo]) for cfo in (0, 0.1)]
    decoded = DownlinkDecoder(FRAMES, EVERYONE, lambda *_: truths)(grids)
    assert [frame.payloads for frame in decoded] == [payloads] * 2


def test_another_estimator_may_follow_a_channel_that_moves():
    random = np.random.default_rng(4)
    payloads, grid = sent_grid(random)
    times = np.arange(len(grid))[:, None]
    response = paths([3], [1]) * np.exp(0.2j * times) + paths([11], [0.4]) * np.exp(-0.3j * times)
    heard = (grid * response + gaussian(random, grid.shape, 0.05)).astype(np.complex64)
    truth = perfect_csi(EVERYONE, response[None], 0.05)
    [moving] = DownlinkDecoder(FRAMES, EVERYONE, lambda *_: [truth])(heard[None])
    at_first = perfect_csi(EVERYONE, response[None, :1], 0.05)
    [steady] = DownlinkDecoder(FRAMES, EVERYONE, lambda *_: [at_first])(heard[None])
    assert moving.payloads == payloads
    assert not steady.payloads


@pytest.mark.parametrize(("code_rate", "noise_var"), [(0.25, 0.9), (0.5, 0.24)])
def test_decoding_a_frame_depends_on_its_grid_alone(code_rate, noise_var):
    link, random = knoma.Link(replace(LINK.profile, code_rate=code_rate)), np.random.default_rng(5)
    frames = DownlinkFormat(link.profile)
    grids = np.array([sent_grid(random, link, frames, u)[1] for u in [None] * 7 + [range(9)]])
    grids += gaussian(random, grids.shape, noise_var)
    before, decode = grids.copy(), DownlinkDecoder(frames, EVERYONE)
    together = [frame.payloads for frame in decode(grids)]
    with ThreadPoolExecutor(4) as pool:
        alone = [frame.payloads for [frame] in pool.map(decode, grids[::-1, None])]
    assert alone[::-1] == together
    assert 0 < sum(map(len, together[:7])) < 7 * 27  # on the waterfall, where any change shows
    assert np.array_equal(grids, before)
