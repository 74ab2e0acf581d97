// The practical limit on a GPU, for the largest exponent of the planar maps of loop.c, with one thread to a cell.
//
// Float64 instructions are what limits it. So tangents are derived by hand, each map runs in units that remove its
// constant factors, and a reciprocal, exp and log are good to about one rounding but skip the extremes of the range.
// A cell whose orbit escapes gives NaN. So does one whose units vanish, as at delta = 0.

constexpr int THREADS = 256;
constexpr int BLOCKS = 4;   // on a multiprocessor; eight warps to a scheduler hide the latency of a dependent chain
constexpr int WINDOW = 32;  // steps between rescalings; a tangent leaves the range only by a factor of 2^32 a step
constexpr int UNROLL = 8;   // steps; the loop's own instructions then vanish beside the arithmetic
constexpr double LN2 = 0.6931471805599453;
constexpr int BIAS = 1023, FRACTION = 20, NOT_FINITE = 2047;  // of the exponent in a number's upper word

#define INLINE __device__ __forceinline__

struct Planar { double x, y, u, v; };

INLINE int exponent_field(double x) { return __double2hiint(x) >> FRACTION & NOT_FINITE; }

// The hardware's estimate has 20 bits, and one step of third order triples them.
INLINE double reciprocal(double x) {
    double rough;
    asm("rcp.approx.ftz.f64 %0, %1;" : "=d"(rough) : "d"(x));
    double error = fma(-x, rough, 1.0);
    return fma(rough, fma(error, error, error), rough);
}

// The functions exp(-x) and log(x), as most people would call them.
struct Libdevice {
    INLINE double decay(double x) const { return exp(-x); }
    INLINE double logarithm(double x) const { return log(x); }
};

// The same from tables, for 2^-1022 <= x < 2^20. Elsewhere the logarithm is NaN. Its error is absolute, which does
// for a factor of growth. Each table has a copy in each bank of shared memory, so that no two threads compete for one.
struct Tables {
    static constexpr int POWER_BITS = 6, POWERS = 1 << POWER_BITS, POWER_COPIES = 16;
    static constexpr int LOG_BITS = 7, LOGS = 1 << LOG_BITS, LOG_COPIES = 8;
    const double *powers;  // 2^(j / POWERS)
    const double2 *logs;   // the inverse of the middle of the jth part of [1, 2), and minus its logarithm

    INLINE Tables() {
        __shared__ double all_powers[POWERS * POWER_COPIES];
        __shared__ double2 all_logs[LOGS * LOG_COPIES];
        for (int i = threadIdx.x; i < POWERS * POWER_COPIES; i += THREADS)
            all_powers[i] = exp2(double(i / POWER_COPIES) / POWERS);
        for (int i = threadIdx.x; i < LOGS * LOG_COPIES; i += THREADS) {
            double inverse = reciprocal(1 + (i / LOG_COPIES + 0.5) / LOGS);
            all_logs[i] = {inverse, -log(inverse)};
        }
        __syncthreads();
        powers = all_powers + threadIdx.x % POWER_COPIES, logs = all_logs + threadIdx.x % LOG_COPIES;
    }

    // The first term that is left out is below 4e-17.
    INLINE double decay(double x) const {
        constexpr double ROUNDER = 0x1.8p52, H = LN2 / POWERS;
        constexpr int LEAST = -1000;  // a smaller power of two would leave the normal numbers
        double rounded = fma(x, -1 / H, ROUNDER), r = fma(x, -1 / H, ROUNDER - rounded);
        int whole = __double2loint(rounded);
        double power = powers[(whole & POWERS - 1) * POWER_COPIES];
        int shift = max(whole >> POWER_BITS, LEAST) * (1 << FRACTION);
        power = __hiloint2double(__double2hiint(power) + shift, __double2loint(power));
        double series = fma(fma(r, H * H * H * H * H / 120, H * H * H * H / 24), r, H * H * H / 6);
        return fma(power * r, fma(fma(series, r, H * H / 2), r, H), power);
    }

    // The first term that is left out is below 2e-18.
    INLINE double logarithm(double x) const {
        constexpr int MOST = 20;  // beyond 2^20, the whole part in `decay` could outgrow 32 bits
        unsigned upper = __double2hiint(x), field = upper >> FRACTION;
        double2 entry = logs[(upper >> FRACTION - LOG_BITS & LOGS - 1) * LOG_COPIES];
        double fraction = __hiloint2double(upper & (1 << FRACTION) - 1 | BIAS << FRACTION, __double2loint(x));
        // The field becomes the last digits of 2^52, which spares a slow conversion.
        int leading = field - 1 < BIAS + MOST - 1 ? BIAS + 52 << FRACTION : -1;
        double twos = __hiloint2double(leading, field) - (0x1p52 + BIAS), r = fma(fraction, entry.x, -1.0);
        double series = fma(fma(fma(fma(fma(r, -1.0 / 6, 0.2), r, -0.25), r, 1.0 / 3), r, -0.5), r, 1.0);
        return fma(series, r, fma(twos, LN2, entry.y));
    }
};

// A map's state is (x_unit x, y_unit y + y_origin), in terms of the x and y of loop.c.

struct CrowleyMartin {
    double x_unit, y_unit, y_origin = 0, growth, crowding, survival, ease, handling;

