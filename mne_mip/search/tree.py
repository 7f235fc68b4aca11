"""The compiled loops of branch and bound: the tree, its bounds and the Gaussian look-ahead.

Channels are assigned one at a time, in order. By the chain rule, channel j adds

    t_j(B) = H(x_j | earlier channels but B) - H(x_j | all earlier channels)

to the loss, where B holds the earlier channels of other groups. This grows with B. So for a
channel still to come, the channels already placed in other groups bound its cost in each group,
and the sum of the least such costs bounds every completion.
"""

from typing import NamedTuple

import numpy as np

from mne_mip._utils.jit import kernel, subroutine
from mne_mip._utils.types import Floats, Ints

_TANGENTS = 6


class Rules(NamedTuple):
    """The problem, with its channels in the order of assignment."""

    min_size: int
    normalized: bool  # only with two groups
    opening: Floats  # I(x_j; all earlier channels), the cost of beginning a group
    volumes: Floats
    volume_after: Floats
    size_terms: Floats  # what a group of each size adds; convex
    has_size_terms: bool
    keep: float  # a value is beaten below value * keep - margin
    margin: float


class Tree(NamedTuple):
    """A depth-first search that can be paused. Row d describes the choice for channel d."""

    depth: Ints  # one number: the channel whose choices are to be listed; -1 when finished
    labels: Ints
    n_open: Ints
    loss: Floats  # of the channels before d
    sizes: Ints  # (n, k)
    volume: Floats  # (n, 2)
    n_choices: Ints  # those not yet tried, which are kept worst first
    choice: Ints  # (n, k)
    choice_loss: Floats
    choice_bound: Floats
    threshold: Floats  # one number: what a partition must beat
    best: Ints
    kept: Floats  # (k + 1, n): t_j for each group as it stands; the last row is any new group
    barred: Floats  # (k + 1, n): the same if channel d goes to another group
    scratch: Floats  # (3, n)


def new_tree(n: int, k: int, threshold: float) -> Tree:
    """A search at its root. `best` holds -1 until a partition beats the threshold."""

    def integers(*shape: int) -> Ints:
        return np.zeros(shape, dtype=np.int64)

    return Tree(
        depth=integers(1),
        labels=integers(n),
        n_open=integers(n),
        loss=np.zeros(n),
        sizes=integers(n, k),
        volume=np.zeros((n, 2)),
        n_choices=integers(n),
        choice=integers(n, k),
        choice_loss=np.zeros((n, k)),
        choice_bound=np.zeros((n, k)),
        threshold=np.array([threshold], dtype=np.float64),
        best=integers(n) - 1,
        kept=np.zeros((k + 1, n)),
        barred=np.zeros((k + 1, n)),
        scratch=np.zeros((3, n)),
    )


@subroutine
def _least_extras(costs: Floats, cheapest: Floats, count: int, least: Floats) -> float:
    """The sum of the `count` least values of costs - cheapest."""
    if count <= 0:
        return 0.0
    for slot in range(count):
        least[slot] = np.inf
    for j in range(len(costs)):
        extra, slot = costs[j] - cheapest[j], count - 1
        if extra < least[slot]:
            while slot > 0 and extra < least[slot - 1]:
                least[slot] = least[slot - 1]
                slot -= 1
            least[slot] = extra
    total = 0.0
    for slot in range(count):
        total += least[slot]
    return total


@subroutine
def _normalized_bound(cut: float, one: float, other: float, free: float) -> float:
    """The least normalized loss of a cut, when `free` volume is still to be shared out."""
    half, total = (one + other + free) / 2, 0.0
    for placed in (one, other):
        volume = min(max(half, placed), placed + free)
        total += min(cut / volume, 1.0) if volume > 0 else 1.0
    return total


@subroutine
def _stays_above(
    level: float, cut: float, own: Floats, apart: Floats, volumes: Floats, one: float, total: float
) -> bool:
    """Whether no completion has a normalized loss under `level`, once even volumes are paid for.

    With v the volume of one side, that asks for cut >= level v (total - v) / total. The parabola
    lies under each of its tangents, and against a tangent every channel chooses its side alone.
    """
    low, high = one, one
    for j in range(len(own)):
        high += volumes[j]
    for _ in range(_TANGENTS):
        touch = (low + high) / 2
        slope = level * (1 - 2 * touch / total)
        slack, volume = cut - slope * one - level * touch * touch / total, one
        for j in range(len(own)):
            joining = own[j] - slope * volumes[j]
            slack += min(joining, apart[j])
            volume += volumes[j] if joining < apart[j] else 0.0
        if slack >= 0:
            return True
        low, high = (touch, high) if volume > touch else (low, touch)
    return False


