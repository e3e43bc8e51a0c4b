"""The bit error rate that each detector's LLRs imply, over the one that they have."""

import numpy as np
from gnuradio import knoma
from gnuradio.knoma._base.arrays import Array
from gnuradio.knoma.channels.fading import FadingChannel
from gnuradio.knoma.channels.noise import GaussianNoise, noise_variance
from gnuradio.knoma.detection.decisions import label_bits
from scipy.special import expit

BLOCKS = 20_000
FEWEST_ERRORS = 2000
SNRS_DB = (-5, 0, 5, 15)
CASES: list[tuple[str, dict[str, object]]] = [
    ("F2x3*P3", {"method": "recursive"}),
    ("F1x2*F2x3", {"method": "recursive"}),
    ("P3^2", {"method": "recursive", "cancel": [0]}),
    ("F2x3*P3^2", {"method": "recursive", "cancel": [1, 2]}),
    ("F3x6", {"method": "ml"}),
    ("F3x6", {"method": "mpa"}),
    ("F2x3*P3", {"method": "sic"}),
    ("F2x3*P3", {"method": "lmmse"}),
    ("P3^4", {"method": "ep"}),
    ("F2x3*P3^2", {"method": "ep"}),
]
# For `ep` under `re_gains`: patterns, each with the SNRs from its waterfall's top to its foot.
FADED_SYMBOLS = 50_000
FEWEST_FADED_ERRORS = 100
FADED_CASES = [
    ("P3", "qpsk", (0, 10, 20)),
    ("P3^2", "qpsk", (0, 5, 10, 30)),
    ("P3^2", "16qam", (5, 15, 30)),
    ("P3*P4", "qpsk", (0, 10, 30)),
    ("P3^3", "bpsk", (-10, -3, 5)),
    ("S31", "qpsk", (-8, 0, 8)),
    ("P3^4", "qpsk", (-5, 2, 10)),
    ("P3^6", "qpsk", (-10, -4, 4)),
    ("F2x3*P3^2", "qpsk", (0, 10, 30)),
]
FADINGS = ("independent", "correlated", "a tenth are 0")


def re_gains(random: np.random.Generator, fading: str, blocks: int, res: int) -> Array:
    """Rayleigh. Correlated gains have a Jakes spectrum, with half a Doppler cycle in a block."""
    if fading == "correlated":
        cycles = 0.5 * np.cos(np.pi * (np.arange(16) + 0.5) / 16)
        waves = np.exp(2j * np.pi * np.outer(cycles, np.arange(res) / res))
        return np.asarray(random.normal(size=(blocks, 16, 2)) @ [1, 1j] @ waves / np.sqrt(32))
    gains: Array = random.normal(size=(blocks, res, 2)) @ [1, 1j] / np.sqrt(2)
    return gains if fading == "independent" else gains * (random.random(gains.shape) > 0.1)


def faded_errors(
    scheme: knoma.Scheme, fading: str, snr_db: float, prior: float, symbols: int = FADED_SYMBOLS
) -> tuple[float, int]:
    """The bit errors that `ep`'s LLRs imply and have added to honest priors of this mean size."""
    random, size, noise_var = np.random.default_rng(0), len(scheme.points), noise_variance(snr_db)
    labels = random.integers(size, size=(symbols // scheme.num_users, scheme.num_users))
    bits, gains = label_bits(size)[labels], re_gains(random, fading, len(labels), scheme.num_res)
    y = GaussianNoise(2).add(gains * scheme.modulate(labels), noise_var)
    priors = random.normal(prior * (2.0 * bits - 1), np.sqrt(2 * prior)) if prior else None
    detector = knoma.Detector(scheme, "ep", allow_ambiguous=True)
    llrs = detector.llr(y, noise_var, re_gains=gains, priors=priors)
    if priors is not None:
        llrs += priors
    return float(expit(-np.abs(llrs)).sum()), int(np.sum((llrs > 0) != bits))


def print_faded_table() -> None:
    print("| Pattern | SNRs, dB | " + " | ".join(map(str.capitalize, FADINGS)) + " |")
    print("|---" * (2 + len(FADINGS)) + "|")
    for text, constellation, snrs in FADED_CASES:
        scheme = knoma.Scheme(text, constellation)
        cells = [f"`{text}`, {constellation.upper()}", ", ".join(map(str, snrs))]
        for fading in FADINGS:
            runs = [faded_errors(scheme, fading, snr, prior) for snr in snrs for prior in (0, 2)]
            known = [implied / errors for implied, errors in runs if errors >= FEWEST_FADED_ERRORS]
            cells.append(f"{min(known):.2f} to {max(known):.2f}")
        print("| " + " | ".join(cells) + " |", flush=True)


def ratio(detector: knoma.Detector, kind: str | None, snr_db: float) -> float | None:
    scheme, noise_var = detector.scheme, noise_variance(snr_db)
    labels = np.random.default_rng(0).integers(4, size=(BLOCKS, scheme.num_users))
    y, known = scheme.modulate(labels), {}
    if kind:
        y, known = FadingChannel(scheme, kind, seed=1).transmit(scheme.points[labels])
    llrs = detector.llr(GaussianNoise(2).add(y, noise_var), noise_var, **known)
    errors = np.sum((llrs > 0) != label_bits(4)[labels])
    return float(expit(-np.abs(llrs)).sum() / errors) if errors >= FEWEST_ERRORS else None


def main() -> None:
    print("| Pattern | Detector | " + " | ".join(f"{snr} dB" for snr in SNRS_DB) + " |")
    print("|---" * (2 + len(SNRS_DB)) + "|")
    for text, options in CASES:
        detector = knoma.Detector(knoma.Scheme(text), allow_ambiguous=True, **options)
        cells = [f"`{text}`", f"`{detector.method}`" + ", cancelling" * ("cancel" in options)]
        for snr_db in SNRS_DB:
            ratios = [ratio(detector, kind, snr_db) for kind in (None, "downlink", "uplink")]
            known = [value for value in ratios if value is not None]
            cells.append(f"{min(known):.2f} to {max(known):.2f}" if known else "")
        print("| " + " | ".join(cells) + " |")


if __name__ == "__main__":
    main()
    print()
    print_faded_table()
