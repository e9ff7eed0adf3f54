"""Vectors moved in bulk through files, for benches that only stream and check nothing.

Each line is one word in hexadecimal: the controls above `s_axis_tdata` in the input file, and
`m_axis_tdata` in the output file. An unknown handshake signal puts a line of words there instead.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..models.config import MAX_LATENCY, Config
from ..models.cores import core_for
from ..models.errors import CheckError
from ..models.formats import Format
from ..models.ports import reset_port
from .driver import PERIOD_NS, Pins, Waits

Codes = NDArray[np.int64]

INPUT_FILE = "input.hex"
OUTPUT_FILE = "output.hex"
# Clocks that a bench runs on after its last input, or waits for s_axis_tready.
DRAIN_CLOCKS = MAX_LATENCY + 16
_LINES_AT_ONCE = 16384


def input_fields(config: Config) -> dict[str, tuple[int, int]]:
    """Return the lowest bit and the width of each port in a line of the input file."""
    low = config.hardware.lanes * config.formats.input.padded_word
    fields = {"s_axis_tdata": (0, low)}
    for name, form in core_for(config).controls.items():
        fields[f"s_axis_{name}"] = low, form.word
        low += form.padded_word
    return fields


def input_bits(config: Config) -> int:
    return -(-max(map(sum, input_fields(config).values())) // 8) * 8


def output_line_length(config: Config) -> int:
    return config.hardware.lanes * config.formats.output.padded_word // 4 + 1


def _bytes(codes: Codes, sample: Format) -> NDArray[np.uint8]:
    """Return each row as a word's bytes, most significant first, so with its last lane first."""
    every = np.ascontiguousarray(codes[:, ::-1], ">i8").view(np.uint8).reshape(*codes.shape, 8)
    return every[:, :, 8 - sample.padded_word // 8 :].reshape(len(codes), -1)


def encode(config: Config, codes: Codes, control: Codes | None) -> str:
    if not len(codes):
        return ""
    words = _bytes(codes, config.formats.input)
    if control is not None:
        columns = control.reshape(len(codes), -1).T
        for form, column in zip(core_for(config).controls.values(), columns, strict=False):
            words = np.hstack([_bytes(column[:, None], form), words])
    return words.tobytes().hex("\n", words.shape[1]) + "\n"


def _decode(config: Config, lines: list[str]) -> Codes:
    sample, lanes = config.formats.output, config.hardware.lanes
    size = sample.padded_word // 8
    digits = np.frombuffer(bytes.fromhex("".join(lines)), np.uint8).reshape(len(lines), lanes, size)
    codes: Codes = digits[:, ::-1].astype(np.int64) @ (256 ** np.arange(size)[::-1])
    if sample.signed:
        codes -= codes >> sample.padded_word - 1 << sample.padded_word
    if codes.min() < sample.min_code or codes.max() > sample.max_code:
        raise ValueError("the padding is no extension of the sample")
    return codes


def read_outputs(config: Config, path: Path) -> Iterator[Codes]:
    """Yield the output file's codes in chunks. Raises CheckError at a line that is no sample."""
    done = 0
    with path.open() as file:
        while lines := file.readlines(_LINES_AT_ONCE * output_line_length(config)):
            try:
                codes = _decode(config, lines)
            except ValueError:
                index = next(i for i, line in enumerate(lines) if not _is_sample(config, line))
                raise CheckError(
                    f"output {done + index} is not a known {config.formats.output} sample: "
                    + lines[index].strip()
                ) from None
            done += len(codes)
            yield codes


def _is_sample(config: Config, line: str) -> bool:
    try:
        _decode(config, [line])
    except ValueError:
        return False
    return True


def stream_files(config: Config, pins: Pins) -> Waits:
    """Do from Python what the plain Verilog and VHDL benches do."""
    fields, has_ready = input_fields(config), config.hardware.interface == "axis"
    reset_level = int(config.hardware.reset == "sync_high")
    digits = output_line_length(config) - 1

    def tick() -> Waits:
        pins.write("clk", 1)
        yield PERIOD_NS // 2
        pins.write("clk", 0)

    if has_ready:
        pins.write("m_axis_tready", 1)
    pins.write(reset_port(config), reset_level)
    yield PERIOD_NS // 2
    yield from tick()
    pins.write(reset_port(config), 1 - reset_level)
    with open(INPUT_FILE) as source, open(OUTPUT_FILE, "w") as sink:
        line, idle = source.readline(), 0
        while idle < DRAIN_CLOCKS:
            pins.write("s_axis_tvalid", int(bool(line)))
            for port, (low, width) in fields.items() if line else ():
                pins.write(port, int(line, 16) >> low & (1 << width) - 1)
            yield PERIOD_NS // 2
            idle += 1
            if pins.read("m_axis_tvalid"):
                sink.write(f"{pins.read('m_axis_tdata'):0{digits}x}\n")
            if line and (not has_ready or pins.read("s_axis_tready")):
                line, idle = source.readline(), 0
            yield from tick()
