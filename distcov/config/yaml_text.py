"""From YAML text to plain values.

ruamel.yaml parses the text and builds the values. In between, its tree of nodes is checked: no tag
may construct an object, aliases may not blow it up, and every message has a line.
"""

import re
from copy import copy
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.composer import MaxDepthExceededError
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, ScalarNode, SequenceNode
from ruamel.yaml.reader import ReaderError
from ruamel.yaml.resolver import VersionedResolver
from ruamel.yaml.tag import Tag

from distcov.redaction import FREE_FORM

MAX_DEPTH = 32
MAX_VALUES = 100_000
"""The most values in a document, with every alias expanded."""

_CORE = "tag:yaml.org,2002:"
_DIGITS = r"\d{1,999}(?:_\d+)*"
_WORDS = {
    "null": r"(?i:null)|None|~|",
    "bool": r"(?i:true|false)",
    "int": rf"[-+]?{_DIGITS}|0x[0-9a-fA-F]+|0o[0-7]+",
    "float": rf"[-+]?(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?\d+)?"
    r"|(?i:[-+]?\.inf|\.nan)|-?Infinity|NaN",
}
"""The types of unquoted words: YAML 1.2's core schema, with Python's `None` and `1_000`."""
_COMMA_NUMBER = re.compile(r"[-+]?[\d.]+(?:,\d+)+(?:\.\d+)?(?:[eE][-+]?\d+)?")
_LIST_OF_NUMBERS = re.compile(r"\[[-+\d.eE,;\s]*\]")
_TOO_DEEP = f"settings are nested more than {MAX_DEPTH} deep"


class ParseError(Exception):
    """The caller adds which file or flag the text came from."""

    def __init__(self, line: int, cause: str) -> None:
        self.line, self.cause = line, cause


def read_word(text: str, line: int) -> Any:
    """The value of one unquoted word."""
    if _COMMA_NUMBER.fullmatch(text[:1000]):
        raise _comma_problem(text, line)
    return YAML(typ="safe", pure=True).constructor.construct_object(ScalarNode(_tag(text), text))


def _tag(word: str) -> str:
    kinds = (kind for kind, form in _WORDS.items() if re.fullmatch(form, word, re.ASCII))
    return _CORE + (next(kinds, "str") if len(word) <= 1000 else "str")


class _Resolver(VersionedResolver):
    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        plain = kind is ScalarNode and implicit[0]
        return Tag(suffix=_tag(value)) if plain else super().resolve(kind, value, implicit)


