"""Loading and dumping with ruamel.yaml, and refusing what it would misread or never finish."""

import io
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.reader import ReaderError
from ruamel.yaml.representer import SafeRepresenter
from ruamel.yaml.resolver import VersionedResolver
from ruamel.yaml.tag import Tag

from distcov.redaction import FREE_FORM, redact
from distcov.settings import key_name

MAX_DEPTH, MAX_VALUES = 32, 100_000

_CORE = "tag:yaml.org,2002:"
_DIGITS = r"\d+(?:_\d+)*"
_WORDS = {
    "null": r"(?i:null)|None|~|",
    "bool": r"(?i:true|false)",
    "int": rf"[-+]?{_DIGITS}|0x[0-9a-fA-F]+|0o[0-7]+",
    "float": rf"[-+]?(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?\d+)?"
    r"|(?i:[-+]?\.inf|\.nan)|-?Infinity|NaN",
    "merge": "<<",
    "comma": r"[-+]?[\d.]+(?:,\d+)+(?:\.\d+)?(?:[eE][-+]?\d+)?",
}
"""The types of unquoted words. ruamel.yaml's own table leaves `None`, `NaN` and `0,5` as text."""
_TOO_DEEP = f"settings are nested more than {MAX_DEPTH} deep"
_PLAINER = {
    r"'\t'": "YAML does not allow a tab here. Use spaces",
    "escape": "in double quotes a backslash is special. Put a path in single quotes",
    "mapping values": "check the indentation, and the space after each colon above",
    "another document": "a second document begins after `---`",
    "maximum depth": _TOO_DEEP,
}
"""What to say in place of a message of the parser that has these words."""


class YamlDocument(NamedTuple):
    values: Any
    lines: dict[str, int]
    """The line of each dotted key, in standard form."""


class ParseError(Exception):
    """The caller adds which file or flag the text came from."""

    def __init__(self, line: int, cause: str) -> None:
        self.line, self.cause = line, cause


def load_yaml(text: str) -> YamlDocument:
    yaml = _yaml()
    try:
        if (root := yaml.compose(text)) is None:
            return YamlDocument(None, {})
        lines = _checked_lines(root, text)
        return YamlDocument(yaml.constructor.construct_document(root), lines)
    except ReaderError as error:
        cause = f"the control character {error.character:#04x} is not text"
        raise ParseError(text.count("\n", 0, error.position) + 1, cause) from None
    except MarkedYAMLError as error:
        cause = str(error.problem)
        if error.context and error.context_mark:
            cause += f" ({error.context} from line {error.context_mark.line + 1})"
        cause = next((plain for words, plain in _PLAINER.items() if words in cause), cause)
        raise ParseError(error.problem_mark.line + 1, cause) from None
    except (
        AssertionError,
        OverflowError,
        ValueError,
    ) as error:  # as for `%YAML 9.9` or `\U99999999`
        raise ParseError(1, f"this is not valid YAML ({error})") from None


def load_word(text: str) -> Any:
    """The value of `text` as one unquoted word, whatever it holds."""
    if (kind := _kind(text)) == "comma":
        raise _comma_error(text, 1)
    return text if kind in ("str", "merge") else load_yaml(text).values


def dump_config(values: dict[str, Any]) -> str:
    """YAML that reads back as `values`, less their secrets. They must have the types of JSON."""
    yaml, text = _yaml(), io.StringIO()
    yaml.dump(redact(values), text)
    return text.getvalue()


def _yaml() -> YAML:
    yaml: Any = YAML(typ="safe", pure=True)
    yaml.Resolver, yaml.Representer, yaml.max_depth = _WordResolver, _Representer, MAX_DEPTH + 1
    yaml.default_flow_style = yaml.sort_base_mapping_type_on_output = False
    yaml.composer.warn_double_anchors = False
    yaml.width = 2**30  # ruamel.yaml breaks a long text in ways that do not read back
    return yaml


def _kind(word: str) -> str:
    kinds = (kind for kind, form in _WORDS.items() if re.fullmatch(form, word, re.ASCII))
    return next(kinds, "str") if len(word) <= 1000 else "str"


class _WordResolver(VersionedResolver):
    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        if kind is ScalarNode and implicit[0]:
            return Tag(suffix=_CORE + _kind(value))
        return super().resolve(kind, value, implicit)


