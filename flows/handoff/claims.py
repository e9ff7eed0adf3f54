"""plan.json: each claim of the datasheet, and the checks that showed it."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from ...models.config import Config
from ...models.cores import core_for
from ...models.cores.layout import Layout
from ...models.design import Design
from ...models.designer import timing
from ...models.errors import plural
from ...models.tracking.design import Crossing
from ..verify.results import Proof

PLAN = "plan.json"
PLAN_VERSION = 1
RESETS = {
    "sync_high": "rst is synchronous and active high",
    "sync_low": "rst_n is synchronous and active low",
    "async_low": "rst_n is asynchronous and active low",
}


@dataclass(frozen=True)
class Check:
    """A check that did not fail, for a failure leaves no package."""

    name: str
    method: str
    outcome: str
    tools: dict[str, str] = field(default_factory=dict)  # versions
    command: str | None = None  # repeats it, in the package
    status: Literal["passed", "not run", "incomplete"] = "passed"

    @property
    def passed(self) -> bool:
        return self.status == "passed"


@dataclass(frozen=True)
class Claim:
    name: str
    text: str
    checks: list[str]


def _on_two_clocks(design: Design, simulated: list[str]) -> dict[str, tuple[str, list[str]]]:
    """Return the claims that take the place of those on one clock, and one more."""
    config, crossing = design.config, Crossing.of(design.config)
    found, checked = core_for(config).figures(design), [*simulated, "assertions"]
    return {
        "error_bound": (
            f"At full gain, outputs are within {design.error_bound_lsb:g} LSB of the exact kernel, "
            "if they fit",
            ["analysis", "exact"],
        ),
        "latency": (
            f"An input arrives {crossing.latency} edges of m_clk after the first that follows it. "
            f"In lock, a tone is delayed by {found['delay']:.2f} input samples",
            simulated[:2],
        ),
        "rate": (
            "The core locks by itself, and again after a reset of the input's side",
            simulated[2:],
        ),
        "flow": (
            "An output changes only after a pull, and is silent unless the core is locked or "
            "fading out; a loss of lock sets slipped",
            checked,
        ),
        "reset": (f"{reset_text(config)}, and no initial value is relied on", checked),
        "constraints": ("The SDC file is valid, and constrains every port and crossing", ["sdc"]),
        "crossings": (
            "Only the paths listed here cross between the clocks, and the pointer goes straight "
            f"from a register into a synchroniser of {crossing.stages} stages",
            ["crossings"],
        ),
    }


def reset_text(config: Config) -> str:
    text = RESETS[config.hardware.reset]
    if not core_for(config).has_two_clocks:
        return text
    return f"s_{text}, as is {Layout(config).domains[-1].reset}"


def claims(design: Design, latency: int, proofs: list[Proof]) -> list[Claim]:
    config, facts = design.config, timing.facts(design)
    simulated = ["verify-icarus", "verify-ghdl", "make-icarus", "make-ghdl"]
    flow = "Gaps in the input change no bit, and no output is dropped or repeated"
    if config.hardware.interface == "axis":
        flow = (
            "Gaps and stalls change no bit, and a waiting output is never dropped, repeated or "
            "altered"
        )
    rows = {
        "ports": ("Both HDL files have the ports listed here", simulated[:2]),
        "verilog": ("The Verilog gives the reference's bits", simulated[::2]),
        "vhdl": ("The VHDL gives the reference's bits", simulated[1::2]),
        "coverage": ("That stimulus reaches every functional coverage bin", ["coverage"]),
        "error_bound": (
            f"Outputs are within {design.error_bound_lsb:g} LSB of the exact kernel, if they fit",
            ["analysis", "exact"],
        ),
        "latency": (f"The latency is {plural(latency, 'clock')}", simulated),
        "rate": (f"The rate is {facts['Rate']}", simulated),
        **{
            alarm: (
                f"A beat that sets {alarm} is dropped, and no other sets it",
                [*simulated, "assertions"],
            )
            for alarm in Layout(config).alarms
        },
        "flow": (flow, [*simulated, "assertions"]),
        **{p.name: (f"For all inputs, {p.claim}", [f"proof-{p.name}"]) for p in proofs},
        "reset": (
            f"{RESETS[config.hardware.reset]}; one clock of it clears the core, and no initial "
            "value is relied on",
            [*simulated, "assertions"],
        ),
        "response": ("The response is as plotted and tabled here", ["response"]),
        "figures": ("The summary's other figures are calculated from the design", ["analysis"]),
        "c_model": ("The C model is bit-exact, by itself and through DPI", ["c-model", "dpi"]),
        "lint": (f"The Verilog has no lint warning but those in {config.name}.vlt", ["lint"]),
        "fusesoc": ("FuseSoC runs both testbenches", ["fusesoc-sim", "fusesoc-sim_vhdl"]),
        "constraints": ("The SDC file is valid, and constrains every port", ["sdc"]),
        "resources": ("The resources are as tabled here, with no latch", ["synthesis"]),
    }
    if core_for(config).has_two_clocks:
        rows |= _on_two_clocks(design, simulated)
    return [Claim(name, text, checks) for name, (text, checks) in rows.items()]


@dataclass(frozen=True)
class Evidence:
    name: str
    seed: int
    claims: list[Claim]
    checks: dict[str, Check]
    sha256: dict[str, str]  # of the files that were checked
    warnings: list[str]  # of the core's design

    def is_shown(self, claim: Claim) -> bool:
        return all(self.checks[name].passed for name in claim.checks)

    def to_dict(self) -> dict[str, Any]:
        return {
            "format_version": PLAN_VERSION,
            "name": self.name,
            "seed": self.seed,
            "warnings": self.warnings,
            "claims": [{**asdict(claim), "shown": self.is_shown(claim)} for claim in self.claims],
            "checks": [asdict(check) for check in self.checks.values()],
            "sha256": self.sha256,
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2) + "\n"
