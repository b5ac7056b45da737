/* Finding the simplices that hold points. simplex.c comes before this file. */

/* For points that are sorted into a grid of bins, finds the simplex that each misses least, in units of its size.
 * `grid` holds the bins' origin and then their widths. `slack` is the rounding of a coordinate. */
void locate(int64_t count, const int32_t *corners, const double *x, const double *points, const double *grid,
            const int64_t *bins, const int64_t *starts, double slack, double *miss, int64_t *found, double *weights) {
  SIMPLICES(c) {
    int64_t first[3] = {0}, last[3] = {0};
    double low[DIM], high[DIM], size = 0, gradient[NV][DIM];
    AXES(d) {
      low[d] = high[d] = x[(int64_t)corners[0] * DIM + d];
      EACH(i) {
        const double at = x[(int64_t)corners[i] * DIM + d];
        low[d] = at < low[d] ? at : low[d], high[d] = at > high[d] ? at : high[d];
      }
      size += high[d] - low[d];
    }
    int away = 0, framed = 0;
    AXES(d) {
      low[d] -= 1e-8 * size + slack, high[d] += 1e-8 * size + slack;
      const double from = (low[d] - grid[d]) / grid[DIM + d], to = (high[d] - grid[d]) / grid[DIM + d];
      if ((away = to < 0 || from > bins[d])) break;
      first[d] = from < 0 ? 0 : from >= bins[d] ? bins[d] - 1 : from, last[d] = to >= bins[d] ? bins[d] - 1 : to;
    }
    if (away) continue;
    for (int64_t k = first[2]; k <= last[2]; k++) for (int64_t j = first[1]; j <= last[1]; j++) {
      const int64_t row = (k * bins[1] + j) * bins[0];
      for (int64_t p = starts[row + first[0]]; p < starts[row + last[0] + 1]; p++) {
        int inside = miss[p] > 0;
        AXES(d) inside &= points[p * DIM + d] >= low[d] && points[p * DIM + d] <= high[d];
        if (!inside) continue;
        if (!framed++) frame(corners, x, gradient);
        double offset[DIM], w[NV], worst = 0;
        AXES(d) offset[d] = points[p * DIM + d] - x[(int64_t)corners[0] * DIM + d];
        EACH(i) w[i] = (i == 0) + dot(gradient[i], offset);
        EACH(i) worst = fmax(worst, -w[i] - slack * sqrt(dot(gradient[i], gradient[i])));
        if (NV <= DIM && NV > 1) {
          EACH(i) AXES(d) offset[d] -= w[i] * (x[(int64_t)corners[i] * DIM + d] - x[(int64_t)corners[0] * DIM + d]);
          worst = fmax(worst, (sqrt(dot(offset, offset)) - slack) / size);
        }
        if (worst >= miss[p]) continue;
        miss[p] = worst, found[p] = c;
        EACH(i) weights[p * NV + i] = w[i];
      }
    }
  }
}
