"""A simulator that stays up, plays each burst that it is sent, and answers with the ports."""

import pickle
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue

from ....cocotb_tests.bench.dut import Dut, Word
from ....cocotb_tests.bench.plan import Burst
from ....cocotb_tests.bench.recording import REPLIES, REQUESTS, Limits, receive
from ....models.errors import InputError
from ...simulate.benches import WAVES_FILE
from ...simulate.pipes import Output, Stalled, piped
from ...tools import log_tail
from .sources import Compiled

Clock = dict[str, Word]  # every port, just before one rising edge

_START_CLOCKS = 2000
_LEAST_START_S = 30  # for loading Python, which is slow on a busy machine


class Died(Exception):
    """The simulation ended in a burst, as by an assertion or a range check."""

    def __init__(self, log: str, trace: list[Clock]) -> None:
        super().__init__(log)
        self.trace = trace


class Session:
    def __init__(self, compiled: Compiled, timeout: float) -> None:
        self.compiled, self._timeout = compiled, timeout
        self.clocks = 0  # simulated so far, with each start counted as some
        self._stack = ExitStack()
        self._requests: SimpleQueue[bytes | None] = SimpleQueue()
        self._output: Output | None = None
        self._waves = False

    def play(self, dut: Dut, burst: Burst, limits: Limits) -> list[Clock]:
        output = self._output or self._start()
        self._requests.put(pickle.dumps((dut, burst, replace(limits, every_clock=self._waves))))
        trace: list[Clock] = []
        try:
            while rows := receive(output.read):
                trace += (dict(zip(dut.widths, row, strict=True)) for row in rows)
                output.timeout = self._timeout
        except Stalled:
            raise InputError(
                f"the module hangs: simulated time stood still for {output.timeout:g} s, as in a "
                "combinational or zero-delay loop"
            ) from None
        self.clocks += len(trace)
        if rows is None:
            self.stop()
            raise Died(self.compiled.spell(_cause(output)), trace)
        return trace

    def _start(self) -> Output:
        simulator, job = self.compiled.simulator, self.compiled.job
        for name in REQUESTS, REPLIES:
            (job.folder / name).unlink(missing_ok=True)
        job = replace(job, env=simulator.cocotb_env(job, "record_every_burst"))
        self._requests = SimpleQueue()
        self.clocks += _START_CLOCKS
        command, requests = (
            simulator.cocotb_command(job, self._waves),
            iter(self._requests.get, None),
        )
        timeout = max(self._timeout, _LEAST_START_S)
        self._output = self._stack.enter_context(
            piped(job, command, requests, timeout, (REQUESTS, REPLIES))
        )
        return self._output

    def stop(self) -> None:
        """End the simulator. The next burst starts another, from power-up."""
        self._requests.put(None)
        if self._waves and self._output:  # they are whole only once it has ended by itself
            with suppress(Stalled):
                self._output.read(1)
        self._output = None
        self._stack.close()

    @contextmanager
    def recording(self, waves: Path) -> Iterator[None]:
        """Play the block's bursts from power-up, and keep their waves."""
        self.stop()
        self._waves = True
        try:
            yield
        finally:
            self.stop()
            self._waves = False
        with suppress(FileNotFoundError):
            (self.compiled.job.folder / WAVES_FILE).replace(waves)


def _cause(output: Output) -> str:
    """Return the end of the simulator's log, without what cocotb says of being cut short."""
    lines = (str(output.error or "") or output.log).splitlines()
    own = [
        line for line in lines if not any(w in line for w in ("VPI module", "vpi_", "cocotb", "**"))
    ]
    return log_tail("\n".join(line.strip() for line in own[:-1][-5:] + own[-1:]))
