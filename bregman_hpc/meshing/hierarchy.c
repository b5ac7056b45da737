/* simplex.c comes before this file. */

/* For each of the first `owned` fine vertices, a coarse cell that holds it and its barycentric coordinates there.
 * `holders` starts as -1, and so is `parents` for a fine cell whose parent is on another rank. */
void in_parents(int64_t count, const int32_t *corners, const double *x, const int32_t *parents,
                const int32_t *coarse_corners, const double *coarse_x, int64_t owned, int32_t *holders, double *weights) {
  SIMPLICES(c) EACH(k) {
    const int64_t v = corners[k];
    if (v >= owned || holders[v] >= 0 || parents[c] < 0) continue;
    const int32_t *parent = coarse_corners + (int64_t)parents[c] * NV;
    double gradient[NV][DIM], offset[DIM];
    frame(parent, coarse_x, gradient);
    AXES(d) offset[d] = x[v * DIM + d] - coarse_x[(int64_t)parent[0] * DIM + d];
    EACH(i) weights[v * NV + i] = (i == 0) + dot(gradient[i], offset);
    holders[v] = parents[c];
  }
}
