"""Describes the public interface of whichever gr-knoma is imported, through public names alone.

`signatures` gives parameters. The other functions give facts, one a line, so that an addition
leaves every earlier line standing.
"""

import argparse
import inspect
from contextlib import suppress
from importlib import import_module
from unittest import mock

import pmt
import yaml
from gnuradio import blocks, gr, knoma
from gnuradio.knoma.cli import main

from .measurements import uplink_exchange

SUBPACKAGES = "analysis blocks channels coding design detection link patterns simulation"
OUTSIDE_ALL = {
    "cli": "main",
    "simulation.plots": "save_plot",
    "virtual_radio": "enable environment plugin_path soapy_args uhd_args",
}
# Users get these from functions, and do not build them.
RESULTS = {"Decoded", "Frame", "Point", "Proposal", "Ranking", "Received", "Threshold"}

STREAM = "fault dropped_items"
NOISY = f"{STREAM} set_snr_db snr_db noise_var ebn0_db"
DETECTING = f"{STREAM} set_noise_var set_gains"
RECEIVING = "fault counters status estimates"


def block_members():
    """One of each block but the view, which needs Qt, and the members that the manual gives it."""
    scheme, code, uplink = knoma.Scheme("P3"), knoma.Code(10), knoma.Link("uplink")
    # A signature shows these only as **options.
    fading = {"k_factor": 4, "coherence": 1, "gains": None}
    options = {"inner": "mpa", "cancel": (), "search_all": False, "iterations": 2, "users": [0]}
    options |= {"allow_ambiguous": True, "threads": 1}
    made = [
        (knoma.spreader_cc(scheme), STREAM),
        (knoma.modulator_bc(scheme), STREAM),
        (knoma.combiner_cc(scheme), STREAM),
        (knoma.encoder_bc(scheme, code), STREAM),
        (knoma.channel_cc(scheme, 10, 0), NOISY),
        (knoma.downlink_channel_cc(scheme, 10, 0, **fading), f"{NOISY} set_gains"),
        (knoma.uplink_channel_cc(scheme, 10, 0, **fading), f"{NOISY} set_gains"),
        (knoma.detector_cb(scheme, "recursive", 1, **options), DETECTING),
        (knoma.detector_cf(scheme, "recursive", 1, **options), DETECTING),
        (
            knoma.decoder_cb(scheme, code, "recursive", 1, **options),
            f"{DETECTING} frames crc_failures reset set_rounds",
        ),
        (knoma.error_rate_b(scheme), f"{STREAM} ber bit_errors bits_per_user reset"),
        (knoma.link_transmitter_c(uplink), "fault counters send finish"),
        (knoma.link_receiver_c(uplink), RECEIVING),
        (knoma.base_station_cc(uplink), RECEIVING),
        (knoma.device_cc(uplink, [0]), "fault counters status send finish"),
        (knoma.multiuser_channel_cc([knoma.channels.UserChannel()], 1e6), "fault set_noise_db"),
        (knoma.packet_source(uplink), "set_rate"),
        (knoma.packet_sink(), ""),
    ]
    return {type(block).__name__: (block, members) for block, members in made}


def array_members():
    """Objects, named by how a user comes by them, and the members that the manual gives them."""
    scheme, code = knoma.Scheme("P3"), knoma.Code(10)
    detector, coded = knoma.Detector(scheme), knoma.CodedScheme(scheme, code)
    payloads = [[[0] * 10] * 3]
    levels = []
    knoma.analysis.latency("F2x3", lambda level: levels.append(level) or 1)
    return {
        "Pattern()": (
            scheme.pattern,
            "num_users num_res snr_gains user_energies matrix text factors",
        ),
        "Pattern().factors[0]": (scheme.pattern.factors[0], "matrix"),
        "Scheme": (knoma.Scheme, "from_codebook"),
        "Scheme()": (
            scheme,
            "pattern points weights codebook bits_per_symbol num_users num_res spread modulate "
            "ebn0_db snr_db",
        ),
        "Detector()": (detector, "combine detect llr users"),
        "Code()": (code, "encode decode"),
        "Code().decode()": (code.decode(code.encode(payloads[0]) - 0.5), "payloads ok extrinsic"),
        "CodedScheme()": (coded, "modulate receive blocks code_rate"),
        "CodedScheme().receive()": (
            coded.receive(detector, coded.modulate(payloads), 0.1),
            "payloads ok rounds",
        ),
        "Feedback()": (
            knoma.coding.Feedback(coded, frames=1),
            "done rounds update priors symbols ok pending",
        ),
        "GaussianNoise()": (knoma.channels.GaussianNoise(0), "add"),
        "FadingChannel()": (
            knoma.channels.FadingChannel(scheme, "uplink"),
            "transmit transmit_labels set_gains",
        ),
        "draw_channels()[0]": (
            (channels := knoma.channels.draw_channels(1))[0],
            "level_db delay frequency_offset taps",
        ),
        "MultiUserChannel()": (
            knoma.channels.MultiUserChannel(channels, 1e6),
            "push flush set_noise_db",
        ),
        "search_square()": (knoma.search_square(2), "rates counts"),
        "propose()[0]": (
            knoma.design.propose(3, 3, 10)[0],
            "pattern family num_users num_res snr_db ebn0_db ber meets_target code_rate energy "
            "power_spread_db operations",
        ),
        "latency()'s level": (levels[0], "matrix systems summed_users noisy"),
    }


