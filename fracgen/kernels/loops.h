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

#undef vec
#undef LANES
#undef TARGET
#undef NAMED
