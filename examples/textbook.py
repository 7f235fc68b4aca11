"""The searches of the paper's Study 1, as a textbook gives them: a determinant for each call."""

from itertools import combinations

import numpy as np


def mutual_information(covariance):
    """The function to minimise, in bits."""
    whole = np.linalg.slogdet(covariance)[1]

    def f(side):
        rest = np.delete(np.arange(len(covariance)), side)
        parts = (np.linalg.slogdet(covariance[np.ix_(part, part)])[1] for part in (side, rest))
        return (sum(parts) - whole) / np.log(4)

    return f


def textbook_exhaustive(covariance):
    """The least loss over every bipartition."""
    f, n = mutual_information(covariance), len(covariance)
    return min(f(side) for size in range(1, n) for side in combinations(range(1, n), size))


def textbook_queyranne(covariance):
    """The least loss, merging one pendent pair for each ordering."""
    f, best = mutual_information(covariance), np.inf
    groups = [(channel,) for channel in range(len(covariance))]
    while len(groups) > 1:
        alone = {group: f(group) for group in groups}
        order, waiting, chosen = groups[:1], groups[1:], groups[0]
        while waiting:
            keys = [f(chosen + group) - alone[group] for group in waiting]
            order.append(waiting.pop(int(np.argmin(keys))))
            chosen += order[-1]
        best = min(best, alone[order[-1]])
        groups = [*order[:-2], order[-2] + order[-1]]
    return best
