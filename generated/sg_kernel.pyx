# cython: language_level=3, cdivision=True, binding=False, auto_pickle=False
# Written by `fracgen generate` from the spec in sg_kernel.json. Do not edit.
"""The recurrences of one fractal, and a walk over its cells.

Lemmas and theorems are those of Malmquist and Strichartz, arXiv:1606.02773.
"""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBUF_WRITABLE
from cpython.buffer cimport PyBuffer_Release, PyObject_GetBuffer
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, strcmp

FINGERPRINT = "97f3d4c30656f8302a14e54441377cf08a0ec2c763df5361a686c50cf7a2d09a"

cdef enum:
    DIMENSION = 2
    MAPS = 3
    BOUNDARY = 3
    JUNCTIONS = 3  # points of V1 outside V0
    PAIRS = 3  # basis measures nu_jk


# Each function takes one row of a cell's state and writes the same row of its children,
# `stride` doubles apart.

cdef inline void split_coordinate(const double *row, double *child, Py_ssize_t stride) noexcept nogil:
    """On a cell, a coordinate is a.x + b in terms of the point x of the whole fractal."""
    cdef double a0 = row[0], a1 = row[1], b = row[2]

    # F0
    child[0] = a0 * (1.0 / 2)
    child[1] = a1 * (1.0 / 2)
    # 0.4330127018922193 = sqrt(3)/4
    child[2] = b + a0 * (1.0 / 4) + 0.4330127018922193 * a1

    # F1
    child += stride
    child[0] = a0 * (1.0 / 2)
    child[1] = a1 * (1.0 / 2)
    child[2] = b

    # F2
    child += stride
    child[0] = a0 * (1.0 / 2)
    child[1] = a1 * (1.0 / 2)
    child[2] = b + a0 * (1.0 / 2)


cdef inline void split_values(const double *row, double scale, const double *extra,
                              double *child, Py_ssize_t stride) noexcept nogil:
    """Refine a function from its values at a cell's corners.

    A spline has scale 0. For g_E, the scale of the cell F_w K is mu_w r_w. With a measure
    other than the spec's, `extra` holds what its own g_V0 adds at the junctions.
    """
    cdef double q0 = row[0], q1 = row[1], q2 = row[2]
    cdef double f0q1, f0q2, f1q2

    # Lemma 4.1: harmonic extension, plus the cell's scale times g_V0.
    f0q1 = (2 * q0 + 2 * q1 + q2) * (1.0 / 5) + scale * (1.0 / 15)
    f0q2 = (2 * q0 + q1 + 2 * q2) * (1.0 / 5) + scale * (1.0 / 15)
    f1q2 = (q0 + 2 * q1 + 2 * q2) * (1.0 / 5) + scale * (1.0 / 15)
    if extra:
        f0q1 += extra[0]
        f0q2 += extra[1]
        f1q2 += extra[2]

    # The corners of F0 K
    child[0] = q0
    child[1] = f0q1
    child[2] = f0q2

    # The corners of F1 K
    child += stride
    child[0] = f0q1
    child[1] = q1
    child[2] = f1q2

    # The corners of F2 K
    child += stride
    child[0] = f0q2
    child[1] = f1q2
    child[2] = q2


cdef inline void split_energy(const double *row, double *child, Py_ssize_t stride) noexcept nogil:
    """Theorem 5.7: on child i, an energy measure's coefficients are the row times M_i."""
    cdef double nu0_1 = row[0], nu0_2 = row[1], nu1_2 = row[2]

    # M0
    child[0] = (6 * nu0_1 + 3 * nu0_2 - 2 * nu1_2) * (1.0 / 15)
    child[1] = (3 * nu0_1 + 6 * nu0_2 - 2 * nu1_2) * (1.0 / 15)
    child[2] = nu1_2 * (1.0 / 15)

    # M1
    child += stride
    child[0] = (6 * nu0_1 - 2 * nu0_2 + 3 * nu1_2) * (1.0 / 15)
    child[1] = nu0_2 * (1.0 / 15)
    child[2] = (3 * nu0_1 - 2 * nu0_2 + 6 * nu1_2) * (1.0 / 15)

    # M2
    child += stride
    child[0] = nu0_1 * (1.0 / 15)
    child[1] = (-2 * nu0_1 + 6 * nu0_2 + 3 * nu1_2) * (1.0 / 15)
    child[2] = (-2 * nu0_1 + 3 * nu0_2 + 6 * nu1_2) * (1.0 / 15)


