"""The samples that cores are measured on: one part for the search, and one to confirm it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...models.analysis.response import Reals
from ...models.config import Config, Formats
from ...models.errors import InputError
from ...models.fixed.codes import quantise
from ..files.signals import FileOptions, SignalSpec, open_signal
from ..progress import Progress, silent

Part = Literal["search", "confirm"]

DEFAULT_RMS = 0.2
WINDOWS: dict[Part, int] = {"search": 1 << 13, "confirm": 1 << 17}
MIN_SAMPLES = 64
_BLOCK = 128
_MOST_BLOCKS = 1024  # in each part
_PEAK_SIGMAS = 4.5  # keeps the one sample in a million that would saturate out of the figure


def shared_range(formats: Formats) -> tuple[float, float]:
    """Return the middle and the half-width of the values that both ports hold."""
    ports = formats.input, formats.output
    low = max(float(port.min_code * port.lsb) for port in ports)
    high = min(float((port.max_code + 1) * port.lsb) for port in ports)
    return (low + high) / 2, (high - low) / 2


@dataclass(frozen=True, eq=False)
class Probe:
    """Noise, or blocks of a file. Tones and the response also reach up to `bandwidth`."""

    seed: int = 1
    bandwidth: float | None = None  # by default, filter.bandwidth
    rms: float = DEFAULT_RMS  # as a fraction of full scale
    blocks: Reals | None = None  # values, as [part, block, sample]
    source: str = ""
    notes: tuple[str, ...] = ()  # from the reader of the file

    def __post_init__(self) -> None:
        if not 0 <= self.seed < 2**63:
            raise InputError(f"--seed must be from 0 to 2**63 - 1, not {self.seed}")
        if self.bandwidth is not None and not 0.001 <= self.bandwidth <= 1:
            raise InputError(
                f"--bandwidth is a fraction of Nyquist, from 0.001 to 1, not {self.bandwidth:g}"
            )
        if not 1e-9 <= self.rms <= 1:
            raise InputError(f"--rms is a fraction of full scale, from 1e-9 to 1, not {self.rms:g}")

    def band(self, config: Config) -> float:
        return self.bandwidth or config.filter.bandwidth

    def describe(self, config: Config) -> str:
        return self.source or f"noise of bandwidth {self.band(config):g} and RMS {self.rms:g}"

    def random(self, part: Part, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, part == "confirm", purpose])

    def reading(
        self, path: Path, config: Config, options: FileOptions, progress: Progress = silent
    ) -> Self:
        """Take pairs of neighbouring blocks from all over a file, and give each part one of each.

        So a burst or a fade shows in both parts, though they share no sample.
        """
        signal = open_signal(path, SignalSpec.into(config), options)
        if signal.length < MIN_SAMPLES:
            raise InputError(f"{path} has {signal.length} samples; it takes {MIN_SAMPLES} or more")
        size, lanes = min(_BLOCK, signal.length // 2), config.hardware.lanes
        pairs, random = signal.length // (2 * size), self.random("search", 0)
        kept = min(pairs, _MOST_BLOCKS // lanes)
        edges = np.arange(kept + 1) * pairs // kept
        wanted = set(random.integers(edges[:-1], edges[1:]).tolist())
        found, clipped = [], 0
        for index, values in enumerate(signal.values(2 * size)):
            clipped += quantise(values, config.formats.input)[1]
            if index in wanted:
                found.append(random.permutation(values.reshape(2, size, lanes)))
            if index % 256 == 0:
                progress("read", index, pairs)
        progress("read", pairs, pairs)
        blocks = np.stack(found, axis=1).swapaxes(2, 3).reshape(2, -1, size)
        note = f", of which {clipped} values clip to {config.formats.input}" * bool(clipped)
        return replace(self, blocks=blocks, source=f"{path.name}{note}", notes=signal.notes)

    def windows(self, config: Config, taps: int, part: Part) -> tuple[Reals, Reals]:
        """Return values as [age, n] and a μ for each n, neither rounded to a port."""
        count, random = WINDOWS[part], self.random(part, 1)
        if self.blocks is None:
            # Only the windows of a long signal show the whole band, however few are taken.
            blocks = self._noise(config, self.band(config), random)[None]
        else:
            blocks = self.blocks[int(part == "confirm")]
            if blocks.shape[1] < 2 * taps:
                raise InputError(f"with {taps} taps, the signal needs {4 * taps} samples or more")
        every = sliding_window_view(blocks, taps, axis=1)
        # The windows of a short signal come up again, each time with another μ.
        places = (np.arange(count) + random.random(count)) * len(every) * every.shape[1] // count
        chosen = every[np.divmod(places.astype(np.int64), every.shape[1])]
        return np.ascontiguousarray(chosen.T[::-1]), random.random(count)

    def stream(self, config: Config, step: float, part: Part) -> Reals:
        """Return values in a row for a decimator, to whose output the band refers."""
        if self.blocks is None:
            values = self._noise(config, self.band(config) / step, self.random(part, 1))
        else:
            values = self.blocks[int(part == "confirm")].ravel()
        return values[: round(WINDOWS[part] * step)]

    def _noise(self, config: Config, band: float, random: np.random.Generator) -> Reals:
        spectrum = random.normal(size=(WINDOWS["confirm"] // 2 + 1, 2)) @ [1, 1j]
        spectrum[0] = spectrum[max(int(band * len(spectrum)), 2) :] = 0
        noise = np.fft.irfft(spectrum)
        middle, scale = shared_range(config.formats)
        return np.asarray(
            middle + scale * self.rms * (noise / noise.std()).clip(-_PEAK_SIGMAS, _PEAK_SIGMAS)
        )
