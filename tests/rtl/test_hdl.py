"""The generated files, as a chip team receives them."""

import json
import os
import re
import subprocess
import sys
from itertools import pairwise

import pytest
from farrow.flows.files.manifest import Manifest
from farrow.flows.generate import generate
from farrow.models import Config, InputError
from farrow.models.designer import design
from farrow.models.designer.timing import latency, scheduled
from farrow.models.passes.cost import is_wiring
from farrow.rtl.convert import convert
from farrow.rtl.convert.languages import Verilog
from support import EXAMPLE_CORES, config, soaks

BUSY = config(
    name="busy",
    formats={"input": "s6/5", "mu": "u4/4"},
    hardware={"complex": True, "tlast": True, "reset": "async_low"},
)


def tool(folder, *command):
    subprocess.run(command, cwd=folder, check=True)


@pytest.mark.parametrize("seeds", ["1", *soaks("23")])
def test_the_header_regenerates_the_same_bytes_in_another_process(seeds, tmp_path):
    generate(config(name="earlier", filter={"order": 1}), tmp_path / "earlier")
    generate(BUSY, tmp_path / "first")
    header = (tmp_path / "first/busy.v").read_text().split("\n\n")[0]
    assert f"Latency    {latency(design(BUSY))} clocks" in header
    assert "s_axis_tdata, s6/5" in header
    (tmp_path / "busy.toml").write_text("\n".join(re.findall(r"(?m)^//     (.*)", header)))
    [command] = re.findall(r"// farrow (generate .*)", header)
    for seed in seeds:
        subprocess.run(
            [sys.executable, "-c", "from farrow.scripts.cli import main; main()", *command.split()],
            cwd=tmp_path,
            env=os.environ | {"PYTHONHASHSEED": seed},
            check=True,
        )
        for name in "busy.v", "busy.vhd", "manifest.json":
            assert (tmp_path / "busy" / name).read_bytes() == (
                tmp_path / "first" / name
            ).read_bytes()


def test_two_cores_live_in_one_design(tmp_path):
    generate(BUSY, tmp_path)
    generate(config(name="other", filter={"order": 1}), tmp_path)
    tool(tmp_path, "iverilog", "-g2001", "-s", "busy", "-s", "other", "busy.v", "other.v")
    tool(tmp_path, "ghdl", "-a", "--std=08", "busy.vhd", "other.vhd")
    for entity in "busy", "other":
        tool(tmp_path, "ghdl", "--elab-run", "--std=08", entity, "--assert-level=warning")


def test_a_sum_of_ports_alone_stays_continuous():
    """A bench may set a port before time 0, and a process would then never run."""
    before = [
        "reg signed [3:0] held;",
        *(f"wire [4:0] {name};" for name in ("early", "first", "second")),
        "assign early = (port + 1);",
        "assign first = ((early - held) + (port - 1));",
        "assign second = ((first + 1) * port);",
        "always @(posedge clk) begin: load",
    ]
    assert Verilog().tidied("\n".join(before)).splitlines() == [
        *before[:2],
        "reg [4:0] first;",
        "reg [4:0] second;",
        "assign early = port + 1;",
        "always @* first = early - held + (port - 1);",
        "always @* second = (first + 1) * port;",
        "always @(posedge clk) begin",
    ]


@pytest.mark.parametrize("path", EXAMPLE_CORES, ids=lambda path: path.stem)
@pytest.mark.parametrize("size", ["small", "whole"])
@pytest.mark.soak_except("small-decimator", "small-delay", "small-resampler", "small-symbol_sync")
def test_every_core_is_vhdl_93_with_prefixed_units_and_no_chain_of_casts(path, size, tmp_path):
    core = Config.load(path, ["formats.input=s7/6", "formats.output=s7/6"])
    if size == "small":
        small = {"order": 2, "structure": core.filter.structure}
        core = Config.from_dict(core.to_dict() | {"filter": small})
    text = convert(design(core), "vhdl")
    (tmp_path / "core.vhd").write_text(text)
    tool(tmp_path, "ghdl", "-a", "--std=93", "core.vhd")
    tool(tmp_path, "ghdl", "-e", "--std=93", core.name)
    *inner, top = re.findall(r"(?m)^(?:entity|package) (\w+) is", text)
    assert top == core.name and f"{top}_datapath" in inner
    assert all(name.startswith(f"{top}_") for name in inner)
    assert not re.search(r"\bsigned\(unsigned\(|\bbool\(", text)


