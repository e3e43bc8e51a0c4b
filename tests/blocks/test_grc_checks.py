"""What GRC shows of each block: its errors, its face, and the fields that it offers."""

import itertools
import json
import re

import pytest
import yaml
from flowgraphs import ROOT, python_in
from gnuradio import knoma
from gnuradio.knoma.detection.methods import INNER_METHODS, METHODS

DEFINITIONS = {
    definition["id"]: definition
    for path in sorted((ROOT / "grc").glob("*.block.yml"))
    for definition in [yaml.safe_load(path.read_text(encoding="utf-8"))]
}
BLOCKS = [key for key in DEFINITIONS if key.startswith("knoma_")]
DETECTORS = ("knoma_detector_cb", "knoma_detector_cf", "knoma_decoder_cb")
UPLINK_ONLY = ("knoma_base_station_cc", "knoma_device_cc")

# Validates each case in a flowgraph of its own, as the editor does after a change.
EDITOR = """
import inspect, json, sys
from gnuradio import gr
from gnuradio.grc.core.platform import Platform
newer = "install_prefix" in inspect.signature(Platform.Config).parameters
prefix = {"install_prefix": gr.prefix()} if newer else {}
platform = Platform(name="", prefs=gr.prefs(), version=gr.version(), **prefix)
platform.build_library()
results = []
for path, blocks in json.load(open("cases.json")):
    flowgraph = platform.make_flow_graph()
    flowgraph.grc_file_path = path
    for name, (key, parameters) in blocks.items():
        block = flowgraph.new_block(key)
        for field, value in dict(parameters, id=name).items():
            block.params[field].set_value(value)
    flowgraph.rewrite()
    flowgraph.rewrite()
    flowgraph.validate()
    faults = [each for part in flowgraph.blocks[1:] for each in part.iter_error_messages()]
    results.append({
        "errors": [text for part, text in faults if part.is_block],
        "field_errors": [text for part, text in faults if part.is_param],
        "hide": {field: each.hide for field, each in block.params.items()},
        "code": block.templates.render("make"),
    })
json.dump(results, open("results.json", "w"))
"""


def case(key, parameters=(), path="", **changes):
    """A block beside the three variables. `changes` has their parameters, or None for no such."""
    profile = {"profile": "uplink" if key in UPLINK_ONLY else "downlink"}
    blocks = {
        name: (f"variable_knoma_{kind}", changes.get(name, usual))
        for name, kind, usual in [
            ("scheme", "scheme", {}),
            ("ldpc", "code", {}),
            ("link", "link", profile),
        ]
        if changes.get(name, usual) is not None
    }
    return path, {**blocks, "block": (key, dict(parameters))}


def edit(folder, cases):
    (folder / "cases.json").write_text(json.dumps(cases))
    done = python_in(folder, "-c", EDITOR)
    assert done.returncode == 0, done.stdout
    assert not re.search("Traceback|:info:", done.stdout), done.stdout
    return json.loads((folder / "results.json").read_text())


def fields(key):
    return {entry["id"]: entry for entry in DEFINITIONS[key]["parameters"]}


def assert_one_sentence(result, words):
    (error,) = result["errors"]
    assert words in error
    assert error.endswith(".") and not error[0].islower()
    assert not re.search("Assertion|evaluate|__import__|lambda|0x", error)


def test_every_assertion_goes_through_the_checks():
    for key in BLOCKS:
        assert all("grc_checks" in text for text in DEFINITIONS[key]["asserts"]), key


def test_new_blocks_are_valid_open_nothing_and_have_short_faces(tmp_path):
    cases = [case("knoma_packet_sink", {"path": "packets.jsonl"})]
    for key in BLOCKS:
        enums = {name: f["options"] for name, f in fields(key).items() if f["dtype"] == "enum"}
        cases += [case(key)]
        cases += [case(key, {name: value}) for name in enums for value in enums[name]]
    for (_, blocks), result in zip(cases, edit(tmp_path, cases), strict=True):
        key, parameters = blocks["block"]
        face = [name for name in fields(key) if result["hide"][name] == "none"]
        values = [parameters.get(name, fields(key)[name].get("default")) for name in face]
        assert len(face) <= 3, (key, face)
        assert not [name for name in face if name.endswith("_tag")], key
        assert not {"", "[]", "{}", "None"} & set(values), (key, face)
        if not parameters:
            assert not result["errors"] and not result["field_errors"], key
    assert {path.name for path in tmp_path.iterdir()} == {"cases.json", "results.json"}


