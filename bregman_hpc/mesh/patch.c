/* The geometry of simplices, and P1 integrals over them. simplex.c comes before this file. */

/* Sorts each simplex's corners by their places, and measures it. */
void sort_and_measure(int64_t count, int32_t *corners, const int64_t *places, const double *x, double *volume) {
  SIMPLICES(c) {
    EACH(i) for (int j = i; j > 0 && places[corners[j]] < places[corners[j - 1]]; j--) {
      const int32_t moved = corners[j];
      corners[j] = corners[j - 1], corners[j - 1] = moved;
    }
    double gradient[NV][DIM];
    volume[c] = frame(corners, x, gradient);
  }
}

/* Copies each cell's corners, with the last two swapped where its determinant is negative. */
void orient(int64_t count, const int32_t *corners, const double *x, int32_t *out) {
  SIMPLICES(c) {
    double e[3][3] = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}, determinant = 0;
    for (int i = 1; i < NV; i++) AXES(d) e[i - 1][d] = x[(int64_t)corners[i] * DIM + d] - x[(int64_t)corners[0] * DIM + d];
    for (int d = 0; d < 3; d++) determinant += e[0][d] * (e[1][(d + 1) % 3] * e[2][(d + 2) % 3] - e[1][(d + 2) % 3] * e[2][(d + 1) % 3]);
    EACH(i) out[c * NV + i] = corners[determinant < 0 && NV > 1 && i >= NV - 2 ? 2 * NV - 3 - i : i];
  }
}

/* The square of each simplex's longest edge. */
void diameters_squared(int64_t count, const int32_t *corners, const double *x, double *out) {
  SIMPLICES(c) {
    double longest = 0, edge[DIM];
    EACH(i) for (int j = 0; j < i; j++) {
      AXES(d) edge[d] = x[(int64_t)corners[i] * DIM + d] - x[(int64_t)corners[j] * DIM + d];
      if (dot(edge, edge) > longest) longest = dot(edge, edge);
    }
    out[c] = longest;
  }
}

/* out[d][c][n] is coordinate d of the barycentric node n in simplex c. */
void node_points(int64_t count, const int32_t *corners, const double *x, int64_t nodes, const double *weights, double *out) {
  SIMPLICES(c) AXES(d) {
    double at[NV];
    EACH(i) at[i] = x[(int64_t)corners[i] * DIM + d];
    for (int64_t n = 0; n < nodes; n++) {
      double offset = 0;
      EACH(i) offset += weights[n * NV + i] * (at[i] - at[0]);
      out[(d * count + c) * nodes + n] = at[0] + offset;
    }
  }
}

/* Where a field's values at the corners and the centroid look linear, stores its linear part. Marks the others. */
void nearly_linear(int64_t count, const int32_t *corners, const double *nodal, const double *centre, double spread,
                   double bend, double *values, _Bool *other) {
  SIMPLICES(c) {
    double at[NV];
    EACH(i) at[i] = nodal[corners[i]];
    const double excess = centre[c] - at[0] - (sum(at) - NV * at[0]) / NV;
    int good = fabs(excess) <= bend + 1e-15 * fabs(at[0]);
    EACH(i) good &= fabs(at[i] - centre[c]) <= spread;
    /* This share of the excess makes the mean exact for quadratics. */
    EACH(i) values[c * NV + i] = spread ? at[i] + excess * NV / (NV + 1) : at[i];
    other[c] = !good;
  }
}

/* out += M x */
void add_mass(int64_t count, const int32_t *corners, const double *volume, const double *ring, const double *x,
              double *out) {
  SIMPLICES(c) {
    double at[NV];
    EACH(i) at[i] = x[corners[i]];
    add_linear_load(corners, volume[c], ring, at, out);
  }
}

/* out += the load of a function with these values at each simplex's corners. */
void add_load(int64_t count, const int32_t *corners, const double *volume, const double *ring, const double *values,
              double *out) {
  SIMPLICES(c) add_linear_load(corners, volume[c], ring, values + c * NV, out);
}

/* out += A x, for A given by one matrix for each simplex. */
void add_product(int64_t count, const int32_t *corners, const double *matrices, const double *x, double *out) {
  SIMPLICES(c) EACH(i) {
    double row = 0;
    EACH(j) row += matrices[(c * NV + i) * NV + j] * x[corners[j]];
    out[corners[i]] += row;
  }
}
