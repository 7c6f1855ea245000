"""Finds the one kind of damage on which HDF5 hangs, where it should raise.

A file's text lies in heaps, which have no checksum. HDF5 walks a heap by its entries' sizes, and
so never gets past one that a lost sector has set to zero.
"""

from __future__ import annotations

import re
import struct

_SIGNATURE = re.compile(b"GCOL\x01\0\0\0")
# An entry starts with its number and its size. The heap itself has its size in the same place.
_HEADER = struct.Struct("<H6xQ")
_ALIGNMENT = 8


def check_heaps(content: bytes) -> None:
    for heap in _SIGNATURE.finditer(content, endpos=len(content) - _ALIGNMENT):
        _, length = _HEADER.unpack_from(content, heap.start())
        end = min(heap.start() + length, len(content))
        at = heap.start() + _HEADER.size
        while at + _HEADER.size <= end:
            number, size = _HEADER.unpack_from(content, at)
            if number == 0 and size == 0:
                raise ValueError("a stretch of its text is blank")
            # Entry 0 is the free space, whose size includes its header.
            at += size if number == 0 else _HEADER.size + size + -size % _ALIGNMENT
