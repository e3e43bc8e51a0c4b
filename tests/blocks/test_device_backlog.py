"""A radio takes a burst only when its time is near, and the device must listen meanwhile."""

import threading
from dataclasses import replace

import numpy as np
from gnuradio import blocks, gr, knoma


class WaitingSink(gr.sync_block):
    def __init__(self, is_due):
        super().__init__("waiting sink", [np.complex64], None)
        self.is_due, self.has_waited_in_vain = is_due, False

    def work(self, inputs, outputs):
        self.has_waited_in_vain = self.has_waited_in_vain or not self.is_due.wait(30)
        return len(inputs[0])


def test_a_device_hears_the_next_beacon_while_a_long_cycle_of_bursts_waits(tmp_path):
    link = knoma.Link(replace(knoma.Link("uplink").profile, payload_bytes=100, slots=30))
    cycle, base = 31 * link.frame_samples, link.base_station(lead_time=0)
    assert cycle > 1.3 * 2**20  # the buffer of any other block
    heard = np.zeros((3, cycle), np.complex64)
    for number, row in enumerate(heard):
        base.set_time(number * cycle / link.sample_rate - 0.01)
        beacon = base.push([])[1][-1].samples
        row[: len(beacon)] = beacon
    heard.ravel()[: 2 * cycle + link.frame_samples].tofile(tmp_path / "heard")
    device, is_due = knoma.device_cc(link, [0], probe=False), threading.Event()
    assert all(device.send(knoma.Packet(0, b"x")) for _ in range(30))
    take = device._take

    def take_and_tell(samples):
        take(samples)
        if device.counters()["beacons"] == 3:
            is_due.set()

    device._take, flowgraph, sink = take_and_tell, gr.top_block(), WaitingSink(is_due)
    flowgraph.connect(blocks.file_source(8, str(tmp_path / "heard")), device, blocks.copy(8), sink)
    flowgraph.run()
    assert (device.counters()["packets"], sink.has_waited_in_vain) == (30, False)
