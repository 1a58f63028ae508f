"""How the user's columns become the inputs of a kernel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.sparse import csr_array

from botorch_ilp.problem.arrays import Floats, Ints
from botorch_ilp.problem.domain.space import Space

# The user's columns that one input depends on: one, none, or a group of one-hot bits.
Source = tuple[int, ...]


class Shape(IntEnum):
    """What a transform's structure says of how an input follows its column. Probes cannot tell."""

    STRAIGHT = 0
    CURVED = 1  # smooth, and never turning back
    STEPPED = 2  # never turning back
    UNKNOWN = 3


@dataclass(frozen=True, eq=False)
class Entries:
    """What the levels of a space set: level `levels[t]` gives input `inputs[t]` a value.

    `first` is the encoding of one point, which serves for the inputs that never vary.
    """

    levels: Ints
    inputs: Ints
    values: Floats
    first: Floats
    num_levels: int

    def per_level(self, table: Floats) -> Floats:
        """Add up a table with one row per entry into one with one row per level."""
        count = len(self.levels)
        if count == self.num_levels and (self.levels == np.arange(count)).all():
            return table
        ones = np.ones(count), (self.levels, np.arange(count))
        return csr_array(ones, shape=(self.num_levels, count)) @ table

    def is_constant(self, column: int) -> bool:
        return bool((self.values[self.inputs == column] == self.first[0, column]).all())


@dataclass(frozen=True, eq=False)
class Encoding:
    """`apply` maps `n x d` raw points to a kernel's inputs, each with a source and a shape.

    `vjp` takes the points, and a score's gradients in their inputs, to those in the points.
    """

    apply: Callable[[Floats], Floats]
    vjp: Callable[[Floats, Floats], Floats]
    sources: Sequence[Source]
    shapes: Sequence[Shape]

    @classmethod
    def identity(cls, d: int) -> "Encoding":
        return cls(
            lambda X: X, lambda _, slopes: slopes, [(i,) for i in range(d)], [Shape.STRAIGHT] * d
        )

    @property
    def one_hot_groups(self) -> list[Source]:
        return sorted({source for source in self.sources if len(source) > 1})

    def inputs_of(self, column: int) -> list[int]:
        return [j for j, source in enumerate(self.sources) if column in source]

    def tabulate(self, space: Space) -> Entries:
        """Valid at the points in which each of the `one_hot_groups` has exactly one bit set."""
        options = {group: _set_bits(space, group) for group in self.one_hot_groups}
        count = max([space.sizes.max(), *map(len, options.values())])
        ranks = np.arange(count)
        probes = space.values[space.starts[:-1] + np.minimum(ranks[:, None], space.sizes - 1)]
        for group, levels in options.items():
            probes[:, group] = 0.0
            probes[ranks, space.column[levels[ranks.clip(max=len(levels) - 1)]]] = 1.0
        encoded = self.apply(probes)
        # An input without a source is constant, so any one column can carry it.
        columns = [source[0] if source else 0 for source in self.sources]
        levels_of = [
            options[source] if len(source) > 1 else np.arange(*space.starts[i : i + 2])
            for source, i in zip(self.sources, columns, strict=True)
        ]
        inputs = np.repeat(np.arange(len(levels_of)), [len(levels) for levels in levels_of])
        rows = np.concatenate([ranks[: len(levels)] for levels in levels_of])
        return Entries(
            np.concatenate(levels_of), inputs, encoded[rows, inputs], encoded[:1], space.num_levels
        )


def _set_bits(space: Space, group: Source) -> Ints:
    """The levels that set one of the group's bits."""
    return np.flatnonzero(np.isin(space.column, group) & (space.values == 1))
