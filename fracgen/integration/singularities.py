"""Finish off a power singularity at a vertex before floats run out.

Around 1 + 1e-16 no cell can be resolved, yet 1/r still has 1e-8 of its integral there. But
the cells that close in on a vertex are similar, so what each split adds to the integral is a
geometric series, and its tail can be summed. This is done only for cells that are nearly too
small to split, so that a peak which merely resembles a singularity is still resolved.
"""

import numpy as np

from fracgen.integration.assessment import Cells

_TRACKED = 2e-6  # finenesses at which the series is first recorded, and first summed
_SUMMED = 1e-7
_AGREEMENT = 1e-3
_SAFETY = 8


def extrapolate(parents: Cells, children: Cells) -> Cells:
    """The children, with the tail added to each one that holds a singular point."""
    if not children.final.size or children.finenesses.min() > _TRACKED:
        return children
    count = len(children.final) // len(parents.final)

    def of_family(field: np.ndarray) -> np.ndarray:
        return np.repeat(field.reshape(len(field), -1, count).sum(axis=2), count, axis=1)

    parent = parents.take(np.repeat(np.arange(len(parents.final)), count))
    with np.errstate(all="ignore"):
        gains = of_family(children.integrals) - parent.integrals
        decays = gains / parent.gains
        drift = np.abs(decays - parent.decays)
        shrinking = children.errors / parent.errors
        # The siblings' own errors are part of each gain, and no part of the tail.
        siblings = of_family(children.errors) - children.errors
        errors = _SAFETY * (np.abs(gains) * drift / (1 - shrinking) + siblings) / (1 - shrinking)
        summable = (
            (children.finenesses < _SUMMED)
            & (np.abs(decays - shrinking) < _AGREEMENT)
            & (shrinking < 0.99)
            & (shrinking > 1.02 * children.masses / parent.masses)  # the integrand is unbounded
            & (errors < _AGREEMENT * children.errors)
        )
        # Of several integrands, those that are smooth here have nothing left to gain.
        settled = children.errors <= 1e-9 * children.magnitudes
        done = summable.any(axis=0) & (summable | settled).all(axis=0)
        return children._replace(
            gains=gains,
            decays=decays,
            integrals=children.integrals
            + np.where(summable & done, gains * decays / (1 - decays), 0),
            errors=np.where(summable & done, errors, children.errors),
            rough=children.rough & ~done,
            final=children.final | done,
        )
