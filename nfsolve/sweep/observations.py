"""Observables and saved fields in the store. Each observable of a solve has a record of its own."""

import base64
from typing import Any

import numpy as np

from nfsolve.arrays import Array
from nfsolve.observe.base import Observed
from nfsolve.sweep.store import Record

_PLAIN = ("values", "drift", "scale")


def _packed(array: Array) -> str:
    """A course is only drawn, and in full it would outweigh all the rest."""
    largest = np.finfo(np.float32).max
    return base64.b64encode(array.clip(-largest, largest).astype("<f4").tobytes()).decode()


def _unpacked(text: str) -> Array:
    return np.frombuffer(base64.b64decode(text), "<f4")


def as_record(observed: Observed) -> Record:
    plain = {name: getattr(observed, name).tolist() for name in (*_PLAIN, "reasons")}
    return plain | {"times": _packed(observed.times), "course": _packed(observed.course), "status": "ok"}


def from_record(record: Record) -> Observed:
    arrays: dict[str, Any] = {name: np.array(record[name]) for name in _PLAIN}
    course = _unpacked(record["course"]).reshape(-1, *arrays["values"].shape)
    return Observed(
        **arrays, reasons=np.array(record["reasons"], object), times=_unpacked(record["times"]), course=course
    )
