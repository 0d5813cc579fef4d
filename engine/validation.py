"""Pydantic's errors, reworded for the person who wrote the file."""

from collections.abc import Iterator
from difflib import get_close_matches

from pydantic import BaseModel, ValidationError


def causes(error: ValidationError, model: type[BaseModel] | None = None) -> Iterator[tuple[str, str]]:
    """The dotted field and the cause of each error. With `model`, a misspelt field gets a suggestion."""
    known = [field.alias or name for name, field in model.model_fields.items()] if model else []
    for item in error.errors(include_url=False):
        field = ".".join(str(part) for part in item["loc"])
        if item["type"] == "extra_forbidden":
            near = get_close_matches(field, known, n=1)
            yield field, f"unknown field; did you mean {near[0]}?" if near else "unknown field"
        elif item["type"] == "missing":
            yield field, "is missing"
        elif item["type"] == "value_error":
            yield field, item["msg"].removeprefix("Value error, ")
        else:
            cause = item["msg"].removeprefix("Input ")
            yield field, cause[:1].lower() + cause[1:]


def first_cause(error: ValueError) -> str:
    """One line for a log."""
    if isinstance(error, ValidationError):
        return ": ".join(filter(None, next(causes(error))))[:300]
    return str(error)[:300]
