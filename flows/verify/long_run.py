"""The long case: random samples streamed in bulk, and every output compared with the fast model.

The feeder and the checker each make the stimulus from the seed. So neither waits for the other, and
memory stays flat whatever the core does.
"""

import copy
import time
from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...cocotb_tests import endless
from ...cocotb_tests.bench import bulk
from ...cocotb_tests.bench.bulk import Bench, Codes, Records
from ...cocotb_tests.bench.driver import rising_edge_ns
from ...models.cores import core_for
from ...models.cores.layout import Layout
from ...models.errors import CheckError, InputError, ToolError
from ...models.model import Model
from ..simulate.pipes import Output, Stalled, piped
from ..simulate.simulators import Job, Simulator
from ..tools import log_tail
from .diagnosis import Diagnosis, lane_control, output_place
from .results import CaseResult, Failure, Status

LONG_CASE = "long"
MAX_LONG = 10**12
_WAVES_INPUTS = 1000  # waves cover the end of a run only
_DATA = "m_axis_tdata"


def check_length(samples: int) -> None:
    if not 0 <= samples <= MAX_LONG:
        raise InputError(f"a long run has 0 to {MAX_LONG:,} samples, not {samples:,}")


@dataclass(frozen=True)
class _Step:
    """A chunk of the stimulus, and what the model made of it."""

    first_input: int
    before: Model
    codes: Codes
    control: Codes | None
    outputs: Codes
    status: dict[str, Codes]
    held: int  # how many of the outputs are from earlier chunks, and waited in a partial beat
    leaving: Codes | slice  # those that do not wait, in the order of the ports

    def source(self, output: int) -> int:
        """Return the input of this chunk that releases this output of it."""

        def outputs_after(last: int) -> int:
            control = None if self.control is None else self.control[: last + 1]
            return len(copy.copy(self.before).process_codes(self.codes[: last + 1], control))

        return bisect_right(range(len(self.codes)), output - self.held, key=outputs_after)


def _row(step: _Step, place: int) -> int:
    """Return the output that leaves after so many others of its step."""
    return int(np.arange(len(step.outputs))[step.leaving][place])


