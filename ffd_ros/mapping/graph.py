"""The pose graph: keyframes, the motions between them, and gravity.

An edge from a to b has a measured motion M, and the residual `difference(P_b, P_a M)` along a's
axes. A keyframe that knows its direction d of gravity has the residual R d - (0, 0, -1). Steps are
Gauss-Newton's, by SciPy's sparse LU.

A recognised place may be the wrong one, so one keyframe's loops cost at most OUTVOTED together: a
truncated least squares. No edge is ever deleted, and every optimisation hears them all again.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

from ffd_ros.cameras.poses import cross_matrix, make_pose

#: The covariance is of the second pose, along the first one's axes. A `loop` is a recognised place,
#: and any other edge is odometry's. Map files hold these bytes, so this must not change.
EDGE_DTYPE = np.dtype(
    [
        ("first", "<i8"),
        ("second", "<i8"),
        ("loop", "<i8"),
        ("motion", "<f8", (4, 4)),
        ("covariance", "<f8", (6, 6)),
    ]
)

DOWN = np.array([0.0, 0.0, -1.0])
#: Radians. It is wider than one keyframe's error, as that is shared by those before and after.
TILT_DEVIATION = 0.02
#: Chi^2. Sound loops stay below it, also if their deviations are twice as large as stated.
OUTVOTED = 150.0
_SUSPECTS = 8  # so many keyframes, whose loops fit worst, are examined at a time
_AVOIDED = 1e6  # metres, as the length of an edge that a path takes only if it must
_METRES_A_RADIAN = 2.0
_FIXED, _MOST_STEPS, _SETTLED = 1e6, 15, 2e-4


def length(motions: np.ndarray) -> np.ndarray:
    """Measure 4x4 motions in metres: the translation, plus the rotation on an arm of 2 m."""
    cosines = (np.trace(motions[..., :3, :3], axis1=-2, axis2=-1) - 1) / 2
    turns = np.arccos(cosines.clip(-1, 1))
    return np.linalg.norm(motions[..., :3, 3], axis=-1) + _METRES_A_RADIAN * turns


class _Solved(NamedTuple):
    """Whitened rows at the optimum. The edges' come first, six each."""

    jacobian: sparse.csr_matrix
    residuals: np.ndarray


