"""Writes the files that pin a release, with that release's own code.

Build a clean checkout of the release (`tools/setup --minimal` there), then run, in `tests/` here:

    RELEASE/.venv/bin/python -m release.make_files release/COMMIT

The files of a published release are never made again to let a test pass. Made in another folder
by later code, on the same machine, `counts.json` shows changes that the tests' margins hide.
"""

import json
import os
import shutil
import sys
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np
import yaml
from gnuradio import knoma
from gnuradio.knoma.cli import main
from gnuradio.knoma.simulation import simulate

from . import contents, interface, measurements

CHECKOUT = Path(knoma.__file__).resolve().parents[2]
EXAMPLES = "coded_packets fading_uplink live_qt uplink_loopback usrp_base_station usrp_device"


def run(*arguments):
    assert main(arguments) == 0, arguments


def write_lines(name, lines):
    Path(name).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def write_json(name, entries):
    """An entry a line."""
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    write_lines(name, ["{", ",\n".join(lines), "}"])


def write_interface():
    objects = interface.members()
    signatures = interface.signatures(objects)
    listed = {f"{label}.{name}" for label, (_, names) in objects.items() for name in names.split()}
    assert listed <= set(signatures), listed - set(signatures)
    write_json("signatures.json", signatures)
    write_lines("exports.txt", interface.export_facts())
    write_lines("keys.txt", interface.key_facts(objects))
    write_lines("commands.txt", interface.command_facts())
    write_lines("blocks.txt", interface.grc_facts(CHECKOUT / "grc"))


def write_measurements():
    waveforms = {name: measurements.waveform(name) for name in measurements.PROFILES}
    bursts = measurements.uplink_exchange()
    waveforms |= {name: burst.samples for name, burst in bursts.items()}
    np.savez("waveforms.npz", **{name: measurements.digest(x) for name, x in waveforms.items()})
    counts = {f"samples of {name}": len(samples) for name, samples in waveforms.items()}
    counts |= {f"time of {name}": burst.time for name, burst in bursts.items()}
    for sweep in measurements.SWEEPS:
        counts[measurements.sweep_name(sweep[0])] = measurements.sweep_errors(*sweep)
    for profile, ebn0_db in measurements.LINKS:
        counts[f"{profile} at {ebn0_db} dB"] = measurements.link_losses(profile, ebn0_db)
    write_json("counts.json", counts)


def write_link_files():
    given = Path("given")
    for name, values in contents.PROFILES.items():
        given.write_text(yaml.safe_dump(values))
        run("profile", "given", "-o", name, "--overwrite")
    given.write_bytes(contents.FILE)
    run("tx", "given", "--recording", "downlink.sigmf-meta", "--sample-type", "ci8")
    write_lines(given, (json.dumps({"user": u, "data": d.hex()}) for u, d in contents.PACKETS))
    archive = ["--recording", "uplink.sigmf"]
    run("tx", "--packets", "given", "-p", "uplink.yml", *archive, "--sample-type", "ci16")
    run("rx", *archive, "--packets", "packets.jsonl")
    given.unlink()


def write_sweeps():
    for name, command in contents.SWEEPS.items():
        run(*command.split(), "-o", f"{name}.json", "-o", f"{name}.csv", "--overwrite")

    def interrupt(progress):
        if progress.finished and progress.current:
            raise KeyboardInterrupt

    Path("sweep.checkpoint").unlink(missing_ok=True)
    with suppress(KeyboardInterrupt):
        simulate(**contents.RESUMED, checkpoint="sweep.checkpoint", on_progress=interrupt)
    knoma.simulation.write_json(simulate(**contents.RESUMED), "uninterrupted.json")


def write_flowgraphs():
    for name in EXAMPLES.split():
        shutil.copyfile(CHECKOUT / f"examples/{name}.grc", f"{name}.grc")
    # No example has the modulator, the downlink's channel or the soft detector.
    flowgraph = yaml.safe_load((CHECKOUT / "examples/ber_headless.grc").read_text())
    flowgraph["options"]["parameters"]["id"] = "soft_downlink"
    named = {block["name"]: block for block in flowgraph["blocks"]}
    named["scheme"]["parameters"]["constellation"] = "bpsk"
    named["spreader"]["id"] = "knoma_modulator_bc"
    named["channel"]["id"] = "knoma_downlink_channel_cc"
    named["detector"]["id"] = "knoma_detector_cf"
    named["detector"]["parameters"]["channel"] = "downlink"
    named["mapper"].update(name="slicer", id="digital_binary_slicer_fb", parameters={})
    chain = ["labels", "head", "spreader", "channel", "detector", "slicer"]
    flowgraph["connections"] = [
        *([source, "0", sink, "0"] for source, sink in pairwise(chain)),
        ["channel", "1", "detector", "1"],
        ["head", "0", "errors", "0"],
        ["slicer", "0", "errors", "1"],
    ]
    Path("soft_downlink.grc").write_text(yaml.safe_dump(flowgraph))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    os.makedirs(sys.argv[1], exist_ok=True)
    os.chdir(sys.argv[1])  # so that no file names a folder
    write_interface()
    write_measurements()
    write_link_files()
    write_sweeps()
    write_flowgraphs()
