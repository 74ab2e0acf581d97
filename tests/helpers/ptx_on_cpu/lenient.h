// What the instructions of other compilers need beside words.h.
#include <fenv.h>
#include <float.h>
#include <stdlib.h>

// An address in shared memory counts from the start of this, which is as large as an H100's.
static _Thread_local char *shared;
enum { SHARED_BYTES = 228 << 10 };

static inline float flushed(float x) { return fabsf(x) < FLT_MIN ? copysignf(0, x) : x; }

// The rough float64 instructions read and write only the upper half of a number, and flush what is subnormal.
static inline double rough(double x) {
    return fabs(x) < DBL_MIN ? copysign(0, x) : x != x ? x : get_f64(put_f64(x) >> 32 << 32);
}

// The compiler may not move what is volatile past a change of the rounding.
#define HELD(x) ({ volatile __auto_type held = (x); held; })
#define ROUNDED(mode, type, value) ({ fesetround(mode); volatile type out = (value); fesetround(FE_TONEAREST); out; })

static inline R inserted(R part, R word, unsigned first, unsigned length, unsigned bits) {
    for (unsigned i = 0; i < length && first + i < bits; i++)
        word = word & ~(1ull << (first + i)) | (part >> i & 1) << (first + i);
    return word;
}

static inline R by_table(R a, R b, R c, R table) {
    R result = 0;
    for (int i = 0; i < 8; i++) if (table >> i & 1) result |= (i & 4 ? a : ~a) & (i & 2 ? b : ~b) & (i & 1 ? c : ~c);
    return result;
}
