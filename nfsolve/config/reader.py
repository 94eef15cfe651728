"""A whole config: problems, studies and limits, validated before any job starts."""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from nfsolve.config.problems import Definition, anchor
from nfsolve.config.studies import Study
from nfsolve.config.yamlfile import Document, read_yaml
from nfsolve.errors import InputError, under
from nfsolve.formulas.parser import constant, count
from nfsolve.model.builtin import BUILTIN
from nfsolve.text import fold, keyed, show
from nfsolve.version import FORMAT_VERSION

KEYS = ("problems", "studies", "limits", "format_version")
#: A study names a folder in results/, beside these files.
_TAKEN = ("report.html", "readme.md", "convergence.png", "convergence.pdf")


class Limits(NamedTuple):
    """The time and memory of one run, and the number of runs in a sweep."""

    seconds: float = 3600.0
    memory_gb: float = 16.0
    runs: float = 2_000_000


@dataclass(eq=False)
class Config:
    """A config that has been read and checked.

    Attributes:
        problems: Those that it defines, by name.
        studies: Its studies, by name.
        limits: Those on each run and on the sweep.
        documents: The YAML files that it came from, in which a mistake is located.
    """

    problems: dict[str, Definition] = field(default_factory=dict)
    studies: dict[str, Study] = field(default_factory=dict)
    limits: Limits = field(default_factory=Limits)
    documents: Sequence[Document] = ()

    @contextmanager
    def located(self) -> Iterator[None]:
        """Put the file and line in front of any InputError raised inside."""
        try:
            yield
        except InputError as error:
            places = [document.locate(error.path) for document in reversed(self.documents)]
            _, place = max(places, key=lambda found: found[0], default=(0, "config"))
            raise InputError(f"{place}: {error}") from None


def _names(given: Any, what: str, taken: Sequence[str]) -> dict[str, Any]:
    """Entries by name. Two names may not differ only in what comparisons and file systems ignore."""
    if not isinstance(given, Mapping):
        raise InputError(f"expected each {what} under its own name, not {show(given)}. See `nfsolve init`.")
    entries = {}
    seen = {fold(name): name for name in taken}
    for key, value in given.items():
        name = unicodedata.normalize("NFC", str(key))
        with under(name):
            if not name.strip() or not name.isprintable() or len(name.encode()) > 200:
                raise InputError(f"a {what}'s name is one line of at most 200 bytes. Choose another.")
            if fold(name) in seen:
                raise InputError(f"the name is already taken by {show(seen[fold(name)])}. Choose another.")
        seen[fold(name)] = name
        entries[name] = value
    return entries


def _read_limits(given: Any) -> Limits:
    values = {}
    for key, value in keyed(given, Limits._fields).items():
        with under(key):
            values[key] = constant(value)
            if not 0 < values[key] <= 1e9:
                raise InputError(f"expected a positive number up to 1e9, not {show(value)}.")
    return Limits(**values)


def _check_folder_name(name: str) -> None:
    if name.startswith(".") or name != name.strip() or any(sign in name for sign in "/\\{}<>"):
        raise InputError(
            "a study's name is that of its folder in results/: it cannot start with a dot, "
            "or hold / \\ { } < >. Choose another."
        )


def _fill(config: Config, data: Any) -> None:
    given = {key: value for key, value in keyed(data, KEYS).items() if value is not None}
    with under("format_version"):
        if count(given.get("format_version", FORMAT_VERSION)) > FORMAT_VERSION:
            raise InputError(f"this nfsolve reads formats up to {FORMAT_VERSION}. Upgrade it.")
    with under("limits"):
        config.limits = _read_limits(given.get("limits", {}))
    with under("problems"):
        for name, keys in _names(given.get("problems", {}), "problem", list(BUILTIN)).items():
            with under(name):
                config.problems[name] = Definition.read(name, keys)
    # A built-in problem is made only if a study names it.
    problems: dict[str, Any] = {name: cache(partial(Definition.read, name, None)) for name in BUILTIN}
    problems |= {name: partial(config.problems.get, name) for name in config.problems}
    with under("studies"):
        for name, keys in _names(given.get("studies", {}), "study", _TAKEN).items():
            with under(name):
                _check_folder_name(name)
                config.studies[name] = Study.read(name, keys, problems)
        if (runs := sum(study.size for study in config.studies.values())) > config.limits.runs:
            raise InputError(
                f"they make {runs:,} runs, and the limit is {config.limits.runs:,.0f}. "
                "Sweep fewer values, or raise `runs` under `limits`."
            )


def _anchored(data: Any, folder: Path) -> Any:
    if not isinstance(data, Mapping):
        return data
    result = dict(data)
    for key, value in data.items():
        if fold(key) == "problems" and isinstance(value, Mapping):
            result[key] = {name: anchor(keys, folder) for name, keys in value.items()}
    return result


def _merged(base: Any, update: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(update, Mapping)):
        return update
    return {**base, **{key: _merged(base.get(key), value) for key, value in update.items()}}


def read_config(paths: Sequence[Path] = (), extra: Mapping[str, Any] | None = None) -> Config:
    """The files merged in order, and then `extra`. Files that a config names are relative to it."""
    config = Config(documents=[read_yaml(path) for path in paths])
    data: Any = {}
    for document in config.documents:
        data = _merged(data, _anchored(document.data, document.path.absolute().parent))
    if extra:
        data = _merged(data, _anchored(extra, Path.cwd()))
    with config.located():
        _fill(config, data)
    return config
