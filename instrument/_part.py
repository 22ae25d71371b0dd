"""The base of every configurable part of a bench."""

import difflib
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from phaseless.datasets import InputError


class Part(BaseModel):
    """Frozen parameters, validated once, with errors of one line."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **parameters: Any) -> None:
        try:
            super().__init__(**parameters)
        except ValidationError as error:
            raise InputError(self._explain(error.errors()[0])) from None

    @classmethod
    def _explain(cls, problem: Any) -> str:
        key = ".".join(map(str, problem["loc"]))
        if problem["type"] == "extra_forbidden":
            close = difflib.get_close_matches(key.lower(), cls.model_fields, n=1)
            remedy = (
                f"did you mean {close[0]!r}?" if close else f"use {', '.join(cls.model_fields)}"
            )
            return f"unknown key {key!r}; {remedy}"
        if problem["type"] == "value_error":
            cause = str(problem["ctx"]["error"])
            return f"[{key}] {cause}" if key else cause
        return f"{key} is {problem['input']!r}; {problem['msg'].replace('Input', 'it', 1)}"
