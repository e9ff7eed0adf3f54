"""Formal proofs on a folder's HDL: its stream control, and that its two languages agree."""

import re
import tempfile
from collections.abc import Callable
from pathlib import Path

from ....models.cores import core_for
from ....models.cores.layout import Layout, Port
from ... import tools
from ...files.manifest import Manifest
from ..results import Proof, Verdict
from .prover import MOST_MEMORY_BITS, Prover, copy_sources, instance, stored_bits

DEFAULT_SECONDS = 120.0
_GHDL_TIMEOUT_S = 600

_Attempt = Callable[[Path, Manifest, list[str], float], Verdict]


def _register(name: str, bits: int, value: str) -> str:
    return f"reg [{bits - 1}:0] {name}; always @(posedge clk) {name} <= {value};"


def _joined(names: list[str]) -> str:
    return "{" + ", ".join(names) + "}"


def _stream_rules(manifest: Manifest) -> tuple[list[str], list[Port]]:
    """Return a monitor of the stream's rules, and the inner wires of the core that it reads."""
    config, latency = manifest.design.config, manifest.latency
    hardware, fields = config.hardware, Layout(config).outputs
    bits = sum(port.bits for port in fields)
    is_axis = hardware.interface == "axis"
    has_skid = is_axis and hardware.registered_ready
    lines = [
        f"wire resetting = {Layout(config).reset} == {Layout(config).reset_level};",
        f"wire [{bits - 1}:0] shown = {_joined([f'c_{port.name}' for port in fields])};",
    ]
    inner = [Port("enable", False)] * is_axis
    broken, made_valid = [], "c_m_axis_tvalid"
    if is_axis:
        lines += [
            _register("waited", 1, "c_m_axis_tvalid && !m_axis_tready && !resetting"),
            _register("was_shown", bits, "shown"),
        ]
        broken.append("waited && !(c_m_axis_tvalid && shown == was_shown)")
    if has_skid:
        # The skid buffer is a queue of one: what enters leaves once, in order, and unchanged.
        results = [Port(f"result_{p.field}", False, count=p.bits) for p in fields]
        inner += [Port("result_tvalid", False), *results]
        made_valid = "c_result_tvalid"
        lines += [
            f"wire [{bits - 1}:0] made = {_joined([f'c_{port.name}' for port in results])};",
            _register("held", 1, "c_result_tvalid && !c_enable && !resetting"),
            _register("was_made", bits, "made"),
        ]
        broken += [
            "c_enable == (waited && c_result_tvalid)",
            "c_m_axis_tvalid != (waited || c_result_tvalid)",
            "!waited && c_m_axis_tvalid && shown != made",
            "held && !(c_result_tvalid && made == was_made)",
        ]
    elif is_axis:
        broken.append("c_enable != (m_axis_tready || !c_m_axis_tvalid)")
    if core_for(config).is_one_for_one:
        # Each input that is taken reaches the end of the pipeline once, after `latency` moves.
        moves = "c_enable" if is_axis else "1"
        flight = f"resetting ? 0 : {moves} ? {{flight, s_axis_tvalid}} : flight"
        lines.append(_register("flight", latency, flight))
        broken.append(f"flight[{latency - 1}] != {made_valid}")
        broken += ["c_s_axis_tready != c_enable"] * is_axis
    in_reset = "c_s_axis_tready" if is_axis and not manifest.ready_in_reset else "0"
    if is_axis:
        lines.append(_register("was_reset", 1, "resetting"))
        broken.append("was_reset && !c_s_axis_tready")
    running = " || ".join(f"({rule})" for rule in broken)
    lines.append(f"assign bad = resetting ? {in_reset} : {running};")
    return lines, inner


def _read(files: list[str], top: str, as_name: str) -> str:
    """Put a core aside as one module, so that its inner modules clash with no other core's.

    `as_name` begins with an underscore, so that no core has that name already.
    """
    flat = f"hierarchy -top {top}; proc -noopt; flatten; rename {top} {as_name}"
    return f"read_verilog {' '.join(files)}; {flat}; design -stash {as_name}"