@pytest.mark.parametrize("language", ["verilog", "vhdl"])
def test_lanes_are_instances_of_one_datapath(language):
    one = convert(design(Config()), language)
    many = convert(design(config(hardware={"channels": 16, "complex": True})), language)
    assert many.count("\n") <= 1.6 * one.count("\n")
    instances = r"(?m)^farrow_datapath ch\d+_[iq] |^ch\d+_[iq]: entity work.farrow_datapath "
    assert len(re.findall(instances, many)) == 32


def test_the_verilog_says_what_it_computes():
    text = convert(design(Config()), "verilog")
    # The cubic's weight on its newest tap is mu (mu - 1) (mu + 1) / 6.
    assert re.search(r"// \| +x +0 +-1/6 +0 +1/6\n", text)
    assert "= 1/6 * x - x_z1/2 + x_z2/2 - 1/6 * x_z3" in text
    assert "// horner1 = mu * horner2 + branch1" in text
    assert "if (enable && valid)" in text
    code = re.sub(r"//.*|localparam.*", "", text)
    assert not re.search(r"[-+] \d", code)  # no sum has a constant without a name
    assert max(map(len, text.splitlines())) <= 100


def test_vhdl_ports_are_plain_and_nothing_has_an_initial_value():
    vhdl, verilog = (convert(design(BUSY), language) for language in ("vhdl", "verilog"))
    top = vhdl[vhdl.index("entity busy is") :]
    assert re.findall(r"(?m)^ +(\w+): (in|out) ([\w ()]+)", top) == [
        ("clk", "in", "std_logic"),
        ("rst_n", "in", "std_logic"),
        ("s_axis_tdata", "in", "std_logic_vector(15 downto 0)"),
        ("s_axis_tuser", "in", "std_logic_vector(3 downto 0)"),
        ("s_axis_tlast", "in", "std_logic"),
        ("s_axis_tvalid", "in", "std_logic"),
        ("s_axis_tready", "out", "std_logic"),
        ("m_axis_tdata", "out", "std_logic_vector(15 downto 0)"),
        ("m_axis_tlast", "out", "std_logic"),
        ("m_axis_tvalid", "out", "std_logic"),
        ("m_axis_tready", "in", "std_logic"),
    ]
    assert not re.search(r"(?m)^signal .*:=", vhdl)
    assert not re.search(r"\binitial\b|(?m:^reg .*=)", verilog)


def test_a_full_pipeline_has_one_two_input_operator_in_each_path_of_a_stage():
    plan = scheduled(design(config(hardware={"pipeline": "full"})))

    def depth(word):
        same = [o.word for o in word.operands if plan.stages[o.word] == plan.stages[word]]
        return 0 if word.op == "delay" else max(map(depth, same), default=0) + (not is_wiring(word))

    assert max(map(depth, plan.netlist.words)) == 1
    assert max(len(word.operands) for word in plan.netlist.words) == 2


def test_goals_order_the_latency_and_pipelining_changes_no_arithmetic():
    designs = [design(config(hardware={"goal": goal})) for goal in ("area", "balanced", "speed")]
    assert all(latency(a) < latency(b) for a, b in pairwise(designs))
    unpiped = design(config(hardware={"pipeline": "none"}))
    assert unpiped.netlist.to_data() == design(Config()).netlist.to_data()


def test_a_core_past_the_size_limit_is_refused(tmp_path):
    core = config(filter={"order": 11}, hardware={"channels": 64, "complex": True})
    with pytest.raises(InputError, match="the limit is 20000"):
        generate(core, tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_the_manifest_holds_the_promised_keys_and_opens_whole(tmp_path):
    written = generate(config(filter={"order": 2}), tmp_path)
    data = json.loads((tmp_path / "manifest.json").read_text())
    assert (data["format_version"], data["name"], data["taps"]) == (1, "farrow", 3)
    assert (data["verilog"], data["vhdl"]) == (["farrow.v"], ["farrow.vhd"])
    assert data["operators"] == {"adders": 5, "multipliers": 2, "constant_multipliers": 0}
    assert data["config"]["formats"]["max_error_lsb"] == 1 >= data["error_bound_lsb"]
    assert Manifest.load(tmp_path).to_json() == written.to_json()
    again = design(Config.from_dict(data["config"]))
    assert again.netlist.to_data() == data["netlist"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 9', "a newer farrow"),
        ('"latency"', '"lateness"', "'latency' is missing"),
        ('"netlist": [', '"netlist": [[', "cannot be read"),
    ],
)
def test_a_damaged_manifest_is_named(tmp_path, old, new, message):
    generate(config(filter={"order": 1}, formats={"mu": "u2/2"}), tmp_path)
    path = tmp_path / "manifest.json"
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        Manifest.load(tmp_path)