    INLINE CrowleyMartin(double delta, double r) {
        constexpr double a = 1.5, b = 1.95, d = 2, alpha = 0.1, beta = 0.1, K = 1.9;
        x_unit = beta * b / a, y_unit = beta;
        growth = 1 + delta * r, crowding = delta * r * (1 / (K * x_unit)), survival = 1 - delta * d;
        ease = reciprocal(delta * (a / beta)), handling = ease * (alpha / x_unit);
    }

    INLINE Planar operator()(Planar s) const {
        double A = fma(handling, s.x, ease), over_D = reciprocal(fma(A, s.y, A));
        double eaten = s.x * s.y * over_D, net = fma(-crowding, s.x, growth);
        double d_eaten = fma(s.u * s.y, fma(ease, s.y, ease), s.v * s.x * A) * over_D * over_D;
        return {fma(s.x, net, -eaten), fma(survival, s.y, eaten),
                fma(s.u, fma(-crowding, s.x, net), -d_eaten), fma(survival, s.v, d_eaten)};
    }
};

template <class Functions> struct IvlevGompertz : Functions {
    double x_unit, y_unit, y_origin = 0, rate, growth, yield, survival;

    INLINE IvlevGompertz(double delta, double beta) {
        constexpr double r = 0.5, K = 1.65, a = 4.6, alpha = 0.5, d = 0.45;
        x_unit = a, y_unit = a * alpha * delta;
        rate = delta * r, growth = 1 + rate * log(a * K), yield = delta * beta, survival = 1 - delta * d;
    }

    INLINE Planar operator()(Planar s) const {
        double missed = this->decay(s.x), net = fma(-rate, this->logarithm(s.x), growth);
        double eaten = fma(-missed, s.y, s.y), d_eaten = fma(missed, fma(s.y, s.u, -s.v), s.v);
        return {fma(s.x, net, -eaten), fma(yield, eaten, survival * s.y),
                fma(s.u, net - rate, -d_eaten), fma(yield, d_eaten, survival * s.v)};
    }
};

struct Henon {
    double x_unit, y_unit, y_origin, a, b;

    INLINE Henon(double a, double b) : x_unit(a), y_unit(a), y_origin(a), a(a), b(b) {}

    INLINE Planar operator()(Planar s) const {
        return {fma(-s.x, s.x, s.y), fma(b, s.x, a), fma(-2 * s.x, s.u, s.v), b * s.u};
    }
};

struct Burgers {
    double x_unit = 1, y_unit = 1, y_origin = 0, a, b;

    INLINE Burgers(double a, double b) : a(a), b(b) {}

    INLINE Planar operator()(Planar s) const {
        double net = b + s.x;
        return {fma(a, s.x, -s.y * s.y), net * s.y, fma(-2 * s.y, s.v, a * s.u), fma(s.y, s.u, net * s.v)};
    }
};

// Only the tangent's power of two is taken out, so nothing is rounded. It is returned.
INLINE int rescale(Planar &s) {
    int field = min(max(exponent_field(s.u), exponent_field(s.v)), 2 * BIAS - 1);
    double factor = __hiloint2double(2 * BIAS - field << FRACTION, 0);
    s.u *= factor, s.v *= factor;
    return field - BIAS;
}

INLINE bool has_escaped(Planar s) { return max(exponent_field(s.x), exponent_field(s.y)) == NOT_FINITE; }

// The compiler drops the tangent's arithmetic wherever the caller drops the tangent.
template <class Map> INLINE Planar advance(const Map &map, Planar s, int steps) {
#pragma unroll UNROLL
    for (int k = 0; k < steps; k++) s = map(s);
    return s;
}

template <class Map> INLINE double exponent(const Map &map, double x, double y, int transient, int steps) {
    Planar s = advance(map, {map.x_unit * x, fma(map.y_unit, y, map.y_origin), 0, 0}, transient);
    s.u = 0.6 * map.x_unit, s.v = 0.8 * map.y_unit;
    long long twos = 0;
    for (int windows = steps / WINDOW; windows && !has_escaped(s); windows--) {
        s = advance(map, s, WINDOW);
        twos += rescale(s);
    }
    s = advance(map, s, steps % WINDOW);
    twos += rescale(s);
    double u = s.u * reciprocal(map.x_unit), v = s.v * reciprocal(map.y_unit);
    return has_escaped(s) ? nan("") : fma(double(twos), LN2, 0.5 * log(fma(u, u, v * v))) * reciprocal(steps);
}

// Spare threads repeat the last cell, since every thread of a block helps to fill its tables.
#define PLANAR(name, Map)                                                                                        \
    extern "C" __global__ __launch_bounds__(THREADS, BLOCKS) void scan_##name(                                   \
        const double *first, const double *second, unsigned rows, unsigned columns, double x, double y,          \
        int transient, int steps, double *out) {                                                                 \
        unsigned own = blockIdx.x * THREADS + threadIdx.x, cell = min(own, rows * columns - 1);                  \
        double found = exponent(Map(first[cell / columns], second[cell % columns]), x, y, transient, steps);     \
        if (own == cell) out[cell] = found;                                                                      \
    }

PLANAR(crowley_martin, CrowleyMartin)
PLANAR(ivlev_gompertz, IvlevGompertz<Tables>)
PLANAR(ivlev_gompertz_libdevice, IvlevGompertz<Libdevice>)
PLANAR(henon, Henon)
PLANAR(burgers, Burgers)