class _Representer(SafeRepresenter):
    def represent_data(self, data: Any) -> Any:
        node = super().represent_data(data)
        if isinstance(data, str) and not re.fullmatch(r"/?[A-Za-z_][\w./:-]*", data):
            node.style = '"'
        elif isinstance(data, list):
            node.flow_style = not any(isinstance(item, dict) for item in data)
        return node

    def ignore_aliases(self, data: Any) -> bool:
        return True


def _checked_lines(root: Node, text: str) -> dict[str, int]:
    """Check every node, and return the line of each dotted key."""
    lines: dict[str, int] = {}
    nodes, size = [], 0
    for path, node in _walk(root, ()):
        lines.setdefault(".".join(path), _line(node))
        nodes.append(node)
        # A long text counts as many values, or a few aliases of it could fill a disk.
        size += 1 + (len(node.value) // 100 if isinstance(node, ScalarNode) else 0)
        if size > MAX_VALUES:
            cause = f"there are more than {MAX_VALUES:,} values, with aliases expanded"
            raise ParseError(lines[path[0]], cause)
    for node in dict.fromkeys(nodes):
        _check(node, text[node.start_mark.index : node.end_mark.index])
    return lines


def _walk(node: Node, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Node]]:
    """Each key and value with the keys that lead to it, and again wherever it has an alias."""
    if len(path) > MAX_DEPTH:
        raise ParseError(_line(node), _TOO_DEEP)
    yield path, node
    if isinstance(node, SequenceNode):
        for index, item in enumerate(node.value):
            yield from _walk(item, (*path, str(index)))
    elif isinstance(node, MappingNode):
        # The parser would not see that `Seed` repeats `seed`. Users' own names keep their case.
        is_free_form = not FREE_FORM.isdisjoint(".".join(path).split("."))
        seen: dict[str, int] = {}
        for key, value in node.value:
            if not isinstance(key, ScalarNode):
                raise ParseError(_line(key), "a key must be a plain name")
            if (name := key.value if is_free_form else key_name(key.value)) in seen:
                cause = f"duplicate key {key.value!r}, first given on line {seen[name]}"
                raise ParseError(_line(key), cause)
            seen[name] = _line(key)
            yield (*path, name), key
            yield from _walk(value, (*path, name))


def _check(node: Node, source: str) -> None:
    """Refuse unknown tags, decimal commas and undecoded bytes. `source` is the node's own text."""
    kind = str(node.tag).removeprefix(_CORE)
    if kind not in (*_WORDS, "str", "seq", "map", "python/tuple"):
        raise ParseError(_line(node), f"the tag {node.tag} is not allowed: give a plain value")
    if number := _number_with_comma(node, source):
        raise _comma_error(number, _line(node))
    if isinstance(node, SequenceNode):
        node.tag = f"{_CORE}seq"
    elif isinstance(node, ScalarNode):
        if "\ufffd" in source:
            raise ParseError(_line(node), "this is not UTF-8. Save the file as UTF-8")
        if kind != "str":  # the word decides, so that `!!int x` cannot fail in the constructor
            node.tag = _CORE + _kind(node.value)
        # JSON writes a character past U+FFFF as two escapes, which the parser leaves apart.
        node.value = node.value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _number_with_comma(node: Any, source: str) -> str | None:
    """As in `0,5`, `{rate: 0,5}`, `[0,05]` and `[0,5, 1,5]`. But `[0,5]` is two numbers."""
    if isinstance(node, ScalarNode):
        return source if node.tag == f"{_CORE}comma" else None
    if isinstance(node, MappingNode):  # the digits after the comma parse as a key with no value
        is_split = any(key.value[:1].isdigit() and value.value == "" for key, value in node.value)
    else:
        is_numbers = re.fullmatch(r"\[[-+\d.eE,;\s]*\]", source)
        is_split = bool(is_numbers and re.search(r"[,;] +[-+\d]|,0\d", source))
    number = re.search(r"(?<![\d.])\d+,\d+(?![\d.])", source)
    return number[0] if number and is_split and node.flow_style else None


def _comma_error(number: str, line: int) -> ParseError:
    return ParseError(
        line,
        f"{number} has a comma in it. Write a decimal point (0.5), thousands without a comma "
        "(1000), a list in brackets and with spaces ([48, 44]), or text in quotes",
    )


def _line(node: Node) -> int:
    return node.start_mark.line + 1
