"""The uplink's shipped flowgraphs, compiled by grcc and run as processes on the virtual radio."""

import contextlib
import json
import signal
import subprocess

import numpy as np
import pytest
import virtual_air
from flowgraphs import compile_examples
from gnuradio.knoma.link.mac.device import MOST_QUEUED

EXAMPLES = ("usrp_base_station", "usrp_device", "usrp_two_antennas", "uplink_loopback")
RADIOS = {
    "base": {"ppm": -2, "clock": 1000.123, "self_gain": -30},
    0: {"ppm": 2, "clock": 3.3, "path_gain": -40, "delay": 4.3e-6, "phase": 1},
    9: {"ppm": -2, "clock": 77.7, "path_gain": -43, "delay": 0.2e-6, "phase": -2},
    18: {"ppm": 0.7, "path_gain": -46, "delay": 7.6e-6, "self_gain": -30},
}
# Packets follow the wall clock and slots do not. On a fast machine, three devices at the default
# rate may never meet in a slot, so two of them keep most slots filled.
RATES = {0: (), 9: ("--packet-rate", 50), 18: ("--packet-rate", 50)}


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    return compile_examples(tmp_path_factory.mktemp("examples"), EXAMPLES)


# Loading GNU Radio is slow while others run flat out, so all load first, and then wait for a line.
ON_CUE = "import {0}; print('loaded', flush=True); input(); {0}.main()"


class Cell:
    """A running base station, and `devices` of nine users each, named by their first."""

    def __init__(self, stack, air, compiled, devices, *options):
        def load(name, program, *own):
            radio = virtual_air.uhd_args(air, str(name), **RADIOS[name])
            command = ("-c", ON_CUE.format(program), "--args", radio, "--frequency", 915e6)
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            return stack.enter_context(
                virtual_air.start(*command, *own, *options, **pipes, **compiled)
            )

        self.packets = {user: [] for user in range(27)}
        self.base = load("base", "usrp_base_station", "--packet-file", "/dev/stdout")
        self._waiting = [
            load(first, "usrp_device", "--first-user", first, *RATES[first]) for first in devices
        ]
        for process in (self.base, *self._waiting):
            assert "loaded\n" in process.stdout
        print(file=self.base.stdin, flush=True)

    def start_next_device(self):
        device = self._waiting.pop(0)
        print(file=device.stdin, flush=True)
        return device

    def numbers(self, user):
        return [int(packet["text"].removeprefix(f"user {user} #")) for packet in self.packets[user]]

    def read_until(self, is_done):
        while not is_done():
            line = self.base.stdout.readline()
            assert line, "the base station ended"
            if "{" in line:
                packet = json.loads(line[line.index("{") :])
                self.packets[packet["user"]].append(packet)

    def read_more(self, count, *devices):
        users = [user for first in devices for user in range(first, first + 9)]
        goals = {user: len(self.packets[user]) + count for user in users}
        self.read_until(lambda: all(len(self.packets[user]) >= goals[user] for user in users))


def assert_none_lost(numbers):
    """The source follows the wall clock, so on a slow machine it may overfill a queue."""
    assert numbers[:MOST_QUEUED] == list(range(len(numbers)))[:MOST_QUEUED]
    assert numbers == sorted(set(numbers))


