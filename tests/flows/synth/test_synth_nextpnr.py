"""A stalled nextpnr gives way to the next seed. A script stands in for it."""

import json
import sys

import pytest
from farrow.flows import tools
from farrow.flows.synth import nextpnr
from farrow.flows.synth.fpga import FAMILIES
from farrow.flows.synth.results import Result
from farrow.flows.synth.runner import Runner
from farrow.flows.synth.yosys import Mapped
from farrow.models.errors import ToolError

MOCK = """#!{python} -Su
import sys, time
if "--seed" not in sys.argv:
    print("Next Generation Place and Route (Version 0.4)")
    sys.exit()
seed = int(sys.argv[sys.argv.index("--seed") + 1])
with open({seeds!r}, "a") as file:
    file.write(str(seed))
print("Info: ICESTORM_LC:  12/ 7680  0%\\nInfo: TRELLIS_COMB:  12/43848  0%")
habit = {habits!r}[seed - 1]
if habit == "fails":
    sys.exit("ERROR: no such package")
if habit == "loops":
    print({looping!r})
if habit != "routes":
    time.sleep(60)
print(f"Info: Routing complete.\\nInfo: Max frequency for clock 'clk': {{seed}}00.00 MHz")
"""


def router_log(remaining):
    row = "Info: {:10} | {:8} {:10} | 1000     0 | {:9}|       0.02       1.50|\n"
    return "".join(row.format(1000 * n, 1000 * n, 904, r) for n, r in enumerate(remaining, 1))


@pytest.fixture
def place(tmp_path, monkeypatch):
    """Place with a tool that has one habit for each seed. Return the result and the seeds run."""
    program, seeds = tmp_path / "nextpnr", tmp_path / "seeds"
    monkeypatch.setenv("FARROW_CACHE", str(tmp_path))
    monkeypatch.setattr(tools, "require", lambda tool: program)
    monkeypatch.setattr(tools, "version", lambda tool: "0.4")

    def run(target, *habits):
        nonlocal program
        placer, result = FAMILIES[target].placer, Result(target, "part")
        looping = router_log([291] + [5, 6] * 60)
        program = tmp_path / tools.TOOLS[placer.tool].programs[0]
        program.write_text(
            MOCK.format(python=sys.executable, seeds=str(seeds), habits=habits, looping=looping)
        )
        program.chmod(0o755)
        seeds.write_text("")
        netlist = Mapped("top", "", json.dumps({"modules": {"top": {"ports": {}}}}))
        nextpnr.place_and_route(Runner(lambda: None), netlist, placer, result)
        return result, seeds.read_text()

    return run


@pytest.mark.parametrize("target", ["ice40", "ecp5"])
def test_a_looping_router_gives_way_to_the_next_seed_and_is_not_run_again(place, target):
    result, seeds = place(target, "loops", "routes")
    assert (seeds, result.seed, result.clock_mhz, result.cells) == ("12", 2, 200, 12)
    assert result.notes == [
        "nextpnr stalled on seed 1 (the router made no progress), so seed 2 was used"
    ]
    assert place(target, "loops", "routes") == (result, "")


def test_silence_is_a_stall_too_but_is_not_remembered(place, monkeypatch):
    monkeypatch.setattr(nextpnr, "MOST_SILENCE_S", 0)
    monkeypatch.setattr(nextpnr, "SEEDS", [1, 2])
    with pytest.raises(ToolError, match=r"every seed: seed 1 \(no output .*, seed 2 \(no output"):
        place("ice40", "silent", "silent")
    # This program is as long as that one, so the cache takes it for the same.
    monkeypatch.setattr(nextpnr, "MOST_SILENCE_S", 600)
    result, seeds = place("ice40", "routes", "routes")
    assert (seeds, result.seed) == ("1", 1)


def test_a_failure_is_no_stall(place):
    with pytest.raises(ToolError, match=r"(?s)exit status 1.*no such package"):
        place("ice40", "fails", "routes")


@pytest.mark.parametrize(
    ("remaining", "is_looping"),
    [
        ([291] + [5] * 101, False),
        ([291] + [5] * 102, True),
        ([291, *range(5, 200)], True),
        ([arcs for arcs in range(9, 0, -1) for _ in range(90)], False),  # slow, but on its way
        ([50_000] + [5] * 400, False),  # a large design is given longer
        ([], False),
    ],
)
def test_only_a_router_without_progress_is_looping(remaining, is_looping):
    assert nextpnr.is_looping(router_log(remaining)) == is_looping
    assert not nextpnr.is_looping(router_log(remaining) + "Info: Routing complete.\n")
