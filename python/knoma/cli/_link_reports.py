"""What `knoma tx` and `knoma rx` tell the user, all on standard error."""

import math
import shutil
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from ..link.packet import AntennaEstimate, UserEstimate
from ..link.phy.interference.cleaner import KINDS

STATUS_SECONDS = 0.5
# The rest count stages of the beacon's receiver, which `device_diagnosis` puts in words.
_DEVICE_COUNTERS = (
    "samples",
    "gaps",
    "clipped_samples",
    *KINDS,
    "beacons",
    "frames",
    "packets",
    "queued_packets",
    "probes",
    "reports",
    "searches",
    "late_bursts",
    "underruns",
    "sequence_errors",
)


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def status_line(describe: Callable[[], str], is_wanted: bool) -> Iterator[None]:
    """Keeps one line up to date, if there is a terminal."""
    done = threading.Event()

    def show() -> None:
        while not done.wait(STATUS_SECONDS):
            text = describe()[: shutil.get_terminal_size().columns - 1]
            # The cursor goes back to the margin, so that other output writes over this line.
            print(f"\x1b[K{text}\r", end="", file=sys.stderr, flush=True)
        print("\x1b[K", end="", file=sys.stderr, flush=True)

    thread = threading.Thread(target=show, daemon=True)
    if is_wanted and sys.stderr.isatty():
        thread.start()
    try:
        yield
    finally:
        done.set()
        if thread.is_alive():
            thread.join()


def counter_table(values: Mapping[str, Any]) -> str:
    """The whole numbers among the values."""
    return "\n".join(
        f"  {name.replace('_', ' '):18}{value:>14,}"
        for name, value in values.items()
        if isinstance(value, int)
    )


def measurements(status: Mapping[str, Any]) -> str:
    forms = {
        "level_db": "{:.0f} dBFS",
        "snr_db": "SNR {:.1f} dB",
        "frequency_offset": "offset {:+.0f} Hz",
    }
    known = {key: status[key] for key in forms if status.get(key) is not None}
    text = ", ".join(forms[key].format(v) for key, v in known.items() if math.isfinite(v))
    if len(faults := status.get("antenna_fault", ())) > 1:
        pairs = zip(status["antenna_snr_db"], faults, strict=True)
        text += ", all users on each antenna " + " / ".join(
            fault or f"{snr:.1f} dB" for snr, fault in pairs
        )
    return text.replace("-0 ", "0 ")


def receiver_line(status: Mapping[str, Any]) -> str:
    if not status["samples"]:
        return "waiting for samples"
    failed = status["crc_failures"] + status["header_failures"]
    return (
        f"{measurements(status)} | {status['frames']} frames, {status['packets']} packets, "
        f"{failed} failed, {status['gaps']} gaps"
    ) + (", interference" if any(status[counter] for counter in KINDS) else "")


def _interference(status: Mapping[str, Any], has_heard: bool) -> list[str]:
    """What was removed. The receiver's warning says whether it cost data."""
    parts = [
        f"{kind} in {max(status[counter] / status['samples'], 0.001):.1%}"
        for counter, kind in KINDS.items()
        if status[counter]
    ]
    if not parts:
        return []
    remedy = "" if has_heard else " It may hide the signal: try another frequency."
    return [f"Interference was found: {' and '.join(parts)} of the samples.{remedy}"]


def diagnosis(status: Mapping[str, Any], is_recording: bool, is_uplink: bool) -> list[str]:
    """Sentences on the first stage that nothing got past, and on what harms the rest."""
    found = [status["warning"]] if status["warning"] else []
    found += _interference(status, bool(status["packets"]))
    if status["bad_samples"]:
        remedy = "check --sample-type" if is_recording else "check the sender's sample type"
        found.append(f"{status['bad_samples']:,} samples were not numbers, or huge: {remedy}.")
    if status["clipped_samples"] > status["samples"] / 1000:
        found.append("The input clips: lower the gain, or add attenuation.")
        if "beacons" in status:
            found.append("If only the base station's own beacon clips, no packet is harmed.")
    if status["gaps"]:
        found.append("Samples were lost: lower the sample rate, or decode fewer --users.")
    if status.get("late_bursts"):
        found.append(f"{status['late_bursts']:,} beacons were late, and lost: raise --lead-time.")
    if status["packets"] or status["wrong_profile"]:
        return found
    if not status["samples"]:
        stage = "No samples came: check that the source is running, and its address."
    elif not status["frames"] and "beacons" in status:
        stage = (
            "No device was heard. If the devices report no beacon, raise --tx-gain; if they go "
            "unanswered, raise their --gain or this one."
        )
    elif not status["frames"] and is_uplink:
        stage = (
            "Samples came, but no user's pilots: check the profile, and that the samples start "
            "with a slot."
        )
    elif not status["preambles"] and not is_uplink:
        stage = "Samples came, but no preamble: check " + (
            "the profile, --sample-rate, --sample-type and --antennas, and that it holds a frame."
            if is_recording
            else "that the transmitter runs, its gain, and both ends' frequency, antenna and "
            "profile."
        )
    elif not status["frames"]:
        stage = (
            "Preambles came, but no whole frame with a good header: the signal is weak, clipped "
            "or cut short, or the profiles differ."
        )
    elif status["crc_failures"]:
        stage = "Frames came, but every packet failed its CRC: raise the SNR, short of clipping."
    else:
        stage = "Frames came, but no packet for these users: check --users at both ends."
    return [*found, stage]


