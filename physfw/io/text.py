"""A text file of any encoding, read in blocks of whole lines so that it is never held at once."""

import codecs
import io
import re
import unicodedata
from bisect import bisect_right
from collections.abc import Iterator
from typing import BinaryIO

from physfw.errors import ModelError

BLOCK = 1 << 17  # characters: thousands of rows share each call, and their cells take about 1 MB

_BOMS = {  # byte-order marks
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def marked_encoding(head: bytes, given: str | None = None) -> str | None:
    """The encoding that a file's first bytes show. Only a byte-order mark overrules `given`."""
    stated = next((name for mark, name in _BOMS.items() if head.startswith(mark)), given)
    if not stated and head.count(0) > len(head) / 4:  # in UTF-16, half of ASCII's bytes are 0
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return stated


class TextFile:
    """Numbered lines of normalised text. `guessed` says that the code page is a guess."""

    def __init__(self, source: str, file: BinaryIO, encoding: str | None = None) -> None:
        self.source, self.guessed = source, False
        head = file.read(BLOCK)
        stated = marked_encoding(head, encoding)
        try:
            self._file = io.TextIOWrapper(file, stated or "utf-8")
            self._index()
        except (UnicodeError, LookupError) as error:
            if stated:
                raise ModelError(f"Cannot read {source} as {stated}: {error}.") from None
            self._file = io.TextIOWrapper(self._file.detach(), "cp1252", errors="replace")
            self.guessed = True
            self._index()

    def _index(self) -> None:
        """Note each block's place in the file and its first line, and the file's last line."""
        self._file.seek(0)
        self._places, self._firsts = [self._file.tell()], [1]
        while block := self._read():
            if "\0" in block:
                raise ModelError(f"{self.source} is not a text file; save the data as CSV.")
            self._places.append(self._file.tell())
            self._firsts.append(self._firsts[-1] + block.count("\n"))
        self.last = self._firsts[-1] - 1
        self._kept: tuple[int, list[str]] = -1, []

    def _read(self) -> str:
        block = (self._file.read(BLOCK) + self._file.readline()).rstrip("\0\x1a")
        return block + "\n" if block and not block.endswith("\n") else block

    def _block(self, index: int) -> str:
        self._file.seek(self._places[index])
        return _normalised(self._read())

    def _lines(self, index: int) -> list[str]:
        """The lines of a block, which are kept, since short segments ask for them many times."""
        if self._kept[0] != index:
            self._kept = index, self._block(index).split("\n")[:-1]
        return self._kept[1]

    def blocks(self, lines: range) -> Iterator[tuple[range, str]]:
        """The text of these lines, in pieces that end in a line feed, each with its lines."""
        start, end = lines.start, min(lines.stop, self.last + 1)
        while start < end:
            index = bisect_right(self._firsts, start) - 1
            first, following = self._firsts[index : index + 2]
            stop = min(following, end)
            if (start, stop) == (first, following):
                yield range(start, stop), self._block(index)
            else:
                part = self._lines(index)[start - first : stop - first]
                yield range(start, stop), "\n".join(part) + "\n"
            start = stop

    def lines(self, backwards: bool = False) -> Iterator[tuple[int, str]]:
        """The lines that are not blank, with their numbers."""
        step = -1 if backwards else 1
        for index in range(len(self._firsts) - 1)[::step]:
            numbered = list(enumerate(self._lines(index), self._firsts[index]))
            yield from ((n, line) for n, line in numbered[::step] if line.strip())

    def find(self, start: str) -> Iterator[tuple[int, str]]:
        """The lines that start with a regular expression, in either case, with their numbers."""
        pattern = re.compile(rf'\n[ "]*+(?![-+.\d])(?i:{start}).*')  # numbers are ruled out first
        for lines, block in self.blocks(range(1, self.last + 1)):
            line, position = lines.start, 0
            for match in pattern.finditer("\n" + block):
                line += block.count("\n", position, match.start())
                position = match.start()
                yield line, match[0][1:]


def _normalised(text: str) -> str:
    if text.isascii():
        return text
    # Typographic minus signs and degrees become plain, and characters of no width go.
    text = text.translate({0x2212: "-", 0x2013: "-", 0xFEFF: "", 0x200B: "", 0xBA: "°"})
    # NFKC evens out spaces and digits, but would turn the power in 10² into a digit.
    text = re.sub(r"[^\0-\x7f²³¹⁰-⁻]+", lambda m: unicodedata.normalize("NFKC", m[0]), text)
    return unicodedata.normalize("NFC", text)
