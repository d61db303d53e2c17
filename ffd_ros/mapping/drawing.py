"""A map from above, as a picture."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ffd_ros.files import replacing
from ffd_ros.mapping.graph import count_loops
from ffd_ros.mapping.map import Map

_MOST_POINTS = 60_000


def plot_map(place: Map, path: str | Path, poses: np.ndarray | None = None) -> None:
    """Landmarks, keyframes and loops, and the poses of frames as `Placement` has them."""
    from matplotlib.figure import Figure  # slow to import, and seldom needed

    figure = Figure(figsize=(7, 6), dpi=110, layout="constrained")
    axes, graph, points = figure.subplots(), place.graph, place.sample(_MOST_POINTS)
    places = graph.poses[:, :2, 3]
    own = places[place.main]
    axes.scatter(
        points[:, 0], points[:, 1], s=1, c=points[:, 2], lw=0, cmap="cividis", rasterized=True
    )
    if poses is not None and len(poses):
        way = (np.linalg.inv(place.world) @ poses)[:, :2, 3]
        axes.plot(*way.T, ".", color="tab:blue", markersize=1.5, label="frames")
    axes.plot(*own.T, "o", color="tab:blue", markersize=3, label=f"{len(own)} keyframes")
    loops = place.main_edges[place.main_edges["loop"] > 0]
    ends = np.stack(
        [places[loops["first"]], places[loops["second"]], np.full((len(loops), 2), np.nan)], 1
    )
    count = count_loops(loops)
    label = f"{count} loop{'s' * (count != 1)}"
    axes.plot(*ends.reshape(-1, 2).T, "o-", color="tab:red", markersize=3, lw=1.2, label=label)
    # A few far landmarks must not shrink all the rest.
    shown = np.vstack(
        [own, np.quantile(points[:, :2], [0.02, 0.98], axis=0) if len(points) else own]
    )
    low, high = shown.min(axis=0), shown.max(axis=0)
    margin = 0.08 * max(*(high - low), 1)
    axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    axes.set(xlabel="ahead of the start (m)", ylabel="left of the start (m)", aspect="equal")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper right")
    with replacing(path) as temporary:
        figure.savefig(temporary, format=Path(path).suffix[1:] or "png")