cdef class Table:
    """A checked view of a contiguous float64 vector or matrix."""

    cdef Py_buffer view
    cdef double *data
    cdef Py_ssize_t rows, columns

    def __dealloc__(self):
        PyBuffer_Release(&self.view)


cdef Table table_of(array, Py_ssize_t rows=-1, Py_ssize_t columns=-1, bint writable=False):
    """View an array, which must have the given sizes unless they are negative."""
    cdef Table table = Table.__new__(Table)
    cdef int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (PyBUF_WRITABLE if writable else 0)
    PyObject_GetBuffer(array, &table.view, flags)
    if strcmp(table.view.format, "d") != 0 or not 1 <= table.view.ndim <= 2:
        raise TypeError("the kernel takes aligned float64 vectors and matrices")
    table.data = <double *> table.view.buf
    table.rows = table.view.shape[0] if table.view.ndim == 2 else 1
    table.columns = table.view.shape[table.view.ndim - 1]
    if (rows >= 0 and table.rows != rows) or (columns >= 0 and table.columns != columns):
        raise ValueError("an array given to the kernel has the wrong shape")
    return table


cdef class Sums:
    """Running sums with Neumaier's compensation, and room for one term of each."""

    cdef double *totals
    cdef double *errors
    cdef double *terms
    cdef Py_ssize_t count

    def __dealloc__(self):
        free(self.totals)

    cdef inline void add_terms(self) noexcept nogil:
        cdef Py_ssize_t index
        cdef double total, term
        for index in range(self.count):
            total, term = self.totals[index], self.terms[index]
            self.totals[index] = total + term
            if abs(total) >= abs(term):
                self.errors[index] += (total - self.totals[index]) + term
            else:
                self.errors[index] += (term - self.totals[index]) + total

    cdef list results(self):
        return [self.totals[index] + self.errors[index] for index in range(self.count)]


cdef double *allocate(Py_ssize_t count) except NULL:
    # The padding keeps two threads' memory off one cache line.
    cdef double *memory = <double *> calloc(count + 16, sizeof(double))
    if memory == NULL:
        raise MemoryError()
    return memory


cdef Sums new_sums(Py_ssize_t count):
    cdef Sums sums = Sums.__new__(Sums)
    if not 0 <= count < 2**40:
        raise ValueError("the number of sums is out of range")
    sums.totals = allocate(3 * count)
    sums.errors, sums.terms, sums.count = sums.totals + count, sums.totals + 2 * count, count
    return sums


cdef enum:
    MAX_DEPTH = 64
    MAX_ROWS = 64
    PADDING = 16  # a compiled formula reads blocks in groups of this many nodes

ctypedef void (*BlockSum)(const double *cell, const double *features, const double *weights,
                          Py_ssize_t n, const double *parameters, double *sums) noexcept nogil
ctypedef void (*Values)(const double *points, Py_ssize_t n, const double *parameters,
                        double *out) noexcept nogil


