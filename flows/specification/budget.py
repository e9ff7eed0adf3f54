"""A request, and how its error is shared between the kernel and the word lengths.

The error is that of the worst output sample, over the amplitude, for a full-scale tone anywhere in
the band and any μ. It is bounded by the sum of four parts, so no simulation is needed: the kernel's
own error, one step of μ, the rounding of the tone into the input, and the datapath's proven bound.
"""

import math
from collections.abc import Iterator
from decimal import ROUND_FLOOR, Context
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

from ...models.analysis.worst import Worst, decimating, interpolating
from ...models.config import CORE_SECTIONS, MAX_PORT_WORD, Config, Formats
from ...models.config.filter import DESIGNED, GRID_BITS, Filter
from ...models.cores import core_for
from ...models.errors import InputError
from ...models.fixed.formats import Format, rounding_error
from ...models.kernels.cascade import Cascade

_SHORTEST_WORD = 4
_LEAST_INNER_LSB = 0.02
_BETWEEN_GRID_POINTS = 1.01
_MU_LENGTHS_TRIED = 4


def decibels(ratio: float) -> float:
    return 20 * math.log10(max(ratio, 1e-300))


class Ports(NamedTuple):
    """Formats, with their steps over the amplitude of the largest tone that fits both ports."""

    formats: Formats
    offset: float  # of that tone, where the ports are unsigned
    mu: float
    input: float
    output: float


class Words(NamedTuple):
    """One way to share what a kernel leaves."""

    ports: Ports
    bound_lsb: float  # that the datapath may take