class PoseGraph:
    """Keyframes that edges connect are a part. One of them names it, and is held in place."""

    def __init__(self) -> None:
        self.poses = np.zeros((0, 4, 4))
        self.downs = np.zeros((0, 3))
        self.parts = np.zeros(0, int)
        self.edges = np.zeros(0, EDGE_DTYPE)
        self._lengths: sparse.csr_matrix | None = None
        self._trees: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def add_keyframe(self, pose: np.ndarray, down: np.ndarray, part: int) -> None:
        """Add a keyframe, whose number is the count of those before."""
        self.poses = np.append(self.poses, [pose], 0)
        self.downs = np.append(self.downs, [down], 0)
        self.parts = np.append(self.parts, part)
        self._lengths = None

    def add_edge(self, edge: np.ndarray, kept_part: int) -> None:
        """If it joins two parts, one is moved to fit: the younger, unless that is `kept_part`."""
        first, second = edge["first"], edge["second"]
        parts = int(self.parts[first]), int(self.parts[second])
        if parts[0] != parts[1]:
            staying = kept_part if kept_part in parts else min(parts)
            move = self.poses[first] @ edge["motion"] @ np.linalg.inv(self.poses[second])
            moving = self.parts == parts[1]
            if staying == parts[1]:
                move, moving = np.linalg.inv(move), self.parts == parts[0]
            self.poses[moving] = move @ self.poses[moving]
            self.parts[moving] = staying
        self.edges = np.append(self.edges, edge)
        self._lengths = None

    def without_loops(self) -> PoseGraph:
        """The same poses with odometry's edges alone, for `distances` and `covariance`."""
        graph = PoseGraph()
        graph.poses, graph.downs, graph.parts = self.poses, self.downs, self.parts
        graph.edges = self.edges[self.edges["loop"] == 0]
        return graph

    @property
    def outvoted(self) -> np.ndarray:
        """Which edges are loops that the poses do not follow."""
        loops, flags = np.flatnonzero(self.edges["loop"]), np.zeros(len(self.edges), bool)
        flags[loops] = self._chi_squares(self.edges[loops]) > OUTVOTED / 2  # there may be two
        return flags

    def distances(self, source: int) -> np.ndarray:
        """The `length` of the shortest path to each keyframe; infinite in other parts."""
        return self._tree(source)[0]

    def covariance(self, source: int, target: int) -> np.ndarray:
        """Sum the covariances along the shortest path to the target, along the map's axes."""
        before, path = self._tree(source)[1], [target]
        while path[-1] != source:
            path.append(before[path[-1]])
        count, edges = len(self.poses), self.edges
        wanted = np.minimum(path[1:], path[:-1]) * count + np.maximum(path[1:], path[:-1])
        edges = edges[self._unique[self._keys.searchsorted(wanted)]]
        jacobians = np.zeros((len(edges), 6, 6))
        jacobians[:, :3, :3] = jacobians[:, 3:, 3:] = turn = self.poses[edges["first"], :3, :3]
        translations = self.poses[target, :3, 3] - self.poses[edges["second"], :3, 3]
        jacobians[:, :3, 3:] = cross_matrix(-translations) @ turn
        return (jacobians @ edges["covariance"] @ jacobians.transpose(0, 2, 1)).sum(axis=0)

    def _tree(self, source: int) -> tuple[np.ndarray, np.ndarray]:
        """Each keyframe's distance from the source, and its predecessor on the shortest path."""
        if self._lengths is None:
            count, ends = len(self.poses), np.sort([self.edges["first"], self.edges["second"]], 0)
            self._keys, self._unique = np.unique(ends[0] * count + ends[1], return_index=True)
            lengths = (length(self.edges["motion"]) + _AVOIDED * self.outvoted)[self._unique] + 1e-9
            shape = count, count
            self._lengths = sparse.csr_matrix((lengths, tuple(ends[:, self._unique])), shape)
            self._trees = {}
        if source not in self._trees:
            if len(self._trees) > 16:
                self._trees.clear()
            self._trees[source] = csgraph.dijkstra(self._lengths, False, source, True)
        return self._trees[source]

    def is_strained(self, since: int) -> bool:
        """Whether the last keyframe is not level, or an edge from this number on does not fit.

        An edge that fits as well as its own noise allows could only add that noise to the poses.
        """
        if (self._chi_squares(self.edges[since:]) > 6).any():
            return True
        tilt = np.linalg.norm(self.poses[-1, :3, :3] @ self.downs[-1] - DOWN)
        return bool(self.downs[-1].any() and tilt > TILT_DEVIATION)

    def optimise(self) -> None:
        """Move all poses to the least cost, leaving out one keyframe's loops after another."""
        level = self.downs.any(axis=1)
        for part in np.unique(self.parts[level]):
            self._turn_upright(part)
        heard = self.edges
        while True:
            solved = self._solve(heard, np.flatnonzero(level))
            worst = _costliest_loops(heard, solved)
            if not worst.any():
                break
            heard = heard[~worst]
        self._lengths = None

    def _solve(self, edges: np.ndarray, level: np.ndarray) -> _Solved:
        """The least squares of some edges. The matrix is factorised again only if need be."""
        whitening = np.linalg.inv(np.linalg.cholesky(edges["covariance"]))
        solver, last = None, np.inf
        for _ in range(_MOST_STEPS):
            jacobian, residuals = self._linearise(edges, whitening, level)
            solver = solver or _factorised(jacobian)
            steps = solver.solve(-(jacobian.T @ residuals))
            self._step(steps.reshape(-1, 6))
            if (size := np.abs(steps).max()) < _SETTLED:
                break
            if not size < min(last / 4, 5):  # it converges too slowly with the old factors
                solver = None
            last = size
        return _Solved(jacobian, residuals + jacobian @ steps)

    def _step(self, steps: np.ndarray) -> None:
        self.poses[:, :3, 3] += steps[:, :3]
        turns = Rotation.from_rotvec(steps[:, 3:]).as_matrix()
        self.poses[:, :3, :3] = turns @ self.poses[:, :3, :3]

    def _errors(self, edges: np.ndarray) -> np.ndarray:
        """The edges' residuals, along the map's axes."""
        second, expected = self.poses[edges["second"]], self.poses[edges["first"]] @ edges["motion"]
        turns = second[:, :3, :3] @ expected[:, :3, :3].transpose(0, 2, 1)
        return np.hstack([(second - expected)[:, :3, 3], _logarithms(turns)])

    def _chi_squares(self, edges: np.ndarray) -> np.ndarray:
        axes = self.poses[edges["first"], :3, :3]
        errors = (self._errors(edges).reshape(-1, 2, 3) @ axes).reshape(-1, 6, 1)
        return (errors * np.linalg.solve(edges["covariance"], errors)).sum(axis=(1, 2))

    def _turn_upright(self, part: int) -> None:
        """Turn a part about its first keyframe, since a camera may have started at any tilt."""
        own = self.parts == part
        down = np.einsum("nij,nj->i", self.poses[own, :3, :3], self.downs[own])
        axis = np.cross(down, DOWN)
        angle = np.arctan2(np.linalg.norm(axis), down @ DOWN)
        if angle > TILT_DEVIATION:
            axis = axis / np.linalg.norm(axis) if axis.any() else np.eye(3)[0]
            move = make_pose(angle * axis, np.zeros(3))
            move[:3, 3] = (np.eye(3) - move[:3, :3]) @ self.poses[part, :3, 3]
            self.poses[own] = move @ self.poses[own]

    def _linearise(
        self, edges: np.ndarray, whitening: np.ndarray, level: np.ndarray
    ) -> tuple[sparse.csr_matrix, np.ndarray]:
        """Six rows for each edge, each level keyframe and each part."""
        anchors, errors = np.unique(self.parts), self._errors(edges)
        first, second = self.poses[edges["first"]], self.poses[edges["second"]]
        back = first[:, :3, :3].transpose(0, 2, 1)
        by_second = np.concatenate([whitening[..., :3] @ back, whitening[..., 3:] @ back], axis=2)
        by_first = -by_second
        by_first[..., 3:] += by_second[..., :3] @ cross_matrix((second - first)[:, :3, 3])

        downs = np.einsum("nij,nj->ni", self.poses[level, :3, :3], self.downs[level])
        tilts, by_tilt = np.zeros((len(level), 6)), np.zeros((len(level), 6, 6))
        tilts[:, :3] = (downs - DOWN) / TILT_DEVIATION
        by_tilt[:, :3, 3:] = -cross_matrix(downs) / TILT_DEVIATION
        held = np.tile(_FIXED * np.eye(6), (len(anchors), 1, 1))
        held[np.isin(anchors, self.parts[level]), 3:5] = 0

        blocks = [np.stack([by_first, by_second], axis=1).reshape(-1, 6, 6), by_tilt, held]
        columns = [np.column_stack([edges["first"], edges["second"]]).ravel(), level, anchors]
        counts = np.repeat([0, 2, 1], [1, len(edges), len(level) + len(anchors)])
        layout = np.concatenate(blocks), np.concatenate(columns), counts.cumsum()
        jacobian = sparse.bsr_matrix(layout, (6 * len(counts) - 6, 6 * len(self.poses)))
        residuals = [by_second @ errors[..., None], tilts, np.zeros(6 * len(anchors))]
        return jacobian, np.concatenate([each.ravel() for each in residuals])


