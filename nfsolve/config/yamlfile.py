"""Read a YAML file as people save it, with every value left as text.

YAML's own guesses (`1e-8` is text, `010` is 8, `no` is false, the last of two equal keys wins) are
bypassed: each key's reader decides what its text means.
"""

import codecs
import re
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from nfsolve.errors import InputError
from nfsolve.text import fold, show

MAX_BYTES = 1 << 20
MAX_VALUES = 200_000
MAX_DEPTH = 30

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPACES = str.maketrans(dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000", " ") | {"\ufeff": ""})
_QUOTED = re.compile(r"“(.*)”|‘(.*)’|„(.*)“")
_LOADER: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_UNREADABLE = "\ufffd"


class Document(NamedTuple):
    """`lines` gives the line of each key, by its folded path."""

    path: Path
    data: Any
    lines: dict[tuple[str, ...], int]

    def locate(self, keys: tuple[str, ...]) -> tuple[int, str]:
        """How many of the keys this file holds, and the place of the last that it does."""
        folded = tuple(map(fold, keys))
        for depth in range(len(keys), 0, -1):
            if folded[:depth] in self.lines:
                return depth, f"{self.path}, line {self.lines[folded[:depth]]}"
        return 0, str(self.path)


def _decode(raw: bytes) -> str:
    """Bytes of a legacy code page are marked, not guessed: harmless in a comment, refused in a value."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:200].count(0) > len(raw[:200]) / 4:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    text = raw.decode(encoding, errors="replace").translate(_SPACES).rstrip("\x1a\0")
    lines = re.split(r"\r\n|\r|\n", text)
    # YAML forbids most tabs, but they are ambiguous only as indentation that is mixed with spaces.
    indents = "".join(line[: len(line) - len(line.lstrip())] for line in lines if line.strip()[:1] not in "#")
    mixed = "\t" in indents and " " in indents
    return "\n".join(
        (line if mixed and re.match(r" *\t\s*[^\s#]", line) else line.replace("\t", "  ")) for line in lines
    )


class _Builder:
    def __init__(self, path: Path) -> None:
        self.path, self.left = path, MAX_VALUES
        self.lines: dict[tuple[str, ...], int] = {}

    def error(self, node: yaml.Node, message: str) -> InputError:
        return InputError(f"{self.path}, line {node.start_mark.line + 1}: {message}")

    def build(self, node: yaml.Node, keys: tuple[str, ...], depth: int = 0) -> Any:
        self.left -= 1
        if self.left < 0 or depth > MAX_DEPTH:
            raise self.error(
                node,
                f"with its aliases expanded, the config passes the limit of {MAX_VALUES:,} values or "
                f"{MAX_DEPTH} levels. Use fewer aliases, and ranges in place of long lists.",
            )
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise self.error(node, f"the tag {show(node.tag)} is not supported. Remove it.")
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, keys, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, keys, depth)
        if _UNREADABLE in node.value:
            raise self.error(
                node, f"{show(node.value)} has a character in an unknown encoding. Save as UTF-8."
            )
        if node.tag.endswith(":null"):
            return None
        quoted = _QUOTED.fullmatch(node.value)
        return "".join(filter(None, quoted.groups())) if quoted else node.value.strip()

    def mapping(self, node: yaml.MappingNode, keys: tuple[str, ...], depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self.error(key_node, "a key must be a plain name.")
            if key_node.tag.endswith(":merge"):
                for part in value_node.value if isinstance(value_node, yaml.SequenceNode) else [value_node]:
                    if not isinstance(part, yaml.MappingNode):
                        raise self.error(part, "<< merges mappings only.")
                    merged = self.build(part, keys, depth + 1) | merged
                continue
            key = self.build(key_node, keys, depth + 1) or key_node.value
            if key in own:
                raise self.error(
                    key_node, f"duplicate key {show(key)} in {'.'.join(keys) or 'the file'}. Keep one."
                )
            self.lines[(*keys, fold(key))] = key_node.start_mark.line + 1
            own[key] = self.build(value_node, (*keys, fold(key)), depth + 1)
        return merged | own


def _syntax_hint(error: yaml.MarkedYAMLError, line: str) -> str:
    if "\t" in line:
        return "Indent with spaces only, not tabs."
    if line.startswith("```"):
        return "Remove the ``` lines."
    if "nesting" in str(error.problem):
        return f"It is nested deeper than the limit of {MAX_DEPTH} levels."
    if "alias" in f"{error.context} {error.problem}":
        return "A value that starts with * or & needs quotes."
    return "Check the indentation, brackets and quotes here and on the line above, and put a space after each colon."


def read_yaml(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Give the path of a YAML file.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(
            f"{path} is over the limit of {MAX_BYTES >> 20} MB. Use ranges in place of long lists."
        )
    text = _decode(raw)
    try:
        nesting = 0
        for token in yaml.scan(text, _LOADER):
            name = type(token).__name__
            nesting += name.endswith(("MappingStartToken", "SequenceStartToken"))
            nesting -= name in ("BlockEndToken", "FlowMappingEndToken", "FlowSequenceEndToken")
            if nesting > MAX_DEPTH:
                raise InputError(f"{path} is nested deeper than the limit of {MAX_DEPTH} levels. Flatten it.")
        nodes = list(yaml.compose_all(text, _LOADER))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        hint = _syntax_hint(error, "".join(text.split("\n")[line - 1 : line]))
        raise InputError(f"{path}, line {line}: this is not valid YAML ({error.problem}). {hint}") from None
    except yaml.YAMLError:
        raise InputError(f"{path} holds control characters. Save it as plain text in UTF-8.") from None
    nodes = [node for node in nodes if not node.tag.endswith(":null")]
    if len(nodes) != 1:
        fault = (
            "holds several documents. Remove the '---' between them"
            if nodes
            else "is empty. Start from `nfsolve init`"
        )
        raise InputError(f"{path} {fault}.")
    builder = _Builder(path)
    return Document(path, builder.build(nodes[0], ()), builder.lines)
