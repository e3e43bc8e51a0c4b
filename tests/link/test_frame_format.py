"""docs/frame-format.md is enough for another implementer: all that is expected comes from it."""

import hashlib
import math
import re
import struct
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from gnuradio.knoma.link.phy.frame_format import FrameFormat
from gnuradio.knoma.link.profile import BUILT_IN

PAGE = (Path(__file__).parents[2] / "docs/frame-format.md").read_text()
FACTORS = {
    "downlink": ["F2x3", "P3", "P3"],
    "downlink-12": ["P3", "P4"],
    "downlink-massive": ["F4x8", *["P3"] * 5],
    "uplink": ["F2x3", "P3", "P3"],
    "uplink-massive": ["F2x3", "S127"],
    "uplink-1944": ["F4x8", *["P3"] * 5],
}
QPSK = np.array([complex(i % 2 * 2 - 1, i // 2 * 2 - 1) for i in range(4)]) / math.sqrt(2)


def cells(name):
    """Those of each table row that starts with this name."""
    return [row.split(" | ") for row in re.findall(rf"^\| `{name}` \| (.*) \|$", PAGE, re.M)]


def factor(name):
    if name == "S127":
        return np.array([[(r & c).bit_count() % 2 for c in range(1, 128)] for r in range(1, 128)])
    return np.array([list(map(int, row)) for row in cells(name)[0][0].split(", ")])


def weights(names):
    if names == ["P3", "P4"]:
        return np.ones(12)
    tilt, degrees, sizes = cells(names[0])[1]
    ones = factor(names[0]).sum(axis=0)
    values = ones ** (-float(tilt) / 2)
    values /= np.sqrt(np.mean(values**2))
    assert sizes == ", ".join(f"{value:.4f}" for value in values)
    values = values * np.exp(1j * np.radians(float(degrees.rstrip("°"))) * np.arange(len(ones)))
    return np.repeat(values, math.prod(factor(name).shape[1] for name in names[1:]))


def coded_bits(profile):
    return 2 * math.ceil((8 * profile.payload_bytes + 32) / (2 * profile.code_rate) - 1e-6)


@pytest.mark.parametrize("name", BUILT_IN)
def test_blocks(name):
    matrix = reduce(np.kron, map(factor, FACTORS[name])) * weights(FACTORS[name])
    labels = np.random.default_rng(0).integers(4, size=(2, matrix.shape[1]))
    sent = BUILT_IN[name].scheme.modulate(labels)
    np.testing.assert_allclose(sent, QPSK[labels] @ matrix.T, atol=1e-3)


@pytest.mark.parametrize("rate", [0.2, 0.25, 0.333, 1 / 3, 2 / 3])
@pytest.mark.parametrize("payload_bytes", [1, 19, 20, 476])
def test_code_length(rate, payload_bytes):
    profile = replace(BUILT_IN["downlink"], code_rate=rate, payload_bytes=payload_bytes)
    assert profile.code().coded_bits == coded_bits(profile)
    assert FrameFormat(profile, profile.subcarriers).blocks == coded_bits(profile) // 2


@pytest.mark.parametrize("name", BUILT_IN)
def test_fingerprint(name):
    profile = BUILT_IN[name]
    is_uplink = profile.direction == "uplink"
    numbers = [int(is_uplink), profile.payload_bytes, coded_bits(profile)]
    numbers += [profile.pilot_symbols, profile.slots] * is_uplink
    for array in (*map(factor, FACTORS[name]), QPSK, weights(FACTORS[name])):
        numbers += array.shape
        for entry in (array / abs(array).max()).flat:
            numbers += [math.floor(1000 * x + 1 / math.pi) for x in (entry.real, entry.imag)]
    digest = hashlib.sha256(struct.pack(f">{len(numbers)}i", *numbers)).hexdigest()
    assert digest[:4] == cells(name)[0][0] == f"{profile.fingerprint:04x}"
    if name == "downlink":
        assert f"starts {', '.join(map(str, numbers[:11]))}." in PAGE
        assert f"bits [{coded_bits(profile)}]" in PAGE
