/* Exact integrals of P(q) = min(max(q, lower), upper) over simplices with NV vertices.
 *
 * q and the bounds are linear on a cell, so P(q) is linear on each side of the zero sets of
 * q - lower and q - upper. A cell is bisected at an edge on which one of these changes sign until
 * none is left. That one recursion serves every dimension, both bounds and two functions at once.
 * The caller defines NV.
 */
#include <math.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
  int64_t count;
  const int32_t *vertices;     /* count x NV */
  const double *volume;        /* count */
  const double *lower, *upper; /* count x NV, or NV if the stride is 0 */
  int64_t lower_stride, upper_stride;
} Cells;

/* The linear functions that a piece carries at its vertices. SHAPE + i is the cell's basis function i. */
enum { Q, Q2, LOWER, UPPER, EXTRA, SHAPE, FIELDS = SHAPE + NV };
typedef struct { double f[FIELDS][NV], volume; } Piece;
typedef void Visit(const Piece *, double *result);

#define EACH(i) for (int i = 0; i < NV; i++)
#define EACH_CELL(c) for (int64_t c = 0; c < cells->count; c++)
#define MASS (1.0 / (NV * (NV + 1)))

static inline double sum(const double *a) { double s = 0; EACH(i) s += a[i]; return s; }

/* The integral of a b over a simplex of unit volume. */
static inline double product(const double *a, const double *b) {
  double s = sum(a) * sum(b);
  EACH(i) s += a[i] * b[i];
  return MASS * s;
}

/* Levels 0 and 1 are Q against each bound; 2 and 3 are Q2. */
static void split(const Piece *piece, int level, int levels, Visit *visit, double *result) {
  for (; level < levels; level++) {
    const int q = Q + level / 2, bound = LOWER + level % 2;
    double above[NV];
    EACH(i) above[i] = piece->f[q][i] - piece->f[bound][i];
    EACH(i) EACH(j) {
      if (!(above[i] < 0 && above[j] > 0)) continue;
      /* Measure from the end nearer to the cut, so that a very thin piece keeps its digits. */
      const int near = -above[i] < above[j] ? i : j, far = i + j - near;
      const double t = above[near] / (above[near] - above[far]);
      for (int side = 0; side < 2; side++) {
        Piece half = *piece;
        const int moved = side ? near : far;
        for (int k = 0; k < FIELDS; k++) half.f[k][moved] = piece->f[k][near] + t * (piece->f[k][far] - piece->f[k][near]);
        half.f[q][moved] = half.f[bound][moved];
        half.volume *= side ? 1 - t : t;
        split(&half, level, levels, visit, result);
      }
      return;
    }
  }
  visit(piece, result);
}

/* P(q) on a piece that no bound cuts. */
static const double *clipped(const Piece *piece, int q) {
  const double mean = sum(piece->f[q]);
  return piece->f[mean <= sum(piece->f[LOWER]) ? LOWER : mean >= sum(piece->f[UPPER]) ? UPPER : q];
}

/* Copies q on cell c to `at`, and returns P(q) there: a bound, or `at` itself. NULL if the cell is cut. */
static inline const double *uncut(const Cells *cells, int64_t c, const double *q, double *at) {
  const double *lower = cells->lower + c * cells->lower_stride, *upper = cells->upper + c * cells->upper_stride;
  int below = 1, above = 1, between = 1;
  EACH(i) at[i] = q[cells->vertices[c * NV + i]];
  EACH(i) below &= at[i] <= lower[i];
  if (below) return lower;
  EACH(i) above &= at[i] >= upper[i];
  if (above) return upper;
  EACH(i) between &= at[i] >= lower[i] && at[i] <= upper[i];
  return between ? at : NULL;
}

static void integrate(const Cells *cells, int64_t c, const double *q, const double *q2, const double *extra,
                      Visit *visit, double *result) {
  Piece piece = {.volume = cells->volume[c]};
  EACH(i) {
    piece.f[Q][i] = q[cells->vertices[c * NV + i]];
    piece.f[LOWER][i] = cells->lower[c * cells->lower_stride + i];
    piece.f[UPPER][i] = cells->upper[c * cells->upper_stride + i];
    piece.f[SHAPE + i][i] = 1;
    if (q2) piece.f[Q2][i] = q2[cells->vertices[c * NV + i]];
    piece.f[EXTRA][i] = q2 ? piece.f[Q2][i] - piece.f[Q][i] : extra ? extra[c * NV + i] : 0;
  }
  split(&piece, 0, q2 ? 4 : 2, visit, result);
}

static inline void add_linear_load(const Cells *cells, int64_t c, const double *u, double *out) {
  const double weight = MASS * cells->volume[c], total = sum(u);
  double load[NV];
  EACH(i) load[i] = weight * (total + u[i]);
  EACH(i) out[cells->vertices[c * NV + i]] += load[i];
}

/* out += M x */
void add_mass(const Cells *cells, const double *x, double *out) {
  EACH_CELL(c) {
    double at[NV];
    EACH(i) at[i] = x[cells->vertices[c * NV + i]];
    add_linear_load(cells, c, at, out);
  }
}

static void visit_load(const Piece *piece, double *load) {
  EACH(i) load[i] += piece->volume * product(clipped(piece, Q), piece->f[SHAPE + i]);
}

