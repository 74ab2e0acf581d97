/* The practical limit: hand-derived tangents, one division a step, vectorised over cells, on all cores. */
#include <math.h>

#define LANES 32
#define BLOCK 32
#define INLINE static inline __attribute__((always_inline))

typedef struct { double x, y, u, v; } Planar;

INLINE Planar crowley_martin(Planar s, double delta, double r) {
    const double a = 1.5, b = 1.95, d = 2, alpha = 0.1, beta = 0.1, over_K = 1 / 1.9;
    double A = 1 + alpha * s.x, B = 1 + beta * s.y, over_D = 1 / (A * B);
    double eaten = s.x * s.y * over_D;
    double d_eaten = (s.u * s.y * B + s.v * s.x * A) * over_D * over_D;
    double crowding = s.x * over_K;
    return (Planar){s.x + delta * (r * s.x * (1 - crowding) - a * eaten), s.y + delta * (b * eaten - d * s.y),
                    s.u + delta * (r * s.u * (1 - 2 * crowding) - a * d_eaten), s.v + delta * (b * d_eaten - d * s.v)};
}

INLINE Planar ivlev_gompertz(Planar s, double delta, double beta) {
    const double r = 0.5, K = 1.65, a = 4.6, alpha = 0.5, d = 0.45;
    double e = exp(-a * s.x), growth = log(K) - log(s.x);
    double eaten = (1 - e) * s.y, d_eaten = a * e * s.u * s.y + (1 - e) * s.v;
    return (Planar){s.x + delta * (r * s.x * growth - alpha * eaten), s.y + delta * (beta * eaten - d * s.y),
                    s.u + delta * (r * s.u * (growth - 1) - alpha * d_eaten), s.v + delta * (beta * d_eaten - d * s.v)};
}

INLINE Planar henon(Planar s, double a, double b) {
    return (Planar){1 - a * s.x * s.x + s.y, b * s.x, s.v - 2 * a * s.x * s.u, b * s.u};
}

INLINE Planar burgers(Planar s, double a, double b) {
    return (Planar){a * s.x - s.y * s.y, (b + s.x) * s.y, a * s.u - 2 * s.y * s.v, s.y * s.u + (b + s.x) * s.v};
}

INLINE Planar host_parasitoid(Planar s, double r, double c) {
    double growth = exp(r * (1 - s.x) - s.y), escaping = exp(-s.y), x = s.x * growth;
    return (Planar){x, c * s.x * (1 - escaping), s.u * growth - x * (r * s.u + s.v),
                    c * (s.u * (1 - escaping) + s.x * escaping * s.v)};
}

#define EACH_LANE _Pragma("omp simd") for (int l = 0; l < LANES; l++)

/* `cells` is a multiple of LANES, and `steps` of BLOCK. */
#define PLANAR(map)                                                                                                   \
    void scan_##map(long cells, const double *p, const double *q, const double *start, long transient, long steps,    \
                    double *out) {                                                                                    \
        _Pragma("omp parallel for schedule(dynamic, 4)") for (long first = 0; first < cells; first += LANES) {        \
            double x[LANES], y[LANES], u[LANES], v[LANES], sum[LANES], P[LANES], Q[LANES];                            \
            EACH_LANE {                                                                                               \
                x[l] = start[0], y[l] = start[1], u[l] = 0.6, v[l] = 0.8, sum[l] = 0;                                 \
                P[l] = p[first + l], Q[l] = q[first + l];                                                             \
            }                                                                                                         \
            for (long k = 0; k < transient; k++) EACH_LANE {                                                          \
                Planar s = map((Planar){x[l], y[l], 0, 0}, P[l], Q[l]);                                               \
                x[l] = s.x, y[l] = s.y;                                                                               \
            }                                                                                                         \
            for (long k = 0; k < steps; k += BLOCK) {                                                                 \
                for (int i = 0; i < BLOCK; i++) EACH_LANE {                                                           \
                    Planar s = map((Planar){x[l], y[l], u[l], v[l]}, P[l], Q[l]);                                     \
                    x[l] = s.x, y[l] = s.y, u[l] = s.u, v[l] = s.v;                                                   \
                }                                                                                                     \
                EACH_LANE {                                                                                           \
                    double norm = sqrt(u[l] * u[l] + v[l] * v[l]), inverse = 1 / norm;                                \
                    sum[l] += log(norm), u[l] *= inverse, v[l] *= inverse;                                            \
                }                                                                                                     \
            }                                                                                                         \
            EACH_LANE out[first + l] = sum[l] / steps;                                                                \
        }                                                                                                             \
    }

