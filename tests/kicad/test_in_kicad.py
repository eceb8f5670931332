"""KiCad 6 itself opens what annotate wrote. It has no command line, so its editor runs on a virtual screen."""

import json
import os
import shutil
import subprocess

import pytest

from tests.helpers import SPECS
from tests.kicad.drawing import lists, symbols, tree

RESAVE = """
eeschema "$1" & editor=$!
trap 'kill $editor' EXIT
window=$(timeout 50 xdotool search --sync --onlyvisible --name 'radio .*Schematic Editor')
for attempt in $(seq 40); do
    xdotool windowfocus "$window" mousemove --window "$window" 400 300 key ctrl+s sleep 0.5
    cmp -s "$1" "$2" || exit 0
done
exit 1
"""


def test_kicad_6_keeps_the_values_and_fields(annotate, workbook_of, tmp_path):
    if missing := [name for name in ("eeschema", "xvfb-run", "xdotool") if not shutil.which(name)]:
        (pytest.fail if os.environ.get("TBATCH_REQUIRE_TOOLS") else pytest.skip)(f"{missing[0]} is not installed")
    written, opened = tmp_path / "written" / "radio.kicad_sch", tmp_path / "radio.kicad_sch"
    design = workbook_of(("pC=1.5pF sL=4.7nH pC=0", "C1, L1, C2"))
    assert annotate(design, SPECS / "radio.kicad_sch", "-o", written).exit_code == 0
    shutil.copy(written, opened)
    settings = tmp_path / "settings" / "6.0"
    settings.mkdir(parents=True)
    (settings / "sym-lib-table").write_text("(sym_lib_table)")
    (settings / "kicad_common.json").write_text(json.dumps({"meta": {"version": 2}}))
    env = os.environ | {"KICAD_CONFIG_HOME": str(settings.parent), "HOME": str(tmp_path), "LANG": "C.UTF-8"}
    subprocess.run(["xvfb-run", "-a", "bash", "-c", RESAVE, "-", opened, written], env=env, check=True, timeout=120)

    found = symbols(opened)
    assert [found["C1"][name] for name in ("Value", "MPN", "LCSC", "in_bom")] == ["1.5pF", "EX-C", "C900002", "yes"]
    assert [found["C2"][name] for name in ("Value", "in_bom")] == ["DNP", "no"]
    listed = lists(lists(tree(opened), "symbol_instances")[0], "path")
    assert {lists(each, "reference")[0][1]: lists(each, "value")[0][1] for each in listed}["C1"] == "1.5pF"
