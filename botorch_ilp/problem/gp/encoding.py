"""How the user's columns become the *inputs* of a kernel, through the model's input transform.

On a grid, a *level* is one value of one column.
"""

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

    Attributes:
        levels: `T` indices into the space's levels.
        inputs: `T` indices into the kernel's inputs.
        values: The `T` values that those inputs take.
        first: `1 x inputs`, the encoding of one point. It serves for inputs that never vary.
        num_levels: The number of levels in the space.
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
    """A model's input transform.

    Attributes:
        apply: Maps `n x d` points to `n x inputs`.
        vjp: Takes the points and a score's gradient in their inputs. Gives that in the points.
        sources: For each input, the columns that it depends on.
        shapes: For each input, how it follows its column.
    """

    apply: Callable[[Floats], Floats]
    vjp: Callable[[Floats, Floats], Floats]
    sources: Sequence[Source]
    shapes: Sequence[Shape]

    @classmethod
    def identity(cls, d: int) -> "Encoding":
        return cls(
            apply=lambda X: X,
            vjp=lambda _, grad_inputs: grad_inputs,
            sources=[(i,) for i in range(d)],
            shapes=[Shape.STRAIGHT] * d,
        )

    @property
    def one_hot_groups(self) -> list[Source]:
        return sorted({source for source in self.sources if len(source) > 1})

    def inputs_of(self, column: int) -> list[int]:
        return [j for j, source in enumerate(self.sources) if column in source]

    def tabulate(self, space: Space) -> Entries:
        """What each level sets. It holds where each of the `one_hot_groups` has one bit set."""
        set_levels = {group: _set_bits(space, group) for group in self.one_hot_groups}
        num_probes = max([space.sizes.max(), *map(len, set_levels.values())])
        ranks = np.arange(num_probes)
        # Probe `k` has the `k`-th level of every column, and sets the `k`-th bit of every group.
        probes = space.values[space.starts[:-1] + np.minimum(ranks[:, None], space.sizes - 1)]
        for group, levels in set_levels.items():
            probes[:, group] = 0.0
            probes[ranks, space.column[levels[ranks.clip(max=len(levels) - 1)]]] = 1.0
        encoded = self.apply(probes)

        levels_by_input = []
        for source in self.sources:
            if len(source) > 1:
                levels_by_input.append(set_levels[source])
            else:
                # An input without a source is constant, so any one column can carry it.
                column = source[0] if source else 0
                levels_by_input.append(np.arange(space.starts[column], space.starts[column + 1]))
        counts = [len(levels) for levels in levels_by_input]
        inputs = np.repeat(np.arange(len(counts)), counts)
        probe_rows = np.concatenate([ranks[:count] for count in counts])
        return Entries(
            levels=np.concatenate(levels_by_input),
            inputs=inputs,
            values=encoded[probe_rows, inputs],
            first=encoded[:1],
            num_levels=space.num_levels,
        )


def _set_bits(space: Space, group: Source) -> Ints:
    """The levels that set one of the group's bits."""
    return np.flatnonzero(np.isin(space.column, group) & (space.values == 1))