class Reader:
    """Reads one document, and notes the line of each dotted key."""

    def __init__(self, text: str) -> None:
        self._text, self._count, self._line = text, 0, 1
        self.lines: dict[str, int] = {}
        self.first_line = 1

    def document(self) -> Any:
        yaml = YAML(typ="safe", pure=True)
        yaml.Resolver, yaml.max_depth = _Resolver, MAX_DEPTH + 1
        yaml.composer.warn_double_anchors = False
        try:
            nodes = [node for node in yaml.compose_all(self._text) if node.tag != f"{_CORE}null"]
            if len(nodes) > 1:
                raise ParseError(_line(nodes[1]), "a second document begins after `---`")
            if not nodes:
                return None
            self.first_line = _line(nodes[0])
            return yaml.constructor.construct_document(self._checked(nodes[0], (), ()))
        except YAMLError as error:
            raise self._syntax_problem(error) from None

    def _checked(self, node: Any, path: tuple[str, ...], parents: tuple[Any, ...]) -> Any:
        """A checked copy of `node`, in which each alias is a copy too."""
        self._line = line = max(self._line, _line(node))  # an alias has its anchor's line
        # A long text counts as many values, or a few aliases of it could fill a disk.
        self._count += 1 + isinstance(node, ScalarNode) * len(node.value) // 100
        if node in parents:
            raise ParseError(line, f"no value before this is named &{node.anchor}")
        if len(parents) > MAX_DEPTH:
            raise ParseError(line, _TOO_DEEP)
        if self._count > MAX_VALUES:
            cause = f"there are more than {MAX_VALUES:,} values, with aliases expanded"
            raise ParseError(line, cause)
        kind, parents, node = node.tag.removeprefix(_CORE), (*parents, node), copy(node)
        if kind not in (*_WORDS, "str", "seq", "map", "python/tuple"):
            raise ParseError(line, f"the tag {node.tag} is not allowed: give a plain value")
        if isinstance(node, MappingNode):
            node.value = self._checked_pairs(node.value, path, parents)
        elif isinstance(node, SequenceNode):
            self._check_commas(node)
            items = enumerate(node.value)
            node.value = [self._checked(item, (*path, str(i)), parents) for i, item in items]
            node.tag = f"{_CORE}seq"
        elif kind != "str":
            node.value = node.value.strip()
            node.tag = _tag(node.value)
        elif not node.style and _COMMA_NUMBER.fullmatch(node.value[:1000]):
            raise _comma_problem(node.value, line)
        else:  # JSON writes a character past U+FFFF as two escapes, which the parser leaves apart
            node.value = node.value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
        return node

    def _checked_pairs(self, pairs: Any, path: tuple[str, ...], parents: Any) -> list[Any]:
        checked, seen = [], dict[str, int]()
        # The letter case of the user's own names matters.
        free_form = not FREE_FORM.isdisjoint(".".join(path).split("."))
        for key, value in pairs:
            if not isinstance(key, ScalarNode):
                raise ParseError(_line(key), "a key must be a plain name")
            self._check_split_number(key)
            numbered = free_form and key.tag == f"{_CORE}int"
            key = self._checked(key, path, parents)
            key.value = name = key.value.strip()
            if name == "<<" and not key.style:
                key.tag, inner = f"{_CORE}merge", path
            else:
                key.tag, inner = _CORE + ("int" if numbered else "str"), (*path, name.lower())
                self.lines[".".join(inner)] = _line(key)
            if (same := name if free_form else name.lower()) in seen:
                cause = f"duplicate key {name!r}, first given on line {seen[same]}"
                raise ParseError(_line(key), cause)
            seen[same] = _line(key)
            checked.append((key, self._checked(value, inner, parents)))
        return checked

    def _check_commas(self, node: Any) -> None:
        """`[0,5]` is two numbers, but in `[0,5, 1,5]` or `[0,05]` a comma is a decimal one."""
        inline = _LIST_OF_NUMBERS.match(self._text, node.start_mark.index)
        text = inline[0] if inline else ""
        number = re.search(r"(?<![\d.])\d+,\d+(?![\d.])", text)
        if number and re.search(r"[,;] +[-+\d]|,0\d", text):
            raise _comma_problem(number[0], _line(node))

    def _check_split_number(self, key: Any) -> None:
        """`{rate: 0,01}` parses as the rate 0 and a key `01` with no value."""
        start, end = key.start_mark.index, key.end_mark.index
        whole = re.search(r"\d+,(?=\d$)", self._text[max(0, start - 30) : start + 1])
        if whole and not self._text.startswith(":", end):
            raise _comma_problem(whole[0] + key.value, _line(key))

    def _syntax_problem(self, error: YAMLError) -> ParseError:
        if isinstance(error, ReaderError):
            line = self._text.count("\n", 0, error.position) + 1
            return ParseError(line, f"the control character {error.character:#04x} is not text")
        if not isinstance(error, MarkedYAMLError) or error.problem_mark is None:
            return ParseError(1, str(error))
        mark = error.problem_mark
        if isinstance(error, MaxDepthExceededError):
            return ParseError(mark.line + 1, _TOO_DEEP)
        lines = self._text.split("\n")
        if mark.line < len(lines) and "\t" in lines[mark.line][: mark.column + 1]:
            return ParseError(mark.line + 1, "YAML does not allow a tab here. Use spaces")
        cause = str(error.problem)
        if "escape" in f"{cause} {error.context}":
            cause += ". In double quotes a backslash is special: put a path in single quotes"
        elif error.context and error.context_mark:
            cause += f" ({error.context} from line {error.context_mark.line + 1})"
        elif "mapping values" in cause:
            cause += ". Check the indentation, and the space after each colon above"
        return ParseError(mark.line + 1, cause)


def _comma_problem(number: str, line: int) -> ParseError:
    return ParseError(
        line,
        f"{number} has a comma in it. Write a decimal point (0.5), thousands without a comma "
        "(1000), a list in brackets and with spaces ([48, 44]), or text in quotes",
    )


def _line(node: Any) -> int:
    return node.start_mark.line + 1
