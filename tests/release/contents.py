"""Where the release's files are, and what went into them."""

from pathlib import Path

from gnuradio.knoma.simulation import Case

from .measurements import seeded_bytes

STORED = Path(__file__).parent / "ab44d64"

# Hardly a key has its default, so one that is no longer read shows.
PROFILES = {
    "downlink.yml": {
        "direction": "downlink",
        "pattern": "P3*P4",
        "constellation": "8psk",
        "weights": "none",
        "payload_bytes": 64,
        "code_rate": 1 / 3,
        "sample_rate": 2e6,
        "fft_size": 256,
        "cp_samples": 16,
        "subcarriers": 128,
    },
    "uplink.yml": {
        "direction": "uplink",
        "pattern": "F2x3*P3",
        "constellation": "bpsk",
        "weights": "auto",
        "payload_bytes": 8,
        "code_rate": 0.5,
        "sample_rate": 5e5,
        "fft_size": 128,
        "cp_samples": 24,
        "subcarriers": 96,
        "pilot_symbols": 6,
        "slots": 3,
    },
}
FILE = seeded_bytes("file", 500)  # two frames of the built-in downlink
PACKETS = [(0, b"hello"), (4, b""), (8, seeded_bytes("packet", 8)), (0, "Ω".encode())]  # two slots

SWEEPS = {
    "uncoded": "simulate P3 --snr-db 2 --per-user --title Uncoded -j 1",
    "coded": "simulate F2x3 --snr-db -1 --rate 1/3 -d ep -c uplink:rician --max-trials 20 -j 1",
}
RESUMED = {
    "cases": [Case("P3*P4", "lmmse", "uplink:rician")],
    "snr_db": [0, 12],
    "errors": 400,
    "seed": 7,
    "workers": 1,
}
