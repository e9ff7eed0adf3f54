"""Liberty files in any units: their functions, and figures that can be worked out by hand."""

import gzip
import itertools
import re

import numpy as np
import pytest
from farrow.flows.synth.activity import Activity
from farrow.flows.synth.cells.liberty import Table
from farrow.flows.synth.cells.library import read_liberty
from farrow.flows.synth.cells.models import to_verilog
from farrow.flows.synth.gates import count_transitions
from farrow.flows.synth.measure import Options, Verilog, synthesise
from farrow.models import Config
from farrow.models.designer import design
from farrow.models.errors import InputError

GATE_NS, CLOCK_TO_Q_NS, SETUP_NS = 0.1, 0.3, 0.2
PIN_PF, VOLTS, LEAKAGE_NW, OUTPUT_PJ, CLOCK_PJ = 0.01, 2.0, 5, 0.04, 0.1
GATES = {"BUF": ("A", "A"), "INV": ("A", "A'"), "NAND": ("AB", "!(A B)"), "NOR": ("AB", "(A+B)'")}


def liberty(small_units=False, gates=GATES, flop="FLOP"):
    """A library whose every table is flat, in ns, pF and nW, or in ps, fF and pW."""
    k, (time, load, power) = (1000, ("ps", "ff", "pW")) if small_units else (1, ("ns", "pf", "nW"))

    def tables(template, value, *kinds):
        rows = ", \\\n".join([f'"{value * k}, {value * k}"'] * 2)
        return "\n".join(f"{kind}({template}) {{ values({rows}); }}" for kind in kinds)

    def output(function, sources, delay, kind):
        arcs = "".join(
            f"""timing() {{ related_pin : "{source}"; {kind}
              {tables("t", delay, "cell_rise", "cell_fall", "rise_transition", "fall_transition")}
            }}
            internal_power() {{ related_pin : "{source}";
              {tables("p", OUTPUT_PJ, "rise_power", "fall_power")} }}"""
            for source in sources
        )
        return f'pin(Y) {{ direction : output; function : "{function}"; {arcs} }}'

    def pin(name, more=""):
        return f"pin({name}) {{ direction : input; capacitance : {PIN_PF * k}; {more} }}\n"

    leakage = f"cell_leakage_power : {LEAKAGE_NW * k};"
    logic = "\n".join(
        f'cell("{name}") {{ area : 1.5; {leakage} {"".join(map(pin, inputs))}'
        f"{output(function, inputs, GATE_NS, '')} }}"
        for name, (inputs, function) in gates.items()
    )
    setup = tables("c", SETUP_NS, "rise_constraint", "fall_constraint")
    clocking = tables("p", CLOCK_PJ, "rise_power", "fall_power")
    index = f'index_1("0, {k}"); index_2("0, {k}");'
    load_axis = "variable_2 : total_output_net_capacitance;"
    thresholds = "".join(
        f"{name}_threshold_pct_{edge} : {value};\n"
        for name, value in {"input": 50, "output": 50, "slew_lower": 20, "slew_upper": 80}.items()
        for edge in ("rise", "fall")
    )
    return f"""/* Flat {{ "cells" */
    library(flat) {{
      delay_model : table_lookup;
      time_unit : "1{time}"; capacitive_load_unit(1, {load}); leakage_power_unit : "1{power}";
      voltage_unit : "1V"; nom_voltage : {VOLTS}; {thresholds}
      lu_table_template(t) {{ variable_1 : input_net_transition; {load_axis} {index} }}
      power_lut_template(p) {{ variable_1 : input_transition_time; {load_axis} {index} }}
      lu_table_template(c) {{ variable_1 : related_pin_transition;
        variable_2 : constrained_pin_transition; {index} }}
      {logic}
      cell({flop}) {{ area : 7; {leakage}
        ff(IQ, IQN) {{ next_state : "D"; clocked_on : "C"; }}
        {pin("C", f"clock : true; internal_power() {{ {clocking} }}")}
        {pin("D", f'timing() {{ related_pin : "C"; timing_type : setup_rising; {setup} }}')}
        {output("IQ", "C", CLOCK_TO_Q_NS, "timing_type : rising_edge;")}
      }}
    }}
    """


@pytest.fixture(params=[False, True], ids=["ns", "ps"])
def cells(request, tmp_path, monkeypatch):
    monkeypatch.setenv("FARROW_CACHE", str(tmp_path))
    (tmp_path / "flat.lib").write_text(liberty(request.param))
    return tmp_path / "flat.lib"


TWO_INVERTERS = Verilog(
    """module top(input clk, a, output y); reg p, q;
    always @(posedge clk) begin p <= a; q <= ~p; end assign y = ~q; endmodule""",
    "top",
)


