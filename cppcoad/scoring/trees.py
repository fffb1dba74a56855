"""Decision trees as plain arrays, which mean the same under any version of scikit-learn."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cppcoad.errors import InputError

LEAF = -1
_ROWS_IN_CACHE = 8192


class Nodes(NamedTuple):
    """One tree. A row goes left where its `feature` is at most `threshold`; a leaf's children are LEAF."""

    left: np.ndarray
    right: np.ndarray
    feature: np.ndarray
    threshold: np.ndarray
    value: np.ndarray

    @classmethod
    def of_classifier(cls, estimator: Any) -> "Nodes":
        """A fitted scikit-learn tree, whose values become the share of anomalies in each node."""
        tree = estimator.tree_
        return cls(tree.children_left, tree.children_right, tree.feature, tree.threshold, tree.value[:, 0, 1])


def pack_trees(trees: Iterable[Nodes], width: int) -> dict[str, np.ndarray]:
    """The trees end to end, with their `sizes`, for rows of `width` columns."""
    trees = list(trees)
    kinds = (np.int32, np.int32, np.int32, float, float)
    columns = zip(Nodes._fields, zip(*trees, strict=True), kinds, strict=True)
    packed = {name: np.concatenate(arrays).astype(kind) for name, arrays, kind in columns}
    return packed | {"sizes": np.array([len(tree.left) for tree in trees]), "width": np.array(width)}


class Trees:
    """Packed trees, ready to score. Rows are compared as 32-bit floats, as scikit-learn fits them."""

    def __init__(self, packed: Mapping[str, np.ndarray]) -> None:
        ends, self._width = np.cumsum(packed["sizes"])[:-1], int(packed["width"])
        trees = [Nodes(*own) for own in zip(*(np.split(packed[name], ends) for name in Nodes._fields), strict=True)]
        if not all(_is_sound(tree, self._width) for tree in trees):
            raise InputError("The model's trees are damaged. Restore it, or train again.")
        self._walkers = [(_walker(tree, self._width), tree.value) for tree in trees]

    def __len__(self) -> int:
        return len(self._walkers)

    def total(self, matrix: np.ndarray, chosen: slice = slice(None)) -> np.ndarray:
        """For each row, the sum of its leaves' values in the chosen trees."""
        if matrix.shape[1] != self._width:
            raise InputError(f"The model's trees read {self._width} columns, not {matrix.shape[1]}. Train again.")
        matrix, total = np.ascontiguousarray(matrix, dtype=np.float32), np.zeros(len(matrix))
        for start in range(0, len(matrix), _ROWS_IN_CACHE):
            block, sums = matrix[start : start + _ROWS_IN_CACHE], total[start : start + _ROWS_IN_CACHE]
            for leaves_of, values in self._walkers[chosen]:
                sums += values.take(leaves_of(block))
        return total


def walk(tree: Nodes, matrix: np.ndarray) -> np.ndarray:
    """The leaf that each row ends in. This defines the format; the compiled walk only makes it fast."""
    at, rows = np.zeros(len(matrix), dtype=np.intp), np.arange(len(matrix))
    while len(rows := rows[tree.left[at[rows]] != LEAF]):
        node = at[rows]
        at[rows] = np.where(matrix[rows, tree.feature[node]] <= tree.threshold[node], tree.left[node], tree.right[node])
    return at


def _walker(tree: Nodes, width: int) -> Callable[[np.ndarray], np.ndarray]:
    try:
        return _compiled_walker(tree, width)
    except (ImportError, AttributeError, KeyError, TypeError, ValueError):
        # That interface is private to scikit-learn. If it changes, scoring gets slower and stays right.
        return lambda matrix: walk(tree, matrix)


def _compiled_walker(tree: Nodes, width: int) -> Callable[[np.ndarray], np.ndarray]:
    from sklearn.tree._tree import NODE_DTYPE, Tree

    nodes = np.zeros(len(tree.left), dtype=NODE_DTYPE)
    nodes["left_child"], nodes["right_child"] = tree.left, tree.right
    nodes["feature"], nodes["threshold"] = tree.feature, tree.threshold
    compiled, values = Tree(width, np.ones(1, dtype=np.intp), 1), np.zeros((len(nodes), 1, 1))
    compiled.__setstate__({"max_depth": 0, "node_count": len(nodes), "nodes": nodes, "values": values})
    return compiled.apply


def _is_sound(tree: Nodes, width: int) -> bool:
    """The compiled walk checks no index, and a child before its parent could loop for ever."""
    inner = np.flatnonzero(tree.left != LEAF)
    children, features = np.array([tree.left[inner], tree.right[inner]]), tree.feature[inner]
    in_tree = ((children > inner) & (children < len(tree.left))).all()
    return bool(len(tree.left) and in_tree and ((features >= 0) & (features < width)).all())
