"""Vertices named as F_w q_k, held in arrays."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fracgen.arguments import MAX_LEVEL, check_size
from fracgen.codegen.errors import InputError, quoted
from fracgen.codegen.model.arithmetic import Array
from fracgen.codegen.model.structure import Structure
from fracgen.kernels.kernel import Kernel

MAX_POINTS = 10_000_000

Address = tuple[Sequence[int], int]  # the word w and the corner k

# Text that is meant as an address.
ADDRESS = re.compile(r"(?i)(f[0-9\u2080-\u2089\s_{}f]*)?q[\s_{]*[0-9\u2080-\u2089]+\}?$")
_IGNORED = str.maketrans(
    "\u2080\u2081\u2082\u2083\u2084\u2085\u2086\u2087\u2088\u2089", "0123456789", " \t\u00a0_{}"
)
_SHAPE = re.compile(r"((?:f[0-9]+)*)q([0-9]{1,9})")
_SPLIT_NUMBER = re.compile(r"[0-9][\s_]+[0-9]")


def parse_address(item: Any, structure: Structure) -> Address:
    """Read text such as "F0 F1 q2", or a pair such as ((0, 1), 2)."""
    word, corner = _from_text(item, structure) if isinstance(item, str) else _from_pair(item)
    if len(word) > MAX_LEVEL:
        raise InputError(f"address {quoted(item)} is deeper than the limit of {MAX_LEVEL}")
    maps, corners = structure.map_count, structure.boundary_size
    if not 0 <= corner < corners or (word and not 0 <= min(word) <= max(word) < maps):
        raise InputError(
            f"address {quoted(item)} is out of range: "
            f"the maps are F0 to F{maps - 1}, and the boundary is q0 to q{corners - 1}"
        )
    return word, corner


def _from_text(text: str, structure: Structure) -> Address:
    match = _SHAPE.fullmatch(text.translate(_IGNORED).lower()) if len(text) < 10_000 else None
    if match and structure.map_count <= 10:  # the paper's F_01 is then F0 F1
        return list(map(int, match[1].replace("f", ""))), int(match[2])
    if match and not _SPLIT_NUMBER.search(text):
        letters = match[1].split("f")[1:]
        if all(len(letter) == 1 or (letter[0] != "0" and len(letter) < 9) for letter in letters):
            return list(map(int, letters)), int(match[2])
    raise InputError(f"address {quoted(text)} is malformed; write it like 'q0' or 'F0 F1 q2'")


def _from_pair(item: Any) -> Address:
    try:
        word, corner = item
        numbers = [*word, corner]
        if all(isinstance(n, int | np.integer) and not isinstance(n, bool) for n in numbers):
            return list(map(int, numbers[:-1])), int(corner)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"address {quoted(item)} is malformed; write it like 'F0 F1 q2' or ((0, 1), 2)"
    )


@dataclass(frozen=True)
class Addresses:
    """Point n is F_w q_k, with w = words[n, :lengths[n]] and k = corners[n]."""

    words: Array
    lengths: Array
    corners: Array

    @classmethod
    def of(cls, addresses: Sequence[Address]) -> "Addresses":
        lengths = np.array([len(word) for word, _ in addresses])
        words = np.zeros((len(addresses), lengths.max() + 1), dtype=np.int16)
        letters = [letter for word, _ in addresses for letter in word]
        words[np.arange(words.shape[1]) < lengths[:, None]] = letters
        return cls(words, lengths, np.array([corner for _, corner in addresses]))

    @classmethod
    def of_v1(cls, structure: Structure) -> tuple["Addresses", "Addresses"]:
        """V0, and the junctions."""
        boundary = cls.of([((), k) for k in range(structure.boundary_size)])
        return boundary, cls.of([((i,), n) for i, n in structure.junction_addresses])

    @classmethod
    def of_level(cls, structure: Structure, level: int) -> "Addresses":
        """V_level, in the order of `vertices`."""
        check_size(structure.vertices_up_to(level), MAX_POINTS, "the number of addresses")
        boundary, junctions = cls.of_v1(structure)
        return cls.joined(
            [boundary, *(junctions.in_every_cell(structure, d) for d in range(level))]
        )

    @classmethod
    def joined(cls, parts: Sequence["Addresses"]) -> "Addresses":
        width = max(part.words.shape[1] for part in parts)
        words = [np.pad(part.words, ((0, 0), (0, width - part.words.shape[1]))) for part in parts]
        lengths, corners = zip(*((part.lengths, part.corners) for part in parts), strict=True)
        return cls(*map(np.concatenate, (words, lengths, corners)))

    def in_every_cell(self, structure: Structure, level: int) -> "Addresses":
        """The images of these points in each cell of a level, cell by cell."""
        count = structure.map_count**level
        check_size(count * len(self), MAX_POINTS, "the number of addresses")
        powers = structure.map_count ** np.arange(level)[::-1]
        prefixes = (np.arange(count)[:, None] // powers % structure.map_count).astype(np.int16)
        words = np.hstack([np.repeat(prefixes, len(self), axis=0), np.tile(self.words, (count, 1))])
        return Addresses(words, np.tile(self.lengths + level, count), np.tile(self.corners, count))

    def __len__(self) -> int:
        return len(self.corners)

    def pairs(self) -> list[Address]:
        rows = zip(self.words.tolist(), self.lengths.tolist(), self.corners.tolist(), strict=True)
        return [(word[:length], corner) for word, length, corner in rows]

    def texts(self) -> list[str]:
        return [address_text(address) for address in self.pairs()]

    def births(self, structure: Structure) -> tuple[Array, Array]:
        """Each point as a vertex of the largest cell that has it inside.

        Return the lengths of those cells' words, -1 for points of V0, and the points'
        numbers in V1. Two addresses of one point agree in these, and in the word so cut.
        """
        lengths, vertices = self.lengths.copy(), self.corners.copy()
        for depth in reversed(range(int(lengths.max()))):
            rising = np.flatnonzero((lengths == depth + 1) & (vertices < structure.boundary_size))
            vertices[rising] = structure.cells[self.words[rising, depth], vertices[rising]]
            lengths[rising] = depth
        return np.where(vertices < structure.boundary_size, -1, lengths), vertices

    def coordinates(self, kernel: Kernel) -> Array:
        """One row per coordinate."""
        # The tables hold V1 rounded once, so the innermost map is looked up.
        inner = self.words[np.arange(len(self)), self.lengths - 1]
        in_v1 = np.where(self.lengths, kernel.structure.cells[inner, self.corners], self.corners)
        points = kernel.tables.vertices[in_v1]
        for inside, letters in replace(self, lengths=(self.lengths - 1).clip(0)).outwards():
            points[inside] = kernel.geometry[letters].apply(points[inside])
        return np.ascontiguousarray(points.T)

    def harmonics(self, structure: Structure) -> Array:
        """One row per harmonic function h_k, in the structure's arithmetic."""
        values = structure.harmonics[self.corners]
        for inside, letters in self.outwards():
            for letter in np.unique(letters):
                chosen = inside[letters == letter]
                values[chosen] = values[chosen] @ structure.extension[letter]
        return np.asarray(values.T)

    def outwards(self) -> list[tuple[Array, Array]]:
        """From the innermost letter out: the points that have one there, and those letters."""
        depths = reversed(range(int(self.lengths.max())))
        return [(inside := np.flatnonzero(self.lengths > d), self.words[inside, d]) for d in depths]


def address_text(address: Address) -> str:
    word, corner = address
    return "".join([f"F{letter} " for letter in word]) + f"q{corner}"
