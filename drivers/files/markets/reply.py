"""What the parsers of JSON replies share."""

from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from drivers.errors import InputError
from drivers.settings import describe


class Reply(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


Model = TypeVar("Model", bound=Reply)


def validated(model: type[Model], reply: dict[str, Any], origin: str) -> Model:
    try:
        return model.model_validate(reply)
    except ValidationError as error:
        raise InputError(f"{origin}: {describe(error)}") from error


def lists_records_with(reply: dict[str, Any], key: str, field: str) -> bool:
    records = reply.get(key)
    return isinstance(records, list) and any(isinstance(each, dict) and field in each for each in records)
