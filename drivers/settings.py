"""TOML files checked against a model, with errors that name the file, the key and the cause."""

import difflib
import os
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    SecretStr,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from drivers.errors import InputError
from drivers.files.text import read_text


class Settings(BaseModel):
    """A table of a TOML file. An unknown key is an error that suggests the nearest one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in table:
                if key not in known:
                    raise ValueError(f"unknown key {key!r}; {suggest(str(key), known)}")
        return table


def suggest(word: str, known: list[str]) -> str:
    nearest = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    return f"did you mean {nearest[0]!r}?" if nearest else f"the choices are {', '.join(sorted(known))}"


def _from_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / os.path.expanduser(path)


LocalPath = Annotated[Path, AfterValidator(_from_file)]
"""A path that, when relative, counts from the file that names it."""

Model = TypeVar("Model", bound=BaseModel)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(_plain_spaces(read_text(path)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from error


def load_toml(path: Path, model: type[Model]) -> Model:
    try:
        return model.model_validate(read_toml(path), context={"folder": path.resolve().parent})
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error)}") from error


def _plain_spaces(text: str) -> str:
    """Text copied from a web page has no-break spaces, which TOML refuses outside strings."""
    return re.sub(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|[\u00a0\u202f]""", lambda match: match[1] or " ", text)


def describe(error: ValidationError) -> str:
    """The first few faults as `place: cause`. Values are left out, since they may be secrets."""
    faults = []
    for fault in error.errors(include_url=False)[:5]:
        # A tagged union's member shows as <tag>; it is not a place in the user's file.
        place = ".".join(str(part) for part in fault["loc"] if not str(part).startswith("<"))
        cause = "is missing" if fault["type"] == "missing" else fault["msg"].removeprefix("Value error, ")
        faults.append(f"{place}: {cause}" if place else cause)
    return "; ".join(faults)


def read_secret(file: Path | None, variable: str | None) -> SecretStr | None:
    """A secret comes from a file or the environment, never from the settings themselves."""
    if file is not None:
        secret = read_text(file).strip()
        if not secret:
            raise InputError(f"{file}: is empty, and should hold a secret")
        return SecretStr(secret)
    if variable is not None:
        if not os.environ.get(variable):
            raise InputError(f"the environment variable {variable} is not set")
        return SecretStr(os.environ[variable])
    return None
