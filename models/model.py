"""The bit-exact model of a core, as a stream."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .codes import (
    Codes,
    as_numbers,
    check_codes,
    check_control_shape,
    control_codes,
    quantise,
    to_lanes,
)
from .config import Config
from .design import Design, design
from .errors import InputError, suggest
from .fast import COMPILE_AFTER_SAMPLES, shared_fast
from .ports import control_format

# From the taps, newest first, and μ, to the outputs and a count of those that overflowed.
Datapath = Callable[[Sequence[Codes], Codes], tuple[Codes, int]]

# Short enough to stay in the processor's cache from one step to the next.
_BLOCK = 1 << 15


class Model:
    """What the core emits from reset, to the bit. Any split of a stream gives the same output.

    `clipped` counts the input values that did not fit their format, and `saturated` the outputs
    that saturated or wrapped, both since the last reset. I and Q count apart.
    """

    def __init__(
        self, config: Config | Design, engine: Literal["fast", "fxpmath"] = "fast"
    ) -> None:
        self.design = config if isinstance(config, Design) else design(config)
        self.config = self.design.config
        self._is_fast = engine == "fast"
        self._datapath: Datapath
        if engine == "fast":
            self._datapath = shared_fast(self.design.netlist)
        elif engine == "fxpmath":
            from .reference import Reference

            self._datapath = Reference(self.design.netlist)
        else:
            raise InputError(
                f"unknown engine {engine!r}; {suggest(str(engine), ['fast', 'fxpmath'])}"
            )
        self.reset()

    def reset(self) -> None:
        """Forget all samples, as the core's reset does."""
        shape = self.design.kernel.taps - 1, self.config.hardware.lanes
        self._history = np.zeros(shape, np.int64)
        self.clipped = self.saturated = 0

    def process(self, x: ArrayLike, control: ArrayLike | None = None) -> NDArray[Any]:
        """Pass the next samples through. `control` is μ: one number, one for each sample, or none.

        Floats are values and integers are raw codes, for samples and control alike. The output is
        of the samples' kind: float64, complex128 or int64. Samples run along the first axis, then
        channels, then I and Q unless complex. A refused call changes nothing.
        """
        lanes, restore = to_lanes(x, self.config.hardware)
        formats, steering = self.config.formats, control_format(self.config)
        if steering and control is None:
            raise InputError("this core needs a control: mu, with 0 <= mu < 1")
        if not steering and control is not None:
            raise InputError("filter.fixed_mu is set, so this core takes no control")
        controls = as_numbers(0 if control is None else control, "control")
        check_control_shape(controls, len(lanes))

        are_values = lanes.dtype.kind == "f"
        output = np.empty(lanes.shape, np.float64 if are_values else np.int64)
        scale = float(formats.output.lsb) if are_values else 1
        is_long = self._is_fast and len(lanes) >= COMPILE_AFTER_SAMPLES
        before = self._history, self.clipped, self.saturated
        try:
            for start in range(0, len(lanes), _BLOCK):
                block = slice(start, start + _BLOCK)
                own = controls[block] if controls.ndim else controls
                codes, mu = self._to_codes(lanes[block], own, start, is_long)
                np.multiply(self._step(codes, mu), scale, out=output[block])
        except BaseException:
            self._history, self.clipped, self.saturated = before
            raise
        return restore(output)

    def process_codes(self, codes: Codes, control: Codes | None) -> Codes:
        """Like `process`, for codes that already have a column for each lane."""
        return self.process(np.asarray(codes, np.int64), control)

    def _to_codes(
        self, samples: NDArray[Any], control: NDArray[Any], start: int, compiled: bool
    ) -> tuple[Codes, Codes | None]:
        sample, steering = self.config.formats.input, control_format(self.config)
        codes = mu = None
        if compiled:
            from .compiled import plain_codes

            codes = plain_codes(samples, sample, slack=0.5)
            mu = plain_codes(control, steering, slack=1) if steering else None
        if codes is None and samples.dtype.kind == "f":
            codes, clipped = quantise(samples, sample, start=start)
            self.clipped += clipped
        elif codes is None:
            codes = check_codes(samples, sample, start=start)
        if mu is None and steering:
            mu = control_codes(control, steering, len(codes), start)
        return codes, mu

    def _step(self, codes: Codes, mu: Codes | None) -> Codes:
        count, past = len(codes), len(self._history)
        window = np.concatenate([self._history, codes], dtype=codes.dtype)
        self._history = window[count:].copy()
        mu = np.zeros(count, np.int64) if mu is None else mu
        columns = []
        for lane in np.ascontiguousarray(window.T):
            taps = [lane[past - age :][:count] for age in range(past + 1)]
            outputs, overflowed = self._datapath(taps, mu)
            columns.append(outputs)
            self.saturated += overflowed
        return columns[0][:, None] if len(columns) == 1 else np.stack(columns, axis=1)
