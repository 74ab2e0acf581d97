// Threads that work together. A thread's registers are in a frame, so its kernel can return where it has to wait, and
// carry on from there when it is called again.

enum { WARP = 32, MOST_THREADS = 1024 };
typedef enum { RUNS, AWAITS_WARP, AWAITS_BLOCK, ENDED } State;
typedef struct { R first, second; } Offer;
typedef struct { State state; int stop; uint32_t mask; Offer offer; void *frame; } Thread;

static _Thread_local Thread *thread;
static _Thread_local struct { Offer offers[WARP]; uint32_t present; } met;  // the last meeting of this thread's warp
static _Thread_local struct { uint32_t yes, present; } polled;              // the last meeting of its block

#define WAIT(number, whom, lanes, ...)                                                                         \
    thread->state = whom, thread->stop = number, thread->mask = lanes, thread->offer = (Offer){__VA_ARGS__};   \
    return;                                                                                                    \
    stop##number:

static inline uint32_t ballot(uint32_t mask) {
    uint32_t votes = 0;
    for (int lane = 0; lane < WARP; lane++) votes |= (met.offers[lane].first & 1) << lane;
    return votes & mask & met.present;
}

// Return the lane that a shuffle reads, or -1 if that is out of range. `limits` has a clamp and a mask of segments.
typedef enum { up, down, bfly, idx } Shuffle;
static inline int source_lane(Shuffle kind, uint32_t by, uint32_t limits) {
    int own = place.laneid, step = by % WARP, segment = (limits >> 8) % WARP;
    int first = own & segment, last = first | limits % WARP & ~segment;
    int lane = (int[]){own - step, own + step, own ^ step, first | step & ~segment}[kind];
    return (kind == up ? lane >= last : lane <= last) ? lane : -1;
}

// A warp multiplies 8 x 4 by 4 x 8 numbers. Four lanes hold a row of the one, a column of the other, and a row of sums.
static inline double multiplied(int which, double sum) {
    int row = place.laneid / 4, column = place.laneid % 4 * 2 + which;
    for (int k = 0; k < 4; k++)
        sum = fma(get_f64(met.offers[4 * row + k].first), get_f64(met.offers[4 * column + k].second), sum);
    return sum;
}

static uint32_t lanes_that(State state, const Thread *warp, int lanes) {
    uint32_t found = 0;
    for (int lane = 0; lane < lanes; lane++) found |= (uint32_t)(warp[lane].state == state) << lane;
    return found;
}

// Release each lane for which all of its mask have come or have ended, and say whether there was one.
static int meet(Thread *warp, int lanes) {
    uint32_t missing = lanes_that(AWAITS_BLOCK, warp, lanes);
    met.present = lanes_that(AWAITS_WARP, warp, lanes);
    for (int lane = 0; lane < lanes; lane++) {
        met.offers[lane] = warp[lane].offer;
        if (warp[lane].state == AWAITS_WARP && !(warp[lane].mask & missing)) warp[lane].state = RUNS;
    }
    return lanes_that(RUNS, warp, lanes) != 0;
}

static void run_warp(void (*kernel)(void **), void **given, Thread *threads, int first, int lanes) {
    do {
        for (int index = first + lanes; index-- > first;) {
            if ((thread = threads + index)->state != RUNS) continue;
            become(index), thread->state = ENDED;
            kernel(given);
        }
    } while (meet(threads + first, lanes));
}

// Return 0, or 1 if threads wait for each other for ever.
static int run_block(void (*kernel)(void **), void **given, char *frames, size_t frame_bytes) {
    Thread threads[MOST_THREADS];
    int count = volume(place.ntid);
    for (int i = 0; i < count; i++) threads[i] = (Thread){.state = RUNS, .frame = frames + i * frame_bytes};
    do {
        for (int first = (count - 1) / WARP * WARP; first >= 0; first -= WARP)
            run_warp(kernel, given, threads, first, count - first < WARP ? count - first : WARP);
        polled.yes = polled.present = 0;
        for (Thread *own = threads; own < threads + count; own++) {
            if (own->state == AWAITS_WARP) return 1;
            if (own->state == AWAITS_BLOCK) own->state = RUNS, polled.yes += own->offer.first, polled.present++;
        }
    } while (polled.present);
    return 0;
}

static int run_together(void (*kernel)(void **), const Triple *shape, void **given, size_t frame_bytes) {
    char *frames = malloc(volume(shape[1]) * frame_bytes);
    int stuck = 0;
    EACH_BLOCK(shape) stuck |= run_block(kernel, given, frames, frame_bytes);
    free(frames);
    return stuck;
}
