"""The timing loop: its speed beside liquid-dsp, its loss, bandwidth, lock flag, area and clock.

Give `speed`, `loss`, `bandwidth`, `lock`, `lock_range`, `kernels`, `clock`, `parallel` or
`parallel_clock` to run one part. Times are CPU seconds.
"""

import ctypes
import ctypes.util
import sys
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np
from farrow.flows.synth.measure import Options, synthesise
from farrow.models import Config, Model
from farrow.models.cores.symbol_sync import loop_of
from farrow.models.design import Design
from farrow.models.designer import design
from farrow.models.loop.gains import widest_bandwidth
from farrow.models.loop.group import symbols_per_step
from farrow.models.loop.waveform import Waveform

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from sync_support import (
    DETECTORS,
    ENDINGS,
    MODULATIONS,
    as_signal,
    burst_times,
    false_alarms,
    loss_db,
    measured_bandwidth,
    narrow_qpsk,
    slips,
    sync,
)

SAMPLES = 2_000_000
RATES = (2, 2.5, 4)
KERNELS = {
    "linear": "filter.order=1",
    "parabolic": "filter.kernel=parabolic",
    "cubic": "filter.order=3",
}
NO_SIMULATION = Options(simulate=False, power=False)


def liquid(samples_per_symbol: int) -> Callable[[np.ndarray], np.ndarray]:
    """`symsync_crcf`: 32 phases of a matched filter 6 symbols long, in single precision."""
    if not (name := ctypes.util.find_library("liquid")):
        sys.exit("liquid-dsp is missing; on Debian, install libliquid-dev")
    library, pointer, count = ctypes.CDLL(name), ctypes.c_void_p, ctypes.c_uint
    create, execute = library.symsync_crcf_create_rnyquist, library.symsync_crcf_execute
    create.argtypes, create.restype = [ctypes.c_int, count, count, ctypes.c_float, count], pointer
    execute.argtypes = [pointer, pointer, count, pointer, pointer]
    state = create(library.liquid_getopt_str2firfilt(b"rrcos"), samples_per_symbol, 3, 0.35, 32)

    def process(x: np.ndarray) -> np.ndarray:
        y, written = np.empty(len(x), np.complex64), count()
        execute(state, x.ctypes.data, len(x), y.ctypes.data, ctypes.byref(written))
        return y[: written.value]

    return process