def test_area_and_paths_by_hand(cells):
    result = synthesise(TWO_INVERTERS, "asic", Options(cells))
    assert (result.cell_types, result.area) == ({"FLOP": 2, "INV": 2}, 2 * 7 + 2 * 1.5)
    assert result.register_path_ns == pytest.approx(CLOCK_TO_Q_NS + GATE_NS + SETUP_NS, abs=2e-4)
    assert result.port_path_ns == pytest.approx(CLOCK_TO_Q_NS + GATE_NS, abs=2e-4)


def test_power_by_hand(cells):
    """A one-bit core that only delays its input, which here changes in every clock."""
    keys = "filter.order=1", "filter.fixed_mu=0", "formats.input=u1/0", "hardware.interface=valid"
    core = design(Config().with_overrides(*keys))
    source = """module farrow(input clk, rst, s_axis_tvalid, input [7:0] s_axis_tdata,
            output m_axis_tvalid, output [7:0] m_axis_tdata);
        reg past; always @(posedge clk) past <= s_axis_tdata[0];
        assign m_axis_tdata = past, m_axis_tvalid = s_axis_tvalid; endmodule"""
    toggling = Activity(np.array([[0], [1]]), "toggling")
    options = Options(cells, signal=toggling, clock_mhz=1000)
    result = synthesise(Verilog(source, "farrow", core), "asic", options)
    assert (result.failure, result.cell_types) == (None, {"FLOP": 1})
    # In each clock C changes twice, and D and Y once. At 1 GHz a picojoule is a milliwatt.
    assert result.power.switching_mw == pytest.approx(3 * PIN_PF * VOLTS**2 / 2, rel=5e-3)
    assert result.power.internal_mw == pytest.approx(2 * CLOCK_PJ + OUTPUT_PJ, rel=5e-3)
    assert result.power.leakage_mw == pytest.approx(LEAKAGE_NW * 1e-6)


def test_a_whole_core_runs_on_models_from_the_file(tmp_path, monkeypatch):
    monkeypatch.setenv("FARROW_CACHE", str(tmp_path))
    (cells := tmp_path / "flat.lib").write_text(liberty())
    keys = "filter.order=1", "formats.input=s4/3", "formats.mu=u3/3"
    result = synthesise(design(Config().with_overrides(*keys)), "asic", Options(cells))
    assert result.failure is None
    assert {"FLOP", "NAND", "NOR"} <= set(result.cell_types)


@pytest.mark.parametrize(
    ("function", "meaning"),
    [
        ("A B + C", lambda a, b, c: (a and b) or c),
        ("A&B^C", lambda a, b, c: a and b != c),
        ("!A' * (B|C)'", lambda a, b, c: a and not (b or c)),
        ("(A)(B) !C + 0", lambda a, b, c: a and b and not c),
    ],
)
def test_functions_keep_libertys_precedence(function, meaning):
    python = to_verilog(function).replace("\\", "").replace("1'b", "")
    for bits in itertools.product((0, 1), repeat=3):
        assert eval(python, dict(zip("ABC", bits, strict=True))) & 1 == meaning(*bits)


@pytest.mark.parametrize("function", ["", "A +", "(A", "A)", "!", "A # B"])
def test_a_malformed_function_is_refused(function):
    with pytest.raises(InputError, match="not understood"):
        to_verilog(function)


def test_tables_interpolate_and_extrapolate_on_either_axis():
    table = Table([(False, [1, 2]), (True, [10, 20, 40])], [0, 1, 5, 10, 11, 15])
    assert table.at(load=30, slew=1.5) == pytest.approx(8)
    assert table.at(load=50, slew=0) == pytest.approx(-3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_library_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = "/* © µm */\n" + liberty(False)
    (tmp_path / "a.lib").write_text(text, encoding, newline="\r\n")
    library = read_liberty(tmp_path / "a.lib")
    assert (list(library.cells), library.voltage) == ([*GATES, "FLOP"], VOLTS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must hold one library, not 0"),
        ("library(a) { cell(b) {", r"ends inside cell\(b\)"),
        ("library(a) {\n/* \n */ what now }", "line 3: this is not Liberty: 'what now }'"),
        ("library(a) { cell(b) { area : 1; } }", "no flip-flop among its 1 cells"),
    ],
)
def test_a_bad_library_is_named_with_its_fault(tmp_path, text, message):
    (tmp_path / "a.lib").write_text(text)
    with pytest.raises(InputError, match=message):
        read_liberty(tmp_path / "a.lib")


