"""Random configurations of every core. The seed and the index alone decide each.

They are drawn small more often than large: a narrow word meets its corner cases sooner, and costs
less. The core's own checks then refuse the few whose keys do not go together.
"""

import math
from collections.abc import Callable, Iterator
from random import Random
from typing import Any, get_args

from ...models.config import Goal
from ...models.fixed.formats import Format, Overflow, Rounding

Keys = dict[str, Any]

_LARGEST = 70  # by `_rough_size`; MyHDL converts a larger datapath slowly
_LARGEST_WITH_LANES = 24
_LARGEST_ABREAST = 200
_RATES = (44100, 48000), (1, 1), (1, 2), (1, 3), (1000, 1001), (1, 2.718281828), (1, 11)


def _chance(rng: Random, probability: float) -> bool:
    return rng.random() < probability


def _filter(rng: Random, structures: tuple[str, ...] = ()) -> Keys:
    kernel = rng.choice(
        ["lagrange"] * 4
        + ["parabolic", "hermite", "bspline", "custom", "sinc", "minimax", "least_squares"]
    )
    structures = structures or ("modified", "classic", "direct", "symmetric", "newton", "auto")
    keys: Keys = {"kernel": kernel, "structure": rng.choice(structures)}
    if kernel in ("lagrange", "bspline"):
        keys["order"] = rng.choice([1, 1, 2, 2, 3, 3, 3, 4, 5, 7])
    elif kernel == "parabolic":
        keys["beta"] = rng.choice([0.5, 0.43, "1/3", 0, -0.25, 1])
    elif kernel == "custom":
        taps, rows, scale = rng.randint(2, 5), rng.randint(2, 4), rng.choice([4, 6, 7, 16])
        keys["coefficients"] = [
            [f"{rng.randint(-scale, scale)}/{scale}" for _ in range(taps)] for _ in range(rows)
        ]
    elif kernel != "hermite":
        keys |= {"taps": rng.choice([3, 4, 4, 5, 6, 8]), "order": rng.randint(1, 4)}
        keys |= {"bandwidth": rng.choice([0.25, 0.5, 0.7]), "exact_dc": _chance(rng, 0.3)}
    return keys


def _formats(rng: Random, least_word: int = 1, signs: str = "sssu") -> Keys:
    word = max(rng.choice([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 12, 16, 16, 18, 24, 32]), least_word)
    sign, whole = rng.choice(signs), rng.choice([1, 1, 1, 0, 2, 3, -1])
    out_word = min(max(word + rng.randint(-4, 4), 2, least_word), 32)
    out_fraction = out_word - whole - rng.choice([0, 0, 0, 1, 2, -1])
    mu = max(rng.choice([1, 2, 3, 4, 5, 6, 8, 8, 11, 12, 16, 24, 32]), least_word)
    keys: Keys = {
        "input": f"{sign}{word}/{word - whole}",
        "mu": f"u{mu}/{mu}",
        "output": f"{rng.choice([sign, 's'])}{out_word}/{out_fraction}",
        "rounding": rng.choice(get_args(Rounding)),
        "overflow": rng.choice(get_args(Overflow)),
    }
    return keys | ({"max_error_lsb": rng.choice([1.1, 2.0, 4.0])} if _chance(rng, 0.2) else {})


def _hardware(rng: Random) -> Keys:
    keys: Keys = {
        "complex": _chance(rng, 0.25),
        "channels": rng.choice([1] * 8 + [2, 3]),
        "interface": rng.choice(["axis", "axis", "valid"]),
        "registered_ready": _chance(rng, 0.5),
        "tlast": _chance(rng, 0.3),
        "reset": rng.choice(["sync_high", "async_low", "sync_low"]),
        "target": rng.choice(["asic", "ice40", "ecp5", "xilinx"]),
        "goal": rng.choice(get_args(Goal)),
        "multipliers": rng.choice(["auto", "whole"]),
    }
    pipeline = rng.choice(["none", "full", 2, 3, 5, 8, 12])
    return keys | ({"pipeline": pipeline} if _chance(rng, 0.5) else {})


