# cython: language_level=3, cdivision=True, binding=False, auto_pickle=False
"""The chaos game, on uniform numbers that NumPy has drawn."""

from libc.stdlib cimport free

from fracgen.kernels.walk cimport MAX_ROWS, Table, allocate, table_of

cdef enum:
    GUIDES = 4096


def choose_letters(draws, row, products, shares):
    """Replace each draw by a letter, down each column, in proportion to the subcell's mass.

    Row i of `products` is the matrix M_i, and that of `shares` is its product with the masses.
    """
    cdef Table table = table_of(draws, -1, -1, True), start = table_of(row, 1)
    cdef Py_ssize_t size = start.columns, point, step, k, i, n
    cdef Table matrices = table_of(products, -1, size * size), odds = table_of(shares, matrices.rows, size)
    cdef Py_ssize_t last = matrices.rows - 1
    cdef double *sums = allocate(matrices.rows + 2 * size)
    cdef double *current = sums + matrices.rows
    cdef double *following = current + size
    cdef double total = 0, share, target
    cdef double *entries = table.data
    cdef int[GUIDES] guide
    with nogil:
        if size == 1:  # the odds are the same in every cell, so a table says where to look
            for i in range(last + 1):
                total = sums[i] = total + odds.data[i] * start.data[0]
            i = 0
            for n in range(GUIDES):
                while i < last and sums[i] <= n * total / GUIDES:
                    i += 1
                guide[n] = i
            for n in range(table.rows * table.columns):
                i, target = guide[<int> (entries[n] * GUIDES) & (GUIDES - 1)], entries[n] * total
                while i < last and sums[i] <= target:
                    i += 1
                entries[n] = i
        for point in range(table.columns if size > 1 else 0):
            for k in range(size):
                current[k] = start.data[k]
            for step in range(table.rows):
                total = 0
                for i in range(last + 1):
                    share = 0
                    for k in range(size):
                        share += current[k] * odds.data[i * size + k]
                    total = sums[i] = total + max(share, 0)
                target, i = table.data[step * table.columns + point] * total, 0
                for n in range(last):
                    i += sums[n] <= target
                table.data[step * table.columns + point] = i
                share = sums[i] - (sums[i - 1] if i else 0)
                for n in range(size):
                    following[n] = 0
                    for k in range(size):
                        following[n] += current[k] * matrices.data[(i * size + k) * size + n]
                for n in range(size):
                    current[n] = following[n] / share
    free(sums)


cdef inline void move(const double *letters, const double *maps, Py_ssize_t count, int size,
                      double *points, Py_ssize_t n) noexcept nogil:
    cdef double[MAX_ROWS] image
    cdef double total
    cdef const double *affine
    cdef Py_ssize_t j
    cdef int a, b
    for j in range(n):
        affine = maps + min(<size_t> <Py_ssize_t> letters[j], <size_t> count - 1) * size * (size + 1)
        for a in range(size):
            total = affine[a * (size + 1) + size]
            for b in range(size):
                total += affine[a * (size + 1) + b] * points[j * size + b]
            image[a] = total
        for a in range(size):
            points[j * size + a] = image[a]


def apply_words(letters, maps, points):
    """Move row j of `points` by the word in column j of `letters`. A map is [linear | shift]."""
    cdef Table words = table_of(letters), target = table_of(points, words.columns, -1, True)
    cdef int size = target.columns
    cdef Table table = table_of(maps, -1, size * (size + 1))
    cdef Py_ssize_t step, n = words.columns
    if size > MAX_ROWS or not table.rows:
        raise ValueError("the maps are out of range")
    with nogil:
        for step in range(words.rows - 1, -1, -1):
            if size == 2:  # the usual size is spelt out, so that the loops are unrolled
                move(words.data + step * n, table.data, table.rows, 2, target.data, n)
            else:
                move(words.data + step * n, table.data, table.rows, size, target.data, n)
