"""Traces that share a source and a receiver, as a node's sensors do, with no trace code to tell them apart."""

from collections.abc import Sequence

import numpy as np


def doubt(tables: Sequence[np.ndarray], headers: Sequence[np.ndarray] | None, order: str) -> str:
    """Of the live traces of some gathers: their TRACE records, and their header bytes in that byte order, if any."""
    table = np.concatenate(tables)
    pairs = np.c_[
        table["source_xy"], table["receiver_xy"], table["offsets"], table["cdp"], table["inline"], table["crossline"]
    ]
    _, groups, counts = np.unique(pairs, axis=0, return_inverse=True, return_counts=True)
    copies = int(np.median(counts[groups.ravel()])) if len(table) else 0
    if copies < 2 or not (table["source_xy"] != table["receiver_xy"]).any():
        return ""
    found = (
        f"The traces come in groups of {copies} with the same source and receiver, like the components of a node or "
        "repeated records. They are processed as if they were of one kind, which is wrong for components."
    )
    if headers is None:
        return f"{found} Give one component at a time."
    words = np.ascontiguousarray(np.concatenate(headers)[:, :240]).view(order + "i2")
    for number, values in enumerate(words.T):
        tells_apart = len(np.unique(np.c_[groups.ravel(), values], axis=0)) == len(table)
        if tells_apart and len(codes := np.unique(values)) == counts.max():
            byte = 2 * number + 1
            return (
                f"{found} Bytes {byte}-{byte + 1} tell them apart, so take one a run, as with "
                f"--headers trid={byte} --component {codes[-1]}."
            )
    return f"{found} Keep each component in a file of its own."
