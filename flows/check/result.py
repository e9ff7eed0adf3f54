"""What a check found: as data, as text, as JUnit XML, and as a farrow configuration."""

from dataclasses import asdict, dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import tomli_w

from ...models.analysis.response import decibels, kernel_response
from ...models.config import MAX_PORT_WORD
from ...models.config.filter import Filter
from ...models.kernels import Kernel
from ..report.page import Table, signed
from .dut.description import Description

RESULT_FILE, JUNIT_FILE, REPORT_FILE = "check.json", "junit.xml", "report.html"
CONFIG_FILE, KERNEL_FILE = "farrow.toml", "kernel.toml"
_MOST_CHANNELS = 64
RESULT_FILES = RESULT_FILE, JUNIT_FILE, REPORT_FILE, CONFIG_FILE, KERNEL_FILE


@dataclass(frozen=True)
class Fault:
    kind: str
    message: str
    vectors: str  # a CSV file with a row for each clock
    waves: str
    repeat: str  # a command
    case: str


@dataclass(frozen=True)
class CheckResult:
    folder: Path
    known: Description
    repeat: str  # a command
    faults: list[Fault] = field(default_factory=list)
    cases: dict[str, list[Fault]] = field(default_factory=dict)  # what each showed
    filter: Filter | None = None  # the nearest named kernel, or the stated one
    title: str = "not measured"
    measured: Kernel | None = None
    latency: int | None = None
    limit: float = 0
    worst_error_lsb: float | None = None
    bias_lsb: float | None = None
    compared: int = 0
    notes: list[str] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return not self.faults

    @property
    def coefficients(self) -> list[list[float]] | None:
        rows = self.measured.rows() if self.measured else []
        return [[round(float(c), 12) + 0 for c in row] for row in rows] or None

    def findings(self) -> dict[str, Any]:
        spec = self.filter
        return {
            "kernel": spec and spec.kernel,
            "order": spec and spec.shape[1],
            "taps": spec and spec.shape[0],
            "beta": float(spec.beta) if spec and spec.kernel == "parabolic" else None,
            "latency": self.latency,
            "worst_error_lsb": self.worst_error_lsb,
            "bias_lsb": self.bias_lsb,
            "coefficients": self.coefficients,
        }

    def to_dict(self) -> dict[str, Any]:
        known = self.known.to_dict()
        return {
            "format_version": 1,
            "passed": self.passed,
            **{key: known[key] for key in ("top", "simulator", "mu_direction", "gain")},
            "samples_per_clock": self.known.samples_per_clock,
            "formats": {key: known[f"{key}_format"] for key in ("input", "mu", "output")},
            **self.findings(),
            "max_error_lsb": self.limit,
            "compared": self.compared,
            "faults": [asdict(fault) for fault in self.faults],
            "cases": {name: not shown for name, shown in self.cases.items()},
            "notes": self.notes,
            "repeat": self.repeat,
        }

    def facts(self) -> list[tuple[str, str]]:
        known = self.known
        pins = ("clock", "reset", "enable", "in_valid", "in_ready", "out_valid", "out_ready")
        level = {"reset": f" (active {'high' if known.reset_level else 'low'})"}
        width = known.samples_per_clock or 1
        mu = f"{_fields(known.mu)}, {known.mu_format}"
        mu += {"later": ", runs later", "earlier": ", a delay", None: ""}[known.mu_direction]
        facts = {
            "Kernel": self.title,
            "Control": ", ".join(
                f"{role} {getattr(known, role)}{level.get(role, '')}"
                for role in pins
                if getattr(known, role)
            ),
            "Samples": known.input_format
            and f"{_lanes(known.samples, width)}, {known.input_format}",
            "μ": known.mu_format and mu + ", from −½ to ½" * bool(known.mu_centred),
            "Outputs": known.output_format
            and f"{_lanes(known.outputs, width)}, {known.output_format}, gain {known.gain:g}",
            "Latency": self.latency is not None and counted(self.latency, "clock"),
        }
        if self.worst_error_lsb is not None:
            worst = f"at most {self.worst_error_lsb:.2f} LSB in {self.compared} outputs"
            facts["Error"] = f"{worst}; the limit is {self.limit:g}"
        if self.bias_lsb is not None:
            facts["Bias"] = f"{signed(self.bias_lsb, 2)} LSB"
        return [(name, text) for name, text in facts.items() if text]

    def matrix(self) -> Table:
        rows = self.coefficients or [[]]
        head = [f"x[n−{age}]" if age else "x[n]" for age in reversed(range(len(rows[0])))]
        return Table(
            ["", *head], [[f"μ^{n}", *(signed(c, 5) for c in row)] for n, row in enumerate(rows)]
        )

    def response(self) -> Table:
        assert self.measured
        frequencies, mus = [0.1, 0.25, 0.5, 0.75], [0, 0.25, 0.5, 0.75]
        rows = [
            [
                f"{mu:g}",
                *(
                    f"{signed(float(decibels(h)), 2)} / {signed(float(decibels(h - 1)), 0)}"
                    for h in row
                ),
            ]
            for mu, row in zip(mus, kernel_response(self.measured, frequencies, mus), strict=True)
        ]
        caption = "Gain / error against the ideal delay, in dB, at fractions of Nyquist"
        return Table(["μ", *map(str, frequencies)], rows, caption=caption)

    def summary(self) -> str:
        lines = [f"{self.known.top}, in {self.known.simulator}"]
        lines += [f"  {name:8} {text}" for name, text in self.facts()]
        if any(fault.kind == "unknown_kernel" for fault in self.faults):
            response = self.response()
            lines += ["", self.matrix().markdown(), "", f"{response.caption}:", response.markdown()]
        lines += [f"note: {note}" for note in self.notes]
        for fault in self.faults:
            lines += ["", f"{fault.kind}: {fault.message}", f"  vectors  {fault.vectors}"]
            lines += [f"  waves    {fault.waves}", f"  repeat   {fault.repeat}"]
        verdict = "PASSED" if self.passed else f"FAILED with {counted(len(self.faults), 'fault')}"
        return "\n".join([*lines, "", f"{verdict}; the results are in {self.folder}"])

    def junit(self) -> str:
        from junitparser import TestCase

        from ..verify.junit import document, problem, suite

        cases = []
        for name, shown in self.cases.items():
            cases.append(TestCase(name))
            if shown:
                text = "\n".join(f"{each.message}\n{each.repeat}" for each in dict.fromkeys(shown))
                cases[-1].append(problem("failed", shown[0].kind, shown[0].message, text))
        name = f"{self.known.top}.{self.known.simulator}"
        return document(
            str(self.known.top), [suite(name, cases, kernel=self.title, compared=self.compared)]
        )


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _fields(names: list[str] | None, noun: str = "fields") -> str:
    names = list(dict.fromkeys(names or ()))
    return ", ".join(names) if len(names) < 3 else f"{len(names)} {noun} from {names[0]} on"


