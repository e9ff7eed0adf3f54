"""The suite file, and the jobs that it stands for."""

import glob
import json
import math
import re
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ...cocotb_tests.cases import MAX_SAMPLES, case_names
from ...models.config import Config
from ...models.config.section import Section, read_toml
from ...models.cores import core_for
from ...models.errors import InputError, suggest
from ..simulate.simulators import simulator
from ..verify.long_run import MAX_LONG
from .draw import CORES, USUAL_CORES, Keys, candidates
from .job import Draw, Foreign, Task, merged

SUITE_VERSION = 1
MAX_JOBS = 100_000
_CHECK_KEYS = {"name", "check", "seeds", "time_limit"}


def _known_version(version: int) -> int:
    if version != SUITE_VERSION:
        raise InputError(f"this farrow reads suites of version {SUITE_VERSION}, not {version}")
    return version


def _known_core(name: str) -> str:
    if name not in CORES:
        raise InputError(f"{name!r} is not a core; {suggest(name, CORES)}")
    return name


def _plain_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
        raise InputError(f"{name!r:.70} names files, so use up to 64 letters, digits, _ and -")
    return name


def _each_once(items: list[Any]) -> list[Any]:
    if not items:
        raise InputError("must not be empty")
    if len(set(items)) < len(items):
        raise InputError(f"{Counter(items).most_common(1)[0][0]!r} is listed twice")
    return items


def _one_or_more(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _seed_range(value: object) -> object:
    """`"1..20"` stands for those seeds."""
    if isinstance(value, list):
        return value
    if not (ends := re.fullmatch(r"(\d{1,20}) *\.\. *(\d{1,20})", str(value).strip())):
        raise InputError(
            f'must be a list of numbers, or a range such as "1..20", not {value!r:.40}'
        )
    if int(ends[2]) - int(ends[1]) >= MAX_JOBS:
        raise InputError(f"{value} is past the limit of {MAX_JOBS:,} jobs")
    return list(range(int(ends[1]), int(ends[2]) + 1))


_NAMES = BeforeValidator(_one_or_more), AfterValidator(_each_once)
Seed = Annotated[int, Field(ge=0, lt=1 << 64)]
SimulatorName = Annotated[str, AfterValidator(lambda name: simulator(name).name)]


class Settings(Section):
    """How jobs run. At the top of the file, these hold for every group that does not set them."""

    sims: Annotated[list[SimulatorName], *_NAMES] = Field(default=["icarus", "ghdl"])
    rotate_sims: bool = False
    seeds: Annotated[list[Seed], BeforeValidator(_seed_range), AfterValidator(_each_once)] = Field(
        default=[1]
    )
    cases: Annotated[list[str], *_NAMES] | None = None
    samples: Annotated[int, Field(ge=1, le=MAX_SAMPLES)] | None = None
    long: int = Field(default=0, ge=0, le=MAX_LONG)
    time_limit: float = Field(default=600, gt=0)


class Group(Settings):
    name: Annotated[str, AfterValidator(_plain_name)]
    files: Annotated[list[str], *_NAMES] | None = None
    check: Annotated[list[str], *_NAMES] | None = None
    config: dict[str, Any] = Field(default={})
    matrix: dict[str, Any] = Field(default={})
    exclude: list[dict[str, Any]] = Field(default=[])
    random: int = Field(default=0, ge=0, le=MAX_JOBS)
    random_seed: Seed = 1
    cores: Annotated[list[Annotated[str, AfterValidator(_known_core)]], *_NAMES] = Field(
        default=USUAL_CORES
    )

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        given = self.model_fields_set
        if self.random and (clash := sorted(given & {"files", "matrix", "exclude"})):
            raise InputError(f"random does not go with {clash[0]}; give each a group of its own")
        if not self.random and (idle := sorted(given & {"random", "random_seed", "cores"})):
            raise InputError(f"{idle[0]} needs random to be 1 or more")
        return self


class _File(Settings):
    format_version: Annotated[int, AfterValidator(_known_version)] = SUITE_VERSION
    group: list[dict[str, Any]]


@dataclass(frozen=True)
class Job:
    group: str
    config_name: str  # names its saved file
    label: str  # what sets the configuration apart in its group
    task: Task


def load_suite(path: Path) -> list[Job]:
    """Return the jobs. A configuration that is listed is checked here, as far as is quick."""
    keys = read_toml(path)
    jobs: list[Job] = []
    where, names = "", set()
    try:
        if not isinstance(keys.get("group"), list) or not keys["group"]:
            raise InputError("a suite needs a [[group]] table, with two brackets, for each group")
        top = _File.from_dict(keys)
        shared = top.model_dump(include=set(Settings.model_fields), exclude_unset=True)
        for number, table in enumerate(top.group, 1):
            where = f", group {table.get('name', number)!r:.70}"
            group = Group.from_dict({"name": f"group{number}", **shared, **table})
            if group.name.lower() in names:
                raise InputError("another group has that name")
            names.add(group.name.lower())
            if group.check and (clash := sorted(table.keys() - _CHECK_KEYS)):
                raise InputError(f"check does not go with {clash[0]}; its settings go in dut.toml")
            jobs += (_check_jobs if group.check else _jobs)(
                group, path.parent, MAX_JOBS - len(jobs)
            )
    except InputError as error:
        raise InputError(f"{path}{where}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}{where}: a key is nested too deeply") from None
    return jobs


def _check_jobs(group: Group, folder: Path, room: int) -> Iterator[Job]:
    files = _matching("check", group.check, folder)
    if len(files) * len(group.seeds) > room:
        raise InputError(f"the suite is past the limit of {MAX_JOBS:,} jobs")
    for number, file in enumerate(files, 1):
        if not (folder / file).is_file():
            raise InputError(f"check: there is no file {folder / file}")
        name, rtl = f"{group.name}-{number}", Foreign(str(folder.absolute() / file), time.time_ns())
        for seed in group.seeds:
            task = Task(f"{name}.check.{seed}", rtl, "check", seed, (), None, 0, group.time_limit)
            yield Job(group.name, name, file, task)


def _jobs(group: Group, folder: Path, room: int) -> Iterator[Job]:
    files: list[str | None] = [*_matching("files", group.files, folder)] or [None]
    axes = _flat(group.matrix)
    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"matrix.{key} must be a list of values; a fixed key goes in config")
    count = group.random or len(files) * math.prod(map(len, axes.values()))
    if count * len(group.seeds) * (1 if group.rotate_sims else len(group.sims)) > room:
        raise InputError(f"the suite is past the limit of {MAX_JOBS:,} jobs")

    configs = list(_drawn(group, folder) if group.random else _listed(group, folder, files, axes))
    if not configs:
        raise InputError("exclude leaves no configuration")
    # The rotation slips after each round of the cores, so that every core meets every simulator.
    period = len(group.cores if group.random else group.sims)
    for index, (label, config) in enumerate(configs):
        name = f"{group.name}-{index + 1}"
        turn = sum(divmod(index, period)) % len(group.sims)
        for sim, seed in product(
            [group.sims[turn]] if group.rotate_sims else group.sims, group.seeds
        ):
            settings = tuple(group.cases or ()), group.samples, group.long, group.time_limit
            task = Task(f"{name}.{sim}.{seed}", config, sim, seed, *settings)
            yield Job(group.name, name, label, task)


