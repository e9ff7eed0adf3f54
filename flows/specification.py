"""From a bandwidth and an error to the smallest core that meets them.

The error is that of the worst output sample, over the amplitude, for a full-scale tone anywhere in
the band and any μ. It is bounded by the sum of four parts, so no simulation is needed: the kernel's
own error, one step of μ, the rounding of the tone into the input, and the datapath's proven bound.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import ROUND_FLOOR, Context
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import jv

from ..models.analysis.response import peak_error_db, tap_weights
from ..models.config import MAX_PORT_WORD, Config, Formats
from ..models.config.coefficients import MAX_TAPS
from ..models.config.filter import DESIGNED, GRID_BITS, MAX_ORDER, Filter
from ..models.config.section import override
from ..models.design import Design
from ..models.designer import design, rough_size
from ..models.errors import InputError
from ..models.fixed.formats import Format, rounding_error
from ..models.kernels import kernel_for
from ..models.passes.cost import estimate_size
from ..models.passes.targets import TECHNOLOGIES
from .files.outputs import staging
from .progress import Progress, silent

_KERNELS = ("minimax", "lagrange", "hermite", "parabolic")
_SHORTEST_WORD = 4
_LEAST_INNER_LSB = 0.02
_BETWEEN_GRID_POINTS = 1.01
_WORTHWHILE = 0.99  # a larger kernel that gains less has met another limit
_ORDERS_TRIED = 3
_FINALISTS = 3


def _decibels(ratio: float) -> float:
    return 20 * math.log10(ratio)


@dataclass(frozen=True)
class Result:
    design: Design
    bandwidth: float
    parts: dict[str, float]  # of the error, as ratios
    size: float  # estimated, in adder bits

    @property
    def error_db(self) -> float:
        return _decibels(sum(self.parts.values()))

    @property
    def parts_db(self) -> dict[str, float]:
        return {name: _decibels(part) for name, part in self.parts.items() if part}


@dataclass(frozen=True)
class _Trial:
    """A kernel, and what it does before any rounding."""

    config: Config
    error: float
    gain: float  # the most that the weights' magnitudes add up to


class _Search:
    def __init__(self, bandwidth: float, error_db: float, keys: dict[str, Any], progress: Progress):
        self.bandwidth, self.target, self.progress = bandwidth, 10 ** (error_db / 20), progress
        self.keys = keys
        self.given: dict[str, Any] = keys.get("filter", {})
        self.fixed = keys.get("formats", {}).keys()
        self.trials: dict[Filter, _Trial] = {}
        self.kernels = [self.given["kernel"]] if "kernel" in self.given else list(_KERNELS)
        self.base = self._config(self.kernels[0])  # any mistake in the user's keys shows here
        if self.base.filter.structure == "transposed" or self.base.filter.stopband:
            raise InputError(
                "farrow design sizes an interpolation error and no stop band; for a decimator, "
                "set filter.taps and filter.order, and read the result with farrow analyze"
            )
        self.widest = self._formats(MAX_PORT_WORD, MAX_PORT_WORD)

    def _config(self, kernel: str, **shape: int) -> Config:
        section = {"kernel": kernel, "structure": "auto", **shape, **self.given}
        if kernel in DESIGNED and section.get("window", "kaiser") == "kaiser":
            section["bandwidth"] = self.bandwidth
        return Config.from_dict({**self.keys, "filter": section})

    def _formats(self, word: int, mu_bits: int) -> Formats:
        """Return the user's formats, with these lengths for the ports that are left open."""
        formats, chosen = self.base.formats, {}
        if "input" not in self.fixed:
            like = formats.output
            fraction = min(max(word - (like.word - like.fraction), -32), 64)
            chosen["input"] = Format(like.signed, word, fraction)
            if "output" not in self.fixed:
                chosen["output"] = chosen["input"]
        if "mu" not in self.fixed and self.base.filter.fixed_mu is None:
            chosen["mu"] = Format(False, mu_bits, mu_bits)
        return formats.model_copy(update=chosen)

    def _tone(self, formats: Formats) -> tuple[float, float]:
        """Return the offset and amplitude of the largest tone that fits both ports, error too."""
        ports = formats.input, formats.output
        low = float(max(port.min_code * port.lsb for port in ports))
        high = float(min(port.max_code * port.lsb for port in ports))
        offset = 0 if low < 0 else high / 2
        return offset, max(high - offset, 1e-30) / (1 + self.target)

    def parts(self, trial: _Trial, formats: Formats, bound_lsb: float) -> dict[str, float]:
        offset, amplitude = self._tone(formats)
        mu_step = float(formats.mu.lsb) if self.base.filter.fixed_mu is None else 0
        return {
            "kernel": trial.error * (1 + offset / amplitude),
            "mu": math.pi * self.bandwidth * mu_step,
            "input": trial.gain * float(formats.input.lsb) / 2 / amplitude,
            "datapath": bound_lsb * float(formats.output.lsb) / amplitude,
        }

    def _least_parts(self, trial: _Trial, formats: Formats) -> dict[str, float]:
        tightest = rounding_error(formats.rounding) + _LEAST_INNER_LSB
        return self.parts(trial, formats, formats.max_error_lsb or tightest)

    def _reach(self, trial: _Trial) -> float:
        """The least error that any word lengths give this kernel."""
        return sum(self._least_parts(trial, self.widest).values())

    def _try(self, config: Config) -> _Trial:
        spec = config.filter
        if spec not in self.trials:
            self.progress("kernels", len(self.trials), None)
            kernel = kernel_for(spec)
            mus = np.linspace(0, 1, 129) if spec.fixed_mu is None else [float(spec.fixed_mu)]
            error = 10 ** (peak_error_db(kernel, self.bandwidth, mus) / 20)
            gain = float(np.abs(tap_weights(kernel, mus)).sum(axis=1).max())
            self.trials[spec] = _Trial(config, error * _BETWEEN_GRID_POINTS, gain)
        return self.trials[spec]

    def _lowest_order(self) -> int:
        """Skip the orders at which no polynomial in μ follows the band's top tone closely enough.

        A polynomial misses by at least π/4 of the first Chebyshev coefficient that it lacks.
        """
        aim = max(self.target, self._reach(_Trial(self.base, 0, 1)))
        misses = np.pi / 2 * jv(np.arange(2, MAX_ORDER + 1), np.pi * self.bandwidth / 2)
        return 1 + int((misses > aim).sum())

    def _fewest_taps(self, kernel: str, order: int) -> list[_Trial]:
        """Return the trials around the fewest taps that meet the target, or else the nearest."""

        def at(taps: int) -> _Trial:
            return self._try(self._config(kernel, order=order, taps=taps))

        if "taps" in self.given:
            return [at(self.given["taps"])]
        taps = 2
        while self._reach(at(taps)) > self.target:
            if taps == MAX_TAPS or self._reach(at(2 * taps)) > _WORTHWHILE * self._reach(at(taps)):
                return [at(taps)]
            taps *= 2
        even = range(taps // 4 * 2 + 2, taps + 1, 2)
        taps = even[bisect_left(even, True, key=lambda n: self._reach(at(n)) <= self.target)]
        # A tap or two more leave more of the error to shorter words.
        return [at(n) for n in range(max(taps - 1, 2), min(taps + 2, MAX_TAPS) + 1)]

    def _at_order(self, kernel: str, order: int) -> list[_Trial]:
        if kernel in DESIGNED:
            return self._fewest_taps(kernel, order)
        try:
            config = self._config(kernel, order=order)
        except InputError:  # the user's keys rule it out
            return []
        is_as_asked = config.filter.shape[1] == order or "kernel" in self.given
        return [self._try(config)] if is_as_asked else []

    def _sufficient(self, kernel: str) -> Iterator[_Trial]:
        """Yield the kernels of one family that can meet the target, at their lowest orders."""
        lowest = self._lowest_order() if kernel in DESIGNED else 1
        orders = [self.given["order"]] if "order" in self.given else range(lowest, MAX_ORDER + 1)
        nearest, successes = math.inf, 0
        for order in orders:
            trials = self._at_order(kernel, order)
            reach = min(map(self._reach, trials), default=math.inf)
            yield from (trial for trial in trials if self._reach(trial) <= self.target)
            successes += reach <= self.target
            is_stuck = kernel in DESIGNED and reach > max(self.target, _WORTHWHILE * nearest)
            if successes == _ORDERS_TRIED or is_stuck:
                return
            nearest = min(nearest, reach)

    def _with_error_limit(self, trial: _Trial, formats: Formats) -> Formats | None:
        """Give the datapath what is left of the error, if that is enough."""
        if sum(self._least_parts(trial, formats).values()) > self.target:
            return None
        if formats.max_error_lsb:
            return formats
        parts = self.parts(trial, formats, 1)
        one_lsb = parts.pop("datapath")
        left = min((self.target - sum(parts.values())) / one_lsb, 2**31)
        if left >= formats.error_limit and not self.fixed & {"input", "output"}:
            return formats  # the default keeps silence silent, and shorter ports are tried too
        limit = float(Context(3, ROUND_FLOOR).create_decimal(left))
        return formats.model_copy(update={"max_error_lsb": limit})

    def _word_lengths(self, trial: _Trial) -> list[Config]:
        """Return the ways to share what the kernel leaves between μ and the samples."""
        found: list[Config] = []
        for mu_bits in range(1, MAX_PORT_WORD + 1):
            words = range(_SHORTEST_WORD, MAX_PORT_WORD + 1)
            fits = (self._with_error_limit(trial, self._formats(w, mu_bits)) for w in words)
            for formats in islice(filter(None, fits), 2):
                config = trial.config.model_copy(update={"formats": formats})
                found += [] if config in found else [config]
            if len(found) >= 6:
                break
        return found

    def _refusal(self) -> InputError:
        nearest = min(self.trials.values(), key=self._reach)
        parts, spec = self._least_parts(nearest, self.widest), nearest.config.filter
        taps, order = spec.shape
        limits = {
            "kernel": "the kernel; narrow the band"
            + (", or set fewer filter keys" if self.given else ""),
            "mu": f"the steps of formats.mu, {self.widest.mu}",
            "input": f"the rounding of formats.input, {self.widest.input}",
            "datapath": "formats.max_error_lsb"
            if self.widest.max_error_lsb
            else f"the rounding of formats.output, {self.widest.output}",
        }
        if spec.kernel in DESIGNED and nearest.error < 2.0 ** (5 - GRID_BITS):
            limits["kernel"] = f"the {GRID_BITS} fraction bits of designed coefficients"
        return InputError(
            f"{_decibels(self.target):g} dB over a bandwidth of {self.bandwidth:g} cannot be met: "
            f"the nearest is {math.ceil(10 * _decibels(self._reach(nearest))) / 10:g} dB "
            f"({spec.kernel}, {taps} taps, order {order}), "
            f"limited by {limits[max(parts, key=parts.__getitem__)]}"
        )

    def run(self) -> Result:
        trials = [trial for kernel in self.kernels for trial in self._sufficient(kernel)]
        if not trials:
            raise self._refusal()
        # Kernels are ranked at middling word lengths, and only the best have theirs tried in full.
        options = {trial: self._word_lengths(trial) for trial in trials}
        sizes: dict[Config, float] = {}

        def size(config: Config) -> float:
            if config not in sizes:
                self.progress("word lengths", len(sizes), None)
                sizes[config] = rough_size(_screened(config))
            return sizes[config]

        ranked = sorted(options, key=lambda trial: size(options[trial][len(options[trial]) // 2]))
        pairs = [(trial, config) for trial in ranked[:_FINALISTS] for config in options[trial]]
        results: list[Result] = []
        for trial, config in sorted(pairs, key=lambda pair: size(pair[1]))[:_FINALISTS]:
            self.progress("finalists", len(results), _FINALISTS)
            core, hardware = design(config), config.hardware
            parts = self.parts(trial, config.formats, core.error_bound_lsb)
            area = estimate_size(core.netlist, TECHNOLOGIES[hardware.target], hardware.lanes)
            results.append(Result(core, self.bandwidth, parts, area))
        return min(results, key=lambda result: result.size)


def _screened(config: Config) -> Config:
    """Stand in for `auto` with the structure that nearly always wins on a long kernel."""
    spec = config.filter
    if spec.structure == "auto" and spec.shape[0] > 4 and spec.kernel != "custom":
        structure = "newton" if spec.kernel == "lagrange" else "symmetric"
        spec = spec.model_copy(update={"structure": structure})
    return config.model_copy(update={"filter": spec})


def search(
    bandwidth: float, error_db: float, overrides: Iterable[str] = (), progress: Progress = silent
) -> Result:
    """Find the smallest core that meets the figure. Every key in `overrides` stays as given."""
    if not 0 < bandwidth < 1:
        raise InputError(
            f"--bandwidth is a fraction of Nyquist, between 0 and 1, not {bandwidth:g}"
        )
    if not -300 <= error_db < 0:
        raise InputError(f"--error-db must be negative and at least -300, not {error_db:g}")
    keys = override({}, overrides)
    for name in "filter", "formats":
        if not isinstance(keys.get(name, {}), dict):
            raise InputError(f"{name}: must be a table")
    if keys.get("filter", {}).pop("bandwidth", bandwidth) != bandwidth:
        raise InputError("filter.bandwidth differs from --bandwidth; give only --bandwidth")
    if "nodes" in keys.get("formats", {}):
        raise InputError("formats.nodes belongs to one design; set it in the file that is written")
    return _Search(bandwidth, error_db, keys, progress).run()


def specify(
    bandwidth: float,
    error_db: float,
    file: Path,
    overrides: Iterable[str] = (),
    force: bool = False,
    progress: Progress = silent,
) -> Result:
    """Search, and write the configuration with its designed coefficients."""
    with staging(file.parent, [file.name], force) as stage:
        result = search(bandwidth, error_db, overrides, progress)
        (stage / file.name).write_text(
            f"# From farrow design, for {error_db:g} dB up to {bandwidth:g} of Nyquist.\n"
            f"# As written, it errs by at most {math.ceil(100 * result.error_db) / 100:g} dB.\n\n"
            + result.design.config.to_toml()
        )
    return result
