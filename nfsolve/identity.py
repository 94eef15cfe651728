"""Digests of content. A stored result is named by all that determines it, so it cannot go stale."""

import hashlib
import json
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np


def digest(data: Any) -> str:
    """128 bits of the SHA-256 of plain data."""
    return hashlib.sha256(json.dumps(data, default=repr).encode()).hexdigest()[:32]


def content(value: Any) -> Any:
    """Plain data that differs between any two objects that could behave differently.

    Every attribute counts, unless the object's class lists it among its `LABELS`. So a new attribute that
    nobody thought of here can cost a second solve, but never a wrong result. An object may also
    state its content itself, in a method `identity`.
    """
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return [[content(key), content(item)] for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [content(item) for item in value]
    if hasattr(value, "identity"):
        return value.identity()
    kind = type(value)
    return {
        name: content(attribute)
        for name, attribute in sorted(vars(value).items())
        if name not in getattr(kind, "LABELS", ())
        and not isinstance(getattr(kind, name, None), cached_property)
    }