def _matching(key: str, names: list[str] | None, folder: Path) -> list[str]:
    found = []
    for name in names or ():
        if "\0" in name:
            raise InputError(f"{key}: {name!r} is no file's name")
        is_pattern = any(sign in name for sign in "*?[") and not (folder / name).exists()
        matches = sorted(glob.glob(name, root_dir=folder)) if is_pattern else [name]
        if not matches:
            raise InputError(f"{key}: nothing matches {folder / name}")
        found += matches
    return list(dict.fromkeys(found))


def _flat(table: Mapping[str, Any], prefix: str = "") -> Keys:
    flat: Keys = {}
    for key, value in table.items():
        more = _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        if twice := flat.keys() & more.keys():
            raise InputError(f"{min(twice)} is given twice")
        flat |= more
    return flat


def _with_table_read(keys: Keys, folder: Path) -> Keys:
    """Read a file of coefficients here, for no worker can."""
    section = keys.get("filter")
    if not (isinstance(section, dict) and isinstance(section.get("coefficients"), str)):
        return keys
    own = {key: section[key] for key in ("coefficients", "layout") if key in section}
    own |= {"kernel": "custom", "coefficients": folder / section["coefficients"]}
    rows = Config.from_dict({"filter": own}).to_dict()["filter"]["coefficients"]
    return merged(keys, {"filter.coefficients": rows})


def _drawn(group: Group, folder: Path) -> Iterator[tuple[str, str | Draw]]:
    pinned = _with_table_read(merged({}, group.config), folder)
    if "core" in pinned:
        raise InputError("a random group chooses its cores with cores, not with config.core")
    known = Config._keys()
    for key in _flat(pinned):
        if key not in known and not key.startswith("formats.nodes."):
            raise InputError(f"config: unknown key {key}; {suggest(key, known)}")
    try:
        json.dumps(pinned)
    except TypeError:
        raise InputError("config: no key takes a date or a time") from None
    if group.cases:
        _check_cases(group, _cases_of_any(group.cores))
    for index in range(group.random):
        core = group.cores[index % len(group.cores)]
        draw = Draw(core, group.random_seed, index // len(group.cores), pinned)
        yield f"random {core}", draw


def _listed(
    group: Group, folder: Path, files: list[str | None], axes: Keys
) -> Iterator[tuple[str, str | Draw]]:
    rules = [_flat(rule) for rule in group.exclude]
    choices = [_flat(dict(zip(axes, row, strict=True))) for row in product(*axes.values())]
    for rule in rules:
        if not rule or not any(rule.items() <= choice.items() for choice in choices):
            raise InputError(f"exclude: {{{_spelt(rule)}}} matches no choice from the matrix")
    for file in files:
        try:
            base = Config.load(folder / file) if file else Config()
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        keys = merged(base.model_dump(mode="json", exclude_unset=True), group.config)
        for choice in choices:
            if any(rule.items() <= choice.items() for rule in rules):
                continue
            label = ", ".join(filter(None, [file, _spelt(choice)])) or _spelt(_flat(group.config))
            try:
                config = Config.from_dict(_with_table_read(merged(keys, choice), folder))
                core_for(config)
                _check_cases(group, case_names(config))
            except InputError as error:
                raise InputError(f"with {label}: {error}" if label else str(error)) from None
            yield label or "the default core", config.to_toml()


def _cases_of_any(cores: list[str]) -> list[str]:
    known: set[str] = set()
    for core in cores:
        for keys in islice(candidates(core, 0, 0), 50):  # enough to meet every form of the core
            with suppress(InputError):
                known.update(case_names(Config.from_dict(keys)))
    return sorted(known)


def _check_cases(group: Group, known: list[str]) -> None:
    for name in group.cases or ():
        if name not in known:
            raise InputError(f"{name!r} is not a case for this core; {suggest(name, known)}")


def _spelt(keys: Keys) -> str:
    return ", ".join(f"{key}={json.dumps(value, default=str):.60}" for key, value in keys.items())
