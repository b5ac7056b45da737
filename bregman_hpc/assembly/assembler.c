/* P1 matrices in compressed rows, over a rank's own simplices. simplex.c comes before this file. */

#define ROWS const int32_t *starts, const int32_t *columns, double *values

/* The vertices that share a simplex with each of the n vertices. `work` has room for count NV + 2 n + 2 zeros. */
void pattern(int64_t count, const int32_t *corners, int64_t n, int32_t *work, int32_t *starts, int32_t *columns) {
  int32_t *first = work, *seen = work + n + 2, *around = seen + n, filled = 0;
  for (int64_t i = 0; i < count * NV; i++) first[corners[i] + 2]++;
  for (int64_t v = 0; v < n; v++) first[v + 2] += first[v + 1];
  for (int64_t i = 0; i < count * NV; i++) around[first[corners[i] + 1]++] = i / NV;
  for (int32_t v = 0; v < n; v++) {
    starts[v] = filled;
    for (int32_t a = first[v]; a < first[v + 1]; a++) EACH(j) {
      const int32_t other = corners[(int64_t)around[a] * NV + j];
      if (seen[other] == v + 1) continue;
      seen[other] = v + 1;
      int32_t place = filled++;
      for (; place > starts[v] && columns[place - 1] > other; place--) columns[place] = columns[place - 1];
      columns[place] = other;
    }
  }
  starts[n] = filled;
}

static inline void add(const int32_t *corners, const double *matrix, ROWS) {
  EACH(i) EACH(j) {
    int32_t place = starts[corners[i]];
    while (columns[place] != corners[j]) place++;
    values[place] += matrix[i * NV + j];
  }
}

void add_matrices(int64_t count, const int32_t *corners, const double *matrices, ROWS) {
  SIMPLICES(c) add(corners, matrices + c * NV * NV, starts, columns, values);
}

/* (f phi_j, phi_i), for f given at the corners. A stride of 0 gives all simplices the same values.
 * `lumping`, if given, is the share of each simplex's couplings that moves to the diagonal. */
void add_mass(int64_t count, const int32_t *corners, const double *volume, const double *ring, const double *f,
              int64_t stride, const double *lumping, ROWS) {
  SIMPLICES(c) {
    const double *at = f + c * stride, total = sum(at), weight = volume[c] * MASS / (NV + 2);
    double matrix[NV * NV];
    if (AXISYMMETRIC) {
      double w[NV], common = total * NV;
      weigh(corners, ring, w);
      EACH(k) common += at[k] * w[k];
      /* phi_i phi_j turns the uniform measure into a Dirichlet distribution, whose second moments these are. */
      EACH(i) EACH(j) {
        const double fs = at[i] + at[j], ws = w[i] + w[j];
        const double moment = common + fs * NV + total * ws + fs * ws + at[i] * w[i] + at[j] * w[j];
        matrix[i * NV + j] = (1 + (i == j)) * weight / (NV + 3) * moment;
      }
    } else {
      EACH(i) EACH(j) matrix[i * NV + j] = (1 + (i == j)) * weight * (total + at[i] + at[j]);
    }
    if (lumping) EACH(i) EACH(j) {
      const double moved = i == j ? 0 : lumping[c] * matrix[i * NV + j];
      matrix[i * NV + j] -= moved, matrix[i * NV + i] += moved;
    }
    add(corners, matrix, starts, columns, values);
  }
}

/* (A grad phi_j, grad phi_i), for A with one entry on each simplex, or with DIM x DIM. */
void add_diffusion(int64_t count, const int32_t *corners, const double *x, const double *ring, const double *a,
                   int64_t entries, int64_t stride, ROWS) {
  SIMPLICES(c) {
    double gradient[NV][DIM], flux[DIM], density[NV], matrix[NV * NV];
    const double volume = frame(corners, x, gradient) * weigh(corners, ring, density), *at = a + c * stride;
    EACH(j) {
      AXES(d) flux[d] = entries == 1 ? at[0] * gradient[j][d] : dot(at + d * DIM, gradient[j]);
      EACH(i) matrix[i * NV + j] = volume * dot(flux, gradient[i]);
    }
    add(corners, matrix, starts, columns, values);
  }
}

/* (f d phi_j / d x_axis, phi_i), for f given at the corners. */
void add_derivative(int64_t count, const int32_t *corners, const double *x, const double *ring, int64_t axis,
                    const double *f, int64_t stride, ROWS) {
  SIMPLICES(c) {
    double gradient[NV][DIM], density[NV], load[NV], matrix[NV * NV];
    const double volume = frame(corners, x, gradient) * weigh(corners, ring, density);
    linear_load(volume, density, f + c * stride, load);
    EACH(i) EACH(j) matrix[i * NV + j] = load[i] * gradient[j][axis];
    add(corners, matrix, starts, columns, values);
  }
}

/* v . grad y by the narrow upwind scheme, for one v on each cell. What enters a cell by its upstream corners is mixed,
 * and leaves by the others. Columns sum as Galerkin's do. `added` gains the DIM x DIM diffusion that this amounts to. */
void add_upwind(int64_t count, const int32_t *corners, const double *x, const double *volume, const double *v,
                double *added, ROWS) {
  SIMPLICES(c) {
    double gradient[NV][DIM], rate[NV], through = 0, edge[DIM], matrix[NV * NV] = {0};
    frame(corners, x, gradient);
    EACH(i) rate[i] = dot(v + c * DIM, gradient[i]), through += fmax(rate[i], 0);
    EACH(i) EACH(j) {
      if (!(rate[i] > 0 && rate[j] < 0)) continue;
      const double flow = rate[i] * (-rate[j] / through);
      matrix[i * NV + i] += volume[c] * flow, matrix[i * NV + j] -= volume[c] * flow;
      AXES(d) edge[d] = x[(int64_t)corners[i] * DIM + d] - x[(int64_t)corners[j] * DIM + d];
      AXES(d) AXES(e) added[(c * DIM + d) * DIM + e] += flow * edge[d] * edge[e] / 2;
    }
    add(corners, matrix, starts, columns, values);
  }
}

/* Zeroes the entries that are zero but for rounding, such as those opposite right angles. */
void drop_rounding(int64_t n, ROWS) {
  for (int64_t v = 0; v < n; v++) {
    double largest = 0;
    for (int32_t i = starts[v]; i < starts[v + 1]; i++) largest = fabs(values[i]) > largest ? fabs(values[i]) : largest;
    for (int32_t i = starts[v]; i < starts[v + 1]; i++) if (fabs(values[i]) < 1e-15 * largest) values[i] = 0;
  }
}
