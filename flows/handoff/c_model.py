"""The bit-true C99 model: the stored netlist, inside the core's own control.

A core's control is `templates/control/CORE.c.j2`, with the macros `state` and `step`, and `reset`
where its state does not start as zeros.
"""

import re
from collections.abc import Mapping
from typing import Any

from ...models.config.resampler import Increment
from ...models.cores import core_for, core_name
from ...models.cores.layout import Layout
from ...models.design import Design
from ...models.loop.arithmetic import RESULTS
from .c_datapath import CDatapath, literal
from .rendering import macros, render

_LIMB_BITS = 32
_ENDS = "input", "output"


def _called(helpers: str, code: str) -> str:
    """Keep the helpers that `code` reaches, for compilers warn of the rest."""
    kept: list[str] = []
    for helper in reversed(helpers.strip().split("\n\n")):  # each calls only those above it
        name = re.search(r"(?m)^static \w+ (\w+)\(", helper)
        if name and re.search(rf"\b{name[1]}\(", "\n".join([code, *kept])):
            kept.insert(0, helper)
    return "\n\n".join(kept)


def model_files(design: Design, known: Mapping[str, Any]) -> dict[str, str]:
    values = {**known, "literal": literal, "increment": Increment.of, "loop_results": RESULTS}
    # The control is written for the channels of one beat. Interleaved, each has a state for it.
    is_interleaved = design.config.hardware.is_interleaved
    values["beat_state"] = f"{design.config.name}_model_{'channel' if is_interleaved else 'state'}"
    # And for one sample. Several in a beat go through it one by one.
    unit = "sample_" * (design.config.hardware.samples_per_clock > 1)
    values |= {f"sample_{end}": f"{design.config.name}_model_{unit}{end}" for end in _ENDS}
    core, layout = core_for(design.config), Layout(design.config)
    # The end of a packet can bring out one more, which has waited.
    ends = core.holds_outputs or (layout.has_keep and not core.is_one_for_one)
    values["most_beats"] = core.most_outputs + ends + (layout.has_keep and core.passes_marks_on)
    values["from_first_channel"] = layout.from_first_channel
    datapaths = [CDatapath(part) for part in design.netlist.parts]
    steering = CDatapath(design.loop.netlist) if design.loop else None
    values["half_bands"] = half_bands = [CDatapath(stage.netlist) for stage in design.half_bands]
    values["factor"] = design.whole.factor
    values["stages"] = macros("half_bands.c", values)
    widest = max(part.bits for part in (*datapaths, *half_bands, steering) if part)
    values |= {"datapaths": datapaths, "steering": steering, "limbs": -(-widest // _LIMB_BITS)}
    values["control"] = macros(f"control/{core_name(design.config)}.c", values)
    body = render("model_body.c", values)
    values |= {"body": body, "helpers": _called(render("arithmetic.c", values), body)}
    stem = f"model/{design.config.name}"
    return {
        f"{stem}_model.h": render("model.h", values),
        f"{stem}_model.c": render("model.c", values),
        f"{stem}_model_check.c": render("model_check.c", values),
        f"{stem}_dpi.c": render("dpi.c", values),
    }
