"""XML as robot descriptions are written, read without expanding entities or fetching anything.

The parsers of ROS are more lenient than the standard, and files rely on that: a comment may hold
"--" or come before the declaration, and a prefix need not be declared.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.parsers import expat

import attrs

from physfw.errors import ModelError
from physfw.io.text import marked_encoding

# Each limit is many times what the description of a humanoid needs.
MOST_BYTES = 8_000_000
MOST_ELEMENTS = 200_000
MOST_NESTING = 64

_COMMENT_OR_DECLARATION = re.compile(r"<!--.*?(?:-->|\Z)|<\?xml\s[^<>]*>", re.DOTALL)


@attrs.frozen
class Element:
    """An element without its text, and the line on which it starts."""

    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = attrs.Factory(list)

    def each(self, tag: str) -> list["Element"]:
        """Its children with a tag."""
        return [child for child in self.children if child.tag == tag]

    def walk(self) -> Iterator["Element"]:
        """Itself and all that it holds."""
        yield self
        for child in self.children:
            yield from child.walk()


def read_xml(path: Path) -> Element:
    """The root element of a file."""
    parser, document = expat.ParserCreate(), Element("", {}, 0)
    unclosed, count = [document], 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        if (count := count + 1) > MOST_ELEMENTS:
            raise ModelError(f"{path} has more than the limit of {MOST_ELEMENTS} elements.")
        if len(unclosed) > MOST_NESTING:
            raise ModelError(f"{path} is nested deeper than the limit of {MOST_NESTING} elements.")
        element = Element(tag, attributes, parser.CurrentLineNumber)
        unclosed[-1].children.append(element)
        unclosed.append(element)

    def doctype(name: str, system: str | None, public: str | None, internal: bool) -> None:
        if system or internal:
            raise ModelError(
                f"{path} has a DOCTYPE that may declare entities, which are never expanded. "
                "Write their text out, and remove it."
            )

    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, doctype
    parser.EndElementHandler = lambda tag: unclosed.pop()
    text = _COMMENT_OR_DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), _text(path))
    try:
        parser.Parse(text.rstrip("\0\x1a"), True)
    except expat.ExpatError as error:
        fault = expat.ErrorString(error.code)
        raise ModelError(f"{path}, line {error.lineno}: this is not valid XML ({fault}).") from None
    return document.children[0]


def _text(path: Path) -> str:
    """A file in the encoding that it marks or declares. Failing both, UTF-8 or else Windows'."""
    with path.open("rb") as file:
        data = file.read(MOST_BYTES + 1)
    if len(data) > MOST_BYTES:
        raise ModelError(f"{path} is larger than the limit of {MOST_BYTES / 1e6:g} MB.")
    declared = re.match(rb"\s*<\?xml[^<>]*encoding\s*=\s*.((?!utf)[\w-]+)", data, re.IGNORECASE)
    for encoding in (marked_encoding(data), declared and declared[1].decode(), "utf-8"):
        with suppress(UnicodeError, LookupError):
            if encoding:
                return data.decode(encoding)
    return data.decode("cp1252", errors="replace")
