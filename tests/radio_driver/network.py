"""A base station and three moving devices, through UHD's blocks.

usage: network.py AIR SEED DOPPLER USERS_EACH PACKETS_EACH. It prints what happened as JSON.
"""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

from gnuradio import gr, knoma
from scenes import radio

LINK = knoma.Link("uplink")
DEVICES = [
    {"ppm": 2, "path_gain": -8, "delay": 4.6e-6, "clock": 3.3, "drift": 20},
    {"ppm": -1, "path_gain": -12, "delay": 0.2e-6, "clock": 77.7, "drift": -20},
    {"ppm": 0.5, "path_gain": -14, "delay": 2e-6, "linewidth": 1},
]


def main(air, seed, doppler, users_each, packets_each):
    common = {"seed": seed, "noise": -50, "step": 0.02, "receivers": 1 + len(DEVICES)}
    fading = {"tdl": "C", "delay_spread": 300e-9, "doppler": doppler}

    def flowgraph(name, block, **options):
        graph, options = gr.top_block(), common | options
        sink = radio(air, name, True, length_tag="packet_len", **options)
        graph.connect(radio(air, name, False, **options), block, sink)
        graph.msg_connect(sink, "async_msgs", block, "async_msgs")
        return graph

    def send_all(number):
        device, unlocked = devices[number], 0
        for count in range(packets_each):
            for user in users[number]:
                device.send(knoma.Packet(user, f"{user} {count}".encode()))
            status = device.status()
            unlocked += status["packets"] > 0 and not status["locked"]
        device.finish()
        graphs[number].wait()
        return {**device.counters(), "unlocked": unlocked}

    received = []
    base = knoma.base_station_cc(LINK, on_packet=received.append)
    users = [range(9 * number, 9 * number + users_each) for number in range(len(DEVICES))]
    devices = [knoma.device_cc(LINK, own) for own in users]
    graphs = [
        flowgraph(f"device{number}", device, **DEVICES[number], **fading)
        for number, device in enumerate(devices)
    ]
    graphs.append(flowgraph("base", base, ppm=-2))
    for graph in graphs:
        graph.start()
    with ThreadPoolExecutor(len(devices)) as pool:
        counters = list(pool.map(send_all, range(len(devices))))
    graphs[-1].stop()
    graphs[-1].wait()
    packets = [(each.user, each.data.decode(), each.time, each.snr_db) for each in received]
    return {"devices": counters, "base": base.counters(), "packets": packets}


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1], *map(json.loads, sys.argv[2:]))))