class LongRun:
    def __init__(
        self, simulator: Simulator, diagnosis: Diagnosis, latency: int, samples: int
    ) -> None:
        self._simulator, self._diagnosis, self._latency = simulator, diagnosis, latency
        self._design, self._core = diagnosis.design, core_for(diagnosis.design.config)
        config, pauses = self._design.config, endless.pauses(self._design, diagnosis.seed)
        self._bench, self._ports = Bench(config, True, pauses, latency=latency), Layout(config)
        self._turn, self._width = bulk.beats_per_output(config), config.hardware.samples_per_clock
        self._layout = self._bench.outputs
        self._recent: deque[_Step] = deque(maxlen=2)
        self._closes = bulk.closes_packets(config)
        self.samples = samples if self._closes else samples + -samples % self._width
        self.inputs_done = self._compared = 0

    def run(self, job: Job, waves: bool, timeout: float) -> CaseResult:
        """The result's time leaves out the compiling. `timeout` is for a wait on the simulator."""
        simulator, config = self._simulator, self._design.config
        beats = self.samples * config.hardware.turn // self._width
        waves_from = max(beats - _WAVES_INPUTS, 0) if waves else None
        layout, start = bulk.input_layout(config), time.monotonic()
        inputs = (
            layout.to_bytes(bulk.input_records(config, *chunk), simulator.binary)
            for chunk in self._chunks()
        )
        try:
            clocks = int(beats * max(float(self._core.rate), 1)) * config.hardware.clocks_per_sample
            command = simulator.build_stream(
                job, replace(self._bench, waves_from=waves_from), clocks
            )
            start = time.monotonic()
            with piped(job, command, inputs, timeout) as output:
                failure = self._check(output)
                if failure and waves:
                    self._finish_waves(output)
        except Stalled:
            failure = self._failure("hang", f"{simulator.name} gave no output for {timeout:g} s")
        except CheckError as error:
            failure = self._failure("compile", str(error))
        except ToolError as error:
            failure = self._failure("simulator", str(error))
        status: Status = "passed"
        if failure:
            status = "error" if failure.kind == "simulator" else "failed"
        return CaseResult(LONG_CASE, status, self._compared, time.monotonic() - start, failure)

    def _finish_waves(self, output: Output) -> None:
        """Let the simulator end and close its waves, if the fault is late enough to be in them."""
        last = self._recent[-1]
        if self.samples - last.first_input - len(last.codes) <= _WAVES_INPUTS * self._width:
            with suppress(Stalled):
                while output.read(1 << 16):
                    pass

    def _chunks(self) -> Iterator[endless.Chunk]:
        return endless.chunks(self._design, self._latency, self.samples, self._diagnosis.seed)

    def _check(self, output: Output) -> Failure | None:
        model, binary = Model(self._design), self._simulator.binary
        size = self._layout.stored_size(binary)
        for codes, control in self._chunks():
            step = self._step(model, codes, control)
            self._recent.append(step)
            leaving = len(step.outputs[step.leaving])
            count = -(-leaving // self._width) * self._turn
            data = output.read(count * size)
            records, bad = self._layout.from_bytes(data, binary)
            if failure := self._compare(step, records):
                return failure
            done = min(len(records) * self._width // self._turn, leaving)
            self._compared += done
            if len(records) < count:
                if len(data) < count * size and output.error:
                    raise output.error
                return self._lacking(step, _row(step, done), bad, output.log)
            self.inputs_done += len(codes)
        if data := output.read(size):
            if bulk.UNKNOWN_HANDSHAKE.startswith(data.decode("latin-1").partition("\n")[0] or "?"):
                return self._failure("unknown", bulk.UNKNOWN_HANDSHAKE)
            message = f"surplus output after {self.samples} inputs and {self._compared} outputs"
            return replace(self._failure("surplus", message), sample=self._compared)
        if output.error:
            raise output.error
        return None

    def _step(self, model: Model, codes: Codes, control: Codes | None) -> _Step:
        before, outputs = copy.copy(model), model.process_codes(codes, control, self._closes)
        status, held = model.status, 0
        if self._recent and self._width > 1:
            last = self._recent[-1]
            waits = np.ones(len(last.outputs), bool)
            waits[last.leaving] = False
            if held := int(waits.sum()):
                outputs = np.vstack([last.outputs[waits], outputs])
                status = {n: np.concatenate([last.status[n][waits], status[n]]) for n in status}
        leaving = bulk.delivered(self._design.config, len(outputs), status.get("tid"))
        return _Step(self.inputs_done, before, codes, control, outputs, status, held, leaving)

    def _compare(self, step: _Step, records: Records) -> Failure | None:
        count = len(records)
        marks = bulk.closing_marks(self._design.config, len(step.outputs))
        beats = self._ports.output_beats(step.outputs, step.status, marks)
        wanted = {p: c[:count] for p, c in bulk.as_stored(self._ports.outputs, beats).items()}
        got = {port: self._layout.unpack(records, port) for port in wanted}
        firsts = [
            (np.argwhere(got[port] != codes)[0].tolist(), port)
            for port, codes in wanted.items()
            if not np.array_equal(got[port], codes)
        ]
        if not firsts:
            return None
        (index, lane), port = min(firsts, key=lambda first: first[0][0])
        sample, first = output_place(self._design, index)
        kind, message = "data", f"{_DATA} differs from the model"
        if port != _DATA:
            values = [
                sum(c << 8 * n for n, c in enumerate(each[port][index].tolist()))
                for each in (got, wanted)
            ]
            kind, message, lane = "sideband", f"{port} is {values[0]}, expected {values[1]}", 0
        clock = int(self._layout.unpack(records, bulk.CLOCK)[index, 0])
        slot, own = divmod(lane, self._design.config.hardware.beat_lanes)
        sample = sample * self._width + slot
        if sample < len(step.outputs):
            self._compared += sample
            failure = self._at(kind, message, step, _row(step, sample), first + own)
        else:
            failure = self._failure(kind, f"{_DATA} has a slot unused but not zero")
        return replace(failure, got=int(got[_DATA][index, lane]), time_ns=rising_edge_ns(clock))

    def _lacking(self, step: _Step, index: int, line: str | None, log: str) -> Failure:
        """Explain why an output that is due is not among the records."""
        if line is None:
            return self._at("hang", f"the outputs ended early{log_tail(log)}", step, index, 0)
        if bulk.UNKNOWN_HANDSHAKE.startswith(line):
            return self._at("unknown", bulk.UNKNOWN_HANDSHAKE, step, index, 0)
        digits = {
            port: line[::-1][2 * field.offset :][: 2 * field.size][::-1]
            for port, field in self._layout.fields.items()
        }
        port = next((p for p in digits if digits[p].lower().strip("0123456789abcdef")), _DATA)
        message = f"{port} has unknown bits while m_axis_tvalid is high"
        failure = replace(self._at("unknown", message, step, index, 0), got=f"'h{digits[port]}")
        if len(line) == 2 * self._layout.size and port != bulk.CLOCK:
            failure = replace(failure, time_ns=rising_edge_ns(int(digits[bulk.CLOCK], 16)))
        return failure

    def _failure(self, kind: str, message: str, samples: int | None = None) -> Failure:
        failure = self._diagnosis.plain(kind, message)
        return replace(failure, command=f"{failure.command} --long {samples or self.samples}")

    def _at(self, kind: str, message: str, step: _Step, index: int, lane: int) -> Failure:
        source = step.source(index)
        # The repeat ends soon after the fault, so that its waves show it.
        hardware, expected = self._design.config.hardware, int(step.outputs[index, lane])
        after = (self._latency // hardware.clocks_per_sample + 16) * self._width // hardware.turn
        enough = min(step.first_input + source + max(after, 2), self.samples)
        if self._core.merges_channels:
            lane += int(step.status["tid"][index]) * hardware.beat_lanes
        control = None if step.control is None else lane_control(self._design, step.control, lane)
        return replace(
            self._failure(kind, f"{message}, after input {step.first_input + source}", enough),
            sample=self._compared,
            lane=lane if hardware.lanes > 1 else None,
            inputs=self._under_the_taps(index - step.held, lane) if index >= step.held else None,
            control=None if control is None or index < step.held else control[source].tolist(),
            expected=expected,
        )

    def _under_the_taps(self, index: int, lane: int) -> list[int] | None:
        """Return an output's inputs, if the last chunks alone decide which they are."""
        steps = self._recent
        codes = np.concatenate([step.codes for step in steps])
        controls = [step.control for step in steps if step.control is not None]
        control = np.concatenate(controls) if controls else None
        wanted = steps[-1].outputs[steps[-1].held :]
        replayed = Model(self._design).process_codes(codes, control)
        first = len(replayed) - len(wanted)
        if first < 0 or not np.array_equal(replayed[first:], wanted):
            return None
        control = None if control is None else lane_control(self._design, control, lane)
        taps = self._core.places(self._design, codes, control).under(first + index)
        if steps[0].first_input and taps[0] < 0:
            return None
        return [int(codes[k, lane]) if k >= 0 else 0 for k in taps]
