"""Sets of small numbers, each as the bits of a few integers. An array holds many such sets."""

from llvmlite import ir

from physfw.runtime.intrinsics import compiled, primitive
from physfw.runtime.structures import Integers

WORD_BITS = 6  # a word has 2^6 bits


@primitive
def _lowest_bit(llvm: ir.IRBuilder, word: int) -> int:
    return llvm.cttz(word, ir.IntType(1)(0))


@compiled
def _locate(words: int, i: int, member: int) -> tuple[int, int]:
    """The place of the word that holds a member of set i, and its bit."""
    word = member >> WORD_BITS
    return i * words + word, 1 << (member - (word << WORD_BITS))


@compiled
def remove_member(sets: Integers, words: int, i: int, member: int) -> None:
    place, bit = _locate(words, i, member)
    sets[place] &= ~bit


@compiled
def add_member(sets: Integers, words: int, i: int, member: int) -> bool:
    """Add a number to set i. Whether it is new there."""
    place, bit = _locate(words, i, member)
    new = not sets[place] & bit
    sets[place] |= bit
    return new


@compiled
def list_members(sets: Integers, words: int, i: int, members: Integers) -> range:
    """Write out the members of set i, in rising order. Returns their places in that list."""
    count = 0
    for word in range(words):
        left = sets[i * words + word]
        while left:
            members[count] = (word << WORD_BITS) + _lowest_bit(left)
            count, left = count + 1, left & (left - 1)
    return range(count)
