"""The module on the bench: samples and μ go in as bursts, and outputs are read from the trace."""

import random
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ....cocotb_tests.bench.checkers import check_held
from ....cocotb_tests.bench.dut import Dut, Side, Violation, Word
from ....cocotb_tests.bench.plan import Burst, Traffic
from ....cocotb_tests.bench.recording import Limits
from .description import Description
from .fields import Field
from .session import Clock, Session
from .sources import Port

Words = NDArray[Any]  # of Python's integers, for a port may be wider than 64 bits
Flags = NDArray[np.bool_]

# Clocks with no sample, or else with zeros, after each reset: a module may register its reset.
LEAD = 2
STEADY = Traffic()
_IDLE_WORDS = 13


@dataclass(frozen=True)
class Run:
    """One signal from reset."""

    codes: Words  # [n, lanes]
    mu: Words  # [n], as on the port
    traffic: Traffic = STEADY  # past the end of a pattern, nothing pauses
    clocks: int | None = None  # after which the next run's reset cuts it off
    marks: Flags | None = None  # tlast[n], where it makes partial beats

    def part(self, start: int, stop: int | None = None) -> Self:
        rows = slice(start, stop)
        marks = None if self.marks is None else self.marks[rows]
        return replace(self, codes=self.codes[rows], mu=self.mu[rows], marks=marks)

    @property
    def mu_moves(self) -> bool:
        return len(set(self.mu.tolist())) > 1

    def with_mu(self, mu: int) -> Self:
        return replace(self, mu=np.full(len(self.codes), mu, object))

    @property
    def is_paced(self) -> bool:
        traffic = self.traffic
        return not all((*traffic.offer, *traffic.accept, *traffic.enable))


@dataclass(frozen=True)
class Seen:
    """What crossed the ports in a run. Clocks are indices of `trace`, one for each sample."""

    run: Run  # as played: with `lead` zeros before the signal, and more after it
    lead: int
    own: int  # the samples up to the signal's end
    trace: list[Clock]
    taken_at: list[int]
    left_at: list[int]
    bits: int  # of an output
    words: Words  # [m, lanes], unsigned
    known: Flags  # [m, lanes]
    marks: Flags  # [m]: the outputs that end a packet
    violation: tuple[Violation, int] | None  # the first, with its clock
    late: Words  # the second half of the outputs that the samples gave


