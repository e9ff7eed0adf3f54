"""Formal proofs on a folder's HDL: its stream control, and that its two languages agree."""

import re
import tempfile
from collections.abc import Callable
from pathlib import Path

from ....models.cores import core_for
from ... import tools
from ...files.manifest import Manifest
from ..results import Proof, Verdict
from . import crossing
from .prover import MOST_MEMORY_BITS, Prover, copy_sources, instance, stored_bits
from .stream_rules import StreamRules

DEFAULT_SECONDS = 120.0
_GHDL_TIMEOUT_S = 600

_Attempt = Callable[[Path, Manifest, list[str], float], Verdict]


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
    rules = StreamRules(manifest)
    reading = _read(files, config.name, "_core") + f"; {_fetch('_core')}"
    reading += "".join(f"; expose _core/w:{port.name}" for port in rules.inner)
    if stored_bits(config) and core_for(config).is_one_for_one:
        # The rules do not depend on what the memory holds.
        reading += "; memory_collect; delete t:$mem_v2"
    body = [*instance(config, "_core", "c_", rules.inner), *rules.verilog]
    return Prover(scratch, config, seconds).never_bad(reading, body)


def _safe_crossing(scratch: Path, manifest: Manifest, files: list[str], seconds: float) -> Verdict:
    config = manifest.design.config
    prover = Prover(scratch, config, seconds)
    return prover.by_induction(crossing.reading(config, files), crossing.check(config))


def _without_clashes(vhdl: str) -> str:
    """GHDL names a wire INSTANCE_PORT, even if a wider signal that it is part of has that name."""
    sliced = {name for _, name in re.findall(r"\b(\w+) => (\w+_\1)\(\d", vhdl)}
    sliced &= set(re.findall(r"\bsignal (\w+) *:", vhdl))
    return re.sub(r"\w+", lambda word: word[0] + "_of_all" * (word[0] in sliced), vhdl)


def _vhdl_as_verilog(scratch: Path, manifest: Manifest) -> str:
    """Synthesise the VHDL, and mend the faults in how GHDL 2 writes Verilog."""
    texts = ((scratch / "DIR" / path).read_text("latin-1") for path in manifest.vhdl)
    (scratch / "core.vhd").write_text(_without_clashes("\n".join(texts)), "latin-1")

    def netlist(language: str) -> str:
        command = [str(tools.require("ghdl")), "--synth", "--std=08", f"--out={language}"]
        command += ["core.vhd", "-e", manifest.design.config.name]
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
    # It also writes an arithmetic shift as a logical one, and long constants as strings.
    text = re.sub(r"(?<== )(\$signed\(\w+\)) >> ", r"\1 >>> ", text)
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

    def too_large(name: str, claim: str, _: _Attempt) -> Proof:
        return Proof(name, claim, "undecided", "the memory is too large")

    whole = too_large if stored_bits(config) > MOST_MEMORY_BITS else attempt
    proofs = []
    if core_for(config).has_two_clocks:
        proofs.append(attempt("crossing", crossing.claim(config), _safe_crossing))
    elif claims := StreamRules(manifest).claims:
        control = attempt if core_for(config).is_one_for_one else whole
        proofs.append(control("stream_control", ", and ".join(claims), _stream_control))
    return [*proofs, whole("equivalence", "the Verilog and the VHDL are equivalent", _equivalence)]