@subroutine
def _least_size_terms(sizes: Ints, group: int, n_free: int, terms: Floats) -> float:
    """The least sum of size terms: free channels raise the smallest groups to one level."""
    k, level, n_low = len(sizes), len(terms), -1
    while True:
        share, count, total = n_free, 0, 0.0
        for other in range(k):
            size = sizes[other] + (other == group)
            if size <= level:
                share, count = share + size, count + 1
            else:
                total += terms[size]
        level = share // count
        if count == n_low:
            extra = share - level * count
            raised = extra * terms[level + 1] if extra else 0.0
            return total + (count - extra) * terms[level] + raised
        n_low = count


@subroutine
def _bound(tree: Tree, rules: Rules, group: int, placed: float) -> float:
    """Bound every completion in which the current channel joins `group`."""
    depth, k = tree.depth[0], tree.sizes.shape[1]
    sizes, n_open, ahead = tree.sizes[depth], max(tree.n_open[depth], group + 1), depth + 1
    missing = (k - n_open) * rules.min_size
    for other in range(n_open):
        missing += max(rules.min_size - sizes[other] - (other == group), 0)
    if missing > len(tree.labels) - ahead:
        return np.inf

    own = tree.kept[group if sizes[group] else k, ahead:]
    elsewhere, cheapest, least = tree.scratch[0, ahead:], tree.scratch[1, ahead:], tree.scratch[2]
    loss = placed
    for j in range(len(own)):
        cheapest[j] = min(own[j], elsewhere[j])
        loss += cheapest[j]

    # Groups that are too small, or not yet begun, must take channels that are cheaper elsewhere.
    if missing > 0 and (rules.normalized or loss < tree.threshold[0]):
        n_new = k - n_open
        loss += _least_extras(rules.opening[ahead:], cheapest, n_new, least)
        loss += _least_extras(tree.barred[k, ahead:], cheapest, n_new * (rules.min_size - 1), least)
        for other in range(n_open):
            costs = own if other == group else tree.barred[other, ahead:]
            short = rules.min_size - sizes[other] - (other == group)
            loss += _least_extras(costs, cheapest, short, least)
    if rules.has_size_terms:
        return loss + _least_size_terms(sizes, group, len(own), rules.size_terms)
    if not rules.normalized:
        return loss
    one, other = tree.volume[depth, group] + rules.volumes[depth], tree.volume[depth, 1 - group]
    bound = _normalized_bound(loss, one, other, rules.volume_after[depth])
    level = tree.threshold[0]
    if bound < level <= 1:
        apart = tree.barred[1 - group if sizes[1 - group] else k, ahead:]
        total = one + other + rules.volume_after[depth]
        if _stays_above(level, placed, own, apart, rules.volumes[ahead:], one, total):
            return level
    return bound


@subroutine
def _list_choices(tree: Tree, rules: Rules) -> None:
    depth, k = tree.depth[0], tree.sizes.shape[1]
    n_open, elsewhere = tree.n_open[depth], tree.scratch[0, depth:]
    for j in range(len(elsewhere)):
        elsewhere[j] = np.inf
    for group in range(min(n_open + 1, k)):
        barred = tree.barred[group if group < n_open else k, depth:]
        for j in range(len(elsewhere)):
            elsewhere[j] = min(elsewhere[j], barred[j])

    choice, losses, bounds = tree.choice[depth], tree.choice_loss[depth], tree.choice_bound[depth]
    count = 0
    for group in range(min(n_open + 1, k)):
        cost = tree.kept[group, depth] if group < n_open else rules.opening[depth]
        loss = tree.loss[depth] + cost
        bound = _bound(tree, rules, group, loss)
        if bound < tree.threshold[0]:
            slot = count
            while slot > 0 and bounds[slot - 1] <= bound:
                choice[slot], losses[slot] = choice[slot - 1], losses[slot - 1]
                bounds[slot] = bounds[slot - 1]
                slot -= 1
            choice[slot], losses[slot], bounds[slot] = group, loss, bound
            count += 1
    tree.n_choices[depth] = count


@kernel
def advance(tree: Tree, rules: Rules) -> None:
    """List the current channel's choices from `kept` and `barred`, and go to the next node."""
    _list_choices(tree, rules)
    depth, n = tree.depth[0], len(tree.labels)
    while depth >= 0:
        slot = tree.n_choices[depth] - 1
        if slot < 0 or tree.choice_bound[depth, slot] >= tree.threshold[0]:
            depth -= 1
            continue
        tree.n_choices[depth] = slot
        group = tree.labels[depth] = tree.choice[depth, slot]
        if depth == n - 1:  # nothing is left to bound, so the bound is the value
            tree.threshold[0] = tree.choice_bound[depth, slot] * rules.keep - rules.margin
            for j in range(n):
                tree.best[j] = tree.labels[j]
            continue
        tree.loss[depth + 1] = tree.choice_loss[depth, slot]
        tree.n_open[depth + 1] = max(tree.n_open[depth], group + 1)
        for other in range(tree.sizes.shape[1]):
            tree.sizes[depth + 1, other] = tree.sizes[depth, other] + (other == group)
        for side in range(2):
            added = rules.volumes[depth] if side == group else 0.0
            tree.volume[depth + 1, side] = tree.volume[depth, side] + added
        depth += 1
        break
    tree.depth[0] = depth


