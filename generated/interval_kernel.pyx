# cython: language_level=3, cdivision=True, binding=False
# Written by `fracgen generate` from the spec in interval_kernel.json. Do not edit.
"""The recurrences of one fractal, which fracgen's walk calls level by level.

Each function takes one row of a cell's state and writes the same row of its children,
`stride` doubles apart. Lemmas and theorems are those of Malmquist and Strichartz,
arXiv:1606.02773.
"""

FINGERPRINT = "d29eb22b76256404bd2fcaa6cfd6270f958671789d0e46df0b647f36dd68b3e6"


cdef void split_values(const double *row, double scale, const double *extra,
                       double *child, Py_ssize_t stride) noexcept nogil:
    """Refine a function from its values at a cell's corners.

    A spline has scale 0. For g_E, the scale of the cell F_w K is mu_w r_w. With a measure
    other than the spec's, `extra` holds what its own g_V0 adds at the junctions.
    """
    cdef double q0 = row[0], q1 = row[1]
    cdef double f0q1

    # Lemma 4.1: harmonic extension, plus the cell's scale times g_V0.
    f0q1 = (q0 + q1) * (1.0 / 2) + scale * (1.0 / 8)
    if extra:
        f0q1 += extra[0]

    # The corners of F0 K
    child[0] = q0
    child[1] = f0q1

    # The corners of F1 K
    child += stride
    child[0] = f0q1
    child[1] = q1


cdef void split_energy(const double *row, double *child, Py_ssize_t stride) noexcept nogil:
    """Theorem 5.7: on child i, an energy measure's coefficients are the row times M_i."""
    cdef double nu0_1 = row[0]

    # M0
    child[0] = nu0_1 * (1.0 / 2)

    # M1
    child += stride
    child[0] = nu0_1 * (1.0 / 2)


SPLIT_VALUES = <size_t> split_values
SPLIT_ENERGY = <size_t> split_energy