def _rough_size(keys: Keys) -> int:
    """Guess the operators: adders in the branches, and a row for every two bits of each product."""
    order = keys["filter"].get("order", 3)
    taps = keys["filter"].get("taps", order + 1)
    size: int = order * (taps + Format.parse(keys["formats"]["mu"]).word // 2)
    return size


def _later_keys(keys: Keys, rng: Random) -> Keys:
    """Draw these apart, so that a seed keeps the rest of the core that it has always given."""
    if keys["hardware"]["tlast"] or "sync" in keys:
        keys["hardware"]["tlast"] = rng.choice([keys["hardware"]["tlast"], "close"])
    if keys["formats"]["rounding"].startswith("half") and _chance(rng, 0.2):
        keys["formats"]["max_bias_lsb"] = rng.choice([0.1, 0.3])
    if _chance(rng, 0.2):
        keys["hardware"]["target"] = "up5k"
    return _shared(keys, rng)


def _shared(keys: Keys, rng: Random) -> Keys:
    """Fold some cores, and give some channels in turn or a control for each channel."""
    hardware, rates = keys["hardware"], keys.get("resampler")
    if "tracking" in keys:  # its clocks say how far it folds
        return keys
    if _chance(rng, 0.25):
        hardware |= {"channel_layout": "interleaved", "channels": rng.choice([1, 2, 2, 3, 4, 7])}
    if not rates and "sync" not in keys and _chance(rng, 0.3):
        hardware["control"] = "per_channel"
    if _chance(rng, 0.35):
        hardware.pop("pipeline", None)
        clocks = rng.choice([2, 2, 3, 4, 5, 8, 13, 40])
        if rates and _chance(rng, 0.4):
            turn = hardware["channels"] if "channel_layout" in hardware else 1
            beats = max(rates["input_rate"], rates["output_rate"]) * turn
            hardware["clock_hz"] = math.ceil(beats * (clocks + rng.random() / 2))
        else:
            hardware["clocks_per_sample"] = clocks
    elif _chance(rng, 0.4):
        _widen(keys, rng)
    return keys


def _widen(keys: Keys, rng: Random) -> None:
    """Put several samples in a clock, as far as the size allows."""
    hardware = keys["hardware"]
    lanes = (1 if "channel_layout" in hardware else hardware["channels"]) * (
        1 + hardware["complex"]
    )
    most = _LARGEST_ABREAST // (_rough_size(keys) * lanes)
    hardware["samples_per_clock"] = min(rng.choice([2, 2, 3, 3, 4, 5, 7, 8, 12, 32]), max(most, 2))
    if "delay" in keys:
        keys["delay"]["per_beat"] = _chance(rng, 0.4)


def _with_half_bands(keys: Keys, rng: Random) -> Keys:
    spec = keys["filter"]
    if "sync" not in keys and _chance(rng, 0.15):
        side = "after" if spec["structure"] == "transposed" else "before"
        spec[f"half_bands_{side}"] = rng.choice([[3], [7], [7], [11], [19], [7, 3], [3, 7]])
    return keys


def _with_sparse_kernel(keys: Keys, rng: Random) -> Keys:
    spec = keys["filter"]
    if spec["kernel"] in ("minimax", "least_squares") and _chance(rng, 0.6):
        lengths = [rng.randrange(spec["taps"], 0, -2) for _ in range(spec["order"])]
        lengths.insert(rng.randint(0, 1), spec["taps"])
        spec["branch_taps"] = lengths
    if spec["kernel"] == "minimax" and _chance(rng, 0.5):
        spec["allowed_error_db"] = rng.choice([-6, -12, -20])
        if spec["structure"] != "transposed" and _chance(rng, 0.7):
            spec["structure"] = "shared"
    return keys


def _datapath(rng: Random) -> Keys:
    keys = {"filter": _filter(rng), "formats": _formats(rng), "hardware": _hardware(rng)}
    if _rough_size(keys) > _LARGEST_WITH_LANES:
        keys["hardware"] |= {"complex": False, "channels": 1}
    return keys


def _interpolator(rng: Random) -> Keys:
    keys = _datapath(rng)
    if _chance(rng, 0.12):
        keys["filter"]["fixed_mu"] = rng.choice([0.5, 0.25, "1/3", 0.9, 0.01])
    return keys


def _delay(rng: Random) -> Keys:
    return _datapath(rng) | {"delay": {"max": rng.choice([2, 3, 4, 7, 8, 15, 16, 17, 33, 64, 200])}}


def _resampler(rng: Random) -> Keys:
    keys = _datapath(rng)
    rates: list[float] = [rng.randint(1, 16), rng.randint(3, 16)]
    if _chance(rng, 0.6):
        rates = [*rng.choice(_RATES)]
    rng.shuffle(rates)
    own: Keys = {"step_bits": rng.choice([12, 16, 24, 24, 32, 40])}
    if _chance(rng, 0.3):
        keys["filter"] = _filter(rng, ("transposed",))
        rates.sort(reverse=True)
    else:
        own["runtime_rate"] = _chance(rng, 0.45)
    return keys | {"resampler": own | {"input_rate": rates[0], "output_rate": rates[1]}}


def _symbol_sync(rng: Random) -> Keys:
    keys = {"filter": _filter(rng), "formats": _formats(rng, least_word=5, signs="s")}
    may_pair = _rough_size(keys) <= _LARGEST_WITH_LANES
    modulation = rng.choice(["bpsk", "pam4"] + ["qpsk", "qam16"] * 2 * may_pair)
    is_complex = modulation in ("qpsk", "qam16") or (may_pair and _chance(rng, 0.3))
    hardware = _hardware(rng) | {"complex": is_complex, "channels": 1, "tlast": False}
    own = {
        "samples_per_symbol": rng.choice([2, 2, 2.5, 3, 4, 4, "10/3", 5.1, 8]),
        "detector": rng.choice(["gardner", "zero_crossing", "early_late", "mueller_muller"]),
        "modulation": modulation,
        "rolloff": rng.choice([0.2, 0.35, 0.5, 1.0]),
        "loop_bandwidth": rng.choice([0.002, 0.005, 0.01, 0.02]),
        "damping": rng.choice([0.5, 0.707, 1.0, 2.0]),
    }
    return keys | {"hardware": hardware, "sync": own}


def _async_resampler(rng: Random) -> Keys:
    keys = _datapath(rng)
    keys["formats"]["output"] = "s" + keys["formats"]["output"][1:]
    keys["hardware"] |= {"interface": "axis", "tlast": False}
    keys["hardware"].pop("pipeline", None)
    rates: list[float] = [rng.randint(3, 16), rng.randint(3, 16)]
    if _chance(rng, 0.6):
        rates = [*rng.choice(_RATES[:-1])]
    rng.shuffle(rates)
    least = 3 * math.floor(1.1 * rates[0] / rates[1] + 1) + 1  # clocks for each output
    own: Keys = {
        "input_clock": rates[0] * rng.choice([1, 2, 3.25, 8, 8, 16, 40]),
        "output_clock": rates[1] * (least + rng.choice([0, 0.5, 1, 4, 9, 12.75])),
        "max_ppm": rng.choice([100, 1000, 1000, 5000, 20000]),
        "burst": rng.choice([1, 1, 1, 2, 3, 6]),
        "fade": rng.choice([2, 4, 4, 16, 64]),
        "synchroniser_stages": rng.choice([2, 2, 3, 4]),
    }
    if _chance(rng, 0.5):
        own["bandwidth_hz"] = min(rates) / rng.choice([500, 2000, 10000])
    resampler = {"input_rate": rates[0], "output_rate": rates[1]}
    resampler["step_bits"] = rng.choice([12, 16, 24, 32])
    return keys | {"resampler": resampler, "tracking": own}


CORES: dict[str, Callable[[Random], Keys]] = {
    "interpolator": _interpolator,
    "delay": _delay,
    "resampler": _resampler,
    "symbol_sync": _symbol_sync,
    "async_resampler": _async_resampler,
}
# Drawn unless a group names its cores. The core on two clocks has other cases, and longer ones.
USUAL_CORES = [name for name, draw in CORES.items() if draw is not _async_resampler]


def candidates(core: str, seed: int, index: int) -> Iterator[Keys]:
    """Yield configurations without end. The first that is legal is the one drawn."""
    rng, later = Random(f"{core} {seed} {index}"), Random(f"later {core} {seed} {index}")
    stages, sparse = (Random(f"{part} {core} {seed} {index}") for part in ("stages", "sparse"))
    while True:
        if _rough_size(keys := CORES[core](rng)) <= _LARGEST:
            keys = _with_half_bands(_later_keys(keys, later), stages)
            yield {"core": core, **_with_sparse_kernel(keys, sparse)}
