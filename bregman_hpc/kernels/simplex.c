/* What all loops over simplices share. Each has NV vertices, in a space of dimension DIM.
 *
 * With AXISYMMETRIC, every integral has the weight `ring`, which is 2 pi x at each vertex. A simplex's `volume` holds
 * the weight's mean, and its `density` is the rest: a linear function with the mean 1. Otherwise neither is read.
 */
#include <math.h>
#include <stddef.h>
#include <stdint.h>

#ifndef AXISYMMETRIC
#define AXISYMMETRIC 0
#endif
#define EACH(i) for (int i = 0; i < NV; i++)
#define AXES(d) for (int d = 0; d < DIM; d++)
#define SIMPLICES(c) for (int64_t c = 0; c < count; c++, corners += NV)
#define MASS (1.0 / (NV * (NV + 1)))

static inline double sum(const double *a) { double s = 0; EACH(i) s += a[i]; return s; }

static inline double dot(const double *a, const double *b) { double s = 0; AXES(d) s += a[d] * b[d]; return s; }

/* Returns the weight's mean on a simplex, and its density at the corners. */
static inline double weigh(const int32_t *corners, const double *ring, double *density) {
  double mean = 0;
  if (AXISYMMETRIC) EACH(i) mean += ring[corners[i]] / NV;
  EACH(i) density[i] = mean ? ring[corners[i]] / mean : 1;
  return AXISYMMETRIC ? mean : 1;
}

/* The integrals of u phi_i density over a simplex, for a linear u. */
static inline void linear_load(double volume, const double *density, const double *u, double *load) {
  const double weight = MASS * volume, total = sum(u);
  if (AXISYMMETRIC) {
    const double heavy = sum(density);
    double common = total * heavy;
    EACH(i) common += u[i] * density[i];
    EACH(i) load[i] = weight / (NV + 2) * (common + u[i] * (heavy + 2 * density[i]) + total * density[i]);
  } else {
    EACH(i) load[i] = weight * (total + u[i]);
  }
}

/* out += the load of the linear function with the values u at a simplex's corners. */
static inline void add_linear_load(const int32_t *corners, double volume, const double *ring, const double *u,
                                   double *out) {
  double density[NV], load[NV];
  weigh(corners, ring, density);
  linear_load(volume, density, u, load);
  EACH(i) out[corners[i]] += load[i];
}

/* Returns a simplex's measure, and the gradients of its barycentric coordinates, by Gram-Schmidt on its edges. */
static inline double frame(const int32_t *corners, const double *x, double gradient[NV][DIM]) {
  double normal[NV][DIM], square[NV], along[NV][NV], volume = 1;
  for (int i = 1; i < NV; i++) {
    AXES(d) normal[i][d] = x[(int64_t)corners[i] * DIM + d] - x[(int64_t)corners[0] * DIM + d];
    for (int j = 1; j < i; j++) {
      along[i][j] = dot(normal[i], normal[j]) / square[j];
      AXES(d) normal[i][d] -= along[i][j] * normal[j][d];
    }
    square[i] = dot(normal[i], normal[i]);
    volume *= sqrt(square[i]) / i;
  }
  AXES(d) gradient[0][d] = 0;
  for (int j = NV - 1; j > 0; j--) AXES(d) {
    gradient[j][d] = normal[j][d] / square[j];
    for (int i = j + 1; i < NV; i++) gradient[j][d] -= along[i][j] * gradient[i][d];
    gradient[0][d] -= gradient[j][d];
  }
  return volume;
}
