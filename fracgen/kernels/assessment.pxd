cimport cython

from fracgen.kernels.walk cimport MAX_ROWS, Native, Splitter, Table

cdef enum:  # what is known of a cell
    LIVE = 1
    ROUGH = 2  # the values show a feature that the nodes do not resolve
    FINAL = 4  # splitting cannot help
    FLAT = 8
    BROKEN = 16  # a value is not finite
    TAME = 32  # the formula hides nothing here
    BLIND = 64  # the formula's range is unbounded here
    CANCELS = 128  # noise has grown all the way here, as towards 0 in (1 - cos x)/x²

cdef extern from *:
    const double EPSILON "0x1p-52"
    const double RESOLVED "0x1p-46"  # the least distance, relative to position, that floats tell apart
    const double SINGULAR_SIZE "1e-9"  # an infinity in a smaller cell is a singular point, not a fault
    const double SENTINEL_REACH "1e-7"  # and so is one at a sentinel this near its extreme point

ctypedef struct Cell:
    int parent, group
    short flags, factor  # the factor in which it is widest
    int rising  # for so many generations, the mean of |f| has grown
    double mass, size, fineness  # the last is its size over its distance from the origin
    double seen, decay, density  # its error by the nodes alone, how that falls, and the mean of |f|
    int noisy  # for so many generations, all its family has been rough
    float misfit, floor  # its relative error without the sentinels, and the least in its family


@cython.final
cdef class CellRule:
    cdef Table features, probes, misses, envelope, stakes, offsets, hull
    cdef double least_offset
    cdef double[MAX_ROWS] extents
    cdef readonly Py_ssize_t nodes
    cdef Py_ssize_t spare, middle, ladders, sentinels, masses
    cdef readonly double rounding


@cython.final
cdef class Assessor:
    cdef CellRule rule
    cdef tuple splitters
    cdef Splitter layout
    cdef Native native
    cdef Table parameters, steps, results
    cdef void *stages[MAX_ROWS]
    cdef Py_ssize_t width, variables, factors, most_children, outputs
    cdef int parts
    cdef double root_size

    cdef void measure(self, Cell *cell, const double *state) noexcept nogil
    cdef double stake(self, const double *state, Py_ssize_t row) noexcept nogil
    cdef const double *numbers(self, const Cell *cell) noexcept nogil
    cdef double *scratch(self) except NULL
    cdef void place(self, const Cell *cell, const double *state, double *out, Py_ssize_t stride) noexcept nogil
    cdef void assess(self, Cell *cell, const double *state, double *values, Py_ssize_t stride,
                     double *figures, double *memory) noexcept nogil
    cdef void search(self, Cell *cell, const double *state, double *figures, double *memory) noexcept nogil
    cdef void evaluate(self, Cell *cell, const double *state, double *figures, double *memory) noexcept nogil
