/* Interpolation between levels, with `width` coarse vertices for each fine one. No weights means two halves. */

void add_prolonged(int64_t count, int64_t width, const int32_t *columns, const float *weights,
                   const double *restrict coarse, double *restrict fine) {
  if (!weights) for (int64_t i = 0; i < count; i++) fine[i] += 0.5 * (coarse[columns[2 * i]] + coarse[columns[2 * i + 1]]);
  else for (int64_t i = 0; i < count; i++) for (int64_t j = i * width; j < (i + 1) * width; j++)
    fine[i] += weights[j] * coarse[columns[j]];
}

void add_restricted(int64_t count, int64_t width, const int32_t *columns, const float *weights,
                    const double *restrict fine, double *restrict coarse) {
  if (!weights) for (int64_t i = 0; i < count; i++) coarse[columns[2 * i]] += 0.5 * fine[i], coarse[columns[2 * i + 1]] += 0.5 * fine[i];
  else for (int64_t i = 0; i < count; i++) for (int64_t j = i * width; j < (i + 1) * width; j++)
    coarse[columns[j]] += weights[j] * fine[i];
}
