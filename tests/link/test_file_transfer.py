import hashlib
import io
from contextlib import closing

import pytest
from gnuradio.knoma import Packet
from gnuradio.knoma.io.file_transfer import FileCollector, file_packets
from gnuradio.knoma.io.packet_lines import packet_line, read_packets
from hypothesis import given
from hypothesis import strategies as st


def packets_of(data):
    return list(file_packets(io.BytesIO(data), 20, range(27)))


def lines_of(data):
    return list(read_packets(io.BufferedReader(io.BytesIO(data)), "lines", lambda packet: None))


def test_the_format_is_as_documented():
    digest = hashlib.sha256(b"hello").digest()
    description = b"\xf1" + digest[:1] + b"\xff\xff\xff" + b"\0\0\0\5" + digest[:7]
    piece = b"\xf1" + digest[:1] + b"\0\0\0hello"
    assert packets_of(b"hello") == [
        Packet(0, description),
        Packet(1, piece),
        Packet(2, description),
    ]


@given(st.binary(max_size=400), st.sets(st.integers(0, 26)), st.randoms())
def test_exactly_the_lost_bytes_are_missing(data, lost, random):
    first, *pieces, _ = packets_of(data)
    arrived = 2 * [first, *(piece for n, piece in enumerate(pieces) if n not in lost)]
    random.shuffle(arrived)
    missing = [place for place in range(len(data)) if place // 15 in lost]
    with closing(FileCollector(20)) as collector:
        for packet in arrived:
            collector.add(packet)
        file = collector.best
        assert [place for run in file.missing() for place in run] == missing
        assert file.is_whole == (not missing)
        assert b"".join(file.blocks()) == bytes(
            0 if p in missing else b for p, b in enumerate(data)
        )


def test_a_wrong_piece_fails_the_checksum_and_another_file_stays_apart():
    packets = packets_of(bytes(100))
    packets[3] = Packet(3, packets[3].data[:-1] + b"x")
    with closing(FileCollector(20)) as collector:
        for packet in packets:
            collector.add(packet)
        assert not collector.best.is_whole
        for packet in packets_of(b"other"):
            collector.add(packet)
        assert collector.best.is_whole
        assert b"".join(collector.best.blocks()) == b"other"


@given(st.integers(0, 2000), st.binary(max_size=30) | st.text(max_size=30).map(str.encode))
def test_a_line_reads_back(user, data):
    assert lines_of(packet_line(Packet(user, data, 3.0, -1.0, 0.5, 7))) == [Packet(user, data)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_lines_from_any_editor(encoding):
    text = '{"user": 1, "text": "é"}\r\n\r\n{"user": 2, "data": "00 FF"}'
    assert lines_of(text.encode(encoding)) == [Packet(1, b"\xc3\xa9"), Packet(2, b"\0\xff")]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b'{"user": 1, "text": "\xe9"}', "UTF-8"),
        (b'{"user": 1, "data": "hello"}', "hexadecimal"),
        (b'{"user": 1, "data": "00", "text": "a"}', "differ"),
        (b'{"user": 1, "user": 2, "text": ""}', "twice"),
        (b'{"user": true, "text": ""}', "whole number"),
        (b'{"usr": 1}', "unknown key"),
        (b'{"version": 2}', "version 2"),
        pytest.param(b"[" * 60_000, "not a JSON object", id="deep"),
        pytest.param(b" " * 70_000, "characters long", id="long"),
    ],
)
def test_a_bad_line_is_named(line, cause):
    with pytest.raises(ValueError, match=f"line 2: .*{cause}"):
        lines_of(b"\n" + line)