def speed() -> None:
    print("liquid-dsp's symsync also does the matched filter, and farrow's model is bit-exact")
    for samples in 2, 4:
        core = narrow_qpsk(samples)
        waveform = Waveform(core.config, ppm=100, esn0_db=20)
        x = as_signal(waveform.values(waveform.symbols(SAMPLES // samples))).astype(np.complex64)
        rates = []
        for process in Model(core).process, liquid(samples):
            assert abs(len(process(x)) * samples / len(x) - 1) < 0.01  # also compiles
            seconds = []
            for _ in range(5):
                start = time.process_time()
                process(x)
                seconds.append(time.process_time() - start)
            rates.append(len(x) / min(seconds) / 1e6)
        print(
            f"{samples} samples a symbol: farrow {rates[0]:.1f} M samples/s, "
            f"liquid-dsp {rates[1]:.1f}, ratio {rates[0] / rates[1]:.2f}"
        )


def _losses(*overrides: str) -> str:
    return "".join(f"{loss_db(narrow_qpsk(rate, *overrides), 200_000):8.3f}" for rate in RATES)


def loss() -> None:
    print(f"dB lost at {RATES} samples a symbol")
    for detector in DETECTORS:
        print(f"{detector:<16}{_losses(f'sync.detector={detector}')}")


def bandwidth() -> None:
    cases = [(2, 0.002), (2, 0.02), (4, 0.01)]
    print(f"measured over asked, at (samples a symbol, bandwidth) of {cases}")
    for detector in DETECTORS:
        ratios = []
        for samples, asked in cases:
            core = sync(
                samples_per_symbol=samples,
                loop_bandwidth=asked,
                detector=detector,
                modulation="qpsk",
            )
            ratios.append(measured_bandwidth(core, 60_000) / asked)
        print(f"{detector:<16}" + "".join(f"{ratio:8.2f}" for ratio in ratios))
    for mu in 0, 0.5:
        ratio = measured_bandwidth(narrow_qpsk(2), 60_000, mu / 2, ppm=0) / 0.002
        print(f"gardner, first case, with no clock offset and mu at {mu}: {ratio:.2f}")


def _spread(times: np.ndarray) -> str:
    """The median and the longest. A burst on which the loop never settled has no times."""
    times = times[~np.isnan(times)]
    return f"{np.median(times):6.0f}{times.max():6.0f}" if len(times) else f"{'none':>12}"


def _flag(name: str, core: Design, bursts: int, **options: float) -> str:
    """Four levels and the sensitive flag are slower, and get longer bursts and gaps."""
    if core.config.sync.alphabet.levels > 2 or core.config.sync.lock == "sensitive":
        options |= {"symbols": 8000, "gap": 6000}
    times = np.array(
        [
            [burst_times(core, ending, bursts * n + seed, **options) for seed in range(bursts)]
            for n, ending in enumerate(ENDINGS)
        ]
    )
    falls = "".join(_spread(each) for each in times[:, :, 1])
    return f"{name:<32}{_spread(times[:, :, 0].ravel())}{falls}{np.isnan(times[:, :, 0]).sum():6}"


def lock() -> None:
    print(f"median and longest: symbols to rise, and to fall into {', '.join(ENDINGS)};")
    print("the bursts on which the loop never settled;")
    print("then the rises in 4,000,000 symbols of noise, and the share of it with the flag high")
    for kind, bursts in ("fast", 100), ("sensitive", 10):
        for modulation in MODULATIONS:
            core = sync(modulation=modulation, lock=kind)
            rises, high = np.array([false_alarms(core, 500_000, seed) for seed in range(8)]).T
            times = _flag(f"{kind} {modulation}", core, bursts)
            print(f"{times}{rises.sum():6.0f}{high.mean():9.1e}", flush=True)


def lock_range() -> None:
    print("as `lock`, at a bandwidth of 0.005, with one thing changed")
    changes = [("detector", detector) for detector in DETECTORS[1:]]
    changes += [("rolloff", 0.2), ("rolloff", 1), ("samples_per_symbol", 2)]
    for modulation in "bpsk", "qpsk":
        keys = {"modulation": modulation, "loop_bandwidth": 0.005}
        for key, value in changes:
            core = sync(**keys, **{key: value})
            print(_flag(f"{modulation} {key} {value}", core, 20), flush=True)
        for level in 0.5, 2:
            print(_flag(f"{modulation} level {level}", sync(**keys), 20, level=level))
    print("the least whole Es/N0 from which the flag is high for 99% of 50,000 symbols")
    for kind, modulation in product(("fast", "sensitive"), MODULATIONS):
        core = sync(modulation=modulation, lock=kind, loop_bandwidth=0.002)
        for esn0_db in range(20, -5, -1):
            model, waveform = Model(core), Waveform(core.config, 0.3, 100, esn0_db)
            model.process(as_signal(waveform.values(waveform.symbols(60_000))))
            if model.status["lock"][10_000:].mean() < 0.99:
                break
        print(f"{kind} {modulation}: {esn0_db + 1} dB", flush=True)


def kernels() -> None:
    print(f"dB lost at {RATES} samples a symbol, and ASIC area at 4")
    for name, override in KERNELS.items():
        area = synthesise(narrow_qpsk(4, override), options=NO_SIMULATION).area
        print(f"{name:<16}{_losses(override)}{area:12.0f}")


def clock() -> None:
    for goal in "balanced", "speed":
        bare = design(Config().with_overrides("hardware.complex=true", f"hardware.goal={goal}"))
        results = [
            synthesise(core, options=NO_SIMULATION)
            for core in (bare, narrow_qpsk(2, f"hardware.goal={goal}"))
        ]
        alone, closed = (result.clock_mhz for result in results)
        print(
            f"{goal:<10}interpolator {alone:.0f} MHz, symbol_sync {closed:.0f} MHz, ratio "
            f"{closed / alone:.2f}; area ratio {results[1].area / results[0].area:.2f}"
        )


def parallel() -> None:
    print("samples in a clock and a symbol; most symbols in a beat; delay in steps; the widest")
    print("bandwidth with that delay; bandwidth asked, and measured over that; dB lost; and the")
    print("slips in 1,000,000 symbols at -100 and at 100 ppm")
    for beat, samples, asked in (
        (4, 2, 0.002),
        (8, 2, 0.002),
        (8, 2.5, 0.002),
        (8, 4, 0.002),
        (32, 2, 0.0005),
    ):
        core = narrow_qpsk(
            samples, f"hardware.samples_per_clock={beat}", f"sync.loop_bandwidth={asked}"
        )
        keys, loop = core.config.sync, loop_of(core)
        widest = widest_bandwidth(keys, loop.delay, symbols_per_step(beat, keys.samples_per_symbol))
        ratio = measured_bandwidth(core, round(120 / asked)) / asked
        lost = "".join(f"{slips(core, 1_000_000, ppm)[0]:4}" for ppm in (-100, 100))
        print(
            f"{beat:3}{samples:5}{loop.counts.most:4}{loop.delay:4}{widest:9}{asked:8}{ratio:6.2f}"
            f"{loss_db(core, 200_000):7.3f}{lost}",
            flush=True,
        )


def parallel_clock() -> None:
    """A real signal through the linear kernel, where the loop is most of the core."""
    settings = "filter.order=1", "sync.samples_per_symbol=2", "sync.loop_bandwidth=0.002"
    one, eight = (
        synthesise(sync(*settings, f"hardware.samples_per_clock={beat}"), options=NO_SIMULATION)
        for beat in (1, 8)
    )
    print(
        f"8 samples in a clock against 1: period {one.clock_mhz / eight.clock_mhz:.2f}, "
        f"area for each sample {eight.area / one.area / 8:.2f}"
    )


if __name__ == "__main__":
    every = speed, loss, bandwidth, lock, lock_range, kernels, clock, parallel, parallel_clock
    parts = {part.__name__: part for part in every}
    for name in sys.argv[1:] or parts:
        parts[name]()
