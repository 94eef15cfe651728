"""Problems as a config defines them: by formulas, or by naming a Python file."""

import hashlib
import sys
import traceback
import types
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any

from nfsolve.errors import InputError, under
from nfsolve.identity import content, digest
from nfsolve.model.builtin import BUILTIN, builtin
from nfsolve.model.data.files import split_source
from nfsolve.model.problem import KEYS, Problem
from nfsolve.text import fold, keyed, show

#: The values of the swept parameters that a problem has.
Variant = tuple[tuple[str, float], ...]


def _beside(folder: Path, name: str) -> Path:
    path = folder / Path(name).expanduser()
    if "\\" in name and not path.exists():
        return folder / PureWindowsPath(name).as_posix()
    return path


def _data_beside(folder: Path, source: Any) -> Any:
    if not isinstance(source, str):
        return source
    file, part = split_source(source, folder)
    if part is None:
        return str(_beside(folder, file))
    return f"{_beside(folder, file)}:{part}"


def anchor(keys: Any, folder: Path) -> Any:
    """A problem's keys, with the files that they name made absolute."""
    if not isinstance(keys, Mapping):
        return keys
    result = dict(keys)
    for key, value in keys.items():
        if fold(key) == "python" and isinstance(value, str) and ":" in value:
            file, _, name = value.rpartition(":")
            result[key] = f"{_beside(folder, file.strip())}:{name.strip()}"
        elif fold(key) == "mesh" and isinstance(value, str):
            result[key] = str(_beside(folder, value))
        elif fold(key) == "domain":
            result[key] = anchor(value, folder)
        elif fold(key) == "data" and isinstance(value, Mapping):
            result[key] = {name: _data_beside(folder, source) for name, source in value.items()}
    return result


def _execute(path: Path, source: bytes) -> types.ModuleType:
    module = types.ModuleType(f"nfsolve_model_{digest(str(path))}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(path.parent))
    setting = sys.dont_write_bytecode
    sys.dont_write_bytecode = True  # a cached module could outlive an edit made in the same second
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        place = str(path)
        for frame in traceback.extract_tb(error.__traceback__):
            if frame.filename == str(path):
                place = f"{path}, line {frame.lineno}"
        raise InputError(f"{place} raised {type(error).__name__}: {error}") from None
    finally:
        sys.path.remove(str(path.parent))
        sys.dont_write_bytecode = setting
    return module


def _unload_neighbours(modules: set[str], folder: Path) -> list[bytes]:
    """The sources of those modules that lie in the folder. The next problem that imports one will count it too."""
    sources = []
    for name in sorted(modules):
        origin = Path(getattr(sys.modules[name], "__file__", None) or "/")
        package = name.partition(".")[0]
        if package != "nfsolve" and (
            origin == folder / f"{package}.py" or folder / package in origin.parents
        ):
            sources.append(origin.read_bytes())
            del sys.modules[name]
    return sources


def _load_python(target: Any) -> tuple[Problem, list[str]]:
    """Run the file. Return its problem, and digests of it and of the modules beside it that it imported."""
    if not isinstance(target, str) or ":" not in target:
        raise InputError(f"expected a file and a name, such as model.py:problem, not {show(target)}.")
    file, _, name = target.rpartition(":")
    path = Path(file).resolve()
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}. The path is relative to the config."
        ) from None
    before = set(sys.modules)
    module = _execute(path, source)
    problem = getattr(module, name, None)
    if not isinstance(problem, Problem):
        found = [key for key, value in vars(module).items() if isinstance(value, Problem)]
        raise InputError(
            f"{path.name} has no nfsolve.Problem named {show(name)}. It has: {', '.join(found) or 'none'}."
        )
    sources = [source, *_unload_neighbours(set(sys.modules) - before, path.parent)]
    return problem, [name, *(hashlib.sha256(text).hexdigest() for text in sources)]


@dataclass(eq=False)
class Definition:
    """A named problem of a config.

    Attributes:
        name: Its name there.
        keys: Its entry there; None for a built-in problem.
        problem: The problem, with its parameters as that entry gives them.
        code: With `python`, the name of the problem in that file and the digests of the sources that made it.
    """

    name: str
    keys: dict[str, Any] | None
    problem: Problem
    code: list[str] = field(default_factory=list)
    _variants: dict[Variant, tuple[Problem, str]] = field(default_factory=dict)
    _observables: dict[Variant, dict[str, str]] = field(default_factory=dict)

    @staticmethod
    def read(name: str, keys: Any) -> "Definition":
        if keys is None and name in BUILTIN:
            return Definition(name, None, builtin(name))
        given = keyed(keys, (*KEYS, "python"))
        if empty := [key for key, value in given.items() if value is None]:
            raise InputError("the key has no value. Give one, or remove the key.", (empty[0],))
        if "python" not in given:
            return Definition(name, given, Problem(name=name, **given))
        with under("python"):
            problem, code = _load_python(given["python"])
        changes = {key: value for key, value in given.items() if key != "python"}
        return Definition(name, given, problem.replace(name=name, **changes), code)

    def variant(self, values: Variant) -> tuple[Problem, str]:
        """The problem with some parameters changed, and a digest of all that determines it."""
        if values not in self._variants:
            problem = self.problem
            if values:
                problem = problem.replace(parameters=dict(values))
            self._variants[values] = problem, digest([content(problem), self.code])
        return self._variants[values]

    def observables(self, values: Variant) -> dict[str, str]:
        """A digest of each observable of that problem, by its name. They are no part of the problem's own."""
        if values not in self._observables:
            found = self.variant(values)[0].observables
            self._observables[values] = {name: digest(content(entry)) for name, entry in found.items()}
        return self._observables[values]
