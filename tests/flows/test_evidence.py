"""Coverage, planted faults, proofs and lint: each must be able to fail."""

import re
import shutil

import pytest
from farrow.flows.files.manifest import Manifest
from farrow.flows.generate import generate
from farrow.flows.verify import verify
from farrow.flows.verify.formal.proofs import prove_core
from farrow.flows.verify.lint import lint
from farrow.models import Config, InputError
from support import EXAMPLE_CORES, config

TINY = config(
    filter={"kernel": "parabolic"},
    formats={"input": "s5/4", "mu": "u2/2"},
    hardware={"tlast": True, "pipeline": 3},
)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tiny")
    generate(TINY, folder)
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "core")


def edit(path, old, new):
    text, count = re.subn(old, new, path.read_text(), count=1)
    assert count
    path.write_text(text)


def verdicts(folder):
    return {proof.name: proof.verdict for proof in prove_core(folder, Manifest.load(folder))}


def test_a_good_core_closes_coverage_and_is_proved(folder):
    result = verify(folder, ["icarus"], samples=100, coverage=True, prove=True, mutate=4)
    assert (result.passed, result.coverage_percent) == (True, 100)
    assert all(each.hits for each in result.coverage)
    assert [proof.verdict for proof in result.proofs] == ["proved", "proved"]
    assert result.code_coverage["line"]["hit"] == result.code_coverage["line"]["points"] > 10
    assert result.code_coverage["toggle"]["points"] > 100
    assert result.mutation.caught + result.mutation.harmless == result.mutation.planted == 4
    assert 'name="equivalence"' in (folder / "results.xml").read_text()


def test_a_weak_run_leaves_bins_open(folder):
    result = verify(folder, ["icarus"], cases=["impulses"], samples=8)
    unreached = {each.name for each in result.coverage if each.counts and not each.hits}
    assert {"overflow_high", "stall_of_one_clock", "reset_in_flight"} <= unreached
    assert result.passed and result.coverage_percent < 50


def test_a_weak_run_lets_faults_through(tmp_path):
    # Half of this core is its skid buffer, and this case never stalls.
    wire = config(filter={"order": 1, "fixed_mu": 0}, hardware={"pipeline": "none"})
    generate(wire, tmp_path)
    result = verify(tmp_path, ["icarus"], cases=["impulses"], samples=8, mutate=8)
    assert result.mutation.percent < 100
    assert any("(changes an output)" in survivor for survivor in result.mutation.survivors)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (r"\(stalled \|\| result_tvalid\) &", "result_tvalid &"),
        (r"m_axis_tdata = tdata_parked", "m_axis_tdata = result_tdata"),
        (r"m_axis_tlast = tlast_parked", "m_axis_tlast = 0"),
        (r"valid_s2 <= valid_s1", "valid_s2 <= valid_s1 | valid_s2"),
        (r"ready = accepting && !rst", "ready = accepting"),
    ],
    ids=["dropped", "altered", "tlast", "repeated", "ready in reset"],
)
@pytest.mark.soak_except("dropped", "tlast", "repeated", "ready")
def test_broken_stream_control_is_refuted(folder, old, new):
    edit(folder / "farrow.v", old, new)
    assert verdicts(folder) == {"stream_control": "refuted", "equivalence": "refuted"}


def test_vhdl_that_differs_fails_verify_even_where_it_is_not_simulated(folder):
    edit(folder / "farrow.vhd", r"to_signed\(15, 5\)", "to_signed(14, 5)")
    result = verify(folder, ["icarus"], cases=["impulses"], samples=8, prove=True)
    assert (result.exit_status, [failure.kind for failure in result.failures]) == (1, ["proof"])


def test_registers_that_differ_only_while_unused_are_proved_harmless(folder):
    edit(folder / "farrow.v", r"tdata_parked <= (\w+)", r"tdata_parked <= result_tvalid ? \1 : 5")
    assert verdicts(folder) == {"stream_control": "proved", "equivalence": "proved"}


@pytest.mark.parametrize("reset", ["sync_high", "async_low"])
@pytest.mark.parametrize(("count", "verdict"), [(6, "refuted"), (7, "proved")])
@pytest.mark.soak_except("6-refuted-async_low", "7-proved-sync_high")
def test_proofs_start_from_reset_and_follow_what_it_can_reach(tmp_path, reset, count, verdict):
    """A counter resets to 1 and stops at 6. The output is wrong while it is 0, or at `count`."""
    generate(TINY.with_overrides(f"hardware.reset={reset}"), tmp_path)
    resetting = "rst" if reset == "sync_high" else "!rst_n"
    counter = f"reg [2:0] n; always @(posedge clk) n <= {resetting} ? 1 : n + (n != 6);"
    wrong = rf"{counter} \1 \2 | (n == 0) | (n == {count});"
    edit(tmp_path / "farrow.v", r"(assign m_axis_tvalid =)(.*);", wrong)
    assert verdicts(tmp_path) == {"stream_control": verdict, "equivalence": verdict}


def test_a_proof_that_runs_out_of_time_is_not_called_proved(folder):
    proofs = prove_core(folder, Manifest.load(folder), seconds=0)
    assert [str(proof).split(":")[0] for proof in proofs] == ["only simulated"] * 2


def test_too_many_faults_are_refused(folder):
    with pytest.raises(InputError, match="0 to 10000"):
        verify(folder, mutate=10**6)


def test_lint_is_clean_but_shows_a_lost_bit(folder):
    manifest = Manifest.load(folder)
    assert lint(folder, manifest).messages == []
    edit(folder / "farrow.v", r"reg signed \[4:0\] x_z2;", "reg signed [3:0] x_z2;")
    assert any("WIDTHTRUNC" in message for message in lint(folder, manifest).messages)


@pytest.mark.soak
@pytest.mark.parametrize("path", EXAMPLE_CORES, ids=lambda path: path.stem)
def test_every_example_closes_coverage_and_lints_clean(path, tmp_path):
    manifest = generate(Config.load(path), tmp_path)
    assert lint(tmp_path, manifest).messages == []
    result = verify(tmp_path, ["icarus"])
    assert [each.name for each in result.coverage if each.counts and not each.hits] == []
    assert result.passed


@pytest.mark.soak
@pytest.mark.parametrize("path", EXAMPLE_CORES, ids=lambda path: path.stem)
def test_every_example_is_proved_until_one_sum_is_changed(path, tmp_path):
    [verilog] = generate(Config.load(path), tmp_path).verilog
    assert verdicts(tmp_path) == {"stream_control": "proved", "equivalence": "proved"}
    edit(tmp_path / verilog, r"(always @\* \w+ = .*?) \+ ", r"\1 - ")
    assert verdicts(tmp_path)["equivalence"] == "refuted"