class Budget:
    def __init__(
        self, bandwidth: float, error_db: float, stopband_db: float | None, keys: dict[str, Any]
    ) -> None:
        self.target = 10 ** (error_db / 20)
        self.stop_target = 10 ** ((stopband_db or error_db) / 20)
        self.asked_bandwidth = self.bandwidth = bandwidth
        self.given: dict[str, Any] = keys.get("filter", {})
        self._fixed = keys.get("formats", {}).keys()
        self._keys = {"core": "resampler"} | keys if stopband_db else keys
        self.ports = cache(self._ports)
        self.lowers = self._lowers(bool(stopband_db))
        # Any mistake in the user's keys shows here.
        kernel = self.given.get("kernel", "minimax")
        self.base = self.config(kernel, **({"taps": 2} if kernel in DESIGNED else {}))
        self.widest = self.ports(MAX_PORT_WORD, MAX_PORT_WORD)

    def _lowers(self, has_stop_band: bool) -> bool:
        """Tell whether a decimator is needed, and if so take the band at its output."""
        for key in sorted(self.given.keys() & {"stopband", "stopband_weight"}):
            raise InputError(f"filter.{key} follows from --bandwidth and --stopband-db")
        is_transposed = self.given.get("structure") == "transposed" or bool(
            self.given.get("half_bands_after")
        )
        if not has_stop_band and not is_transposed:
            return False
        plain = Config.from_dict({**self._keys, "filter": {}})
        if not plain.reads("resampler"):
            raise InputError('a stop band needs core = "resampler", with its two rates')
        band = self.bandwidth * float(plain.resampler.step)
        if band >= 1:
            raise InputError(
                f"--bandwidth is a fraction of the input's Nyquist frequency, and at these rates "
                f"the output holds only {1 / float(plain.resampler.step):.4g} of that"
            )
        if not is_transposed and 2 - band >= plain.resampler.step:
            return False  # no tone folds into the band
        if core_for(plain).has_two_clocks:
            raise InputError(
                "at these rates a stop band needs a decimator, which has one clock; put one "
                "before the two-clock resampler, or leave out --stopband-db"
            )
        if self.given.get("structure", "transposed") != "transposed":
            raise InputError('--stopband-db needs filter.structure = "transposed" at these rates')
        self.bandwidth = band
        return True

    def config(self, kernel: str, **shape: Any) -> Config:
        """Return the user's keys, with these for the filter where the user gave none."""
        section = {"kernel": kernel, "structure": "auto", **shape, **self.given}
        has_half_bands = section.get("half_bands_before") or section.get("half_bands_after")
        is_designed = kernel in DESIGNED and section.get("window", "kaiser") == "kaiser"
        if is_designed or has_half_bands or self._keys.get("core") in CORE_SECTIONS["resampler"]:
            section["bandwidth"] = self.bandwidth
        if self.lowers:
            section["structure"] = "transposed"
            if kernel in ("minimax", "least_squares"):
                section["stopband"] = None if has_half_bands else 2 - self.bandwidth
                if self.target != self.stop_target:
                    section["stopband_weight"] = float(f"{self.target / self.stop_target:.3g}")
        return Config.from_dict({**self._keys, "filter": section})

    def allowed(self, kernel: str, **shape: Any) -> Config | None:
        """The same, or None where the user's keys rule it out."""
        try:
            config = self.config(kernel, **shape)
            core_for(config)
        except InputError:
            return None
        return config

    def measured(self, spec: Filter) -> Worst:
        cascade = Cascade.of(spec)
        if self.lowers:
            worst = decimating(cascade, self.base.resampler.step, self.bandwidth)
        else:
            worst = interpolating(cascade, self.bandwidth, spec.fixed_mu)
        return scaled(worst, _BETWEEN_GRID_POINTS)

    def _ports(self, word: int, mu_bits: int) -> Ports:
        """Return the user's formats, with these lengths for the ports that are left open."""
        formats, chosen = self.base.formats, {}
        if "input" not in self._fixed:
            like = formats.output
            fraction = min(max(word - (like.word - like.fraction), -32), 64)
            chosen["input"] = Format(like.signed, word, fraction)
            if "output" not in self._fixed:
                chosen["output"] = chosen["input"]
        if formats.delay:
            chosen["mu"] = Format(False, formats.delay.fraction, formats.delay.fraction)
        elif "mu" not in self._fixed and self.base.filter.fixed_mu is None:
            chosen["mu"] = Format(False, mu_bits, mu_bits)
        formats = formats.model_copy(update=chosen)
        mu = core_for(self.base.model_copy(update={"formats": formats})).resolved().formats.mu

        both = formats.input, formats.output
        low = float(max(port.min_code * port.lsb for port in both))
        high = float(min(port.max_code * port.lsb for port in both))
        offset = 0 if low < 0 else high / 2
        amplitude = max(high - offset, 1e-30) / (1 + self.target)
        steps = (float(port.lsb) / amplitude for port in both)
        return Ports(formats, offset / amplitude, float(mu.lsb), *steps)

    def parts(self, worst: Worst, ports: Ports, bound_lsb: float | None = None) -> dict[str, float]:
        """Without a bound, the datapath is as exact as it can be."""
        if bound_lsb is None:
            tightest = rounding_error(ports.formats.rounding) + _LEAST_INNER_LSB
            bound_lsb = ports.formats.max_error_lsb or tightest
        return {
            "kernel": worst.error * (1 + ports.offset),
            "mu": worst.slope * ports.mu,
            "input": worst.gain * ports.input / 2,
            "datapath": bound_lsb * ports.output,
        }

    def figures(
        self, worst: Worst, ports: Ports, bound_lsb: float | None = None
    ) -> tuple[float, float | None]:
        """Return the error in the band, and the level of a tone from the stop band if any."""
        error = sum(self.parts(worst, ports, bound_lsb).values())
        return error, error - worst.error + worst.leak if self.lowers else None

    def slack(self, worst: Worst, ports: Ports, bound_lsb: float | None = None) -> float:
        error, level = self.figures(worst, ports, bound_lsb)
        return min(self.target - error, math.inf if level is None else self.stop_target - level)

    def load(self, worst: Worst) -> float:
        """Return the kernel's share of all that the longest words leave to it."""
        floor = self.figures(scaled(worst, 0), self.widest)[0]
        pairs = (worst.error, self.target), (worst.leak, self.stop_target)
        spread = 1 + self.widest.offset
        return max(spread * part / max(limit - floor, 1e-300) for part, limit in pairs)

    def word_lengths(self, worst: Worst) -> Iterator[Words]:
        """Yield the ways to share what the kernel leaves between μ and the samples."""
        if self.slack(worst, self.widest) < 0:
            return
        bits = range(1, MAX_PORT_WORD + 1)
        enough = (n for n in bits if self.slack(worst, self.ports(MAX_PORT_WORD, n)) >= 0)
        shortest = min(max(int(-math.log2(self.target)), _SHORTEST_WORD), MAX_PORT_WORD)
        seen = set()
        for mu_bits in islice(enough, _MU_LENGTHS_TRIED):
            every = (self.ports(word, mu_bits) for word in range(shortest, MAX_PORT_WORD + 1))
            for ports in islice((p for p in every if self.slack(worst, p) >= 0), 2):
                if ports[1:] not in seen:
                    seen.add(ports[1:])
                    yield Words(ports, self._bound_lsb(worst, ports))

    def _bound_lsb(self, worst: Worst, ports: Ports) -> float:
        formats, left = ports.formats, min(self.slack(worst, ports, 0) / ports.output, 2**31)
        is_open = not self._fixed & {"input", "output"}
        if formats.max_error_lsb or (is_open and left >= formats.error_limit):
            return formats.error_limit  # the default keeps silence silent
        return float(Context(3, ROUND_FLOOR).create_decimal(left))

    def refusal(self, spec: Filter, worst: Worst) -> InputError:
        parts, formats = self.parts(worst, self.widest), self.widest.formats
        limits = {
            "kernel": "the kernel; narrow the band"
            + (", or set fewer filter keys" if self.given else ""),
            "mu": f"the steps of formats.mu, {formats.mu}",
            "input": f"the rounding of formats.input, {formats.input}",
            "datapath": "formats.max_error_lsb"
            if formats.max_error_lsb
            else f"the rounding of formats.output, {formats.output}",
        }
        if spec.kernel in DESIGNED and worst.error < 2.0 ** (6 - GRID_BITS):
            limits["kernel"] = f"the {GRID_BITS} fraction bits of designed coefficients"
        error, level = self.figures(worst, self.widest)
        asked, where = self.target, f"over a bandwidth of {self.asked_bandwidth:g}"
        if level and level / self.stop_target > error / self.target:
            asked, where, error, parts["kernel"] = (
                self.stop_target,
                "in the stop band",
                level,
                worst.leak,
            )
        taps, order = spec.shape
        stages = " with half-bands" * bool(spec.half_bands)
        return InputError(
            f"{decibels(asked):g} dB {where} cannot be met: "
            f"the nearest is {math.ceil(10 * decibels(error)) / 10:g} dB "
            f"({spec.kernel}, {taps} taps, order {order}{stages}), "
            f"limited by {limits[max(parts, key=parts.__getitem__)]}"
        )


def scaled(worst: Worst, factor: float) -> Worst:
    return worst._replace(error=worst.error * factor, leak=worst.leak * factor)
