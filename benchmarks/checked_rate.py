"""A long run of the default cubic in Verilator, beside a bare C++ bench that checks nothing.

Each cost is processor time for one sample, without compiling. The simulator and the checker are two
processes, so with two free cores a long run goes at the pace of the slower one.
"""

import argparse
import resource
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from farrow.cocotb_tests.bench.bulk import Bench
from farrow.flows.generate import generate
from farrow.flows.simulate.simulators import Job, Verilator
from farrow.flows.verify.diagnosis import Diagnosis
from farrow.flows.verify.long_run import LongRun
from farrow.models import Config, Model
from farrow.models.designer.timing import latency

BARE = """
#include <cstdio>
#include "Vtop.h"
int main() {
  VerilatedContext context;
  context.threads(1);
  Vtop core{&context};
  core.s_axis_tvalid = core.m_axis_tready = 1;
  uint64_t noise = 1, sum = 0;
  for (long clock = 0; clock < SAMPLES; clock++) {
    noise = noise * 6364136223846793005 + 1442695040888963407;
    core.rst = clock == 0, core.s_axis_tdata = noise >> 48, core.s_axis_tuser = noise >> 32;
    core.clk = 0, core.eval();
    sum += core.m_axis_tdata;
    core.clk = 1, core.eval();
  }
  printf("%lu\\n", sum);
}
"""


def seconds() -> np.ndarray:
    """Return the processor time of this process, and that of its finished children."""
    both = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return np.array([usage.ru_utime + usage.ru_stime for usage in both])


class Timed(Verilator):
    """Notes when its program has been built. With `main`, that is the bench."""

    main = None

    def _program(self, job, files, options, main, fast, libs) -> None:
        super()._program(job, files, options, self.main or main, True, libs)
        self.built = seconds()


def cost(run: Callable[[Timed, Job], object], folder: Path, main: str | None = None) -> np.ndarray:
    manifest, simulator = generate(Config(), folder), Timed()
    simulator.main = main
    run(simulator, Job(folder, manifest.design, list(map(str, manifest.verilog)), lambda: None))
    return seconds() - simulator.built


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=30_000_000)
    samples, model = parser.parse_args().samples, Model(Config())
    model.process(np.zeros(1 << 17, np.int64), np.zeros(1 << 17, np.int64))  # compiles it

    def bare(simulator: Timed, job: Job) -> None:
        job.run(simulator.build_stream(job, Bench(model.config), samples))

    def checked(simulator: Timed, job: Job) -> None:
        run = LongRun(simulator, Diagnosis(model.design, 1, ""), latency(model.design), samples)
        if failure := run.run(job, False, 600).failure:
            raise SystemExit(str(failure))

    with tempfile.TemporaryDirectory() as folder:
        _, limit = cost(bare, Path(folder, "bare"), BARE.replace("SAMPLES", str(samples)))
        checker, simulation = cost(checked, Path(folder, "checked"))
    costs = {
        "Bare C++ bench": limit,
        "Long run, the simulator": simulation,
        "Long run, the checker": checker,
        "Long run, on one core": checker + simulation,
    }
    for name, spent in costs.items():
        print(f"{name:<26}{spent / samples * 1e9:7.1f} ns{limit / spent:7.2f} x bare")


if __name__ == "__main__":
    main()
