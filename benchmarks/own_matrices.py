"""The bit error rates that named weights give matrices of one's own, for docs/design.md."""

import argparse
import itertools
import math
import time
import warnings
from collections.abc import Iterator

import numpy as np
from gnuradio import knoma
from gnuradio.knoma._base.arrays import Array

BITS = 2**15
# The factors' shapes, the constellation, the detector and Eb/N0 in dB.
OTHERS = [
    ([(2, 3)], "qpsk", "ml", 12),
    ([(3, 6)], "qpsk", "ml", 12),
    ([(4, 8)], "qpsk", "ml", 12),
    ([(4, 8)], "bpsk", "ml", 8),
    ([(2, 3)], "16qam", "ml", 18),
    ([(6, 12)], "qpsk", "ep", 16),
    ([(16, 20)], "qpsk", "ep", 10),
    ([(1, 2), (2, 3)], "qpsk", "recursive", 22),
]


def gaussian(seed: int, shape: tuple[int, int]) -> Array:
    return np.asarray(np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j])


def families(seeds: int) -> Iterator[tuple[str, list[Array]]]:
    matrices = [gaussian(seed, (4, 8)) for seed in range(seeds)]
    yield "Complex Gaussian", matrices
    yield "Real Gaussian", [matrix.real for matrix in matrices]
    yield "Unit modulus", [matrix / abs(matrix) for matrix in matrices]
    dft = np.fft.fft(np.eye(8))
    yield "Four rows of a DFT", [dft[list(rows)] for rows in itertools.combinations(range(8), 4)]


def ber(scheme: knoma.Scheme, method: str, ebn0_db: float) -> float:
    random = np.random.default_rng(0)
    blocks = BITS // (scheme.num_users * scheme.bits_per_symbol)
    labels = random.integers(len(scheme.points), size=(blocks, scheme.num_users), dtype=np.uint8)
    noise_var = 10 ** (-scheme.snr_db(ebn0_db) / 10)
    noise = random.normal(size=(blocks, scheme.num_res, 2)) @ [1, 1j] * math.sqrt(noise_var / 2)
    detector = knoma.Detector(scheme, method, allow_ambiguous=True)
    wrong = detector.detect(scheme.modulate(labels) + noise, noise_var) ^ labels
    return float(np.unpackbits(wrong).sum() / (labels.size * scheme.bits_per_symbol))


def four_by_eight(seeds: int) -> None:
    for name, matrices in families(seeds):
        start = time.process_time()
        schemes = [knoma.Scheme(matrix) for matrix in matrices]
        seconds = (time.process_time() - start) / len(schemes)
        rates = [ber(scheme, "ml", 16) for scheme in schemes]
        alone = sum(bool(np.all(scheme.weights == 1)) for scheme in schemes)
        spread = max(np.ptp(20 * np.log10(abs(scheme.weights))) for scheme in schemes)
        print(
            f"{name}: {len(rates)} matrices, {alone} left alone, BER median {np.median(rates):.1e}"
            f", 90% {np.quantile(rates, 0.9):.1e}, worst {max(rates):.1e}, widest spread "
            f"{spread:.0f} dB, {seconds:.1f} s each",
            flush=True,
        )


def other_sizes() -> None:
    for shapes, constellation, method, ebn0_db in OTHERS:
        line = f"{shapes} real, {constellation}, {method}, {ebn0_db} dB:"
        for weights in ("auto", "auto1", "coded", "none"):
            patterns = [[gaussian(seed, shape).real for shape in shapes] for seed in range(3)]
            start = time.process_time()
            try:
                schemes = [knoma.Scheme(pattern, constellation, weights) for pattern in patterns]
            except ValueError:
                line += f"  {weights} refused"
                continue
            if weights == "auto":
                line += f"  {(time.process_time() - start) / len(schemes):.1f} s"
            rate = np.mean([ber(scheme, method, ebn0_db) for scheme in schemes])
            line += f"  {weights} {rate:.1e}"
        print(line, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30, help="of each random 4x8 family")
    warnings.simplefilter("ignore", UserWarning)
    seeds = parser.parse_args().seeds
    four_by_eight(seeds)
    other_sizes()
