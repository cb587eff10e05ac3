"""Questions that one sample of a network answers for all nodes at once, and their answers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw.network.topology import Indices

Totals = NDArray[np.int64]


class Sizes(NamedTuple):
    """By node, over a batch: the outbreaks from it, in the samples that can tell."""

    samples: Totals
    total: Totals
    squares: Totals


class Graphs(NamedTuple):
    """A batch of samples, each as the graph without cycles of its strong components.

    A sample's components are numbered from 0, and arcs lead to lower numbers. Its part of the
    arrays by component begins at its `first`. The heaviest component is its hub.
    """

    component: Indices  # [samples, nodes]
    first: Totals  # [samples + 1]
    weight: Indices  # By component: its cases.
    flags: NDArray[np.uint8]
    start: Indices  # By component, and one more: its arcs in `target`. Empty if there are none.
    target: Indices
    below_hub: Totals  # By sample: the weight that its hub reaches.


class Shields(NamedTuple):
    """By node, over a batch."""

    spared: Totals  # The cases that only it passes the infection to, itself included.
    placed: Totals  # The samples in which it did not start susceptible,
    placed_cases: Totals  # and their cases.


class Clusters(NamedTuple):
    """[samples, levels]"""

    squares: Totals  # The sum of the squared sizes.
    largest: Totals
    major: Totals  # The nodes in those of a major size.