class Lattice(NamedTuple):
    """What is needed to find t_j(B) for every later j at once, under the Gaussian model.

    Let U be the inverse of the Cholesky factor of S, and G_j the Gram matrix of the columns B of
    its rows up to j. Then t_j(B) = log2(det G_j / det G_(j-1)) / 2. Gentleman's square-root-free
    Givens rotations give that ratio row by row. They treat the columns of B one after the other,
    so a new column leaves those before it untouched, and backtracking has nothing to undo.

    Entry [layer, g, offsets[b] + j] belongs to column b and row j > b, for the B of group g, where
    columns and rows are variables. Group k is one not yet begun, whose B is every earlier channel.
    """

    columns: Floats  # for each layer, U transposed
    weights: Floats
    owner: Ints  # the channel of each variable
    offsets: Ints
    residual: Floats
    gain: Floats
    ratio: Floats  # det G_(j-1) / det G_j
    cost: Floats  # t_j
    n_shared: Ints  # one number: how many channels group k holds
    x: Floats  # scratch


@subroutine
def _bar(lattice: Lattice, tree: Tree, layer: int, group: int, variable: int) -> int:
    """Add a variable of the current channel to a group's B. Return the work done."""
    depth, k, owner, x = tree.depth[0], tree.sizes.shape[1], lattice.owner, lattice.x
    size, here = len(owner) - variable, lattice.offsets[variable] + variable
    is_known = group == k and depth < lattice.n_shared[0]
    column = lattice.columns[layer, variable, variable:]
    for j in range(size):
        x[j] = column[j]

    row, last_row, last, work = k, k, -1, 0
    for earlier in range(variable):
        if owner[earlier] < depth and tree.labels[owner[earlier]] == group:
            row = group  # until its first member, a group is like any new one
            continue
        last_row, last = row, lattice.offsets[earlier] + variable
        if not is_known:
            residuals, gains = lattice.residual[layer, row, last:], lattice.gain[layer, row, last:]
            coefficient = 0.0
            for j in range(size):
                value, residual, gain = x[j], residuals[j], gains[j]
                x[j] = value - residual * coefficient
                coefficient = coefficient * (1 - gain * residual) + gain * value
            work += size

    costs, weight = lattice.cost[layer, group, here:], lattice.weights[layer]
    if not is_known:
        squares = 0.0
        for j in range(size):
            ratio = lattice.ratio[layer, last_row, last + j] if last >= 0 else 1.0
            grown = squares + ratio * x[j] * x[j]
            lattice.residual[layer, group, here + j] = x[j]
            lattice.gain[layer, group, here + j] = ratio * x[j] / grown
            if j > 0:
                lattice.ratio[layer, group, here + j] = ratio = ratio * squares / grown
                costs[j] = -weight * np.log2(ratio) / 2
            squares = grown
        work += 8 * size
    if last >= 0 and owner[variable - 1] < depth:  # the channel's first variable
        for j in range(size):
            tree.kept[group, owner[variable + j]] += lattice.cost[layer, last_row, last + j]
    if size > 1 and owner[variable + 1] > depth:  # its last
        for j in range(1, size):
            tree.barred[group, owner[variable + j]] += costs[j]
    return 2 * (work + 4 * size + 2 * variable + 250)


@kernel
def search_layers(tree: Tree, rules: Rules, lattice: Lattice, allowance: float) -> float:
    """Search until the tree is finished or the allowance is used. Return the work done."""
    n, k, work = len(tree.labels), tree.sizes.shape[1], 0.0
    width = len(lattice.owner) // n
    while tree.depth[0] >= 0 and work < allowance:
        depth = tree.depth[0]
        n_open = tree.n_open[depth]
        for slot in range(min(n_open + 1, k)):
            group = slot if slot < n_open else k
            for j in range(depth, n):
                tree.kept[group, j] = tree.barred[group, j] = 0.0
            for layer in range(len(lattice.weights)):
                for variable in range(depth * width, (depth + 1) * width):
                    work += _bar(lattice, tree, layer, group, variable)
        if n_open < k and depth == lattice.n_shared[0]:
            lattice.n_shared[0] += 1
        advance(tree, rules)
    return work
