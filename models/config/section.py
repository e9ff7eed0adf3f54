"""Reading TOML into strict, immutable sections, with one clear line for each mistake."""

import copy
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from ..errors import InputError, suggest
from ..text.opening import open_text

MAX_FILE_CHARACTERS = 1 << 20


class Section(BaseModel):
    """A table of keys. It refuses unknown keys and values of the wrong type."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, validate_default=True
    )

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate(dict(data))
        except ValidationError as error:
            raise InputError(cls._explain(error.errors()[0])) from None

    def to_dict(self) -> dict[str, Any]:
        """Return every key as plain data, which `from_dict` reads back."""
        return self.model_dump(mode="json")

    @classmethod
    def _keys(cls) -> list[str]:
        keys = []
        for name, field in cls.model_fields.items():
            keys.append(name)
            for kind in (field.annotation, *get_args(field.annotation)):
                if isinstance(kind, type) and issubclass(kind, Section):
                    keys += [f"{name}.{key}" for key in kind._keys()]
        return keys

    @classmethod
    def _explain(cls, problem: Mapping[str, Any]) -> str:
        key = ".".join(map(str, problem["loc"]))
        key = key if key.isprintable() else repr(key)
        if problem["type"] == "extra_forbidden":
            keys = cls._keys()
            misplaced = [k for k in keys if k.rpartition(".")[2] == problem["loc"][-1]]
            hint = f"did you mean {misplaced[0]}?" if misplaced else suggest(key, keys)
            return f"unknown key {key}; {hint}"
        if problem["type"] == "value_error":
            return f"{key}: {problem['ctx']['error']}".removeprefix(": ")
        wanted = "must be a table" if problem["type"] == "model_type" else problem["msg"]
        return f"{key}: {wanted.replace('Input should', 'must')}, not {problem['input']!r:.60}"


def read_toml(path: Path) -> dict[str, Any]:
    with open_text(path) as file:
        text = file.read(MAX_FILE_CHARACTERS + 1)
    if len(text) > MAX_FILE_CHARACTERS:
        raise InputError(f"{path} is past the limit of {MAX_FILE_CHARACTERS} characters")
    try:
        # Text copied from a web page brings no-break spaces.
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def parse_value(text: str) -> Any:
    """Read a value as TOML, or else as a bare string."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def override(data: Mapping[str, Any], assignments: Iterable[str]) -> dict[str, Any]:
    """Return `data` with each `section.key=value` applied."""
    result = copy.deepcopy(dict(data))
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        *sections, last = key.strip().split(".")
        if not equals or not last:
            raise InputError(f"{assignment!r} is not of the form section.key=value")
        table = result
        for section in sections:
            table = table.setdefault(section, {})
            if not isinstance(table, dict):
                raise InputError(f"{assignment!r}: {section} is not a table")
        table[last] = parse_value(text)
    return result