def simulation_members():
    simulation = knoma.simulation
    cases = [simulation.Case("P3"), simulation.Case("P3", code="ldpc")]
    plain = simulation.simulate(cases[:1], snr_db=[0, 6], max_trials=100, per_user=True, workers=1)
    options = {"seed": 1, "per_user": False, "workers": 1, "scheduler": None, "checkpoint": None}
    options |= {"on_point": None, "on_progress": None}
    coded, _ = simulation.simulate_to_target(cases[1:], 0.1, snr_db=[8, 9], max_trials=1, **options)
    return {
        "Case()": (cases[0], "pattern detector channel constellation weights code"),
        "simulate()[0]": (
            plain[0],
            "case snr_db ebn0_db seed counts stopped_by users theory user_theory",
        ),
        "simulate()[0].counts": (plain[0].counts, "pooled per_user"),
        "simulate()[0].counts of a coded case": (coded.counts, "pooled"),
        "simulate()[0].counts.pooled['bit']": (
            plain[0].counts.pooled["bit"],
            "errors total rate interval",
        ),
        "threshold()": (simulation.threshold(plain, 0.05), "snr_db ebn0_db above below"),
    }


def link_members():
    down, up = knoma.Link("downlink"), knoma.Link("uplink")
    frames = {}
    for name, link in [("downlink", down), ("uplink", up)]:
        receiver = link.receiver()
        (frames[name],) = receiver.push(link.transmit([knoma.Packet(0, b"a")])) + receiver.flush()
    bursts = uplink_exchange()
    frame = "number time snr_db frequency_offset clock_error_ppm active packets points"
    return {
        "Link()": (
            down,
            "profile scheme payload_bytes sample_rate fft_size cp_samples frame_samples transmit "
            "receive noise_var transmitter receiver device base_station",
        ),
        "Link().profile": (
            up.profile,
            "direction pattern constellation weights payload_bytes code_rate sample_rate fft_size "
            "cp_samples subcarriers pilot_symbols slots",
        ),
        "downlink.transmitter()": (down.transmitter(), "frame counters"),
        "uplink.transmitter()": (up.transmitter(), "frame counters"),
        "downlink.receiver()": (down.receiver(), "push flush set_time counters"),
        "uplink.receiver()": (up.receiver(), "push flush set_time counters"),
        "uplink.device()": (up.device([0]), "push send set_time counters"),
        "uplink.base_station()": (up.base_station(), "push set_time counters"),
        "a downlink Frame": (frames["downlink"], frame),
        "an uplink Frame": (frames["uplink"], f"{frame} estimates decoded"),
        "Frame.packets[0]": (
            frames["downlink"].packets[0],
            "user data snr_db frequency_offset time frame",
        ),
        "Frame.estimates[0]": (
            frames["uplink"].estimates[0],
            "user level_db snr_db delay frequency_offset",
        ),
        "a base station's burst": (bursts["beacon"], "time samples"),
        "a device's burst": (bursts["probe"], "time samples"),
    }


def members():
    return block_members() | array_members() | simulation_members() | link_members()


def parameters(thing):
    """[kind, name] for each parameter, and its default if it has one. None if not callable."""
    if not callable(thing):
        return None
    return [
        [
            each.kind.name.lower(),
            each.name,
            *[repr(each.default)] * (each.default is not each.empty),
        ]
        for each in inspect.signature(thing).parameters.values()
    ]


def exports():
    """The public names of each module."""
    names = {"gnuradio.knoma": [*knoma.__all__, *knoma.blocks.__all__, *SUBPACKAGES.split()]}
    for name in SUBPACKAGES.split():
        names[f"gnuradio.knoma.{name}"] = getattr(knoma, name).__all__
    return names | {f"gnuradio.knoma.{name}": text.split() for name, text in OUTSIDE_ALL.items()}


def export_facts():
    modules = [knoma, *(getattr(knoma, name) for name in SUBPACKAGES.split())]
    return [f"{module.__name__} exports {name}" for module in modules for name in module.__all__]