def user_table(estimates: Sequence[UserEstimate], packets: Mapping[int, int]) -> str:
    rows = [
        f"  {found.user:4}{packets.get(found.user, 0):9,}{found.level_db:10.1f}"
        f"{found.snr_db:8.1f}{found.delay:15.2f}{found.frequency_offset:11.1f}"
        for found in estimates
    ]
    heading = "  user  packets  level dB  SNR dB  delay samples  offset Hz"
    return "\n".join(["Each user, as last heard", heading, *rows])


class AntennaTally:
    """One antenna over the frames in which someone sent."""

    def __init__(self) -> None:
        self._frames, self._snr, self._noise = 0, 0.0, 0.0
        self._faults: Counter[str] = Counter()

    def add(self, found: AntennaEstimate) -> None:
        self._frames += 1
        self._snr += 10 ** (found.snr_db / 10)
        self._noise += 10 ** (found.noise_db / 10)
        self._faults[found.fault] += 1

    def row(self) -> str:
        snr_db, noise_db = (
            10 * math.log10(max(total / self._frames, 1e-30)) for total in (self._snr, self._noise)
        )
        faults = [
            f"{fault} in {count:,} of {self._frames:,} frames"
            for fault, count in self._faults.most_common()
            if fault
        ]
        return f"{snr_db:8.1f}{noise_db:12.1f}  {', '.join(faults) or 'none'}"


def antenna_table(antennas: Sequence[AntennaTally]) -> str:
    rows = [f"  {number:7}{tally.row()}" for number, tally in enumerate(antennas)]
    return "\n".join(["Each antenna, on average", "  antenna  SNR dB  noise dBFS  fault", *rows])


def device_counters(status: Mapping[str, Any]) -> dict[str, int]:
    return {name: status[name] for name in _DEVICE_COUNTERS}


def device_state(status: Mapping[str, Any]) -> str:
    return (
        f"{'locked' if status['locked'] else 'not locked'}, {measurements(status)}, "
        f"advance {status['advance']:.1f} samples, gain {status['gain_db']:+.1f} dB"
    )


def device_diagnosis(status: Mapping[str, Any], has_sent_all: bool) -> list[str]:
    """Sentences on what harms a device, and on the first stage that it did not get past."""
    found = [status["warning"]] if status["warning"] else []
    found += _interference(status, bool(status["beacons"]))
    if status["clipped_samples"] > status["samples"] / 1000:
        found.append("The input clips: lower --rx-gain, or add attenuation.")
    if status["late_bursts"]:
        found.append(f"{status['late_bursts']:,} bursts were late, and lost: raise --lead-time.")
    return [*found, stage] if (stage := _device_stage(status, has_sent_all)) else found


def _device_stage(status: Mapping[str, Any], has_sent_all: bool) -> str | None:
    if not status["samples"]:
        return "No samples came from the radio: check its arguments and its cable."
    if not status["beacons"]:
        if status["wrong_profile"]:
            return None  # the receiver's warning says so
        return (
            "No beacon was heard, so nothing was sent: check that the base station runs, its "
            "--tx-gain, this end's --rx-gain and --rx-antenna, and both ends' frequency and "
            "profile."
        )
    if not status["frames"] and not status["locked"]:
        return (
            "Beacons were heard, but too few in a row to lock, so nothing was sent: raise the base "
            "station's --tx-gain, short of clipping."
        )
    if status["frames"] and not status["reports"]:
        return (
            "Its probes went unanswered, so no packet was sent: raise --gain, and "
            "check the base station's --gain and --users, and that no other device has these "
            "users."
        )
    if not status["locked"] and not has_sent_all:
        return "The beacon was lost before the end: check that the base station still runs."
    return None