cdef class Walk:
    """The cells that lie `depth` levels below some roots, in lexicographic order.

    A cell's state is `coordinates` affine rows, `harmonics` rows of corner values, and a
    row for the measure if there are `factors`. Child i's measure row is multiplied by
    factors[i], and by M_i if `energy` is set. With `green`, that row is the scale of g_E,
    and `stencil` gives g_V0 unless the measure is the spec's own.

    Every cell holds an image of one block of nodes. The rows of `features` are the block's
    coordinates and harmonic functions, and those of `weights` belong to the basis measures.
    """

    cdef Table roots, factors, stencil, features, weights
    cdef int depth, coordinates, harmonics, masses
    cdef bint energy, green
    cdef Py_ssize_t width, per_root, nodes
    cdef readonly Py_ssize_t count

    def __cinit__(self, roots, int depth, int coordinates=0, int harmonics=0, factors=None,
                  bint energy=False, bint green=False, stencil=None, features=None, weights=None):
        if not (0 <= depth <= MAX_DEPTH and 0 <= coordinates <= MAX_ROWS - harmonics <= MAX_ROWS):
            raise ValueError("the depth or the number of rows is out of range")
        if (energy or green) and factors is None or (harmonics or energy) and BOUNDARY == 0:
            raise ValueError("the state's layout does not fit this fractal")
        self.depth, self.coordinates, self.harmonics = depth, coordinates, harmonics
        self.energy, self.green = energy, green
        self.masses = PAIRS if energy else factors is not None
        self.width = coordinates * (DIMENSION + 1) + harmonics * BOUNDARY + self.masses
        self.roots = table_of(roots, -1, self.width)
        self.per_root = int(MAPS) ** int(<object> depth)
        self.count = <object> self.per_root * self.roots.rows
        if factors is not None:
            self.factors = table_of(factors, 1, MAPS)
        if stencil is not None:
            self.stencil = table_of(stencil, self.masses, JUNCTIONS)
        if features is not None:
            self.features = table_of(features, DIMENSION + BOUNDARY)
            self.nodes = self.features.columns
        if weights is not None:
            self.weights = table_of(weights, self.masses, -1 if features is None else self.nodes)
            self.nodes = self.weights.columns

    cdef inline void split(self, const double *cell, double *children) noexcept nogil:
        """Write the states of a cell's children."""
        cdef Py_ssize_t at = 0, width = self.width, i, k
        cdef const double *mass = cell + width - self.masses
        cdef double[JUNCTIONS] extra
        cdef bint has_extra = self.green and self.stencil is not None
        cdef double scale = mass[0] if self.green and not has_extra else 0
        for _ in range(self.coordinates):
            split_coordinate(cell + at, children + at, width)
            at += DIMENSION + 1
        if has_extra:
            combine(mass, self.masses, 0, self.stencil.data, JUNCTIONS, extra)
        for _ in range(self.harmonics):
            split_values(cell + at, scale, extra if has_extra else NULL, children + at, width)
            at += BOUNDARY
        if self.energy:
            split_energy(mass, children + at, width)
            for i in range(MAPS):
                for k in range(PAIRS):
                    children[i * width + at + k] *= self.factors.data[i]
            return
        if self.masses:
            for i in range(MAPS):
                children[i * width + at] = mass[0] * self.factors.data[i]

    cdef inline void place_block(self, const double *cell, double *out, Py_ssize_t stride) noexcept nogil:
        """Write each coordinate and harmonic function of the state at the block's nodes."""
        cdef const double *features = self.features.data
        for _ in range(self.coordinates):
            combine(cell, DIMENSION, cell[DIMENSION], features, self.nodes, out)
            cell, out = cell + DIMENSION + 1, out + stride
        for _ in range(self.harmonics):
            combine(cell, BOUNDARY, 0, features + DIMENSION * self.nodes, self.nodes, out)
            cell, out = cell + BOUNDARY, out + stride

    cdef inline void weigh_block(self, const double *cell, const double *values, double *total) noexcept nogil:
        weighted_sum(cell + self.width - self.masses, self.masses, self.weights.data, self.nodes,
                     values, total)

    cdef Cursor cursor(self, Py_ssize_t start, Py_ssize_t stop, bint needs_features, bint needs_weights):
        cdef Cursor cursor = Cursor.__new__(Cursor)
        if not 0 <= start <= stop <= self.count:
            raise ValueError("the range of cells is out of bounds")
        if needs_features and self.features is None or needs_weights and (self.weights is None or not self.masses):
            raise ValueError("the walk has no block of nodes")
        cursor.walk, cursor.index, cursor.stop = self, start - 1, stop
        cursor.stack = allocate(self.depth * MAPS * self.width)
        return cursor

    def states(self, out):
        """Write every cell's state into a row of `out`."""
        cdef Table target = table_of(out, self.count, self.width, True)
        cdef Cursor at = self.cursor(0, self.count, False, False)
        with nogil:
            while at.advance():
                memcpy(target.data + at.index * self.width, at.cell, self.width * sizeof(double))

    def spread(self, table, out, offsets, Py_ssize_t start, Py_ssize_t stop):
        """Write each cell's state times `table`. A root's cells begin at out[offsets[root]]."""
        cdef Table block = table_of(table, self.width), target = table_of(out, 1, -1, True)
        cdef Table origins = table_of(offsets, 1, self.roots.rows)
        cdef Cursor at = self.cursor(start, stop, False, False)
        cdef Py_ssize_t root, n = block.columns
        cdef double room = target.columns - <double> self.per_root * n
        for root in range(start // self.per_root, (stop + self.per_root - 1) // self.per_root):
            if not 0 <= origins.data[root] <= room:
                raise ValueError("an offset lies outside the output")
        with nogil:
            while at.advance():
                combine(at.cell, self.width, 0, block.data, n,
                        target.data + <Py_ssize_t> origins.data[at.root] + at.rank * n)

    def place(self, out, Py_ssize_t start, Py_ssize_t stop):
        """Write the nodes of some cells, with one row of `out` per variable."""
        cdef Cursor at = self.cursor(start, stop, True, False)
        cdef Py_ssize_t size = <object> (stop - start) * self.nodes
        cdef Table target = table_of(out, self.coordinates + self.harmonics, size, True)
        with nogil:
            while at.advance():
                self.place_block(at.cell, target.data + (at.index - start) * self.nodes, size)

    def weigh(self, values, Py_ssize_t start, Py_ssize_t stop):
        """The weighted sum of each row of values at the nodes of some cells."""
        cdef Cursor at = self.cursor(start, stop, False, True)
        cdef Py_ssize_t row, size = <object> (stop - start) * self.nodes
        cdef Table given = table_of(values, -1, size)
        cdef Sums sums = new_sums(given.rows)
        cdef const double *block = given.data
        with nogil:
            while at.advance():
                for row in range(given.rows):
                    self.weigh_block(at.cell, block + row * size, sums.terms + row)
                sums.add_terms()
                block += self.nodes
        return sums.results()

    def sum_formula(self, size_t function, parameters, Py_ssize_t outputs,
                    Py_ssize_t start, Py_ssize_t stop, bytearray halt not None):
        """The weighted sums of a compiled formula. Setting halt[0] abandons the work."""
        cdef Cursor at = self.cursor(start, stop, True, True)
        cdef Table numbers = table_of(parameters)
        cdef Sums sums = new_sums(outputs)
        cdef const char *flag = halt
        if self.nodes % PADDING:
            raise ValueError("the block is not padded")
        with nogil:
            while at.advance() and not is_set(flag):
                (<BlockSum> function)(at.cell, self.features.data, self.weights.data, self.nodes,
                                      numbers.data, sums.terms)
                sums.add_terms()
        return sums.results()

    def sum_function(self, size_t function, bint takes_data, size_t data,
                     Py_ssize_t start, Py_ssize_t stop, bytearray halt not None):
        """The weighted sum of `double function(int n, double *x)`, called at each node."""
        cdef Cursor at = self.cursor(start, stop, True, True)
        cdef Sums sums = new_sums(1)
        cdef const char *flag = halt
        cdef int size = self.coordinates + self.harmonics
        cdef double *values = allocate((size + 1) * self.nodes)
        cdef double *points = values + self.nodes
        with nogil:
            while at.advance() and not is_set(flag):
                self.place_block(at.cell, points, self.nodes)
                call_at_points(function, takes_data, data, points, size, self.nodes, values)
                self.weigh_block(at.cell, values, sums.terms)
                sums.add_terms()
        free(values)
        return sums.results()


cdef class Cursor:
    """The one traversal: an odometer over words, which keeps the children of each prefix."""

    cdef Walk walk
    cdef double *stack
    cdef const double *cell
    cdef Py_ssize_t index, stop, root, rank  # rank counts within the root
    cdef int[MAX_DEPTH] word

    def __dealloc__(self):
        free(self.stack)

    cdef inline bint advance(self) noexcept nogil:
        cdef int level = self.walk.depth - 1
        cdef Py_ssize_t rest, width = self.walk.width
        self.index += 1
        if self.index >= self.stop:
            return False
        self.rank += 1
        if self.cell == NULL or self.rank == self.walk.per_root:
            self.root = self.index // self.walk.per_root
            self.rank = rest = self.index % self.walk.per_root
            for level in range(self.walk.depth - 1, -1, -1):
                self.word[level] = rest % MAPS
                rest //= MAPS
            level = -1
            self.cell = self.walk.roots.data + self.root * width
        else:
            while self.word[level] == MAPS - 1:
                self.word[level] = 0
                level -= 1
            self.word[level] += 1
            self.cell = self.stack + (level * MAPS + self.word[level]) * width
        for level in range(level + 1, self.walk.depth):
            self.walk.split(self.cell, self.stack + level * MAPS * width)
            self.cell = self.stack + (level * MAPS + self.word[level]) * width
        return True


def evaluate_formula(size_t function, parameters, points, out):
    """Write a compiled formula's outputs at each column of `points`."""
    cdef Table numbers = table_of(parameters), given = table_of(points)
    cdef Table target = table_of(out, -1, given.columns, True)
    if given.columns < PADDING:
        raise ValueError("the points are not padded")
    with nogil:
        (<Values> function)(given.data, given.columns, numbers.data, target.data)


def evaluate_function(size_t function, bint takes_data, size_t data, points, out):
    """Call `double function(int n, double *x)` at each column of `points`."""
    cdef Table given = table_of(points), target = table_of(out, 1, given.columns, True)
    if given.rows > MAX_ROWS:
        raise ValueError("a point has too many coordinates")
    with nogil:
        call_at_points(function, takes_data, data, given.data, given.rows, given.columns, target.data)


cdef extern from * nogil:
    """
    /* The loops over one block of nodes.
       combine:       out = constant + row * table
       weighted_sum:  total = row * table * values */
    static int fracgen_avx2 = 0;

    typedef double vec_baseline __attribute__((vector_size(16), aligned(8), may_alias));

    static void combine_baseline(const double *row, Py_ssize_t width, double constant,
            const double *table, Py_ssize_t n, double *out) {
        const vec_baseline start = (vec_baseline){0} + constant;
        Py_ssize_t j = 0;
        for (; j + 16 <= n; j += 16) {
            vec_baseline sum[8] = {start, start, start, start, start, start, start, start};
            for (Py_ssize_t k = 0; k < width; k++) {
                const vec_baseline *entries = (const vec_baseline *) (table + k * n + j);
                if (row[k] != 0)
                    for (int u = 0; u < 8; u++) sum[u] += row[k] * entries[u];
            }
            for (int u = 0; u < 8; u++) ((vec_baseline *) (out + j))[u] = sum[u];
        }
        for (; j < n; j++) {
            double sum = constant;
            for (Py_ssize_t k = 0; k < width; k++) sum += row[k] * table[k * n + j];
            out[j] = sum;
        }
    }

    static void weighted_sum_baseline(const double *row, Py_ssize_t width,
            const double *table, Py_ssize_t n, const double *values, double *total) {
        const vec_baseline zero = {0};
        vec_baseline sum[4] = {zero, zero, zero, zero};
        double rest = 0;
        Py_ssize_t j = 0;
        for (; j + 8 <= n; j += 8) {
            vec_baseline weight[4];
            for (int u = 0; u < 4; u++) weight[u] = row[0] * ((const vec_baseline *) (table + j))[u];
            for (Py_ssize_t k = 1; k < width; k++)
                for (int u = 0; u < 4; u++) weight[u] += row[k] * ((const vec_baseline *) (table + k * n + j))[u];
            for (int u = 0; u < 4; u++) sum[u] += weight[u] * ((const vec_baseline *) (values + j))[u];
        }
        for (; j < n; j++)
            for (Py_ssize_t k = 0; k < width; k++) rest += row[k] * table[k * n + j] * values[j];
        sum[0] = (sum[0] + sum[1]) + (sum[2] + sum[3]);
        for (int lane = 0; lane < 2; lane++) rest += sum[0][lane];
        *total = rest;
    }

    #if defined(__x86_64__)
    typedef double vec_avx2 __attribute__((vector_size(32), aligned(8), may_alias));

    __attribute__((target("avx2,fma")))
    static void combine_avx2(const double *row, Py_ssize_t width, double constant,
            const double *table, Py_ssize_t n, double *out) {
        const vec_avx2 start = (vec_avx2){0} + constant;
        Py_ssize_t j = 0;
        for (; j + 32 <= n; j += 32) {
            vec_avx2 sum[8] = {start, start, start, start, start, start, start, start};
            for (Py_ssize_t k = 0; k < width; k++) {
                const vec_avx2 *entries = (const vec_avx2 *) (table + k * n + j);
                if (row[k] != 0)
                    for (int u = 0; u < 8; u++) sum[u] += row[k] * entries[u];
            }
            for (int u = 0; u < 8; u++) ((vec_avx2 *) (out + j))[u] = sum[u];
        }
        for (; j < n; j++) {
            double sum = constant;
            for (Py_ssize_t k = 0; k < width; k++) sum += row[k] * table[k * n + j];
            out[j] = sum;
        }
    }

    __attribute__((target("avx2,fma")))
    static void weighted_sum_avx2(const double *row, Py_ssize_t width,
            const double *table, Py_ssize_t n, const double *values, double *total) {
        const vec_avx2 zero = {0};
        vec_avx2 sum[4] = {zero, zero, zero, zero};
        double rest = 0;
        Py_ssize_t j = 0;
        for (; j + 16 <= n; j += 16) {
            vec_avx2 weight[4];
            for (int u = 0; u < 4; u++) weight[u] = row[0] * ((const vec_avx2 *) (table + j))[u];
            for (Py_ssize_t k = 1; k < width; k++)
                for (int u = 0; u < 4; u++) weight[u] += row[k] * ((const vec_avx2 *) (table + k * n + j))[u];
            for (int u = 0; u < 4; u++) sum[u] += weight[u] * ((const vec_avx2 *) (values + j))[u];
        }
        for (; j < n; j++)
            for (Py_ssize_t k = 0; k < width; k++) rest += row[k] * table[k * n + j] * values[j];
        sum[0] = (sum[0] + sum[1]) + (sum[2] + sum[3]);
        for (int lane = 0; lane < 4; lane++) rest += sum[0][lane];
        *total = rest;
    }

    #define cpu_has_avx2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #define combine (fracgen_avx2 ? combine_avx2 : combine_baseline)
    #define weighted_sum (fracgen_avx2 ? weighted_sum_avx2 : weighted_sum_baseline)
    #else
    #define cpu_has_avx2() 0
    #define combine combine_baseline
    #define weighted_sum weighted_sum_baseline
    #endif

    #define is_set(flag) (*(const volatile char *) (flag))

    static inline __attribute__((always_inline)) void call_loop(size_t function, int takes_data,
            size_t data, const double *points, int size, Py_ssize_t n, double *values) {
        double x[64];
        for (Py_ssize_t j = 0; j < n; j++) {
            for (int axis = 0; axis < size; axis++) x[axis] = points[axis * n + j];
            values[j] = takes_data
                ? ((double (*)(int, double *, void *)) function)(size, x, (void *) data)
                : ((double (*)(int, double *)) function)(size, x);
        }
    }

    static void call_at_points(size_t function, int takes_data, size_t data, const double *points,
            int size, Py_ssize_t n, double *values) {
        /* The usual size is spelt out, so that the compiler unrolls the copy. */
        if (size == 2) call_loop(function, takes_data, data, points, 2, n, values);
        else call_loop(function, takes_data, data, points, size, n, values);
    }
    """
    int fracgen_avx2
    int cpu_has_avx2()
    void combine(const double *row, Py_ssize_t width, double constant, const double *table,
                 Py_ssize_t n, double *out)
    void weighted_sum(const double *row, Py_ssize_t width, const double *table, Py_ssize_t n,
                      const double *values, double *total)
    void call_at_points(size_t function, bint takes_data, size_t data, const double *points,
                        int size, Py_ssize_t n, double *values)
    bint is_set(const char *flag)


def use_avx2(bint wanted):
    """Choose the AVX2 loops if they are wanted and this CPU has them; return the choice."""
    global fracgen_avx2
    fracgen_avx2 = wanted and cpu_has_avx2()
    return fracgen_avx2 != 0
