"""What users type into a text parameter reaches the generated flowgraph as that text."""

import ast
import runpy
import shutil
from collections import Counter

import yaml
from flowgraphs import ROOT, python_in
from gnuradio import knoma

TEXT = 'it\'s "a" C:\\new\\tag\n""" ${x} % {0} # µ samp_rate\\'
KEYS = {"boundary_tag", "length_tag", "title", "path"}
EXAMPLES = ("coded_packets", "fading_uplink", "link_loopback", "uplink_loopback")


def test_quotes_backslashes_and_newlines_survive_the_compiler(tmp_path):
    tried, counts = set(), Counter()
    for name in EXAMPLES:
        flowgraph = yaml.safe_load((ROOT / f"examples/{name}.grc").read_text())
        if receivers := [b for b in flowgraph["blocks"] if b["id"] == "knoma_link_receiver_c"]:
            sink = {"name": "log", "id": "knoma_packet_sink", "parameters": {}, "states": {}}
            flowgraph["blocks"].append(sink)
            flowgraph["connections"].append([receivers[0]["name"], "packets", "log", "packets"])
        for block in flowgraph["blocks"]:
            if block["id"] == "variable_knoma_link":
                profile = tmp_path / (name + TEXT)
                profile.write_text(f"base: {'uplink' if 'uplink' in name else 'downlink'}")
                block["parameters"]["profile"] = str(profile)
            elif block["id"].startswith("knoma_"):
                definition = yaml.safe_load((ROOT / f"grc/{block['id']}.block.yml").read_text())
                keys = KEYS & {entry["id"] for entry in definition["parameters"]}
                block["parameters"] |= dict.fromkeys(keys, TEXT)
                tried |= keys
                counts[name] += len(keys)
        (tmp_path / f"{name}.grc").write_text(yaml.safe_dump(flowgraph))
    assert tried == KEYS

    done = python_in(tmp_path, shutil.which("grcc"), "-o", ".", *(f"{n}.grc" for n in EXAMPLES))
    assert done.returncode == 0, done.stdout
    for name in EXAMPLES:
        tree = ast.parse((tmp_path / f"{name}.py").read_text())
        constants = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)]
        assert constants.count(TEXT) == counts[name]
        assert (str(tmp_path / (name + TEXT)) in constants) == name.endswith("loopback")


def test_grc_offers_the_detectors_of_the_table():
    updated, offered = runpy.run_path(ROOT / "tools/update_grc.py")["updated"], []
    for path in (ROOT / "grc").glob("*.block.yml"):
        text = path.read_text(encoding="utf-8")
        assert updated(text) == text, "run tools/update_grc.py"
        assert updated(text.replace("[recursive, ml,", "[ml,")) == text
        assert updated(text.replace("['mpa', 'ep']", "['ep']")) == text
        offered += [p["options"] for p in yaml.safe_load(text)["parameters"] if p["id"] == "method"]
    assert offered == [list(knoma.detection.METHODS)] * 3
