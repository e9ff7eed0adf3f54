"""What a core costs on its target: counts of its parts, at prices fitted to synthesis.

`benchmarks/cost_fit.py` fits the prices and writes prices.json.
"""

import json
from collections import Counter, defaultdict
from functools import cache
from pathlib import Path
from typing import Any

from ...models.binding import Fold
from ...models.config import Hardware, Target
from ...models.cores import core_for
from ...models.cores.resampler.beats import Groups
from ...models.design import Design
from ...models.designer.stages import copies
from ...models.designer.timing import scheduled
from ...models.fixed.netlist import Word
from ...models.passes.cost import dsp_blocks, is_wiring
from ...models.passes.schedule import Schedule, schedule
from ...models.passes.targets import TECHNOLOGIES
from ..synth.measure import Options, synthesise
from .parallel import around_datapaths, integrator

PRICES = Path(__file__).with_name("prices.json")
AREA_ONLY = Options(timing=False, simulate=False, power=False)
_LUTS_FOR_REGISTER = 0.5
_LUTS_FOR_DSP = 150

Parts = Counter[str]
# Only a folded or an interleaved core has these, and they have a fit of their own.
SHARED_PARTS = "shared_bit", "sequencer", "stored_bit"


def unit(target: Target) -> str:
    return "µm²" if target == "asic" else "LUT equivalents"


def synthesised_cost(core: Design) -> float:
    result = synthesise(core, options=AREA_ONLY)
    if result.area is not None:
        return result.area
    luts, registers, dsp = result.luts or 0, result.registers or 0, result.dsp or 0
    return luts + _LUTS_FOR_REGISTER * registers + _LUTS_FOR_DSP * dsp


def _lowest_bits_needed(plan: Schedule) -> dict[tuple[Word, int], int]:
    """For each word and stage, find the lowest bit that matters. Synthesis removes those below."""
    needed: dict[tuple[Word, int], int] = {(plan.netlist.output, plan.latency): 0}
    for word in reversed(plan.netlist.words):
        made, lowest = plan.stages[word], word.format.word - 1
        for stage in range(plan.latency, made - 1, -1):
            if (word, stage) in needed or (word, stage + 1) in needed:
                needed[word, stage] = lowest = min(lowest, needed.get((word, stage), lowest))
        unused = lowest if is_wiring(word) or word.op in ("delay", "row") else 0
        for index, (source, shift, _) in enumerate(word.operands):
            bit = 0 if index and word.op == "row" else max(unused - shift, 0)
            needed[source, made] = min(bit, needed.get((source, made), bit))
    return needed


def _logic(word: Word, unused: int, hardware: Hardware) -> Parts:
    bits, dsp = word.format.word - unused, TECHNOLOGIES[hardware.target].dsp
    if is_wiring(word):
        return Counter()
    if word.op == "delay":
        return Counter(delay_bit=bits)
    if word.op == "integrate":
        return Counter(adder_bit=bits, carry_bit=bits, sum_bit=bits, delay_bit=bits)
    if word.op == "row":
        return Counter(select_bit=bits) if len(word.digits) > 2 else Counter(gate_bit=bits)
    if word.op == "saturate":
        return Counter(gate_bit=bits - max(word.operands[0].shift, 0))
    if word.op == "multiply":
        a, b = (operand.bits for operand in word.operands)
        return Counter(dsp=dsp_blocks(word, dsp)) if dsp else Counter(product_bit=a * b)
    # Bits below the second operand's lowest pass straight through.
    starts = [max(o.shift, 0) for o in word.operands]
    starts += [(word.constant & -word.constant).bit_length() - 1] * bool(word.constant)
    starts += [max(o.shift, 0) for o in word.operands if o.negative]
    first = sorted(starts)[1]
    widths = [operand.bits for operand in word.operands]
    carried = max(word.format.word - first, 0)
    return Counter(
        adder_bit=sum(widths) - max(widths),
        carry_bit=carried * (len(widths) > 1),
        tree_bit=carried * max(len(widths) - 2, 0),
        increment_bit=carried * (bool(word.constant) or len(widths) == 1),
        sum_bit=min(bits, carried),
        inverter=sum(o.bits for o in word.operands if o.negative),
    )


