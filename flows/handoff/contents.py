"""Every file of the package that follows from the core alone, before any check has run."""

from dataclasses import dataclass

from ...cocotb_tests.cases import DEFAULT_SEED
from ...models.cores import core_for
from ...models.errors import InputError
from ..files.manifest import Manifest
from ..synth.measure import DEFAULT_CLOCK_MHZ, MAX_CLOCK_MHZ, stated_clock
from ..verify.lint import waivers
from .c_model import model_files
from .constraints import CROSSINGS, crossing_limits, crossing_list
from .rendering import context, render
from .two_clock_vectors import StepSet
from .vectors import VectorSet

_MIN_CLOCK_MHZ = 0.001


@dataclass(frozen=True)
class Settings:
    """All but the configuration that the package's bytes depend on, the tools aside."""

    seed: int = DEFAULT_SEED
    samples: int | None = None  # in each case, as in verify
    clock_mhz: float | None = None
    synthesise: bool = True

    def __post_init__(self) -> None:
        if self.clock_mhz is not None and not _MIN_CLOCK_MHZ <= self.clock_mhz <= MAX_CLOCK_MHZ:
            raise InputError(
                f"the clock must be {_MIN_CLOCK_MHZ} to {MAX_CLOCK_MHZ} MHz, not {self.clock_mhz:g}"
            )

    def stimulus_options(self) -> str:
        seed = f" --seed {self.seed}" * (self.seed != DEFAULT_SEED)
        return seed + f" --samples {self.samples}" * (self.samples is not None)

    def command(self, name: str) -> str:
        clock = f" --clock-mhz {self.clock_mhz!r}" * (
            self.clock_mhz not in (None, DEFAULT_CLOCK_MHZ)
        )
        options = self.stimulus_options() + clock + " --no-synth" * (not self.synthesise)
        return f"farrow handoff {name}.toml -o again{options}"


def contents(
    manifest: Manifest, vectors: VectorSet | StepSet, settings: Settings
) -> dict[str, str]:
    """Return the text of each file, by its path in the package. `generate` writes the core."""
    design, config = manifest.design, manifest.design.config
    name, core = config.name, core_for(config)
    values = context(design, manifest.latency) | {
        "vectors": vectors,
        "clock_mhz": stated_clock(config, settings.clock_mhz),
        "crossings": crossing_limits(design) if core.has_two_clocks else {},
        "command": settings.command(name),
        "one_for_one": core.rate == 1 and core.output_count(1) == 1,
    }
    checkers = {
        f"model/{name}_dpi_pkg.sv": "dpi_pkg.sv",
        f"sva/{name}_sva.sv": "sva.sv",
        f"sva/{name}_scoreboard.sv": "scoreboard.sv",
        f"sva/{name}_bind.sv": "bind.sv",
    }
    templates = checkers | {
        "README.md": "README.md",
        "Makefile": "Makefile",
        f"{name}.sdc": "core.sdc",
        f"{name}.core": "fusesoc.core",
        f"tb/{name}_tb.v": "bench.v",
        f"tb/{name}_tb.vhd": "bench.vhd",
    }
    lists = {"": manifest.verilog, "_vhdl": manifest.vhdl, "_checkers": list(checkers)}
    return {
        f"{name}.toml": config.as_recorded().to_toml(),
        f"{name}.vlt": waivers(design),
        **{f"{name}{kind}.f": "\n".join([*paths, ""]) for kind, paths in lists.items()},
        **{path: render(template, values) for path, template in templates.items()},
        **model_files(design, values),
        **vectors.files,
        **({CROSSINGS: crossing_list(design)} if core.has_two_clocks else {}),
    }
