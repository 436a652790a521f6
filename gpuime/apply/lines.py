"""Which 2D line a trace is on, where several lines use the same CDP numbers.

Everything here works on runs: consecutive traces of one CDP number, whose midpoints lie together. A run has the
midpoint `xy` of its first trace, and the `least` and the `most` of its offsets.
"""

import numpy as np

# Midpoints of one CDP are on different lines past a gap of that share of the believed offset, which is a tenth of the
# spread, or of so many metres, about a Fresnel radius at 1 s. The scatter of a crooked or a wide line has smaller gaps.
GAP_SHARE, WIDEST_GAP = 0.05, 200.0


def gap_between_lines(believed_offset: float) -> float:
    return min(GAP_SHARE * believed_offset, WIDEST_GAP)


def by_order(cdps: np.ndarray, runs: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Line numbers, where gathers follow each other and their CDP numbers start again; else zeros.

    A CDP that comes back with the offsets it had before is another gather. In a file sorted by shot or offset it
    comes back with new ones.
    """
    lines, order = np.zeros(len(runs), np.int32), np.argsort(cdps, kind="stable")
    again = np.diff(cdps[order]) == 0
    before, after = runs[order[:-1][again]], runs[order[1:][again]]
    overlap = np.minimum(before["most"], after["most"]) > np.maximum(before["least"], after["least"])
    if again.any() and np.median(lengths) > 2 and overlap.mean() > 0.5:
        seen: set[int] = set()
        direction = np.sign(np.median(np.diff(cdps)))
        for i, cdp in enumerate(cdps.tolist()):
            if cdp in seen or (i and direction * (cdp - cdps[i - 1]) < 0):
                lines[i], seen = 1, set()
            seen.add(cdp)
    return np.cumsum(lines)


def by_coordinates(cdps: np.ndarray, runs: np.ndarray, gap: float) -> np.ndarray:
    """Line numbers in any order of the traces, where a CDP's midpoints lie in clusters that repeat its offsets.

    Where two lines cross at the same CDP number, they share the gathers that lie within the `gap` of each other.
    """
    cdps, xy = np.unique(cdps, return_inverse=True)[1], runs["xy"]
    one_of_each = np.zeros((cdps.max() + 1, 2))
    one_of_each[cdps] = xy
    if np.abs(xy - one_of_each[cdps]).max() < gap / 2:
        return np.zeros(len(runs), np.int32)
    clusters = _clusters(cdps, xy, gap)
    counts = np.bincount(clusters)
    own_cdps, least, most = np.zeros(len(counts), int), np.full(len(counts), np.inf), np.full(len(counts), -np.inf)
    own_cdps[clusters] = cdps
    np.minimum.at(least, clusters, runs["least"])
    np.maximum.at(most, clusters, runs["most"])
    order = np.lexsort((least, own_cdps))
    again = np.diff(own_cdps[order]) == 0
    if not again.any() or (least[order][1:] <= most[order][:-1])[again].mean() <= 0.5:
        return np.zeros(len(runs), np.int32)
    centres = np.stack([np.bincount(clusters, each) / counts for each in xy.T], axis=1)
    return _followed(own_cdps, centres, gap)[clusters]


def _clusters(cdps: np.ndarray, xy: np.ndarray, gap: float) -> np.ndarray:
    """A number for each run, which it shares with all of its CDP that it reaches in steps of less than the gap."""
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial import KDTree

    per_gap = 4  # midpoints are rounded to cells, so that the work does not grow with the fold
    cells, of_runs = np.unique(np.c_[2 * per_gap * cdps, np.rint(per_gap * xy / gap)], axis=0, return_inverse=True)
    pairs = KDTree(cells).query_pairs(per_gap, output_type="ndarray")
    links = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), (len(cells), len(cells)))
    return csgraph.connected_components(links, directed=False)[1][of_runs.ravel()]


def _followed(cdps: np.ndarray, centres: np.ndarray, gap: float) -> np.ndarray:
    """The line of each cluster. From one CDP to the next, each line goes on to the nearest cluster within its reach."""
    from scipy.optimize import linear_sum_assignment

    lines, ends = np.zeros(len(cdps), np.int32), np.zeros((0, 3))  # of each line so far: its last CDP, x and y
    order = np.argsort(cdps, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(cdps[order])) + 1):
        distances = np.linalg.norm(centres[own, None] - ends[:, 1:], axis=-1)
        reach = 2 * gap * (cdps[own[0]] - ends[:, 0])
        rows, columns = linear_sum_assignment(np.where(distances < reach, distances, reach.sum() + 1))
        near = distances[rows, columns] < reach[columns]
        new = np.delete(own, rows[near])
        lines[own[rows[near]]], lines[new] = columns[near], len(ends) + np.arange(len(new))
        ends = np.r_[ends, np.zeros((len(new), 3))]
        ends[lines[own]] = np.c_[cdps[own], centres[own]]
    return lines