def signatures(objects):
    """The parameters of each public name, and of each member of `objects`."""
    found = {}
    for module, names in exports().items():
        for name in names:
            thing = getattr(import_module(module), name)
            found[f"{module}.{name}"] = None if name in RESULTS else parameters(thing)
    for label, (thing, names) in objects.items():
        for name in names.split():
            if hasattr(thing, name):
                found[f"{label}.{name}"] = parameters(getattr(thing, name))
    found["link_view.widget"] = parameters(knoma.link_view.widget)[1:]
    return found


def key_facts(objects):
    """The keys of counters, status, tallies and messages, and the blocks' message ports."""
    keys = {"METHODS": knoma.detection.METHODS, **_message_keys()}
    for label, (thing, names) in objects.items():
        for name in names.split():
            value = getattr(thing, name, None)
            if name in ("counters", "status", "estimates") and callable(value):
                value = value()
            if hasattr(value, "keys"):
                keys[f"{label}.{name}"] = value.keys()
        if hasattr(thing, "message_ports_in"):
            for side in ("in", "out"):
                ports = pmt.to_python(getattr(thing, f"message_ports_{side}")())
                keys[f"{label}'s messages {side}"] = set(ports) - {"system"}  # GNU Radio's own
    return [f"{label}: {key}" for label, names in keys.items() for key in sorted(names)]


def _message_keys():
    link, flowgraph = knoma.Link("uplink"), gr.top_block()
    receiver = knoma.link_receiver_c(link)
    samples = link.transmit([knoma.Packet(0, b"a")])
    flowgraph.connect(blocks.vector_source_c(samples.tolist()), receiver)
    stores = {port: blocks.message_debug() for port in ("packets", "status", "estimates")}
    for port, store in stores.items():
        flowgraph.msg_connect(receiver, port, store, "store")
    flowgraph.run()
    last = {port: store.get_message(store.num_messages() - 1) for port, store in stores.items()}
    last["packets"] = pmt.car(last["packets"])
    return {f"a message on {port}": pmt.to_python(message) for port, message in last.items()}


def _parser_of(*command):
    """The parser that answers --help."""
    with (
        mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as print_help,
        suppress(SystemExit),
    ):
        main([*command, "--help"])
    return print_help.call_args.args[0]


def command_facts():
    top = _parser_of()
    facts = [f"knoma {flag}" for action in top._actions for flag in action.option_strings]
    (commands,) = (action.choices for action in top._actions if action.choices)
    for command in sorted(commands):
        actions = _parser_of(command)._actions
        positionals = [action for action in actions if not action.option_strings]
        required = []
        for action in actions:
            flags = action.option_strings or [f"positional {positionals.index(action)}"]
            repeats = isinstance(action, argparse._AppendAction)
            for flag in flags:
                start = f"knoma {command} {flag}:"
                facts.append(f"{start} nargs {action.nargs}, default {action.default}")
                facts += [f"{start} is also {other}" for other in flags if other != flag]
                facts += [f"{start} may be {choice}" for choice in action.choices or ()]
                facts += [f"{start} may be repeated"] * repeats
            # Python versions differ on whether a list that may be empty is required.
            required += flags[:1] * (action.required and action.nargs != "*")
        facts.append(f"knoma {command} requires: {sorted(required)}")
    return facts


def _at_defaults(block, template):
    """The value of a ${ } that depends only on parameters with whole numbers as defaults."""
    defaults = {entry["id"]: str(entry.get("default")) for entry in block["parameters"]}
    numbers = {name: int(text) for name, text in defaults.items() if text.isdigit()}
    return eval(str(template).strip("${} "), numbers)


def grc_facts(folder):
    facts = []
    for path in sorted(folder.glob("*.block.yml")):
        block = yaml.safe_load(path.read_text(encoding="utf-8"))
        name, required = block["id"], []
        for entry in block["parameters"]:
            start = f"{name} {entry['id']}:"
            facts.append(f"{start} {entry['dtype']}, default {entry.get('default')!r}")
            facts += [f"{start} may be {option}" for option in entry.get("options", ())]
        for side in ("inputs", "outputs"):
            streams = 0
            for port in block.get(side, ()):
                # A flowgraph names a message port by its id, and a stream by its place.
                is_message = port.get("domain") == "message"
                key = port["id"] if is_message else streams
                streams += not is_message
                shape = {k: port[k] for k in ("dtype", "vlen", "multiplicity") if k in port}
                if "multiplicity" in shape and _at_defaults(block, shape["multiplicity"]) == 1:
                    del shape["multiplicity"]  # as a flowgraph without the new parameter has it
                facts.append(f"{name} {side} {key}: {'message' if is_message else shape}")
                required += [f"{side} {key}"] * (not port.get("optional"))
        facts.append(f"{name} requires: {sorted(required)}")
    return facts