@pytest.mark.parametrize("pinned", [False, True])
def test_cells_come_from_every_file_with_their_own_tables(tmp_path, monkeypatch, pinned):
    """The second file's templates have the first's names, and other indices."""
    monkeypatch.setenv("FARROW_CACHE", str(tmp_path))
    files = tmp_path / "flops.lib", tmp_path / "gates.lib.gz"
    files[0].write_text(liberty(gates={"lpflow_inv": GATES["INV"]}))
    gates = liberty(flop="SLOW").replace('index_2("0, 1")', 'index_2("0, 0.02")')
    gates = gates.replace(f'"{GATE_NS}, {GATE_NS}"', '"0.1, 0.5"')  # 0.3 ns into one pin
    files[1].write_bytes(gzip.compress(gates.encode()))
    options = Options([*files, files[0]], dont_use=["SL?W"], pinned=pinned)
    result = synthesise(TWO_INVERTERS, "asic", options)
    assert (result.device, result.cell_types) == ("flat + flat", {"FLOP": 2, "INV": 2})
    assert result.register_path_ns == pytest.approx(CLOCK_TO_Q_NS + 0.3 + SETUP_NS, abs=2e-4)
    assert result.notes == ["cells left out of the library (2): SLOW, lpflow_inv"]


@pytest.mark.parametrize(
    ("name", "attribute", "is_left_out"),
    [
        ("sky130_fd_sc_hd__lpflow_inputiso1p_1", "", True),
        ("sky130_fd_sc_hd__probe_p_8", "", True),
        ("sky130_fd_sc_hd__probec_p_8", "", True),
        ("sky130_fd_sc_hd__buf_8", "dont_use : false;", False),
        ("X", "dont_use : TRUE;", True),
        ("X", 'is_isolation_cell : "true";', True),
        ("X", "is_level_shifter : true;", True),
        ("X", "always_on : true;", True),
        ("X", "switch_cell_type : coarse_grain;", True),
        ("X", 'retention_cell : "balloon";', True),
    ],
)
def test_special_cells_never_reach_the_tools(tmp_path, name, attribute, is_left_out):
    text = liberty(gates={name: GATES["BUF"], **GATES}).replace("area :", f"{attribute} area :", 1)
    (tmp_path / "a.lib").write_text(text)
    library = read_liberty(tmp_path / "a.lib")
    assert (f'"{name}"' not in library.text) == is_left_out
    assert list(library.cells) == [name] * (not is_left_out) + [*GATES, "FLOP"]


OTHER = liberty(gates={}, flop="OTHER")
PACKED = gzip.compress(OTHER.encode(), mtime=0)


@pytest.mark.parametrize(
    ("second", "dont_use", "message"),
    [
        (liberty() + " ", [], "b.lib both define BUF; give the files of one corner"),
        (liberty(True, {}, "OTHER"), [], "their time_unit is 1ns and 1ps"),
        (OTHER.replace("nom_voltage : 2", "nom_voltage : 1"), [], "nom_voltage is 2.0 and 1.0"),
        (OTHER, ["AND"], "a pattern must match a whole name, as '*AND*' does"),
        (OTHER, ["XOR*"], "--dont-use 'XOR*' matches no cell of"),
        (OTHER, ["FLOP", "OTHER"], "no flip-flop among its 6 cells, with 2 left out"),
        (OTHER, ["INV"], "no inverter"),
        (OTHER, ["BUF"], "no buffer"),
        (OTHER, ["N*"], "no two-input"),
        (PACKED[:-20], [], "b.lib: the gzip file is damaged"),
        (PACKED[:-8] + bytes(8), [], "b.lib: the gzip file is damaged"),
        (gzip.compress(b" " * 100_001), [], "past the limit of 100000 characters"),
        (" " * 99_000, [], "b.lib takes the cells past the limit"),
        (gzip.compress(b"a.lib\0\0\0" + b" " * 99), [], "not a .db or an archive"),
    ],
    ids=lambda value: str(len(value)),
)
def test_files_and_patterns_that_cannot_work_are_refused(
    tmp_path, monkeypatch, second, dont_use, message
):
    monkeypatch.setattr("farrow.flows.synth.cells.library.MAX_LIBERTY_CHARACTERS", 100_000)
    (tmp_path / "a.lib").write_text(liberty())
    (tmp_path / "b.lib").write_bytes(second.encode() if isinstance(second, str) else second)
    with pytest.raises(InputError, match=re.escape(message)):
        read_liberty(tmp_path / "a.lib", tmp_path / "b.lib", dont_use=dont_use)


def test_transitions_count_glitches_but_not_the_first_values(tmp_path):
    header = '$var wire 1 ! a $end\n$var wire 1 " b $end\n$var wire 1 ! alias $end\n'
    changes = '#5\n$dumpvars\n1!\n0"\n$end\n#6\n0!\n#7\n1!\n1"\n#8\n$dumpoff\nx!\n$end\n0!\n'
    (tmp_path / "a.vcd").write_text(header + changes)
    assert count_transitions(tmp_path / "a.vcd") == {"a": 2, "b": 1, "alias": 2}