def test_a_missing_or_wrong_variable_is_named(tmp_path):
    kinds = [("scheme", "scheme", "Scheme"), ("code", "ldpc", "Code"), ("link", "link", "Link")]
    cases, labels = [], []
    for key, (field, name, label) in itertools.product(BLOCKS, kinds):
        if field in fields(key):
            cases += [case(key, **{name: None}), case(key, {field: "'P3'"})]
            labels += [label] * 2
    assert len(cases) > 30
    for result, label in zip(edit(tmp_path, cases), labels, strict=True):
        assert_one_sentence(result, f"Add a NOMA {label} block")


BARE = {"pattern": "F2x3*P3", "weights": "None"}
BOOK = {"pattern": "{[1 1j] [-1 -1j]}"}
FIXED = {"channel": "uplink", "gains_from": "parameter"}
DOWNLINK = {"profile": "downlink"}
# The blocks, their parameters, those of the variables, and words of the one error.
FAULTS = [
    ("spreader_cc", {}, {"scheme": {"pattern": "P3*Q5"}}, "Unknown factor 'Q5'"),
    ("spreader_cc", {}, {"scheme": {"weights": "coded"}}, 'quotes around a name or a file: "c'),
    ("spreader_cc", {}, {"scheme": BOOK}, "use the block NOMA Modulator"),
    ("encoder_bc", {}, {"ldpc": {"payload_bytes": "0"}}, "Payload bytes must be"),
    ("encoder_bc", {"spread": "False"}, {"scheme": BOOK}, "set Output to REs"),
    ("uplink_channel_cc", {}, {"scheme": BOOK}, "set Input to Labels"),
    ("link_receiver_c", {}, {"link": {"profile": "sidelink"}}, "no profile 'sidelink'"),
    ("base_station_cc device_cc", {}, {"link": DOWNLINK}, "direction is uplink"),
    ("base_station_cc", {"target_snr_db": "float('inf')"}, {}, "Target SNR (dB) must be finite"),
    ("device_cc", {"users": "None"}, {}, "Users is None; list those"),
    ("link_transmitter_c", {"separate_users": "True"}, {}, "Separate users needs an uplink"),
    ("link_transmitter_c", {"usrp": "my radio"}, {}, "USRP Sink ID is not an ID"),
    ("link_transmitter_c", {"queue_packets": "0"}, {}, "Queue (packets) must be"),
    ("link_transmitter_c base_station_cc device_cc", {"lead_time": "61"}, {}, "up to 60 seconds"),
    ("link_receiver_c base_station_cc device_cc", {"status_interval": "0"}, {}, "above 0"),
    ("link_receiver_c base_station_cc device_cc packet_source", {"users": "[27]"}, {}, "0 to 26"),
    ("packet_source", {"rate": "0"}, {}, "Packets a second is 0; enter from"),
    ("packet_source", {"count": "-1"}, {}, "Count must be 0 or more"),
    ("packet_sink", {"path": "folder/"}, {}, "File names a folder"),
    ("multiuser_channel_cc", {"senders": "0"}, {}, "Senders must be 1 or more"),
    ("multiuser_channel_cc", {"group_size": "0"}, {}, "Group size must be"),
    ("multiuser_channel_cc", {"num_taps": "65"}, {}, "Taps must be from 1 to 64"),
    ("multiuser_channel_cc", {"level_db": "201"}, {}, "from 0 to 200"),
    ("multiuser_channel_cc", {"delay": "4097"}, {}, "from 0 to 4096"),
    ("multiuser_channel_cc", {"frequency_offset": "-1"}, {}, "Frequency offset (± Hz) must be"),
    ("multiuser_channel_cc", {"source": "given"}, {}, "for each of the Senders"),
    ("multiuser_channel_cc", {"tdl": "C", "doppler": "-1"}, {}, "Doppler (Hz) must be"),
    ("multiuser_channel_cc", {"tdl": "A", "delay_spread": "300"}, {}, "300 ns is 300e-9"),
    ("multiuser_channel_cc", {"antennas": "9"}, {}, "Antennas must be from 1 to 8"),
    ("multiuser_channel_cc", {"antennas": "2", "correlation": "2"}, {}, "Correlation must be"),
    ("multiuser_channel_cc", {"drift": "-1"}, {}, "Drift (± Hz/s) must be"),
    ("multiuser_channel_cc", {"interferers": "Tone(-20)"}, {}, "enter a list of Tone, Chirps"),
    ("multiuser_channel_cc", {"interferers": "[Tone(0, 1e6)]"}, {}, "lower its frequency"),
    ("multiuser_channel_cc channel_cc uplink_channel_cc", {"seed": "-1"}, {}, "Seed must be 0"),
    ("channel_cc downlink_channel_cc uplink_channel_cc", {"snr_db": "-999"}, {}, "SNR (dB) must"),
    ("downlink_channel_cc uplink_channel_cc", {"k_factor": "-1"}, {}, "K-factor must be 0"),
    ("downlink_channel_cc uplink_channel_cc", {"coherence": "0"}, {}, "Coherence (blocks) must"),
    ("downlink_channel_cc uplink_channel_cc", {"gains": "[1, 2]"}, {}, "needs (12,)"),
    ("uplink_channel_cc", {"kind": "full", "gains": "[1] * 12"}, {}, "needs (12, 12)"),
    ("error_rate_b detector_cb decoder_cb", {"users": "[12]"}, {}, "from 0 to 11, not 12"),
    ("error_rate_b detector_cb", {"users": ""}, {}, "Users is empty; enter a value"),
    ("decoder_cb", {"rounds": "0"}, {}, "Rounds must be 1 or more"),
    ("detector_cb detector_cf", {}, {"scheme": BARE}, '"auto" as the NOMA Scheme\'s Weights'),
    ("detector_cb", {"channel": "downlink"}, {"scheme": BARE}, "cannot be told apart"),
    ("detector_cb", FIXED | {"gains": "[1] * 9"}, {"scheme": BARE}, "cannot be told apart"),
]
FAULTS += [
    ("detector_cb detector_cf decoder_cb", *fault)
    for fault in [
        ({"method": "magic"}, {}, "Unknown detector 'magic'; use recursive"),
        ({"method": "mine.py"}, {}, "such as mine.Mine"),
        ({"method": "dict"}, {}, "has no method llr"),
        ({"method": "mine.Mine", "noise_var": "-1"}, {}, "Noise variance must be 0 or more"),
        ({"method": "ml"}, {"scheme": {"pattern": "P3^5"}}, 'use the detector "recursive"'),
        ({"method": "lmmse"}, {"scheme": BOOK}, 'use "mpa" or "ml"'),
        ({"method": "ep", "inner": "sic"}, {}, "ml or lmmse, not sic"),
        ({"method": "recursive", "cancel": "[2]"}, {}, "from 0 to 1, not 2"),
        ({"method": "mpa", "iterations": "1.5"}, {}, "Iterations must be a whole number"),
        ({"detector_options": "3"}, {}, "Options must be a dictionary"),
        ({"detector_options": "{'thread': 2}"}, {}, "has no option thread"),
        ({"detector_options": "{'users': [2]}"}, {}, "take it out of Options"),
        (FIXED, {}, "needs (12,): one gain for each user"),
        (FIXED | {"gains": "None"}, {}, "Gains is None"),
        (FIXED | {"channel": "full", "gains": "[1] * 12"}, {}, "needs (12, 12)"),
    ]
]


