# cython: language_level=3, cdivision=True, binding=False
# Written by `fracgen generate` from the spec in sg3_kernel.json. Do not edit.
"""The recurrences of one fractal, which fracgen's walk calls level by level.

Each function takes one row of a cell's state and writes the same row of its children,
`stride` doubles apart. Lemmas and theorems are those of Malmquist and Strichartz,
arXiv:1606.02773.
"""

FINGERPRINT = "d31f8aba7e0e81514719f4eb08503591b92ac0dba76ee96ee077bf31b5a09dd2"


cdef void split_values(const double *row, double scale, const double *extra,
                       double *child, Py_ssize_t stride) noexcept nogil:
    """Refine a function from its values at a cell's corners.

    A spline has scale 0. For g_E, the scale of the cell F_w K is mu_w r_w. With a measure
    other than the spec's, `extra` holds what its own g_V0 adds at the junctions.
    """
    cdef double q0 = row[0], q1 = row[1], q2 = row[2]
    cdef double f0q1, f0q2, f1q0, f1q2, f2q0, f2q1, f3q2

    # Lemma 4.1: harmonic extension, plus the cell's scale times g_V0.
    f0q1 = (8 * q0 + 4 * q1 + 3 * q2) * (1.0 / 15) + scale * (7.0 / 108)
    f0q2 = (8 * q0 + 3 * q1 + 4 * q2) * (1.0 / 15) + scale * (7.0 / 108)
    f1q0 = (4 * q0 + 8 * q1 + 3 * q2) * (1.0 / 15) + scale * (7.0 / 108)
    f1q2 = (3 * q0 + 8 * q1 + 4 * q2) * (1.0 / 15) + scale * (7.0 / 108)
    f2q0 = (4 * q0 + 3 * q1 + 8 * q2) * (1.0 / 15) + scale * (7.0 / 108)
    f2q1 = (3 * q0 + 4 * q1 + 8 * q2) * (1.0 / 15) + scale * (7.0 / 108)
    f3q2 = (q0 + q1 + q2) * (1.0 / 3) + scale * (7.0 / 90)
    if extra:
        f0q1 += extra[0]
        f0q2 += extra[1]
        f1q0 += extra[2]
        f1q2 += extra[3]
        f2q0 += extra[4]
        f2q1 += extra[5]
        f3q2 += extra[6]

    # The corners of F0 K
    child[0] = q0
    child[1] = f0q1
    child[2] = f0q2

    # The corners of F1 K
    child += stride
    child[0] = f1q0
    child[1] = q1
    child[2] = f1q2

    # The corners of F2 K
    child += stride
    child[0] = f2q0
    child[1] = f2q1
    child[2] = q2

    # The corners of F3 K
    child += stride
    child[0] = f0q1
    child[1] = f1q0
    child[2] = f3q2

    # The corners of F4 K
    child += stride
    child[0] = f0q2
    child[1] = f3q2
    child[2] = f2q0

    # The corners of F5 K
    child += stride
    child[0] = f3q2
    child[1] = f1q2
    child[2] = f2q1


cdef void split_energy(const double *row, double *child, Py_ssize_t stride) noexcept nogil:
    """Theorem 5.7: on child i, an energy measure's coefficients are the row times M_i."""
    cdef double nu0_1 = row[0], nu0_2 = row[1], nu1_2 = row[2]

    # M0
    child[0] = (28 * nu0_1 + 21 * nu0_2 - 12 * nu1_2) * (1.0 / 105)
    child[1] = (21 * nu0_1 + 28 * nu0_2 - 12 * nu1_2) * (1.0 / 105)
    child[2] = nu1_2 * (1.0 / 105)

    # M1
    child += stride
    child[0] = (28 * nu0_1 - 12 * nu0_2 + 21 * nu1_2) * (1.0 / 105)
    child[1] = nu0_2 * (1.0 / 105)
    child[2] = (21 * nu0_1 - 12 * nu0_2 + 28 * nu1_2) * (1.0 / 105)

    # M2
    child += stride
    child[0] = nu0_1 * (1.0 / 105)
    child[1] = (-12 * nu0_1 + 28 * nu0_2 + 21 * nu1_2) * (1.0 / 105)
    child[2] = (-12 * nu0_1 + 21 * nu0_2 + 28 * nu1_2) * (1.0 / 105)

    # M3
    child += stride
    child[0] = nu0_1 * (16.0 / 105)
    child[1] = (3 * nu0_1 + 6 * nu0_2 - 2 * nu1_2) * (1.0 / 105)
    child[2] = (3 * nu0_1 - 2 * nu0_2 + 6 * nu1_2) * (1.0 / 105)

    # M4
    child += stride
    child[0] = (6 * nu0_1 + 3 * nu0_2 - 2 * nu1_2) * (1.0 / 105)
    child[1] = nu0_2 * (16.0 / 105)
    child[2] = (-2 * nu0_1 + 3 * nu0_2 + 6 * nu1_2) * (1.0 / 105)

    # M5
    child += stride
    child[0] = (6 * nu0_1 - 2 * nu0_2 + 3 * nu1_2) * (1.0 / 105)
    child[1] = (-2 * nu0_1 + 6 * nu0_2 + 3 * nu1_2) * (1.0 / 105)
    child[2] = nu1_2 * (16.0 / 105)


SPLIT_VALUES = <size_t> split_values
SPLIT_ENERGY = <size_t> split_energy
