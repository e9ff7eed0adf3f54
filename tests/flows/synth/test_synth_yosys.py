"""The flows' Yosys scripts: old and new versions, inner modules, and Booth encoding."""

import re

import pytest
from farrow.flows.synth.measure import Options, Verilog, synthesise
from farrow.models import Config
from farrow.models.designer import design
from support import TARGETS


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FARROW_CACHE", str(tmp_path))


def test_old_and_new_yosys_give_the_same_figures():
    """Left to itself, Yosys 0.64 and later makes this adder smaller and much slower."""
    source = """module top(input clk, input [15:0] a, b, output reg [16:0] y); reg [15:0] p, q;
        always @(posedge clk) begin p <= a; q <= b; y <= p + q; end endmodule"""
    installed, pinned = (
        synthesise(Verilog(source, "top"), options=Options(pinned=p)) for p in (False, True)
    )
    assert pinned.clock_mhz == pytest.approx(installed.clock_mhz, rel=0.08)
    assert pinned.area == pytest.approx(installed.area, rel=0.05)


@pytest.mark.soak
def test_old_and_new_yosys_agree_on_the_default_cubic():
    core = design(Config())
    installed, pinned = (
        synthesise(core, options=Options(simulate=False, pinned=p)) for p in (False, True)
    )
    assert pinned.clock_mhz == pytest.approx(installed.clock_mhz, rel=0.05)
    assert pinned.area == pytest.approx(installed.area, rel=0.02)


NESTED = """(* keep_hierarchy *) module top_stage #(parameter N = 1) (
        input clk, input [N-1:0] d, output reg [N-1:0] q);
    always @(posedge clk) q <= ~d; endmodule
    module top_lane(input clk, input [1:0] d, output [1:0] q); wire [1:0] between;
    top_stage #(2) first(clk, d, between), second(clk, between, q); endmodule
    module top(input clk, input [3:0] d, output [3:0] q);
    (* keep_hierarchy *) top_lane lane0(clk, d[1:0], q[1:0]);
    top_lane lane1(clk, d[3:2], q[3:2]); endmodule"""


@pytest.mark.parametrize(
    ("target", "pinned"),
    [
        ("asic", False),
        ("asic", True),
        *(pytest.param(target, False, marks=pytest.mark.soak) for target in TARGETS[1:]),
    ],
)
def test_inner_modules_are_flattened_and_counted(target, pinned):
    netlists = []
    options = Options(pinned=pinned)
    result = synthesise(Verilog(NESTED, "top"), target, options, keep_netlist=netlists.append)
    assert (result.failure, result.registers) == (None, 8)
    assert (result.register_path_ns is None) == (target == "xilinx")
    assert re.findall(r"(?m)^module (\S+?)\(", netlists[0]) == ["top"]


@pytest.mark.soak
def test_booth_encoding_shrinks_a_wide_multiplier():
    source = """module top(input clk, input signed [19:0] a, b, output reg signed [39:0] y);
        always @(posedge clk) y <= a * b; endmodule"""
    plain, booth = (
        synthesise(Verilog(source, "top"), options=Options(timing=False, **{key: True}))
        for key in ("pinned", "booth")
    )
    assert booth.area < 0.95 * plain.area