def test_each_fault_gives_one_sentence_with_its_cause(tmp_path):
    faults = [(f"knoma_{name}", *rest) for names, *rest in FAULTS for name in names.split()]
    cases = [case(key, parameters, **variables) for key, parameters, variables, _ in faults]
    for result, fault in zip(edit(tmp_path, cases), faults, strict=True):
        assert result["errors"], fault
        assert_one_sentence(result, fault[-1])


def test_what_python_accepts_is_not_flagged(tmp_path):
    allowed = {"method": "ml", "detector_options": "{'allow_ambiguous': True}"}
    apart = FIXED | {"gains": "[1.3 ** k * 1j ** (k / 7) for k in range(9)]"}
    cases = [case("knoma_decoder_cb", scheme=BARE)]
    for key in DETECTORS:
        cases += [case(key, each, scheme=BARE) for each in (allowed, apart, {"channel": "uplink"})]
        cases += [case(key, {"method": "mpa"}, scheme=BOOK)]
        cases += [case(key, FIXED | {"channel": "full", "gains": "[[1] * 12] * 12"})]
        cases += [case(key, {"method": "lmmse", "detector_options": "{'iterations': 3}"})]
    assert [result["errors"] for result in edit(tmp_path, cases)] == [[]] * len(cases)


def accepts(method, **options):
    try:
        knoma.Detector(knoma.Scheme("P3*P4"), method, allow_ambiguous=True, **options)
    except ValueError:
        return False
    return True


