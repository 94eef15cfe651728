"""Read a YAML file as people save it, with every value left as text.

YAML's own guesses (`1e-8` is text, `010` is 8, `no` is false, the last of two equal keys wins) are
bypassed: each key's reader decides what its text means.
"""

import re
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from nfsolve.errors import InputError
from nfsolve.text import encoding_of, fold, show

# Far above any real config, and low enough that aliases of aliases cannot exhaust the memory or the stack.
MAX_BYTES = 1 << 20
MAX_VALUES = 200_000
MAX_DEPTH = 30

_SPACES = str.maketrans(dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000", " ") | {"\ufeff": ""})
_QUOTED = re.compile(r"“.*”|‘.*’|„.*“")
_LOADER: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_UNREADABLE = "\ufffd"
_OPENING = (
    yaml.BlockMappingStartToken,
    yaml.BlockSequenceStartToken,
    yaml.FlowMappingStartToken,
    yaml.FlowSequenceStartToken,
)
_CLOSING = (yaml.BlockEndToken, yaml.FlowMappingEndToken, yaml.FlowSequenceEndToken)


class Document(NamedTuple):
    """`lines` gives the line of each key, by its folded path. That path, "" and the key as written is there too."""

    path: Path
    data: Any
    lines: dict[tuple[str, ...], int]

    def locate(self, keys: tuple[str, ...]) -> tuple[int, str]:
        """How many of the keys this file holds, and the place of the last that it does."""
        folded = tuple(map(fold, keys))
        for depth in range(len(keys), 0, -1):
            if line := self.lines.get((*folded[:depth], "", keys[depth - 1])) or self.lines.get(
                folded[:depth]
            ):
                return depth, f"{self.path}, line {line}"
        return 0, str(self.path)


def _decode(raw: bytes) -> str:
    """Bytes of a legacy code page are marked, not guessed: harmless in a comment, refused in a value."""
    text = raw.decode(encoding_of(raw), errors="replace").translate(_SPACES).rstrip("\x1a\0")
    lines = re.split(r"\r\n|\r|\n", text)
    # YAML forbids most tabs, but they are ambiguous only as indentation that is mixed with spaces.
    indents = "".join(line[: len(line) - len(line.lstrip())] for line in lines if line.strip()[:1] not in "#")
    mixed = "\t" in indents and " " in indents
    for number, line in enumerate(lines):
        if not (mixed and re.match(r" *\t\s*[^\s#]", line)):
            lines[number] = line.replace("\t", "  ")
    return "\n".join(lines)


class _Builder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.left = MAX_VALUES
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
        if _QUOTED.fullmatch(node.value):
            return node.value[1:-1]
        return node.value.strip()

    def mapping(self, node: yaml.MappingNode, keys: tuple[str, ...], depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self.error(key_node, "a key must be a plain name.")
            if key_node.tag.endswith(":merge"):
                parts = [value_node]
                if isinstance(value_node, yaml.SequenceNode):
                    parts = value_node.value
                for part in parts:
                    if not isinstance(part, yaml.MappingNode):
                        raise self.error(part, "<< merges mappings only.")
                    merged = self.build(part, keys, depth + 1) | merged
                continue
            key = self.build(key_node, keys, depth + 1) or key_node.value
            if node.flow_style and value_node.tag.endswith(":null") and key.count("(") != key.count(")"):
                raise self.error(
                    key_node,
                    "inside braces a comma ends the entry, even within a formula. Put the formula in quotes, as in "
                    '{u: "max(x, 0)"}, or drop the braces and give each entry its own line.',
                )
            if key in own:
                raise self.error(
                    key_node, f"duplicate key {show(key)} in {'.'.join(keys) or 'the file'}. Keep one."
                )
            self.lines[(*keys, fold(key))] = key_node.start_mark.line + 1
            self.lines[(*keys, fold(key), "", key)] = key_node.start_mark.line + 1  # u' and U' are two fields
            own[key] = self.build(value_node, (*keys, fold(key)), depth + 1)
        return merged | own


def _syntax_hint(error: yaml.MarkedYAMLError, line: str) -> str:
    if "\t" in line:
        return "Indent with spaces only, not tabs."
    if line.startswith("```"):
        return "Remove the ``` lines."
    if re.search(r": +- ", line):
        return "A minus and a space start a list. Write -u, with no space, or put the formula in quotes."
    if re.match(r"[^:#]*['’] *=", line):
        return "Write a colon in place of =, as in u': -u."
    if "nesting" in str(error.problem):
        return f"It is nested deeper than the limit of {MAX_DEPTH} levels."
    if "alias" in f"{error.context} {error.problem}":
        return "A value that starts with * or & needs quotes."
    return "Check the indentation, brackets and quotes here and on the line above, and put a space after each colon."


def _check_nesting(text: str, path: Path) -> None:
    """Before composing, which recurses in C and would crash."""
    depth = 0
    for token in yaml.scan(text, _LOADER):
        if isinstance(token, _OPENING):
            depth += 1
        elif isinstance(token, _CLOSING):
            depth -= 1
        if depth > MAX_DEPTH:
            raise InputError(f"{path} is nested deeper than the limit of {MAX_DEPTH} levels. Flatten it.")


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
        _check_nesting(text, path)
        nodes = list(yaml.compose_all(text, _LOADER))
    except yaml.MarkedYAMLError as error:
        line = 1
        if error.context_mark and "expected ':'" in str(error.problem):  # which is noticed a line later
            line += error.context_mark.line
        elif error.problem_mark:
            line += error.problem_mark.line
        hint = _syntax_hint(error, "".join(text.split("\n")[line - 1 : line]))
        raise InputError(f"{path}, line {line}: this is not valid YAML ({error.problem}). {hint}") from None
    except yaml.YAMLError:
        raise InputError(f"{path} holds control characters. Save it as plain text in UTF-8.") from None
    nodes = [node for node in nodes if not node.tag.endswith(":null")]
    if not nodes:
        raise InputError(f"{path} is empty. Start from `nfsolve init`.")
    if len(nodes) > 1:
        raise InputError(f"{path} holds several documents. Remove the '---' between them.")
    builder = _Builder(path)
    return Document(path, builder.build(nodes[0], ()), builder.lines)
