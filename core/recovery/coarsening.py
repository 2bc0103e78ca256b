"""Drop the sites of a lattice that is finer than its trees need, as one seeded astride two blocks can be."""

from __future__ import annotations

import numpy as np

from .grid import Grid, dot, rounded
from .hints import Wanted
from .patches import Patches

# The share of a patch's trees that must stand on the coarser lattice.
MOST = 0.88
# Each halving of a lattice keeps the sites whose scalar product with ``form`` is even. Then come its two steps.
HALVINGS = ((1 + 0j, 2 + 0j, 1j), (1j, 1 + 0j, 2j), (1 + 1j, 1 - 1j, 1 + 1j))


def coarsen(patches: Patches, wanted: Wanted) -> None:
    """Halve every lattice whose trees stand on every second site, and keep each on its shortest steps."""
    count = patches.sum(patches.weight) + 1e-9
    origin, along, across = np.zeros(len(patches), complex), np.ones(len(patches), complex), np.full(len(patches), 1j)
    for form, first, second in HALVINGS:
        line = dot(patches.site, np.array(form))
        odd = patches.sum(patches.weight * (line.astype(int) & 1)) / count
        halve = (np.abs(odd - 0.5) > MOST - 0.5) & (count > 15)
        if not halve.any():
            continue
        # Trees on a single line say nothing of the lines beside it.
        halve &= patches.sum(patches.weight * line**2) / count - (patches.sum(patches.weight * line) / count) ** 2 > 0.8
        coarser = Grid(origin, patches.grid.step(np.array(first)), patches.grid.step(np.array(second)))
        halve &= wanted.admits(coarser.reduced(), patches.group)
        origin[halve], along[halve], across[halve] = (odd[halve] > 0.5) * (1 if form.real else 1j), first, second
    old = patches.grid
    new = Grid(old.at(origin), old.step(along), old.step(across))
    short = new.reduced()
    changed = (np.abs(short.across) < 0.9 * np.abs(new.across)) | (along != 1) | (across != 1j)
    if not changed.any():
        return
    trees = np.flatnonzero(patches.each(changed, False))
    label = patches.label[trees]
    site = short[label].lag(old[label].at(patches.site[trees]) - short.origin[label])
    patches.site[trees] = rounded(site)
    patches.label[trees[np.abs(site - rounded(site)) > 0.1]] = -1
    patches.grid = short.where(changed, old)
    patches.refit()
