"""Digests of content. A stored result is named by all that determines it, so it cannot go stale."""

import hashlib
import json
from typing import Any


def digest(data: Any) -> str:
    """128 bits of the SHA-256 of plain data."""
    return hashlib.sha256(json.dumps(data, default=repr).encode()).hexdigest()[:32]
