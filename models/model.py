"""The bit-exact model of a core, as a stream."""

import copy
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .backends.fast import COMPILE_AFTER_SAMPLES, shared_fast
from .config import Config
from .cores import core_for
from .cores.async_resampler import TrackedState
from .cores.base import Datapath, Emitted, State
from .cores.layout import to_lanes
from .design import Design
from .designer import design
from .errors import InputError, suggest
from .fixed.codes import Codes, as_numbers, check_codes, quantise
from .tracking.follower import Timing

Engine = Literal["fast", "fxpmath"]

# Numbers at a time: few enough to stay in the processor's cache from one step to the next.
_BLOCK = 1 << 15
# A compiled datapath keeps no inner arrays, and Python's work for each block would weigh more.
_COMPILED_BLOCK = 1 << 17
_LEAST_FOR_THREAD = 1 << 18  # numbers
_MOST_THREADS = 8


def datapaths_for(design: Design, engine: Engine) -> list[Datapath]:
    """Return one for each of the design's parts. Integrators and half-bands make several."""
    if engine == "fast":
        return [shared_fast(part) for part in design.parts]
    if engine == "fxpmath":
        from .backends.reference import Reference

        return [Reference(part) for part in design.parts]
    raise InputError(f"unknown engine {engine!r}; {suggest(str(engine), ['fast', 'fxpmath'])}")


def _processors() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@dataclass
class _Span:
    """A stretch of a call's samples, on its way through the core."""

    stream: State
    output: NDArray[Any]
    done: int = 0  # the row of the next output
    clipped: int = 0
    saturated: int = 0
    status: list[dict[str, Codes]] = field(default_factory=list)

    def add(self, emitted: Emitted, clipped: int, scale: float, compiled: bool) -> None:
        start, self.done = self.done, self.done + len(emitted.codes)
        if self.done > len(self.output):  # a steered core has outrun its nominal rate
            self.output = np.resize(self.output, (2 * self.done, self.output.shape[1]))
        if compiled:
            from .backends.compiled import scale_into

            scale_into(emitted.codes.ravel(), scale, self.output[start : self.done].ravel())
        else:
            np.multiply(emitted.codes, scale, out=self.output[start : self.done])
        self.status.append(emitted.status)
        self.clipped += clipped
        self.saturated += emitted.overflowed


