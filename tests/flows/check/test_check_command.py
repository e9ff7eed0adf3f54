"""The command, its files, and what it says of a module that it cannot understand."""

import json
import re
import tomllib
from xml.etree import ElementTree

import pytest
from check_corpus import CORPUS, sources
from farrow.flows.check import check
from farrow.flows.check.dut.description import Description
from farrow.models import InputError
from support import farrow, soaks

LINEAR = "bare_linear.v"
# With `swap` high, the same port is a delay.
MODE_PIN = (
    ("input [5:0] t,", "input [5:0] t, input swap,"),
    ("assign y =", "assign y = swap ? x * (7'd64 - t) + last * t :"),
)


def test_an_ambiguous_pin_asks_for_one_line_and_the_answer_is_kept(tmp_path):
    sources(LINEAR, tmp_path, *MODE_PIN)
    stored = tmp_path / "out/dut.toml"
    with pytest.raises(InputError, match="depends on swap") as refusal:
        check([tmp_path / LINEAR], tmp_path / "out")
    number, line = re.search(r"line (\d+) of .*\n  (.*)", str(refusal.value)).groups()
    lines = stored.read_text().splitlines()
    assert lines[int(number) - 1].startswith("ties = ") and line == "ties = {swap = 0}"
    lines[int(number) - 1] = "ties = {swap = 1}  # mine"
    stored.write_text("\n".join(lines))

    done = farrow(tmp_path, "check", "out/dut.toml", "-o", "out", "--json")
    found = json.loads(done.stdout)
    assert (done.returncode, found["passed"], found["faults"]) == (0, True, [])
    assert (found["kernel"], found["taps"], found["mu_direction"]) == ("lagrange", 2, "earlier")
    assert [*found["coefficients"][0], *found["coefficients"][1]] == pytest.approx(
        [1, 0, -1, 1], abs=1e-9
    )
    assert "# mine" in stored.read_text()
    cases = ElementTree.parse(tmp_path / "out/junit.xml").findall(".//testcase")
    assert {"full_scale", "mu_ends"} <= {case.get("name") for case in cases if not len(case)}
    page = (tmp_path / "out/report.html").read_text()
    assert all(title in page for title in ("Error against amplitude", "Bias against", "Magnitude"))
    with pytest.raises(InputError, match="has changed since farrow wrote it"):
        check([tmp_path / LINEAR], tmp_path / "out")


@pytest.mark.parametrize(
    ("name", "edit", "options", "words"),
    [
        (LINEAR, ("assign y", "assign y y"), {"simulator": "icarus"}, r"compile(.|\n)*linear.v:5"),
        (LINEAR, ("endmodule", "endmodule module two(input a); endmodule"), {}, "pass --top"),
        (LINEAR, ("endmodule", "endmodule"), {"top": "bare_liner"}, "did you mean bare_linear"),
        (LINEAR, ("endmodule", "endmodule"), {"parameters": {"W": 1}}, "has no parameter W"),
        (LINEAR, ("endmodule", "endmodule"), {"simulator": "ghdl"}, "does not simulate Verilog"),
        (LINEAR, ("endmodule", "endmodule"), {"bit_exact": True}, "needs --against"),
        (LINEAR, ("endmodule", "endmodule"), {"defines": {"a b": "1"}}, "defines"),
        (LINEAR, ("[9:0] x", "[9:0] x [2]"), {}, "x is not a plain vector"),
        ("legacy_delay.vhd", ("b <= a;", "b <= c;"), {}, r"compile(.|\n)*legacy_delay.vhd:\d+"),
        *(
            pytest.param(*case, marks=pytest.mark.soak)
            for case in [
                ("stream_cubic.v", ("= full[4];", "= 0;"), {}, "never answers: m_tvalid"),
                (LINEAR, ("last <= x;", "if (x) forever last = x;"), {"timeout": 1}, "hangs"),
                (LINEAR, ("last <= x;", "if (x) $finish;"), {}, "simulation ended"),
                (LINEAR, ("(7'd64 - t) + x * t", "32 + x * 32"), {}, "pass --against"),
                ("stream_cubic.v", ("x0, s_tdata}", "x0, x0 + s_tdata}"), {}, "not come to rest"),
            ]
        ),
    ],
)
def test_what_cannot_be_checked_says_why(name, edit, options, words, tmp_path):
    with pytest.raises(InputError, match=words):
        check(sources(name, tmp_path, edit), tmp_path / "out", **options)
    assert not (tmp_path / "out/check.json").exists()


@pytest.mark.parametrize(
    "edit",
    soaks(
        ("assign y =", "assign y[15:1] = 'bz; wire [15:0] z ="),
        ("assign y =", "assign y = t == 63 ? 'bx :"),
    ),
)
def test_x_and_z_are_faults(edit, tmp_path):
    result = check(sources(LINEAR, tmp_path, edit), tmp_path / "out")
    assert [fault.kind for fault in result.faults] == ["undefined"]


@pytest.mark.soak
def test_defines_and_parameters_reach_the_module_and_the_description(tmp_path):
    folder = tmp_path / "a b'$c"
    folder.mkdir()
    names = ["iq_parabolic.sv", "iq_pkg.sv"]
    sources(names[0], folder)
    words = ["-I", CORPUS / "include", "-D", "BETA_64THS=28", "-P", "W=15", "-o", "out", "--json"]
    first = json.loads(farrow(folder, "check", *names, *words).stdout)
    assert (first["passed"], first["beta"], first["formats"]["input"]) == (True, 28 / 64, "s15/14")
    again = json.loads(farrow(tmp_path, "check", folder / "out/dut.toml", "--json").stdout)
    assert all(again[key] == first[key] for key in ("passed", "beta", "formats", "latency"))
    generics = {"G_WIDTH": 18, "G_FRAC": 7}
    result = check(sources("stream_hermite.vhd", folder), tmp_path / "vhdl", parameters=generics)
    assert result.passed and result.to_dict()["formats"]["mu"] == "u7/7"


def test_a_description_keeps_any_text_and_names_a_wrong_key(tmp_path):
    path = tmp_path / "dut.toml"
    given = Description(
        sources=[str(tmp_path / 'a "b"\n.v')], defines={"X": '"\\'}, ties={"a.b": 1}
    )
    path.write_text(given.to_toml(tmp_path))
    assert Description.load(path) == given
    assert tomllib.loads(path.read_text())["format_version"] == 1
    path.write_text('in_vaild = "a"')
    with pytest.raises(InputError, match="did you mean in_valid"):
        Description.load(path)