/* out[i] += (P(q), phi_i) */
void add_load(const Cells *cells, const double *q, double *out) {
  EACH_CELL(c) {
    double at[NV];
    const double *u = uncut(cells, c, q, at);
    if (u) {
      add_linear_load(cells, c, u, out);
    } else {
      double load[NV] = {0};
      integrate(cells, c, q, NULL, NULL, visit_load, load);
      EACH(i) out[cells->vertices[c * NV + i]] += load[i];
    }
  }
}

static void visit_inactive_mass(const Piece *piece, double *matrix) {
  if (clipped(piece, Q) != piece->f[Q]) return;
  EACH(i) EACH(j) matrix[i * NV + j] += piece->volume * product(piece->f[SHAPE + i], piece->f[SHAPE + j]);
}

/* Marks each cell with 0 if a bound is active on all of it, 1 if none is, and 2 if it is cut. */
void classify(const Cells *cells, const double *q, int8_t *kind) {
  EACH_CELL(c) {
    double at[NV];
    const double *u = uncut(cells, c, q, at);
    kind[c] = u ? u == at : 2;
  }
}

/* Adds each listed cell's mass matrix over its inactive part. */
void inactive_mass(const Cells *cells, const double *q, int64_t count, const int64_t *listed, double *matrices) {
  for (int64_t i = 0; i < count; i++)
    integrate(cells, listed[i], q, NULL, NULL, visit_inactive_mass, matrices + i * NV * NV);
}

/* out += A x, for A given by one matrix for each cell. */
void add_product(int64_t count, const int32_t *vertices, const double *matrices, const double *x, double *out) {
  for (int64_t c = 0; c < count; c++, vertices += NV, matrices += NV * NV) EACH(i) {
    double row = 0;
    EACH(j) row += matrices[i * NV + j] * x[vertices[j]];
    out[vertices[i]] += row;
  }
}

static inline double distance_squared(const double *a, const double *b) {
  double difference[NV];
  EACH(i) difference[i] = a[i] - b[i];
  return product(difference, difference);
}

static void visit_distance(const Piece *piece, double *total) {
  *total += piece->volume * distance_squared(clipped(piece, Q), piece->f[EXTRA]);
}

/* |P(q) - reference|^2, for a reference that is linear on each cell (count x NV). */
double error_squared(const Cells *cells, const double *q, const double *reference) {
  double total = 0, cut = 0;
  EACH_CELL(c) {
    double at[NV];
    const double *u = uncut(cells, c, q, at);
    if (u) total += cells->volume[c] * distance_squared(u, reference + c * NV);
    else integrate(cells, c, q, NULL, reference, visit_distance, &cut);
  }
  return total + cut;
}

static void visit_compare(const Piece *piece, double *sums) {
  const double *u = clipped(piece, Q), *u2 = clipped(piece, Q2);
  double change[NV];
  EACH(i) change[i] = u == piece->f[Q] && u2 == piece->f[Q2] ? piece->f[EXTRA][i] : u2[i] - u[i];
  sums[0] += piece->volume * product(change, piece->f[EXTRA]);
  sums[1] += piece->volume * product(change, change);
  sums[2] += piece->volume * product(u2, u2);
  sums[3] += piece->volume * (u2 == piece->f[Q2]);
}

/* sums += (P(q2) - P(q), q2 - q), |P(q2) - P(q)|^2, |P(q2)|^2 and the measure of q2's inactive set. */
void compare(const Cells *cells, const double *q, const double *q2, double *sums) {
  double change = 0, size = 0, inactive = 0;
  EACH_CELL(c) {
    double at[NV], at2[NV];
    const double *u = uncut(cells, c, q, at), *u2 = uncut(cells, c, q2, at2), volume = cells->volume[c];
    if (u && u == u2) {
      size += volume * product(u, u);
    } else if (u == at && u2 == at2) {
      change += volume * distance_squared(at2, at);
      size += volume * product(at2, at2);
      inactive += volume;
    } else {
      integrate(cells, c, q, q2, NULL, visit_compare, sums);
    }
  }
  sums[0] += change, sums[1] += change, sums[2] += size, sums[3] += inactive;
}

/* Lists (point, cell) for each of the points, sorted by x, that lies in a cell's padded bounding box.
 * Returns the number of pairs, and stores the first `room` of them. */
int64_t boxes_around(const Cells *cells, const double *coordinates, int64_t dimension, const double *points,
                     int64_t point_count, int64_t *pairs, int64_t room) {
  int64_t count = 0;
  EACH_CELL(c) {
    double low[3] = {INFINITY, INFINITY, INFINITY}, high[3] = {-INFINITY, -INFINITY, -INFINITY}, pad = 1e-14;
    for (int d = 0; d < dimension; d++) {
      EACH(i) {
        const double x = coordinates[cells->vertices[c * NV + i] * dimension + d];
        if (x < low[d]) low[d] = x;
        if (x > high[d]) high[d] = x;
      }
      pad += 1e-8 * (high[d] - low[d]);
    }
    int64_t first = 0;
    for (int64_t end = point_count; first < end;) {
      const int64_t middle = (first + end) / 2;
      if (points[middle * dimension] < low[0] - pad) first = middle + 1;
      else end = middle;
    }
    for (int64_t p = first; p < point_count && points[p * dimension] <= high[0] + pad; p++) {
      int inside = 1;
      for (int d = 1; d < dimension; d++)
        inside &= points[p * dimension + d] >= low[d] - pad && points[p * dimension + d] <= high[d] + pad;
      if (inside && count++ < room) pairs[2 * count - 2] = p, pairs[2 * count - 1] = c;
    }
  }
  return count;
}