def _folded_parts(plan: Fold, hardware: Hardware) -> Parts:
    body, dsp = plan.body, TECHNOLOGIES[hardware.target].dsp
    pipelines = [body] if isinstance(body, Schedule) else [m.stages for m in body.multipliers]
    products = [w for each in pipelines if each for w in each.netlist.words if w.op == "multiply"]
    blocks = plan.copies * sum(dsp_blocks(word, dsp) for word in products) if dsp else 0
    # That estimate counts each DSP block twice over, as sharing is there to save them.
    logic = round(plan.size) - 2 * _LUTS_FOR_DSP * blocks
    logic = max(logic, 1)  # the search works in ratios, so even bare wiring must cost something
    return Counter(shared_bit=logic, dsp=blocks, sequencer=1)


def _abreast(core: Design, plan: Schedule) -> dict[Word, int]:
    """Count each word's copies in a lane: by the input up to any integrators, then by output.

    Neighbours share their history, so that is kept once.
    """
    inputs, outputs = core.config.hardware.samples_per_clock, core_for(core.config).datapaths(core)
    later: set[Word] = set()
    for word in plan.netlist.words:
        sources = [operand.word for operand in word.operands]
        if not core.netlist.integrators or any(w in later or w.op == "integrate" for w in sources):
            later.add(word)
    counts = {word: outputs if word in later else inputs for word in plan.netlist.words}
    return counts | {word: 1 for word in counts if word.op in ("delay", "integrate")}


def _groups(core: Design) -> Groups | None:
    """Return how a core makes its outputs, if it changes the rate by several samples in a clock."""
    is_parallel = core.config.hardware.samples_per_clock > 1
    return getattr(core_for(core.config), "groups", None) if is_parallel else None


def parts_by_word(core: Design) -> dict[str, Parts]:
    """Count the parts of each word, and of the registers that carry it, over all lanes.

    The units of a folded core belong to no one word, and are counted by the binding's own estimate.
    """
    plan, hardware = scheduled(core), core.config.hardware
    if isinstance(plan, Fold):
        return {"": _folded_parts(plan, hardware)}
    if core.netlist.integrators and hardware.samples_per_clock > 1:
        plan = schedule(core.netlist, hardware)  # its two pipelines, as if they were one
    abreast, groups = _abreast(core, plan), _groups(core)
    netlist, needed = plan.netlist, _lowest_bits_needed(plan)
    register = "enabled_register" if hardware.interface == "axis" else "register"
    beat = hardware.beat_lanes * hardware.samples_per_clock
    merged = {(w.operands[0].word, plan.stages[w]) for w in netlist.words if w.op == "delay"}
    found: dict[str, Parts] = defaultdict(Counter)
    for word in netlist.words:
        made = plan.stages[word]
        parts = _logic(word, needed.get((word, made), 0), hardware)
        if groups and word.op == "integrate":
            parts = integrator(word, groups, register)
        zeros = max(word.operands[0].shift, 0) if word is netlist.output else 0
        for stage in range(made + plan.absorbed.get(word, 0), plan.latency):
            if (word, stage + 1) in needed and (word, stage) not in merged:
                parts[register] += word.format.word - max(needed[word, stage + 1], zeros)
        if word is netlist.output and hardware.interface == "axis" and hardware.registered_ready:
            found[word.name]["skid_bit"] += (word.format.word - zeros) * beat
        if word.op in ("delay", "integrate"):
            parts["stored_bit"] += word.format.word * (hardware.turn - 1)
        copies = hardware.beat_lanes if word in netlist.signals else hardware.beat_controls
        copies *= abreast[word]
        found[word.name].update({part: count * copies for part, count in (+parts).items()})
    found[netlist.output.name].update({"core": 1, register: plan.latency})
    if groups:
        found[""] = around_datapaths(core, groups, register)
    return found


def count_parts(core: Design) -> Parts:
    total: Parts = Counter()
    for parts in parts_by_word(core).values():
        total.update(parts)
    for index, stage in enumerate(core.stages):
        for _ in range(copies(core.config, index) if stage is not core.farrow else 0):
            total.update(count_parts(stage))
    return total


@cache
def fit(target: Target) -> dict[str, Any]:
    """Return the target's `prices`, the `tool` that they come from, and their error."""
    return dict(json.loads(PRICES.read_text())["targets"][target])


def price(parts: Parts, target: Target) -> float:
    prices: dict[str, float] = fit(target)["prices"]
    return sum(count * prices.get(part, 0) for part, count in parts.items())


def cost(core: Design) -> float:
    return round(price(count_parts(core), core.config.hardware.target), 1)
