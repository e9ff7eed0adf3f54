"""A fault's vectors: a CSV file with a column for each port and a row for each clock."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....cocotb_tests.bench.dut import Violation
from ....cocotb_tests.bench.plan import Traffic
from ....models.errors import InputError
from ....models.text.opening import open_text
from ..dut.harness import LEAD, Harness, Run, around
from ..dut.session import Clock, Died
from .trials import Trial

MAX_CLOCKS = 1 << 20


def record(harness: Harness, trial: Trial, clock: int | None, vectors: Path) -> None:
    """Play the trial from power-up, and write its clocks up to the fault, and its waves."""
    trace: list[Clock] = []
    if harness.known.in_ready and trial.runs[-1].is_paced:
        harness = harness.having(spacing=1)
    with harness.session.recording(vectors.with_suffix(".vcd")):
        try:
            for run in trial.runs:
                seen = harness.play(run)
                end = len(seen.trace)
                if run is trial.runs[-1] and seen.taken_at:
                    end = max(clock or max(seen.left_at, default=0), *seen.taken_at[: seen.own]) + 1
                trace += seen.trace[:end]
        except Died as died:
            trace += died.trace
    known = harness.known
    numbers = (
        (harness.samples, known.input_format),
        (harness.mus, known.mu_format),
        (harness.outputs, known.output_format),
    )
    signed = {
        f.port.name
        for fields, form in numbers
        for f in fields
        if form and form.signed and f.bits == f.port.bits
    }
    ports = sorted(
        (p for p in harness.ports.values() if p.name != known.clock), key=lambda p: not p.is_input
    )
    with vectors.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(port.name for port in ports)
        for words in trace:
            row = []
            for port in ports:
                word = words[port.name]
                if isinstance(word, str):
                    row.append("x")
                else:
                    row.append(str(around(word, 0, port.bits) if port.name in signed else word))
            writer.writerow(row)


def read_rows(path: Path) -> list[dict[str, str]]:
    with open_text(path) as file:
        lines = [
            line
            for _, line in zip(range(MAX_CLOCKS + 2), file, strict=False)
            if line.strip(" ,;\t\r\n")
        ]
    if not 1 < len(lines) <= MAX_CLOCKS + 1:
        raise InputError(f"{path} must have a header and 1 to {MAX_CLOCKS} clocks")
    try:
        header, *rows = csv.reader(
            lines, delimiter=max(",;\t", key=lines[0].count), skipinitialspace=True
        )
    except csv.Error as error:
        raise InputError(f"{path} is not CSV: {error}") from None
    return [dict(zip(map(str.strip, header), map(str.strip, row), strict=False)) for row in rows]


def replayed(harness: Harness, rows: list[dict[str, str]], path: Path) -> Trial:
    """Return the trial that a file of `record` holds."""
    known, dut, width, slots = harness.known, harness.dut, harness.width, range(harness.width)

    def word(number: int, port: str | None) -> int:
        text = rows[number].get(port) if port else "1"
        if text is None:
            raise InputError(f"{path} has no {port} in clock {number + 1}")
        try:
            return int(text) if port != known.in_ready or text != "x" else 0
        except ValueError:
            raise InputError(
                f"{path}: {port} is {text!r:.40} in clock {number + 1}, not a whole number"
            ) from None

    def filling(number: int) -> tuple[int, bool]:
        ports = harness.packets[0]
        words = {field.port.name: word(number, field.port.name) for field in ports}
        try:
            return harness.filling(ports, words) if ports else (width, False)
        except Violation as violation:
            raise InputError(f"{path}: {violation} in clock {number + 1}") from None

    spells: list[list[int]] = [[]]
    for number in range(len(rows)):
        if dut.reset and word(number, dut.reset) == dut.reset_level:
            spells.append([])
        else:
            spells[-1].append(number)
    runs = []
    for spell in (spell[LEAD:] for spell in spells if len(spell) > LEAD):
        offer, accept, enable, ready = (
            tuple(bool(word(n, port)) for n in spell)
            for port in (dut.input.valid, dut.output.ready, dut.enable, dut.input.ready)
        )
        taken = [n for n, *flags in zip(spell, offer, enable, ready, strict=True) if all(flags)]
        taken += spell[-1:] * (offer[-1] and spell[-1] not in taken)
        taken += taken[-1:] * (-len(taken) % harness.turn)
        if not taken:
            continue
        form = known.input_format
        assert form
        codes = [
            [field.take(word(n, field.port.name))[0] for field in harness.samples] for n in taken
        ]
        controls = [harness.mus[slot * len(harness.mus) // width] for slot in slots if harness.mus]
        firsts = taken[:: harness.turn]
        mus = [field.take(word(n, field.port.name))[0] for n in firsts for field in controls]
        run = harness.run(harness.by_sample(np.array(codes, object)), mus or 0)
        fillings = [filling(n) for n in firsts]
        used = np.array([slot < size for size, _ in fillings for slot in slots])
        marks = np.array([last and slot == size - 1 for size, last in fillings for slot in slots])
        run = replace(run, codes=run.codes[used], mu=run.mu[used])
        codes_read = around(run.codes, 0, form.word) if form.signed else run.codes & form.max_code
        mu = around(run.mu, 0, harness.mus[0].bits) if known.mu_centred else run.mu
        # What follows the last sample is no pause, and nor is the rest that a slow module needs.
        offer = offer[: taken[-1] - spell[0] + 1]
        gaps = np.diff([spell[0] - dut.spacing, *taken])
        offer = (True,) if not known.in_ready and all(gaps == dut.spacing) else offer
        traffic = Traffic(offer, accept, enable=enable)
        runs.append(Run(codes_read, mu, traffic, len(spell), marks[used] if marks.any() else None))
    if not runs:
        raise InputError(f"{path} holds no sample")
    return Trial((*runs[:-1], replace(runs[-1], clocks=None)))