@pytest.mark.parametrize("key", DETECTORS)
def test_an_option_is_offered_and_passed_just_where_the_detector_accepts_it(tmp_path, key):
    values = {"cancel": [0], "search_all": True, "iterations": 7}
    trials = list(itertools.product(METHODS, INNER_METHODS, values))
    cases = []
    for method, inner, option in trials:
        same = [name for name in fields(key) if name.endswith(option)]
        given = dict.fromkeys(same, str(values[option]))
        cases.append(case(key, {"method": method, "inner": inner, **given}))
    labels = dict(zip(INNER_METHODS, fields(key)["inner"]["option_labels"], strict=True))

    for (method, inner, option), result in zip(trials, edit(tmp_path, cases), strict=True):
        has_inner = accepts(method, inner="lmmse")
        assert (result["hide"]["inner"] != "all") == has_inner
        chosen = {"inner": inner} if has_inner else {}
        if not accepts(method, **chosen):
            assert result["errors"] and "only" in labels[inner] and method not in labels[inner]
            continue
        applies = accepts(method, **chosen, **{option: values[option]})
        shown = [name for name, hide in result["hide"].items() if hide != "all"]
        assert sum(name.endswith(option) for name in shown) == applies
        assert result["code"].count(f"{option}={values[option]},") == applies
        assert (f"inner='{inner}'" in result["code"]) == (has_inner and inner != "ml")
        assert not result["errors"]


def test_iterations_that_were_saved_hidden_stay_ignored(tmp_path):
    saved = {"method": "lmmse", "iterations": "0", "inner": "mpa", "cancel": "[9]"}
    for result in edit(tmp_path, [case(key, saved) for key in DETECTORS]):
        assert not result["errors"]
        assert not re.search("iterations|inner|cancel", result["code"])


def test_checking_an_own_detector_runs_none_of_its_code(tmp_path):
    (tmp_path / "mine.py").write_text("open('ran', 'w')")
    own = {"detector_options": "{'step': 2}", "inner": "mpa", "iterations": "3"}
    cases = [
        case(key, {"method": method, **own}, str(tmp_path / "flowgraph.grc"))
        for key in DETECTORS
        for method in ("mine.Mine", "absent.Mine")
    ]
    for result in edit(tmp_path, cases):
        assert not result["errors"] and not re.search("iterations|inner", result["code"])
    assert not (tmp_path / "ran").exists()


def test_files_are_found_beside_the_flowgraph_and_in_the_working_folder(tmp_path):
    (beside := tmp_path / "study").mkdir()
    (beside / "beside.csv").write_text("1,0\n1,1\n")
    (beside / "beside.yml").write_text("base: downlink\n")
    (tmp_path / "working.csv").write_text("1,0\n1,1\n")
    path = str(beside / "flowgraph.grc")
    *found, absent = edit(
        tmp_path,
        [
            case("knoma_link_receiver_c", path=path, link={"profile": "beside.yml"}),
            *(
                case("knoma_spreader_cc", path=path, scheme={"pattern": f"@{name}.csv"})
                for name in ("beside", "working", "absent")
            ),
        ],
    )
    assert [result["errors"] for result in found] == [[]] * 3
    assert_one_sentence(absent, "absent.csv")


def test_a_bad_profile_is_the_only_error_of_a_block_that_takes_its_scheme(tmp_path):
    flowgraph = case("knoma_modulator_bc", {"scheme": "link.scheme"}, link={"profile": "nope"})
    (result,) = edit(tmp_path, [flowgraph])
    (error,) = result["errors"]
    assert "no profile 'nope'" in error


def test_a_method_may_carry_its_options_as_in_a_sweep(tmp_path):
    methods = ["mpa:iterations=8", "mine.Mine:depth=3", "mpa:depth=3"]
    results = edit(tmp_path, [case("knoma_detector_cb", {"method": each}) for each in methods])
    assert [len(result["errors"]) for result in results] == [0, 0, 1]
