/* Damped Jacobi sweeps on a matrix whose off-diagonal entries lie in slices of LANES rows, column by column.
 * That leaves no branch for each row. The caller defines LANES, DAMPING, and Entry as float or double. */
#define LANE(l) for (int l = 0; l < LANES; l++)
#define SLICES int64_t n, const int64_t *starts, const int32_t *columns, const Entry *values, const Entry *step

/* Fills the slices from compressed rows. `step` gets the damping over the diagonal. */
void slice(int64_t n, const int64_t *starts, int32_t *columns, Entry *values, Entry *step, const int64_t *row_starts,
           const int32_t *row_columns, const double *row_values) {
  for (int64_t i = 0; i < n; i++) {
    int64_t place = starts[i / LANES] + i % LANES;
    for (int64_t j = row_starts[i]; j < row_starts[i + 1]; j++) {
      if (row_columns[j] == i) step[i] = DAMPING / row_values[j];
      else columns[place] = row_columns[j], values[place] = row_values[j], place += LANES;
    }
    for (; place < starts[i / LANES + 1]; place += LANES) columns[place] = i;
  }
}

static inline int neighbours(SLICES, int64_t first, const double *restrict x, double *restrict sums) {
  LANE(l) sums[l] = 0;
  for (int64_t j = starts[first / LANES]; j < starts[first / LANES + 1]; j += LANES)
    LANE(l) sums[l] += values[j + l] * x[columns[j + l]];
  return n - first < LANES ? n - first : LANES;
}

void first_sweep(SLICES, const double *restrict b, double *restrict x) {
  for (int64_t i = 0; i < n; i++) x[i] = step[i] * b[i];
}

/* For the x of the first sweep. */
void residual(SLICES, const double *restrict b, const double *restrict x, double *restrict out) {
  for (int64_t i = 0; i < n; i += LANES) {
    double sums[LANES];
    const int rows = neighbours(n, starts, columns, values, step, i, x, sums);
    if (rows == LANES) LANE(l) out[i + l] = (1 - DAMPING) * b[i + l] - sums[l];
    else for (int l = 0; l < rows; l++) out[i + l] = (1 - DAMPING) * b[i + l] - sums[l];
  }
}

void sweep(SLICES, const double *restrict b, const double *restrict x, double *restrict out) {
  for (int64_t i = 0; i < n; i += LANES) {
    double sums[LANES];
    const int rows = neighbours(n, starts, columns, values, step, i, x, sums);
    if (rows == LANES) LANE(l) out[i + l] = (1 - DAMPING) * x[i + l] + step[i + l] * (b[i + l] - sums[l]);
    else for (int l = 0; l < rows; l++) out[i + l] = (1 - DAMPING) * x[i + l] + step[i + l] * (b[i + l] - sums[l]);
  }
}
