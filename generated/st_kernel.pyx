# cython: language_level=3, cdivision=True, binding=False
# Written by `fracgen generate` from the spec in st_kernel.json. Do not edit.
"""The recurrences of one fractal, which fracgen's walk calls level by level.

Each function takes one row of a cell's state and writes the same row of its children,
`stride` doubles apart. Lemmas and theorems are those of Malmquist and Strichartz,
arXiv:1606.02773.
"""

FINGERPRINT = "db5a0245445a14c42f2c99629a602b2fecb231e2fa519e26d614cf7672f2227a"


cdef void split_values(const double *row, double scale, const double *extra,
                       double *child, Py_ssize_t stride) noexcept nogil:
    """Refine a function from its values at a cell's corners.

    A spline has scale 0. For g_E, the scale of the cell F_w K is mu_w r_w. With a measure
    other than the spec's, `extra` holds what its own g_V0 adds at the junctions.
    """
    cdef double q0 = row[0], q1 = row[1], q2 = row[2], q3 = row[3]
    cdef double f0q1, f0q2, f0q3, f1q2, f1q3, f2q3

    # Lemma 4.1: harmonic extension, plus the cell's scale times g_V0.
    f0q1 = (2 * q0 + 2 * q1 + q2 + q3) * (1.0 / 6) + scale * (1.0 / 24)
    f0q2 = (2 * q0 + q1 + 2 * q2 + q3) * (1.0 / 6) + scale * (1.0 / 24)
    f0q3 = (2 * q0 + q1 + q2 + 2 * q3) * (1.0 / 6) + scale * (1.0 / 24)
    f1q2 = (q0 + 2 * q1 + 2 * q2 + q3) * (1.0 / 6) + scale * (1.0 / 24)
    f1q3 = (q0 + 2 * q1 + q2 + 2 * q3) * (1.0 / 6) + scale * (1.0 / 24)
    f2q3 = (q0 + q1 + 2 * q2 + 2 * q3) * (1.0 / 6) + scale * (1.0 / 24)
    if extra:
        f0q1 += extra[0]
        f0q2 += extra[1]
        f0q3 += extra[2]
        f1q2 += extra[3]
        f1q3 += extra[4]
        f2q3 += extra[5]

    # The corners of F0 K
    child[0] = q0
    child[1] = f0q1
    child[2] = f0q2
    child[3] = f0q3

    # The corners of F1 K
    child += stride
    child[0] = f0q1
    child[1] = q1
    child[2] = f1q2
    child[3] = f1q3

    # The corners of F2 K
    child += stride
    child[0] = f0q2
    child[1] = f1q2
    child[2] = q2
    child[3] = f2q3

    # The corners of F3 K
    child += stride
    child[0] = f0q3
    child[1] = f1q3
    child[2] = f2q3
    child[3] = q3


cdef void split_energy(const double *row, double *child, Py_ssize_t stride) noexcept nogil:
    """Theorem 5.7: on child i, an energy measure's coefficients are the row times M_i."""
    cdef double nu0_1 = row[0], nu0_2 = row[1], nu0_3 = row[2], nu1_2 = row[3]
    cdef double nu1_3 = row[4], nu2_3 = row[5]

    # M0
    child[0] = (8 * nu0_1 + 4 * nu0_2 + 4 * nu0_3 - 2 * nu1_2 - 2 * nu1_3 - nu2_3) * (1.0 / 24)
    child[1] = (4 * nu0_1 + 8 * nu0_2 + 4 * nu0_3 - 2 * nu1_2 - nu1_3 - 2 * nu2_3) * (1.0 / 24)
    child[2] = (4 * nu0_1 + 4 * nu0_2 + 8 * nu0_3 - nu1_2 - 2 * nu1_3 - 2 * nu2_3) * (1.0 / 24)
    child[3] = nu1_2 * (1.0 / 24)
    child[4] = nu1_3 * (1.0 / 24)
    child[5] = nu2_3 * (1.0 / 24)

    # M1
    child += stride
    child[0] = (8 * nu0_1 - 2 * nu0_2 - 2 * nu0_3 + 4 * nu1_2 + 4 * nu1_3 - nu2_3) * (1.0 / 24)
    child[1] = nu0_2 * (1.0 / 24)
    child[2] = nu0_3 * (1.0 / 24)
    child[3] = (4 * nu0_1 - 2 * nu0_2 - nu0_3 + 8 * nu1_2 + 4 * nu1_3 - 2 * nu2_3) * (1.0 / 24)
    child[4] = (4 * nu0_1 - nu0_2 - 2 * nu0_3 + 4 * nu1_2 + 8 * nu1_3 - 2 * nu2_3) * (1.0 / 24)
    child[5] = nu2_3 * (1.0 / 24)

    # M2
    child += stride
    child[0] = nu0_1 * (1.0 / 24)
    child[1] = (-2 * nu0_1 + 8 * nu0_2 - 2 * nu0_3 + 4 * nu1_2 - nu1_3 + 4 * nu2_3) * (1.0 / 24)
    child[2] = nu0_3 * (1.0 / 24)
    child[3] = (-2 * nu0_1 + 4 * nu0_2 - nu0_3 + 8 * nu1_2 - 2 * nu1_3 + 4 * nu2_3) * (1.0 / 24)
    child[4] = nu1_3 * (1.0 / 24)
    child[5] = (-nu0_1 + 4 * nu0_2 - 2 * nu0_3 + 4 * nu1_2 - 2 * nu1_3 + 8 * nu2_3) * (1.0 / 24)

    # M3
    child += stride
    child[0] = nu0_1 * (1.0 / 24)
    child[1] = nu0_2 * (1.0 / 24)
    child[2] = (-2 * nu0_1 - 2 * nu0_2 + 8 * nu0_3 - nu1_2 + 4 * nu1_3 + 4 * nu2_3) * (1.0 / 24)
    child[3] = nu1_2 * (1.0 / 24)
    child[4] = (-2 * nu0_1 - nu0_2 + 4 * nu0_3 - 2 * nu1_2 + 8 * nu1_3 + 4 * nu2_3) * (1.0 / 24)
    child[5] = (-nu0_1 - 2 * nu0_2 + 4 * nu0_3 - 2 * nu1_2 + 4 * nu1_3 + 8 * nu2_3) * (1.0 / 24)


SPLIT_VALUES = <size_t> split_values
SPLIT_ENERGY = <size_t> split_energy
