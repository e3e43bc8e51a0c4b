"""Names, parameters, flags and blocks may be added, but none of the release's may change."""

import json
from pathlib import Path

import pytest
from release import interface
from release.contents import STORED

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def objects():
    return interface.members()


def is_compatible(released, today):
    """Whether today's parameters are the released ones, with at most optional ones added."""
    if released is None or today is None:
        return released == today
    added = [each for each in today if each not in released]
    by_place = [each for each in released if each[0].startswith("positional")]
    return (
        [each for each in today if each in released] == released
        and today[: len(by_place)] == by_place
        and all(default or kind.startswith("var_") for kind, _, *default in added)
    )


@pytest.mark.parametrize(
    ("today", "verdict"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, True),
        (lambda a, b=1, new=0, *, c=2, other=0, d=3, **more: 0, True),
        (lambda a, new=0, b=1, *, c=2, d=3: 0, False),
        (lambda a, b=1, *, c=2, d=3, new: 0, False),
        (lambda a, b=1, *, d=3, c=2: 0, False),
        (lambda a, b=2, *, c=2, d=3: 0, False),
        (lambda a, *, b=1, c=2, d=3: 0, False),
        (lambda x, b=1, *, c=2, d=3: 0, False),
        (lambda a, b=1, *, c=2: 0, False),
        (5, False),
    ],
)
def test_only_optional_parameters_may_be_added(today, verdict):
    released = interface.parameters(lambda a, b=1, *, c=2, d=3: 0)
    assert is_compatible(released, interface.parameters(today)) == verdict


def test_names_and_members_keep_their_parameters(objects):
    released = json.loads((STORED / "signatures.json").read_text())
    today = interface.signatures(objects)
    assert not [name for name in released if name not in today]
    assert not {
        name: today[name] for name in released if not is_compatible(released[name], today[name])
    }


def lost(name, facts):
    return sorted(set((STORED / name).read_text(encoding="utf-8").splitlines()) - set(facts))


def test_exports_stay():
    assert not lost("exports.txt", interface.export_facts())


def test_keys_and_message_ports_stay(objects):
    assert not lost("keys.txt", interface.key_facts(objects))


def test_commands_keep_their_flags():
    assert not lost("commands.txt", interface.command_facts())


def test_grc_blocks_keep_their_parameters_and_ports():
    assert not lost("blocks.txt", interface.grc_facts(ROOT / "grc"))


def test_results_that_the_manual_unpacks_keep_their_order(objects):
    received, _ = objects["CodedScheme().receive()"]
    payloads, ok, rounds = received
    assert payloads is received.payloads and ok is received.ok and rounds is received.rounds
