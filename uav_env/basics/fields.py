"""Validated values, and the base of every table in a file."""

from collections.abc import Mapping
from datetime import date, time
from typing import Annotated, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import ErrorDetails, ValidationError

from uav_env.basics.errors import InputError, suggest

MAX_LENGTH_M = 1e7  # Beyond this, float64 no longer resolves the scorer's micrometre well.


def _no_bool(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    return value


def _pair(value: object) -> object:
    if isinstance(value, Mapping):
        raise ValueError("a position in latitude and longitude needs a [site] with an origin")
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise ValueError("must be two numbers, [x, y] in metres")
    return tuple(value)


def printable(text: str) -> str:
    if any(ord(c) < 32 or 127 <= ord(c) < 160 for c in text):
        raise ValueError("must not contain control characters")
    return text


Number = Annotated[float, BeforeValidator(_no_bool), Field(allow_inf_nan=False)]
Count = Annotated[int, BeforeValidator(_no_bool)]
Positive = Annotated[Number, Field(gt=0, le=1e12)]
Length = Annotated[Number, Field(gt=0, le=MAX_LENGTH_M)]
Margin = Annotated[Number, Field(ge=0, le=1e5)]
Decibels = Annotated[Number, Field(ge=-300, le=300)]
MinRate = Annotated[Number, Field(ge=0, le=1e6)]
Coordinate = Annotated[Number, Field(ge=-MAX_LENGTH_M, le=MAX_LENGTH_M)]
Point = Annotated[tuple[Coordinate, Coordinate], BeforeValidator(_pair)]
Name = Annotated[str, Field(max_length=200), AfterValidator(printable)]
ANY_CASE = BeforeValidator(lambda name: str(name).strip().lower())


def one_or_more(value: object) -> object:
    items = value if isinstance(value, list | tuple) else [value]
    return [str(item) if isinstance(item, int | float) else item for item in items]


Texts = Annotated[tuple[str, ...], BeforeValidator(one_or_more)]
# TOML has dates and times of its own.
_AS_TEXT = BeforeValidator(lambda when: when.isoformat() if isinstance(when, date | time) else when)
Moment = Annotated[Number | Name | None, _AS_TEXT]


def _lower_keys(value: object) -> object:
    if not isinstance(value, Mapping):
        return value
    return {str(key).strip().lower(): each for key, each in value.items()}


_Value = TypeVar("_Value")
ByName = Annotated[dict[str, _Value], BeforeValidator(_lower_keys)]
Column = Annotated[int, Field(ge=1, strict=True)] | Name  # A file's column, by number or header.
Columns = ByName[Column]


class Table(BaseModel):
    """One table of a scenario file."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: object) -> object:
        if not isinstance(data, Mapping):
            return data
        clean = {}
        for key, value in data.items():
            name = str(key).strip().lower()
            if name not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {suggest(name, cls.model_fields)}")
            if name in clean:
                raise ValueError(f"key {name!r} is given twice, in different letter case")
            clean[name] = value
        return clean

    @classmethod
    def parse(cls, data: object, source: object, origin: object = None) -> Self:
        """Validate `data`, naming `source` and the key in any error.

        Validators get `origin` as their context. It says what the data was made from.
        """
        try:
            return cls.model_validate(data, context=origin)
        except ValidationError as error:
            raise InputError(f"{source}: {_describe(error.errors()[0])}") from None


def _describe(error: ErrorDetails) -> str:
    where = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in error["loc"])
    if error["type"] == "value_error":
        what = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        what = "is missing"
    elif error["type"] == "tuple_type":
        what = "must be a list"
        if len(error["loc"]) == 1:
            what += f". In TOML, write [[{where[1:]}]] above each entry"
    elif error["type"] == "model_type":
        what = "must be a table of keys and values"
    else:
        what = f"{error['msg'].replace('Input should', 'must')} (got {error['input']!r:.40})"
    return f"{where[1:]}: {what}" if where else what
