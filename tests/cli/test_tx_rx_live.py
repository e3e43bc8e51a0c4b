import json
import signal
import socket
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from subprocess import PIPE

import numpy as np
import pmt
import pytest
import sigmf
import virtual_air
import zmq
from gnuradio import blocks, gr, knoma, zeromq
from gnuradio.knoma.blocks.flowgraphs.zeromq import zeromq_source_c
from gnuradio.knoma.cli import main

DATA = np.random.default_rng(0).bytes(20_000)
KNOMA = ("-m", "gnuradio.knoma")
FRAME = knoma.Link("downlink").frame_samples


@pytest.fixture(autouse=True)
def in_scratch_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").write_bytes(DATA)


@pytest.fixture
def address():
    """In the scratch directory, since a parallel test could take a port that was found free."""
    return "ipc://socket"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def start(command, **popen):
    with subprocess.Popen([sys.executable, *KNOMA, *command.split()], **popen) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def bare_socket(kind):
    with zmq.Context() as context, context.socket(kind) as bare:
        bare.linger, bare.hwm = 0, 1
        yield bare


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_a_late_receiver_gets_every_packet_and_ends_with_the_sender(address, transport, capsys):
    address = f"tcp://127.0.0.1:{free_port()}" if transport == "tcp" else address
    with start(f"tx in --zmq {address}", stderr=PIPE) as tx:
        assert b"once a receiver connects" in tx.stderr.readline()
        assert (main(["rx", "--zmq", address]), tx.wait()) == (0, 0)
    packets = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    pieces = [p["data"][10:] for p in packets if p["data"][4:10] != "ffffff"]
    assert bytes.fromhex("".join(pieces)) == DATA


def test_each_burst_is_one_message_and_a_lost_receiver_is_reported(address):
    with start(f"tx in --zmq {address} --repeat 1000", stderr=PIPE) as tx:
        with bare_socket(zmq.PULL) as pull:
            pull.connect(address)
            assert [len(pull.recv()) // (8 * FRAME) for _ in range(5)] == [1] * 5
        assert b"receiver left" in tx.stderr.read()
        assert tx.wait() == 1


def test_the_stock_source_reads_our_samples_and_tags(address):
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    source = zeromq.pull_source(gr.sizeof_gr_complex, 1, address, 100, True)
    flowgraph.connect(source, blocks.head(gr.sizeof_gr_complex, 2 * FRAME), sink)
    with start(f"tx in --zmq {address}"):
        flowgraph.run()
    assert len(knoma.Link("downlink").receive(np.array(sink.data()))) == 54
    tags = [(tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in sink.tags()]
    assert tags == [(0, "packet_len", FRAME), (FRAME, "packet_len", FRAME)]


def test_our_source_reads_the_stock_sinks_samples_and_tags(address):
    tag = gr.tag_utils.python_to_tag((70, pmt.intern("rx_time"), pmt.to_pmt((3, 0.5)), pmt.PMT_F))
    flowgraph, sink, source = gr.top_block(), blocks.vector_sink_c(), zeromq_source_c(address)
    stock = zeromq.push_sink(gr.sizeof_gr_complex, 1, address, 100, True)
    # A source ends only once its buffer is full.
    flowgraph.connect(blocks.vector_source_c(range(2**19), tags=[tag]), stock)
    flowgraph.connect(source, blocks.head(gr.sizeof_gr_complex, 100), sink)
    flowgraph.run()
    source.close()
    assert list(sink.data()) == list(range(100))
    assert [(tag.offset, pmt.to_python(tag.value)) for tag in sink.tags()] == [(70, (3, 0.5))]


def receive_one_message(address, message, *options):
    with bare_socket(zmq.PUSH) as push, ThreadPoolExecutor() as pool:
        push.bind(address)
        push.sndtimeo = 60_000
        pool.submit(push.send, message)
        return main(["rx", "--zmq", address, *options])


def test_a_sender_without_tags_is_named(address, capsys):
    assert receive_one_message(address, bytes(800)) == 2
    assert "Pass Tags" in capsys.readouterr().err.splitlines()[-1]


def test_an_interrupt_leaves_a_valid_recording(address):
    record = "--record r.sigmf-meta --record-type ci16"
    with (
        start(f"tx --packets - --zmq {address}", stdin=PIPE) as tx,
        start(f"rx --zmq {address} {record}", stdout=PIPE) as rx,
    ):
        tx.stdin.write(b'{"user": 5, "text": "hello"}\n')
        tx.stdin.flush()
        assert json.loads(rx.stdout.readline())["text"] == "hello"  # with no frame after it
        for process, number in ((rx, signal.SIGINT), (tx, signal.SIGTERM)):
            process.send_signal(number)
            assert process.wait() == 130
    recording = sigmf.fromfile("r.sigmf-meta")
    recording.validate()
    assert knoma.Link("downlink").receive(recording.read_samples()) == [knoma.Packet(5, b"hello")]


def test_the_duration_ends_a_run_whose_sender_has_gone_quiet(address, capsys, monkeypatch):
    monkeypatch.setattr("gnuradio.knoma.blocks.flowgraphs.headless.GRACE_SECONDS", 0)
    header = struct.pack("=HBQQ", 0x5FF0, 1, 0, 0)  # gr-zeromq's, with no tags
    assert receive_one_message(address, header + bytes(8 * FRAME), "--duration", "0.001") == 1
    assert "Received 0.001 s" in capsys.readouterr().err


@pytest.mark.parametrize("library", ["uhd", "soapy"])
def test_a_file_crosses_the_virtual_radio(tmp_path, library):
    arguments = getattr(virtual_air, f"{library}_args")
    receiver = arguments(tmp_path / "air", "rx", ppm=-2, noise=-60)
    sender = arguments(tmp_path / "air", "tx", ppm=2, path_gain=-50)
    radio = ("-f", "915M", "--gain", 20, f"--{library}")
    rx_options = "-o out --packets - --record r.sigmf --record-type ci16 --duration 20"
    with virtual_air.start(*KNOMA, "tx", "in", *radio, sender) as tx:
        rx = virtual_air.run(*KNOMA, "rx", *rx_options.split(), *radio, receiver)
        assert tx.wait() == 0
    assert Path("out").read_bytes() == DATA
    offsets = [json.loads(line)["frequency_offset"] for line in rx.stdout.splitlines()]
    assert np.median(offsets) == pytest.approx(4e-6 * 915e6, abs=20)
    assert main(["rx", "--recording", "r.sigmf", "-o", "again"]) == 0
    assert Path("again").read_bytes() == DATA


@pytest.mark.parametrize(
    ("library", "options", "status", "cause"),
    [
        ("uhd", "--duration 0.05 --clock-source external --lo-offset=-1M", 1, "no preamble"),
        ("soapy", "--duration 0.05 --clock-source external --lo-offset 1M", 1, "no preamble"),
        ("uhd", "--antenna wire", 2, "no antenna 'wire'"),
        ("soapy", "--gain 200", 2, "from 0 to 90"),
    ],
)
def test_radio_settings(tmp_path, library, options, status, cause):
    radio = (f"--{library}", getattr(virtual_air, f"{library}_args")(tmp_path / "air", "rx"))
    rx = virtual_air.run(*KNOMA, "rx", *radio, "-f", "915e6", *options.split(), check=False)
    assert (rx.returncode, rx.stdout) == (status, "")
    assert cause in rx.stderr
