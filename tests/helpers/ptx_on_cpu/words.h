// Every register is a word of 64 bits, which each instruction reads and writes as its own type.
#include <math.h>
#include <stdint.h>
#include <string.h>

typedef uint64_t R;

// These are macros, since a kernel has thousands of them and the compiler would spend its time on inlining.
#define get_f64(r) ((union { R bits; double x; }){.bits = (r)}.x)
#define get_f32(r) ((union { uint32_t bits; float x; }){.bits = (r)}.x)
#define put_f64(value) ((union { R bits; double x; }){.x = (value)}.bits)
#define put_f32(value) ((R)(union { uint32_t bits; float x; }){.x = (value)}.bits)

static inline uint32_t permuted(R low, R high, uint32_t picks) {
    uint32_t result = 0;
    for (int i = 0; i < 4; i++, picks >>= 4) {
        uint8_t byte = (high << 32 | low) >> 8 * (picks & 7);
        result |= (uint32_t)(picks & 8 ? 255 * (byte >> 7) : byte) << 8 * i;
    }
    return result;
}

static inline R field(R word, unsigned first, unsigned length, unsigned bits, int is_signed) {
    R result = 0, top = first + length - 1 < bits ? first + length - 1 : bits - 1;
    int sign = is_signed && length && word >> top & 1;
    for (unsigned i = 0; i < bits; i++) result |= (i < length && first + i < bits ? word >> (first + i) & 1 : sign) << i;
    return result;
}

typedef struct { R x, y, z; } Triple;
static _Thread_local struct { Triple tid, ntid, ctaid, nctaid; R laneid; } place;

static inline R volume(Triple size) { return size.x * size.y * size.z; }

static inline Triple within(Triple size, R index) {
    return (Triple){index % size.x, index / size.x % size.y, index / size.x / size.y};
}

static inline void become(R thread) { place.tid = within(place.ntid, thread), place.laneid = thread % 32; }

// Blocks and threads run backwards, since nothing may depend on their order.
#define EACH_BLOCK(shape)                             \
    place.nctaid = shape[0], place.ntid = shape[1];   \
    for (R block = volume(shape[0]); block-- && (place.ctaid = within(shape[0], block), 1);)
#define EACH_THREAD for (R index = volume(place.ntid); index-- && (become(index), 1);)
