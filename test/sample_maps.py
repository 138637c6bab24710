"""Maps drawn for the tests, and the exact clearance to their pixels."""

import numpy as np
import yaml
from PIL import Image

DESCRIPTION = {"resolution": 0.05, "origin": [0, 0, 0], "negate": 0}
DESCRIPTION |= {"occupied_thresh": 0.65, "free_thresh": 0.196}


def describe(folder, image, **keys):
    """Write a map's YAML file. A key that is None is left out."""
    given = {"image": image} | DESCRIPTION | keys
    file = folder / "floor.yaml"
    file.write_text(yaml.safe_dump({k: v for k, v in given.items() if v is not None}))
    return file


def save_map(folder, greys, **keys):
    """`greys` has its lowest row first; True is free."""
    greys = np.where(greys, 254, 0) if greys.dtype == bool else greys
    Image.fromarray(greys[::-1].astype(np.uint8)).save(folder / "floor.png")
    return describe(folder, "floor.png", **keys)


def boxes(width, height, *spans, resolution=0.05):
    """Return the cells within any of the (left, right, bottom, top), in metres."""
    x, y = np.meshgrid(*(np.arange(resolution / 2, size, resolution) for size in (width, height)))
    inside = [(a < x) & (x < b) & (c < y) & (y < d) for a, b, c, d in spans]
    return np.any(inside, axis=0)


def distances_to(cells, places):
    """Return the distance in cells from each (row, column) to the squares of `cells`."""
    beyond = np.abs(places[:, None] - (np.argwhere(cells) + 0.5)) - 0.5
    return np.linalg.norm(np.maximum(beyond, 0), axis=2).min(axis=1)
