/* The loops over one block of nodes. dispatch.h includes this once for each instruction set,
   with LANES, TARGET and NAMED set. */
#define vec NAMED(vec)
typedef double vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

/* out = row * table + constant. The constant comes last, so a node is rounded once at its size. */
TARGET static void NAMED(combine)(const double *row, Py_ssize_t width, double constant,
                                  const double *table, Py_ssize_t n, double *out) {
    Py_ssize_t j = 0;
    for (; j + 4 * LANES <= n; j += 4 * LANES) {
        vec sum[4] = {{0}};
        for (Py_ssize_t k = 0; k < width; k++) {
            const vec *entries = (const vec *) (table + k * n + j);
            if (row[k] != 0)
                for (int u = 0; u < 4; u++) sum[u] += row[k] * entries[u];
        }
        for (int u = 0; u < 4; u++) ((vec *) (out + j))[u] = sum[u] + constant;
    }
    for (; j + LANES <= n; j += LANES) {
        vec sum = {0};
        for (Py_ssize_t k = 0; k < width; k++) sum += row[k] * *(const vec *) (table + k * n + j);
        *(vec *) (out + j) = sum + constant;
    }
    for (; j < n; j++) {
        double sum = 0;
        for (Py_ssize_t k = 0; k < width; k++) sum += row[k] * table[k * n + j];
        out[j] = sum + constant;
    }
}

/* row * table * values */
TARGET static double NAMED(weighted_sum)(const double *row, Py_ssize_t width, const double *table,
                                         Py_ssize_t n, const double *values) {
    vec sum[4] = {{0}};
    double rest = 0;
    Py_ssize_t j = 0;
    for (; j + 4 * LANES <= n; j += 4 * LANES) {
        vec weight[4];
        for (int u = 0; u < 4; u++) weight[u] = row[0] * ((const vec *) (table + j))[u];
        for (Py_ssize_t k = 1; k < width; k++)
            for (int u = 0; u < 4; u++) weight[u] += row[k] * ((const vec *) (table + k * n + j))[u];
        for (int u = 0; u < 4; u++) sum[u] += weight[u] * ((const vec *) (values + j))[u];
    }
    for (; j < n; j++)
        for (Py_ssize_t k = 0; k < width; k++) rest += row[k] * table[k * n + j] * values[j];
    sum[0] = (sum[0] + sum[1]) + (sum[2] + sum[3]);
    for (int lane = 0; lane < LANES; lane++) rest += sum[0][lane];
    return rest;
}

/* Σ weight |value| and Σ weight |value - values[0]| */
TARGET static void NAMED(survey)(const double *weights, const double *values, Py_ssize_t n,
                                 double *out) {
    typedef long long mask __attribute__((vector_size(8 * LANES)));
    const mask unsigned_part = ~(mask) -(vec){0};
    vec size = {0}, spread = {0};
    Py_ssize_t j = 0;
    for (; j + LANES <= n; j += LANES) {
        const vec weight = *(const vec *) (weights + j), value = *(const vec *) (values + j);
        size += weight * (vec) ((mask) value & unsigned_part);
        spread += weight * (vec) ((mask) (value - values[0]) & unsigned_part);
    }
    for (; j < n; j++) {
        size[0] += weights[j] * __builtin_fabs(values[j]);
        spread[0] += weights[j] * __builtin_fabs(values[j] - values[0]);
    }
    out[0] = out[1] = 0;
    for (int lane = 0; lane < LANES; lane++) out[0] += size[lane], out[1] += spread[lane];
}

/* out = (values - values[0]) * table, for a table with a multiple of 8 columns. Several nodes
   are in flight at once, each with sums of its own, to hide the latency of addition. */
#define PROBE(vectors, ways) \
    for (; first + vectors * LANES <= columns; first += vectors * LANES) { \
        vec sum[ways][vectors] = {{{0}}}; \
        Py_ssize_t j = 0; \
        for (; j + ways <= n; j += ways) \
            for (int way = 0; way < ways; way++) { \
                const vec *row = (const vec *) (table + (j + way) * columns + first); \
                for (int u = 0; u < vectors; u++) sum[way][u] += shifted[j + way] * row[u]; \
            } \
        for (int u = 0; u < vectors; u++) { \
            for (int way = 1; way < ways; way++) sum[0][u] += sum[way][u]; \
            for (Py_ssize_t k = j; k < n; k++) \
                sum[0][u] += shifted[k] * ((const vec *) (table + k * columns + first))[u]; \
            ((vec *) (out + first))[u] = sum[0][u]; \
        } \
    }
TARGET static void NAMED(probe)(const double *values, Py_ssize_t n, const double *table,
                                Py_ssize_t columns, double *out) {
    double shifted[n];
    for (Py_ssize_t j = 0; j < n; j++) shifted[j] = values[j] - values[0];
    Py_ssize_t first = 0;
    PROBE(4, 2) PROBE(3, 2) PROBE(2, 4) PROBE(1, 8)
}

#undef PROBE
#undef vec
#undef LANES
#undef TARGET
#undef NAMED