PLANAR(crowley_martin)
PLANAR(ivlev_gompertz)
PLANAR(henon)
PLANAR(burgers)
PLANAR(host_parasitoid)

/* Two vectors, orthogonalised every 8 steps, and the determinant give all three exponents. */
void scan_folded_towel(long cells, const double *p, const double *q, const double *start, long transient, long steps,
                       double *out) {
#pragma omp parallel for schedule(dynamic, 4)
    for (long first = 0; first < cells; first += LANES) {
        double x[LANES], y[LANES], z[LANES], t[6][LANES], det[LANES], sum[3][LANES];
        EACH_LANE {
            x[l] = start[0], y[l] = start[1], z[l] = start[2], det[l] = 1, sum[0][l] = sum[1][l] = sum[2][l] = 0;
            t[0][l] = 0.6, t[1][l] = 0, t[2][l] = 0.8, t[3][l] = -0.8, t[4][l] = 0, t[5][l] = 0.6;
        }
        for (long k = -transient; k < steps; k++) {
            if (k >= 0) EACH_LANE {
                double Y = y[l] + 0.35, Z = 1 - 2 * z[l], X = 0.1 * (1 - 1.9 * x[l]), b = q[first + l];
                double xx = p[first + l] * (1 - 2 * x[l]), xy = -0.05 * Z, xz = 0.1 * Y;
                double yx = -0.19 * (Y * Z - 1), yy = Z * X, yz = -2 * Y * X, zz = 3.78 * Z;
                det[l] *= xx * (yy * zz - yz * b) - yx * (xy * zz - xz * b);
                for (int j = 0; j < 6; j += 3) {
                    double u = t[j][l], v = t[j + 1][l], w = t[j + 2][l];
                    t[j][l] = xx * u + xy * v + xz * w, t[j + 1][l] = yx * u + yy * v + yz * w;
                    t[j + 2][l] = b * v + zz * w;
                }
            }
            EACH_LANE {
                double fold = (y[l] + 0.35) * (1 - 2 * z[l]), X = x[l];
                x[l] = p[first + l] * X * (1 - X) - 0.05 * fold;
                z[l] = 3.78 * z[l] * (1 - z[l]) + q[first + l] * y[l];
                y[l] = 0.1 * (fold - 1) * (1 - 1.9 * X);
            }
            if (k >= 0 && k % 8 == 7) EACH_LANE {
                double one = sqrt(t[0][l] * t[0][l] + t[1][l] * t[1][l] + t[2][l] * t[2][l]), dot = 0, two = 0;
                for (int i = 0; i < 3; i++) t[i][l] /= one, dot += t[i][l] * t[i + 3][l];
                for (int i = 0; i < 3; i++) t[i + 3][l] -= dot * t[i][l], two += t[i + 3][l] * t[i + 3][l];
                two = sqrt(two);
                for (int i = 0; i < 3; i++) t[i + 3][l] /= two;
                sum[0][l] += log(one), sum[1][l] += log(two), sum[2][l] += log(fabs(det[l])), det[l] = 1;
            }
        }
        for (int l = 0; l < LANES; l++) {
            double *cell = out + 3 * (first + l);
            cell[0] = sum[0][l] / steps, cell[1] = sum[1][l] / steps;
            cell[2] = sum[2][l] / steps - cell[0] - cell[1];
        }
    }
}
