"""The uplink in closed loop, on the virtual radio in lock-step."""

import json
from pathlib import Path

import virtual_air

USERS_EACH, PACKETS_EACH = 2, 120  # 1.6 s of packets, or 16 cycles of Doppler


def test_three_devices_join_and_stay_joined_at_10_hz_of_doppler(tmp_path):
    script = Path(__file__).with_name("network.py")
    done = virtual_air.run(script, tmp_path / "air", 0, 10, USERS_EACH, PACKETS_EACH)
    result = json.loads(done.stdout)
    received = {(user, text) for user, text, *_ in result["packets"]}
    assert len(received) == len(result["packets"])
    for number, counters in enumerate(result["devices"]):
        users = range(9 * number, 9 * number + USERS_EACH)
        sent = {(user, f"{user} {count}") for user in users for count in range(PACKETS_EACH)}
        assert counters["packets"] == len(sent)
        assert (counters["searches"], counters["unlocked"], counters["late_bursts"]) == (0, 0, 0)
        # A packet decodes from about 12 dB under the target. Flat Rayleigh fading is that far down
        # for 6% of the time, and so short a run may meet twice its share of fades.
        assert len(sent & received) >= 0.88 * len(sent)
        received -= sent
    assert not received