def _factorised(jacobian: sparse.csr_matrix) -> Any:
    normal = (jacobian.T @ jacobian).tocsc()
    return splu(normal, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def _costliest_loops(edges: np.ndarray, solved: _Solved) -> np.ndarray:
    """Which edges are those loops of one keyframe that cost most, if that is over OUTVOTED.

    Their own residuals r say little, since the path bends to them. Without them the cost would fall
    by r^T (I - J H^-1 J^T)^-1 r, for their rows J and the normal equations H.
    """
    jacobian, residuals = solved
    loops, none = edges["loop"] > 0, np.zeros(len(edges), bool)
    if not loops.any() or residuals @ residuals <= OUTVOTED:
        return none
    squares = np.square(residuals[: 6 * len(edges)]).reshape(-1, 6).sum(axis=1)
    by_keyframe = np.bincount(edges["second"][loops], squares[loops])
    solver, jacobian = _factorised(jacobian), jacobian.tocsr()
    worst, most, count = none, OUTVOTED, jacobian.shape[1] // 6
    for keyframe in np.argsort(-by_keyframe)[: min(_SUSPECTS, np.count_nonzero(by_keyframe))]:
        own = loops & (edges["second"] == keyframe)
        rows = np.flatnonzero(own.repeat(6))
        block = jacobian[rows]
        free = np.eye(len(rows)) - block @ solver.solve(block.T.toarray())
        cost = residuals[rows] @ np.linalg.solve(free + 1e-7 * np.eye(len(rows)), residuals[rows])
        # They stay if nothing else could place their keyframe.
        if cost > most and _count_parts(edges[~own], count) == _count_parts(edges, count):
            worst, most = own, cost
    return worst


def _count_parts(edges: np.ndarray, keyframes: int) -> int:
    ends = edges["first"], edges["second"]
    links = sparse.coo_matrix((np.ones(len(edges)), ends), (keyframes, keyframes))
    return int(csgraph.connected_components(links, directed=False)[0])


def _logarithms(rotations: np.ndarray) -> np.ndarray:
    """Rotation vectors. SciPy's take several times as long, as they first mend the matrices."""
    sines = (rotations - rotations.transpose(0, 2, 1))[:, [2, 0, 1], [1, 2, 0]] / 2
    cosines = (np.trace(rotations, axis1=1, axis2=2) - 1) / 2
    return sines / np.sinc(np.arctan2(np.linalg.norm(sines, axis=1), cosines) / np.pi)[:, None]


def count_loops(edges: np.ndarray) -> int:
    """How many keyframes have recognised a place by these edges."""
    return len(np.unique(edges["second"][edges["loop"] > 0]))
