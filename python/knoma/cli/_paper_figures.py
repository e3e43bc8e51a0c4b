"""The paper's three result figures, and the simulation behind the last."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._base.arrays import ONES, Array
from ..analysis import baseline_rate, sum_rate
from ..analysis.error_rate import theory_ber
from ..channels.noise import GaussianNoise, noise_variance
from ..detection import Detector
from ..patterns import Scheme
from ..patterns.cancellation import cancelled_snr_gains
from ..simulation import plots

EXAMPLE = "P3*P4"
USERS = (0, 4, 8)  # the paper's users 1, 5 and 9
SNRS_DB = (-2.0, 0.0, 2.0, 4.0, 6.0, 8.0, 10.0)
_BATCH_BLOCKS = 2**13
_SNR_LABEL = "SNR ρ of one user on one RE (dB)"
_RATE_LABEL = "Sum rate (bits per RE per real dimension)"


class ErrorCounts(NamedTuple):
    """Wrong bits among `trials` for each user."""

    trials: int
    plain: Array  # (SNRS_DB, USERS)
    cancelling: Array  # (SNRS_DB,), of the last of USERS


def count_errors(trials: int, seed: int, progress: bool = False) -> ErrorCounts:
    """Sends `trials` bits a user, rounded up to whole symbols, at each SNR.

    Each axis of QPSK is one use of the paper's real BPSK channel. All SNRs and both detectors
    see the same bits and noise, scaled, which makes their differences more exact.
    """
    from tqdm import tqdm

    scheme = Scheme(EXAMPLE, "qpsk", weights=None)
    plain, cancelling = Detector(scheme), Detector(scheme, cancel=[0])
    label_seed, noise_seed = np.random.SeedSequence(seed).spawn(2)
    random, noise = np.random.default_rng(label_seed), GaussianNoise(noise_seed)
    blocks = (trials + 1) // 2
    errors = np.zeros((len(SNRS_DB), len(USERS) + 1), np.int64)
    hidden = None if progress else True
    for first in tqdm(range(0, blocks, _BATCH_BLOCKS), "BER", leave=False, disable=hidden):
        shape = (min(_BATCH_BLOCKS, blocks - first), scheme.num_users)
        labels = random.integers(4, size=shape, dtype=np.uint8)
        clean = scheme.modulate(labels)
        unit_noise = noise.add(np.zeros_like(clean), 1.0)
        for point, snr_db in enumerate(SNRS_DB):
            variance = noise_variance(snr_db)
            received = clean + unit_noise * np.float32(np.sqrt(variance))
            wrong = plain.detect(received, variance) ^ labels
            last = (cancelling.detect(received, variance) ^ labels)[:, USERS[-1]]
            errors[point] += ONES[np.column_stack([wrong[:, USERS], last])].sum(axis=0, dtype=int)
    return ErrorCounts(2 * blocks, errors[:, :-1], errors[:, -1])


def draw_sum_rates(path: Path) -> None:
    axes = plots.new_plot("Sum rates at 200% load", _SNR_LABEL, _RATE_LABEL)
    snrs = np.linspace(-10, 20, 61)
    for name, label, style in (
        ("scma16x32", "SCMA 16×32 (constructed)", "-"),
        ("pdma4x8", "PDMA 4×8 (reconstructed)", "--"),
        ("pdma3x6", "PDMA 3×6 (constructed)", "-."),
        ("oma", "OMA", ":"),
    ):
        axes.plot(snrs, baseline_rate(name, snrs), style, color="0.2", linewidth=1, label=label)
    for series, (text, cancel) in enumerate(
        [
            ("F1x2*P3^2", [1, 2]),
            ("F1x2*P3^2", []),
            ("F1x2*P4^2", []),
            ("F1x2*P3", []),
            ("F1x2*P4", []),
        ]
    ):
        axes.plot(
            snrs,
            sum_rate(text, snrs, cancel=cancel),
            marker=plots.MARKERS[series],
            markevery=(2 * series, 10),
            markersize=4,
            linewidth=1,
            label=f"{text}, SIC at both levels" if cancel else text,
        )
    axes.legend(fontsize="small")
    plots.save_plot(axes, path)


def draw_low_snr_rates(path: Path) -> None:
    axes = plots.new_plot("Sum rates at low SNR", _SNR_LABEL, _RATE_LABEL)
    snrs = np.linspace(-25, -5, 41)
    for power in range(5, 0, -1):
        size = f"{4 * 3**power}×{8 * 3**power}"
        axes.plot(snrs, sum_rate(f"F4x8*P3^{power}", snrs), label=f"F4x8*P3^{power} ({size})")
    axes.plot(snrs, baseline_rate("pdma4x8", snrs), "--", color="0.2", label="PDMA 4×8")
    axes.plot(snrs, baseline_rate("oma", snrs), ":", color="0.2", label="OMA")
    axes.locator_params(axis="x", nbins=5)
    plots.save_plot(axes, path)


def draw_error_rates(counts: ErrorCounts, path: Path) -> None:
    axes = plots.new_plot(
        f"{EXAMPLE} with and without SIC, {counts.trials:,} bits a point",
        _SNR_LABEL,
        "Bit error rate",
        log_y=True,
    )
    pattern = Scheme(EXAMPLE).pattern
    snrs = np.linspace(SNRS_DB[0], SNRS_DB[-1])
    for gains, style, label in (
        (pattern.snr_gains, "-", "Theory, no SIC"),
        (cancelled_snr_gains(pattern, [0]), "--", "Theory, user 8, perfect SIC"),
    ):
        axes.plot(snrs, theory_ber(snrs, gains[USERS[-1]]), style, color="0.3", lw=1, label=label)
    trials = [counts.trials] * len(SNRS_DB)
    labels = [*(f"User {user}, no SIC" for user in USERS), f"User {USERS[-1]}, SIC"]
    for series, errors in enumerate([*counts.plain.T, counts.cancelling]):
        plots.plot_error_rates(axes, SNRS_DB, errors.tolist(), trials, labels[series], series)
    axes.legend(loc="upper right", fontsize="small")

    rates = axes.inset_axes([0.09, 0.11, 0.36, 0.42])
    rates.plot(snrs, sum_rate(pattern, snrs), "-", color="0.3", lw=1, label="No SIC")
    rates.plot(snrs, sum_rate(pattern, snrs, cancel=[0]), "--", color="0.3", lw=1, label="SIC")
    rates.set_xlabel("ρ (dB)", fontsize="small", labelpad=0)
    rates.set_ylabel("Sum rate", fontsize="small")
    rates.tick_params(labelsize="x-small")
    rates.legend(fontsize="small", frameon=False)
    plots.save_plot(axes, path)