def _fetch(*names: str) -> str:
    return "; ".join(f"design -copy-from {name} {name}" for name in names)


def _stream_control(scratch: Path, manifest: Manifest, files: list[str], seconds: float) -> Verdict:
    config = manifest.design.config
    rules, inner = _stream_rules(manifest)
    reading = _read(files, config.name, "_core") + f"; {_fetch('_core')}"
    reading += "".join(f"; expose _core/w:{port.name}" for port in inner)
    if stored_bits(config):
        # The rules do not depend on what the memory holds.
        reading += "; memory_collect; delete t:$mem_v2"
    body = [*instance(config, "_core", "c_", inner), *rules]
    return Prover(scratch, config, seconds).never_bad(reading, body)


def _vhdl_as_verilog(scratch: Path, manifest: Manifest) -> str:
    """Synthesise the VHDL, and mend two faults in how GHDL 2 writes Verilog."""

    def netlist(language: str) -> str:
        command = [str(tools.require("ghdl")), "--synth", "--std=08", f"--out={language}"]
        command += [*(f"DIR/{path}" for path in manifest.vhdl), "-e", manifest.design.config.name]
        return tools.run_tool(command, scratch, _GHDL_TIMEOUT_S)

    # It leaves out each multiplexer's default, which its VHDL netlist still has.
    selects = re.findall(r"with \w+ select (\w+) <=[^;]*?(\S+) when others;", netlist("vhdl"))
    defaults = {target: re.sub("'(.)'", r'"\1"', value) for target, value in selects}

    def with_default(case: re.Match[str]) -> str:
        target = case["target"]
        return (
            case[0]
            if "default" in case[0]
            else f"{case[1]}default: {target} <= {defaults[target]};\nendcase"
        )

    text = netlist("verilog")
    text = text[text.index("module ") :]
    text = re.sub(r"(?s)(case \(\w+\)\s+\S+: (?P<target>\w+) <=.*?)endcase", with_default, text)
    # It also writes long constants as strings.
    return re.sub(r'"([01X]+)"', lambda bits: f"{len(bits[1])}'b{bits[1]}", text)


def _equivalence(scratch: Path, manifest: Manifest, files: list[str], seconds: float) -> Verdict:
    config = manifest.design.config
    (scratch / "vhdl.v").write_text(_vhdl_as_verilog(scratch, manifest))
    reading = f"{_read(files, config.name, '_first')}; {_read(['vhdl.v'], config.name, '_second')}"
    reading += f"; {_fetch('_first', '_second')}"
    return Prover(scratch, config, seconds).same_behaviour(reading)


def prove_core(folder: Path, manifest: Manifest, seconds: float = DEFAULT_SECONDS) -> list[Proof]:
    """Try each proof on the files in `folder` as they are, for up to `seconds` each."""
    config = manifest.design.config

    def attempt(name: str, claim: str, prover: _Attempt) -> Proof:
        with tempfile.TemporaryDirectory(prefix="farrow-prove-") as scratch:
            Path(scratch, "DIR").symlink_to(folder.absolute())
            files = copy_sources(folder, manifest, Path(scratch))
            verdict = prover(Path(scratch), manifest, files, seconds)
        return Proof(name, claim, verdict, f"no answer in {seconds:g} s" * (verdict == "undecided"))

    proofs = []
    claims = ["each input gives one output, at the stated latency"] * core_for(
        config
    ).is_one_for_one
    if config.hardware.interface == "axis":
        claims.insert(0, "a waiting output is never dropped, repeated or altered")
        claims += ["s_axis_tready is low in reset"] * (not manifest.ready_in_reset)
    if claims:
        proofs.append(attempt("stream_control", ", and ".join(claims), _stream_control))
    claim = "the Verilog and the VHDL are equivalent"
    if stored_bits(config) > MOST_MEMORY_BITS:
        return [*proofs, Proof("equivalence", claim, "undecided", "the memory is too large")]
    return [*proofs, attempt("equivalence", claim, _equivalence)]