def _lanes(names: list[str] | None, width: int) -> str:
    if width == 1 or not names:
        return _fields(names, "lanes")
    lanes = f" in each of {len(names) // width} lanes" * (len(names) > width)
    return f"{width} in a clock{lanes}, the earliest on {names[0]}"


def configuration(known: Description, kernel: Filter | Kernel) -> str:
    """Return the farrow core with the module's kernel and formats."""
    form, output, mu = known.input_format, known.output_format, known.mu_format
    assert form and output and mu and known.gain
    if isinstance(kernel, Kernel):
        scaled = [[c * Fraction(known.gain) for c in row] for row in kernel.rows()]
        rows = [
            [str(c) if c.denominator < 1 << 24 else round(float(c), 12) for c in row]
            for row in scaled
        ]
        spec: dict[str, Any] = {"kernel": "custom", "coefficients": rows}
    else:
        spec = {"kernel": kernel.kernel} | kernel.model_dump(mode="json", exclude_defaults=True)
        spec |= {"order": kernel.order} if "order" not in kernel.unread_keys else {}
    excess = max(output.word - MAX_PORT_WORD, 0)
    output = replace(output, word=output.word - excess, fraction=output.fraction - excess)
    width = known.samples_per_clock or 1
    hardware: dict[str, Any] = {
        "interface": "axis" if known.out_ready else "valid",
        "channels": min(len(known.samples or ()) // width * (known.channels or 1), _MOST_CHANNELS),
    }
    if len(set(known.mu or ())) >= width > 1:  # no farrow core has one μ for a whole beat
        hardware["samples_per_clock"] = width
    formats = {"input": str(form), "mu": f"u{mu.fraction}/{mu.fraction}", "output": str(output)}
    text = tomli_w.dumps({"filter": spec, "formats": formats, "hardware": hardware})
    return f"# The kernel and formats that farrow check found in {known.top}.\n{text}"