class Model:
    """What the core emits from reset, to the bit. Any split of a stream gives the same output.

    `clipped` counts the input values that did not fit their format, and `saturated` the outputs
    that saturated or wrapped, both since the last reset. I and Q count apart.
    """

    def __init__(self, config: Config | Design, engine: Engine = "fast") -> None:
        self.design = config if isinstance(config, Design) else design(config)
        self.config = self.design.config
        self._core = core_for(self.config)
        self._datapaths, self._is_fast = datapaths_for(self.design, engine), engine == "fast"
        self.reset()

    def reset(self) -> None:
        """Forget all samples, as the core's reset does."""
        self._stream = self._core.stream(self.design, *self._datapaths)
        self._status: list[dict[str, Codes]] = []
        self._are_values = self._had_column = False
        self.clipped = self.saturated = 0

    @property
    def status(self) -> dict[str, NDArray[Any]]:
        """The core's status ports for each output of the last call, of the same kind as those."""
        status = {}
        for name, form in self._core.statuses.items():
            codes = np.concatenate([part[name] for part in self._status] or [np.zeros(0, np.int64)])
            status[name] = codes * float(form.lsb) if self._are_values and name != "tid" else codes
        return status

    def process(
        self, x: ArrayLike, control: ArrayLike | Timing | None = None, *, tlast: bool = False
    ) -> NDArray[Any]:
        """Pass the next samples through, with one control for all, one for each, or none.

        Floats are values and integers are raw codes, for samples and control alike. The output is
        of the samples' kind: float64, complex128 or int64. Samples run along the first axis, then
        channels, then I and Q unless complex. Where channels keep their own time, the outputs come
        in one list, and `status["tid"]` has the channel of each. A refused call changes nothing.

        On two clocks the control is a `Timing`, or none for ideal clocks, and each pull gets one
        output.

        `tlast` says that a packet ends after these samples. That matters only to a timing loop with
        several samples in a clock, which then gives the symbols of a partial beat.
        """
        lanes, restore = to_lanes(x, self.config.hardware)
        if isinstance(control, Timing):
            return restore(self._timed(lanes, control))
        width = self.config.hardware.beat_lanes if self._core.merges_channels else lanes.shape[1]
        if is_column := self._is_first_control_alone(control, len(lanes)):
            control = np.asarray(control)[:, None]
        controls = self._checked_shape(self._core.completed_control(control), len(lanes))
        per_sample = controls is not None and controls.ndim > len(self._core.control_shape)
        are_values = lanes.dtype.kind == "f"
        scale = float(self.config.formats.output.lsb) if are_values else 1
        compiled = self._is_fast and lanes.size >= COMPILE_AFTER_SAMPLES
        rate = self._core.rate
        in_loops = compiled and all(shared_fast(part).may_compile for part in self.design.parts)
        numbers = _COMPILED_BLOCK if in_loops and self._core.forgets else _BLOCK
        rows = max(int(numbers / width / max(float(rate), 1)), 1)

        def run(span: _Span, first: int, end: int) -> _Span:
            for start in range(first, end, rows):
                block = slice(start, min(start + rows, end))
                codes, lost = self._sample_codes(lanes[block], start, compiled)
                own = controls[block] if controls is not None and per_sample else controls
                control_codes = self._control_codes(own, len(codes), start, compiled)
                span.add(span.stream.step(codes, control_codes), lost, scale, compiled)
            return span

        def from_the_middle(first: int, end: int) -> _Span:
            scratch = np.empty((memory, width), type(scale))
            warm = run(_Span(copy.copy(self._stream), scratch), first - memory, first)
            return run(_Span(warm.stream, output, first), first, end)

        output = np.empty((int(lanes.size // width * rate) + 1, width), type(scale))
        memory = self._core.stored_samples + 2 * self.design.whole.taps
        # The first block goes alone, so that the datapath is compiled once.
        head, *cuts = self._cuts(len(lanes), rows, memory, width)
        spans = [run(_Span(copy.copy(self._stream), output), 0, head)]
        if cuts:
            with ThreadPoolExecutor(len(cuts)) as pool:
                spans += pool.map(from_the_middle, [head, *cuts], cuts)
        if tlast and self._core.reads_packets:
            nothing = np.zeros((0, lanes.shape[1]), np.int64)
            spans[-1].add(spans[-1].stream.packets(nothing, None, [0]), 0, scale, False)
        self._had_column = is_column
        return restore(self._kept(spans, are_values))

    def _timed(self, lanes: NDArray[Any], timing: Timing) -> NDArray[Any]:
        if not isinstance(stream := copy.copy(self._stream), TrackedState):
            raise InputError('a Timing is only for core = "async_resampler"')
        are_values = lanes.dtype.kind == "f"
        scale = float(self.config.formats.output.lsb) if are_values else 1
        codes, clipped = self._sample_codes(lanes, 0, compiled=False)
        span = _Span(stream, np.empty((np.size(timing.pulls), lanes.shape[1]), type(scale)))
        span.add(stream.timed(codes, timing), clipped, scale, compiled=False)
        return self._kept([span], are_values)

    def _kept(self, spans: list[_Span], are_values: bool) -> NDArray[Any]:
        """Make a finished call's state the model's, and return its outputs."""
        self._stream, self._are_values = spans[-1].stream, are_values
        self._status = [status for span in spans for status in span.status]
        self.clipped += sum(span.clipped for span in spans)
        self.saturated += sum(span.saturated for span in spans)
        return spans[-1].output[: spans[-1].done]

    def _cuts(self, count: int, head: int, memory: int, width: int) -> list[int]:
        """Return where each span of a call ends. All but the first have a thread."""
        head, least = max(head, memory), max(_LEAST_FOR_THREAD // width, 8 * memory)
        threads = min((count - head) // least, _processors(), _MOST_THREADS)
        if threads < 2 or not (self._is_fast and self._core.forgets):
            return [count]
        return [head + (count - head) * n // threads for n in range(threads + 1)]

    def process_codes(
        self, codes: Codes, control: Codes | Timing | None, tlast: bool = False
    ) -> Codes:
        """Like `process`, for codes that already have a column for each lane."""
        outputs = self.process(np.asarray(codes, np.int64), control, tlast=tlast)
        return outputs[:, None] if outputs.ndim < np.ndim(codes) else outputs

    def _is_first_control_alone(self, control: ArrayLike | None, count: int) -> bool:
        """Tell a step for each sample from one (step, nudge), which two samples leave in doubt.

        There it is a pair, unless the last call gave steps or the second number is no nudge.
        """
        if control is None or len(self._core.controls) < 2:
            return False
        array = as_numbers(control, "control")
        if array.shape != (count,) or count != len(self._core.controls):
            return array.shape == (count,)
        try:
            self._core.control_codes(array.real, 1)
        except InputError:
            return bool(array.real.min() >= 0)
        return self._had_column

    def _checked_shape(self, control: ArrayLike | None, count: int) -> NDArray[Any] | None:
        ports = len(self._core.controls)
        if control is None and not ports:
            return None
        if control is None or not ports:
            fact = self._core.facts(self.design)["Control"]
            raise InputError(f"this core {'needs a' if ports else 'takes no'} control: {fact}")
        array = as_numbers(control, "control")
        if array.dtype.kind == "c":
            raise InputError("the control must be real")
        one = self._core.control_shape
        if one == (1,) and array.shape == (count,):
            array = array[:, None]
        if array.shape not in (one, (count, *one)) and (array.ndim or ports > 1):
            raise InputError(
                f"the control has shape {array.shape}; give one for all, of shape {one}, "
                f"or one for each of the {count} samples, of shape {(count, *one)}"
            )
        return array

    def _sample_codes(self, samples: NDArray[Any], start: int, compiled: bool) -> tuple[Codes, int]:
        form = self.config.formats.input
        if compiled:
            from .backends.compiled import plain_codes

            if (codes := plain_codes(samples, form, slack=0.5)) is not None:
                return codes, 0
        if samples.dtype.kind == "f":
            return quantise(samples, form, start=start)
        return check_codes(samples, form, start=start), 0

    def _control_codes(
        self, control: NDArray[Any] | None, count: int, start: int, compiled: bool
    ) -> Codes | None:
        if control is None:
            return None
        if compiled and not self._core.control_shape and (form := self._core.controls.get("tuser")):
            from .backends.compiled import plain_codes

            if (codes := plain_codes(control, form, slack=1)) is not None:
                return codes
        return self._core.control_codes(control, count, start)