@dataclass(frozen=True)
class Harness:
    session: Session
    known: Description
    drain: int = 48  # the longest that the module keeps still while it has work to do, in clocks
    tail: int = 0  # the samples that push the last one's outputs out
    warm_up: int = 0  # more samples than its pipeline holds, until `tail` is known
    rate: float = 1  # the most outputs for each sample, on average
    mu_range: tuple[int, int] = (0, 0)  # the codes that are known to be allowed
    width: int = 1  # the samples of each lane in a beat, once their order is known

    @property
    def ports(self) -> dict[str, Port]:
        return self.session.compiled.ports

    @property
    def turn(self) -> int:
        """The beats that one sample of every channel takes."""
        return self.known.channels or 1

    @property
    def lanes(self) -> int:
        return len(self.samples) * self.turn // self.width

    @property
    def mu_span(self) -> int:
        """The samples in a row that share one μ."""
        mus = self.mus
        return self.width if len(set(mus[:: max(len(mus) // self.width, 1)])) == 1 else 1

    @property
    def can_stall(self) -> bool:
        return bool(self.known.out_ready and (self.known.in_ready or self.known.enable))

    def having(self, **keys: Any) -> Self:
        return replace(self, known=self.known.having(**keys))

    def filled(self, **keys: Any) -> Self:
        return replace(self, known=self.known.filled(**keys))

    def in_slots(self, width: int) -> Self:
        return replace(self.having(samples_per_clock=width), width=width)

    def _fields(self, names: Iterable[str] | None, is_input: bool) -> list[Field]:
        return [Field.parse(name, self.ports, is_input) for name in names or ()]

    @cached_property
    def samples(self) -> list[Field]:
        return self._fields(self.known.samples, True)

    @cached_property
    def mus(self) -> list[Field]:
        return self._fields(self.known.mu, True)

    @cached_property
    def outputs(self) -> list[Field]:
        return self._fields(self.known.outputs, False)

    @cached_property
    def _numbering(self) -> list[Field]:
        return self._fields(filter(None, [self.known.channel]), True)

    @cached_property
    def packets(self) -> tuple[list[Field], list[Field]]:
        """The tlast and tkeep of the input, and those of the output."""
        names = self.known.packets or []
        return self._fields(names[:2], True), self._fields(names[2:], False)

    @cached_property
    def dut(self) -> Dut:
        known, ports = self.known, self.ports
        payloads = (
            tuple(dict.fromkeys(field.port.name for field in fields))
            for fields in (
                self.samples + self.mus + self._numbering + self.packets[0],
                self.outputs + self.packets[1],
            )
        )
        source = Side(next(payloads), known.in_valid or None, known.in_ready or None)
        sink = Side(next(payloads), known.out_valid or None, known.out_ready or None)
        roles = (known.clock, known.reset, known.enable, source.valid, sink.ready, *source.payload)
        return Dut(
            {name: port.bits for name, port in ports.items()},
            source,
            sink,
            latency=self.drain + (known.spacing or 1),
            clock=known.clock or "",
            reset=known.reset or None,
            reset_level=known.reset_level or 0,
            reset_clocks=known.reset_clocks,
            enable=known.enable or None,
            ties={
                name: port.word(known.ties.get(name, 0) & (1 << port.bits) - 1)
                for name, port in ports.items()
                if port.is_input and name not in roles
            },
            spacing=known.spacing or 1,
        )

    def run(self, codes: Any, mu: Any = 0, traffic: Traffic = STEADY) -> Run:
        """Make a run. A plain list of codes, or a single μ, serves for all."""
        codes = np.array(codes, object)
        codes = np.broadcast_to(codes.reshape(len(codes), -1), (len(codes), self.lanes))
        return Run(codes, np.broadcast_to(np.array(mu, object), len(codes)), traffic)

    def noise(self, beats: int, spare_bits: int = 3) -> Run:
        """Make a run of positive samples that leave the top bits clear, with μ at 0."""
        rng = random.Random(beats)
        sizes = [max(field.bits - spare_bits, 2) for field in self.samples] * self.turn
        codes = [[rng.getrandbits(size) for size in sizes] for _ in range(beats + self.warm_up)]
        return self.run(np.array(codes, object).reshape(-1, self.lanes))

    def _beats(self, count: int, marks: Flags | None) -> list[range]:
        """Return the samples in each beat."""
        ends = [] if marks is None else (np.flatnonzero(marks) + 1).tolist()
        return [
            range(first, min(first + self.width, end))
            for start, end in pairwise([0, *ends, count])
            for first in range(start, end, self.width)
        ]

    def carried(self, mu: Words, marks: Flags | None = None) -> Words:
        """Return the μ that each sample gets. Where a beat has only one, it is its first's."""
        if self.mu_span == 1:
            return mu
        return mu[[beat.start for beat in self._beats(len(mu), marks) for _ in beat]]

    def _words(
        self, codes: Sequence[int], mus: Sequence[int], channel: int = 0, is_last: bool = False
    ) -> dict[str, int]:
        """Place one beat, which has as many samples as `mus`."""
        slots = (n * self.width // len(self.mus) for n in range(len(self.mus)))
        pairs = [
            *zip(self.samples, codes, strict=True),
            *zip(self.mus, (mus[min(slot, len(mus) - 1)] for slot in slots), strict=True),
            *((field, channel) for field in self._numbering),
        ]
        if self.known.packets:
            last, keep = self.packets[0]
            pairs += [(last, is_last), (keep, (1 << keep.bits * len(mus) // self.width) - 1)]
        words: dict[str, int] = {}
        for field, code in pairs:
            words[field.port.name] = words.get(field.port.name, 0) | field.place(int(code))
        return {name: self.ports[name].word(word) for name, word in words.items()}

    def _stray(self, noise: random.Random, count: int) -> list[int]:
        form = self.known.input_format
        return [noise.getrandbits(max(form.word - 3, 1) if form else 3) for _ in range(count)]

    def _idle(self, run: Run) -> tuple[dict[str, int], ...]:
        """In a run with pauses they carry noise, but a μ that the run holds stays as it is."""
        if not run.is_paced:
            return ({},)
        noise = random.Random(0)
        mus = [
            noise.randint(*self.mu_range) if run.mu_moves else run.mu[0] for _ in range(_IDLE_WORDS)
        ]
        return tuple(
            self._words(self._stray(noise, len(self.samples)), [mu], is_last=n % 2 == 1)
            for n, mu in enumerate(mus)
        )

    def _padded(self, run: Run, lead: int) -> Run:
        """Put zeros before the signal, and enough after it to push it out and to fill a beat."""
        marks = None if run.marks is None else np.pad(run.marks, (0, self.tail))
        last = self._beats(len(run.mu) + self.tail, marks)[-1]
        ends = lead, self.tail + (0 if marks is not None and marks[-1] else self.width - len(last))
        before, after = (np.zeros((count, self.lanes), object) for count in ends)
        marks = None if run.marks is None else np.pad(run.marks, ends)
        mu = self.carried(np.pad(run.mu, ends, "edge"), marks)
        return replace(run, codes=np.vstack([before, run.codes, after]), mu=mu, marks=marks)

    def play(self, run: Run) -> Seen:
        dut, traffic = self.dut, run.traffic
        lead = 0 if dut.input.valid else LEAD * self.width
        played, noise, beats = self._padded(run, lead), random.Random(0), []
        for rows in self._beats(len(played.mu), played.marks):
            beat = played.part(rows.start, rows.stop)
            is_last = beat.marks is not None and bool(beat.marks[-1])
            for channel, own in enumerate(np.hsplit(beat.codes, self.turn)):
                codes = own.ravel().tolist()
                if unused := len(self.samples) - len(codes):
                    codes += self._stray(noise, unused)
                beats.append(self._words(codes, beat.mu.tolist(), channel, is_last))
        outputs = int((len(beats) + 8) * self.rate)
        traffic = replace(
            traffic,
            offer=(bool(lead),) * LEAD + traffic.offer * bool(dut.input.valid),
            accept=(True,) * LEAD + traffic.accept * bool(dut.output.ready),
            enable=(True,) * LEAD + traffic.enable * bool(dut.enable),
            repeats=False,
        )
        limits = Limits(LEAD + run.clocks if run.clocks else 1 << 30, outputs)
        trace = self.session.play(dut, Burst(traffic, beats, [], [], idle=self._idle(run)), limits)
        return self.read(played, lead, lead + len(run.codes), trace)

    def read(self, run: Run, lead: int, own: int, trace: list[Clock]) -> Seen:
        dut, known = self.dut, self.known
        gate = (dut.enable or dut.input.valid) if known.output_gated else None
        taken_at, left_at, counted, violation = [], [], [], None
        waiting: Mapping[str, Word] | None = None
        for clock, words in enumerate(trace):
            if dut.in_reset(words.__getitem__):
                continue
            try:
                edge = dut.observe(words.__getitem__)
                if edge.takes and (not dut.enable or words[dut.enable]):
                    taken_at.append(clock)
                if gate and not words[gate]:
                    continue
                counted.append(clock)
                if dut.output.valid:
                    left_at += [clock] * (edge.output is not None and edge.accepted)
                    held, waiting = waiting, None if edge.accepted else edge.output
                    if held is not None:
                        check_held(dut, held, edge.output)
            except Violation as raised:
                # With no reset, a module may start unknown.
                if dut.reset or raised.kind != "unknown" or left_at:
                    violation = violation or (raised, clock)
        sizes = [len(beat) for beat in self._beats(len(run.mu), run.marks)]
        del taken_at[len(sizes) * self.turn :]
        if not dut.output.valid:
            places = np.searchsorted(counted, taken_at) + (known.output_delay or 0)
            left_at = [counted[place] for place in places if place < len(counted)]
        del left_at[len(left_at) // self.turn * self.turn :]
        fields = [[f.take(trace[clock][f.port.name]) for f in self.outputs] for clock in left_at]
        both = self.by_sample(np.array(fields, object).reshape(-1, len(self.outputs), 2))
        filled = np.ones((len(left_at) // self.turn, self.width), bool)
        marks = ~filled
        for beat, clock in enumerate(left_at if known.packets else ()):
            try:
                size, is_last = self.filling(self.packets[1], trace[clock])
                row, channel = divmod(beat, self.turn)
                if channel and (size, is_last) != (filled[row].sum(), marks[row].any()):
                    raise Violation("packet", f"channel {channel}'s differs from channel 0's")
                filled[row, size:], marks[row, size - 1] = False, is_last
            except Violation as raised:
                violation = violation or (raised, clock)
        # From here on, a turn of the channels counts as one beat, at its last.
        taken_at, left_at = (clocks[self.turn - 1 :: self.turn] for clocks in (taken_at, left_at))
        taken_at = np.repeat(taken_at, sizes[: len(taken_at)]).tolist()
        left_at, both = np.repeat(left_at, filled.sum(axis=1)).tolist(), both[filled.ravel()]
        count = min(len(left_at), int(len(taken_at) * self.rate))
        return Seen(
            run,
            lead,
            own,
            trace,
            taken_at,
            left_at,
            self.outputs[0].bits,
            both[..., 0],
            both[..., 1].astype(bool),
            marks[filled],
            violation,
            both[count // 2 : count, :, 0],
        )

    def by_sample(self, beats: Words) -> Words:
        """From [beats, fields, ...] in whole turns, to [samples, lanes, ...]."""
        lanes, rest = beats.shape[1] // self.width, beats.shape[2:]
        turns = beats.reshape(-1, self.turn, self.width, lanes, *rest).swapaxes(1, 2)
        return turns.reshape(-1, self.turn * lanes, *rest)

    def filling(self, ports: list[Field], words: Mapping[str, Word]) -> tuple[int, bool]:
        """Return a beat's count of samples, and whether it ends a packet. Raises Violation."""
        (is_last, last_known), (kept, keep_known) = (f.take(words[f.port.name]) for f in ports)
        last, keep = ports
        if not (last_known and keep_known):
            raise Violation("unknown", f"{keep if last_known else last} has unknown bits")
        size, rest = divmod(kept.bit_count() * self.width, keep.bits)
        if rest or not size or kept & kept + 1 or (size < self.width and not is_last):
            text = f"{keep} is {kept:0{keep.bits}b} while {last} is {is_last}"
            raise Violation("packet", text)
        return size, bool(is_last)

    def reread(self, seen: Seen) -> Seen:
        """Read another harness's trace as this one would."""
        return self.read(seen.run, seen.lead, seen.own, seen.trace)


def around(words: Any, centre: Any, bits: int) -> Any:
    """Return the numbers nearest to `centre` that have these lowest bits."""
    half = 1 << bits - 1
    return (words - centre + half) % (2 * half) - half + centre