@pytest.mark.timeout(400)  # with compiling, it takes 100 s on two crowded cores
def test_three_devices_join_and_one_is_killed_and_rejoins(compiled, tmp_path):
    with contextlib.ExitStack() as stack:
        cell, devices = Cell(stack, tmp_path / "air", compiled, [0, 9, 18, 9]), {}
        for first in (0, 9, 18):
            devices[first] = cell.start_next_device()
            cell.read_more(1, *devices)
        cell.read_more(8, *devices)

        devices[9].kill()
        devices[9].wait()
        cell.read_more(5, 0, 18)
        devices[9] = cell.start_next_device()
        cell.read_until(lambda: all(cell.numbers(user).count(0) == 2 for user in range(9, 18)))
        cell.read_more(8, *devices)

        running = (*devices.values(), cell.base)
        for process in running:
            process.send_signal(signal.SIGINT)
        for process in running:
            process.communicate(timeout=60)
            assert process.returncode == 0

    for user in range(27):
        numbers = cell.numbers(user)
        restart = numbers.index(0, 1) if 9 <= user < 18 else len(numbers)
        assert_none_lost(numbers[:restart])
        assert_none_lost(numbers[restart:])
    # Uncorrected, the devices would be up to 3,660 Hz off.
    latest = [packets[-1] for packets in cell.packets.values()]
    np.testing.assert_allclose([packet["frequency_offset"] for packet in latest], 0, atol=20)
    frames = [{packet["frame"] for packet in packets} for packets in cell.packets.values()]
    assert set.intersection(*frames), "no slot held all 27 users"


def test_a_shared_reference_works_too(compiled, tmp_path):
    with contextlib.ExitStack() as stack:
        cell = Cell(stack, tmp_path / "air", compiled, [0], "--reference", "external")
        cell.start_next_device()
        cell.read_more(3, 0)
    assert_none_lost(cell.numbers(8))


@pytest.mark.parametrize("name", EXAMPLES[:3])
def test_no_radio_is_opened_without_a_frequency(compiled, tmp_path, name):
    radio = virtual_air.uhd_args(tmp_path / "air", name)
    done = virtual_air.run(f"{name}.py", "--args", radio, check=False, **compiled)
    assert done.returncode == 1
    assert "--frequency" in done.stderr
    assert not (tmp_path / "air").exists()


def test_no_setter_uses_an_undefined_name(compiled):
    virtual_air.run("-m", "ruff", "check", "--isolated", "--select", "F821", ".", **compiled)


def test_loopback_shows_each_users_own_channel(compiled):
    script = """
import json
from PyQt5 import Qt
from uplink_loopback import uplink_loopback
application = Qt.QApplication([])
window = uplink_loopback()
window.show()
window.set_noise_db(-45)
window.start()
panel = window.view.widget()
while (panel.latest or {}).get("packets", 0) < 100:
    application.processEvents(Qt.QEventLoop.WaitForMoreEvents)
window.stop()
window.wait()
panel.refresh()
panel.grab()
status = panel.latest
truth = [channel.frequency_offset for channel in window.channel.channels()]
print(json.dumps([truth, status["user_frequency_offset"].tolist(), status["crc_failures"]]))
"""
    output = virtual_air.run("-c", script, **compiled).stdout
    truth, shown, failures = json.loads(output.splitlines()[-1])
    assert len(set(truth)) == 27 and failures == 0
    # Of ±10 Hz. Paths nearly as strong as a user's main path bias its estimate by a few Hz.
    misses = np.abs(np.subtract(shown, truth))
    assert np.median(misses) < 0.3 and misses.max() < 2


@pytest.mark.parametrize(("settings", "is_aligned"), [("", True), ("max_offset=10", False)])
def test_loopback_reaches_the_kronecker_detector_while_its_users_are_in_step(
    compiled, settings, is_aligned
):
    # Our own packets, queued at once, fill every slot however fast the machine is.
    script = f"""
from PyQt5 import Qt
from gnuradio import knoma
from uplink_loopback import uplink_loopback
application = Qt.QApplication([])
window = uplink_loopback({settings})
window.msg_disconnect(window.source, "packets", window.transmitter, "packets")
for number in range(10 * 27):
    window.transmitter.send(knoma.Packet(number % 27, b"%d" % number))
window.transmitter.finish()
window.run()
counts = window.receiver.counters()
print(counts["frames"], counts["packets"], counts["true_matrix_frames"])
"""
    output = virtual_air.run("-c", script, **compiled).stdout
    frames, packets, by_matrix = map(int, output.splitlines()[-1].split())
    assert frames >= 9 and packets == 27 * frames
    assert by_matrix == (0 if is_aligned else frames)
