// What XLA asks of cuBLAS and cuBLASLt: products of batches of float64 matrices. Anything else is refused.
// Each call is logged as a `product`, with the batch and the three sizes.
#include "machine.h"
#include <cuda.h>

enum { SUCCESS = 0, NOT_SUPPORTED = 15, FLOAT64 = 1, BY_ROWS = 1, NO_EPILOGUE = 1, ATTRIBUTES = 64 };
enum { TYPE, ORDER, ROWS, COLUMNS, LEADING, BATCH, STRIDE };   // the attributes of a layout
enum { TRANSPOSE_A = 3, TRANSPOSE_B = 4, EPILOGUE = 7 };       // those of a product
typedef struct { long of[ATTRIBUTES]; } Description;
typedef struct { long algorithm[8], workspace; int status; float waves; int reserved[4]; } Heuristic;

#define SUCCEEDS(name) int name(void) { return SUCCESS; }
#define OPENS(name) int name(void **handle) { *handle = handle; return SUCCESS; }
#define FREES(name) int name(Description *own) { free(own); return SUCCESS; }
#define CREATES(name) int name(Description **own) { *own = calloc(1, sizeof **own); return SUCCESS; }
#define SETS(name) int name(Description *own, int key, const void *value, size_t size) { return set(own, key, value, size); }

static int set(Description *own, int key, const void *value, size_t size) {
    if (key >= ATTRIBUTES || size > sizeof(long)) return NOT_SUPPORTED;
    own->of[key] = 0;
    memcpy(own->of + key, value, size);
    return SUCCESS;
}

OPENS(cublasCreate_v2) SUCCEEDS(cublasDestroy_v2) SUCCEEDS(cublasSetStream_v2) SUCCEEDS(cublasSetWorkspace_v2)
OPENS(cublasLtCreate) SUCCEEDS(cublasLtDestroy)
CREATES(cublasLtMatmulDescCreate) SETS(cublasLtMatmulDescSetAttribute) FREES(cublasLtMatmulDescDestroy)
CREATES(cublasLtMatmulPreferenceCreate) SETS(cublasLtMatmulPreferenceSetAttribute) FREES(cublasLtMatmulPreferenceDestroy)
SETS(cublasLtMatrixLayoutSetAttribute) FREES(cublasLtMatrixLayoutDestroy)
const char *cublasGetStatusString(void) { return "from the mock"; }
size_t cublasLtGetVersion(void) { return 130000; }

int cublasLtMatrixLayoutCreate(Description **own, int type, long rows, long columns, long leading) {
    *own = malloc(sizeof **own);
    **own = (Description){{[TYPE] = type, [ROWS] = rows, [COLUMNS] = columns, [LEADING] = leading, [BATCH] = 1}};
    return SUCCESS;
}

int cublasLtMatrixLayoutGetAttribute(const Description *own, int key, void *value, size_t size, size_t *written) {
    if (key >= ATTRIBUTES || size > sizeof(long)) return NOT_SUPPORTED;
    memcpy(value, own->of + key, size);
    if (written) *written = size;
    return SUCCESS;
}

int cublasLtMatmulDescGetAttribute(const Description *own, int key, void *value, size_t size, size_t *written) {
    return cublasLtMatrixLayoutGetAttribute(own, key, value, size, written);
}

int cublasLtMatmulAlgoGetHeuristic(
    void *handle, void *product, void *a, void *b, void *c, void *d, void *wish, int room, Heuristic *found, int *count) {
    *found = (Heuristic){0}, *count = 1;
    return SUCCESS;
}

static long at(const Description *layout, int transposed, long matrix, long row, long column) {
    int by_rows = (layout->of[ORDER] == BY_ROWS) != (transposed != 0);
    return matrix * layout->of[STRIDE] + (by_rows ? row : column) * layout->of[LEADING] + (by_rows ? column : row);
}

// It computes d = alpha a b + beta c.
int cublasLtMatmul(
    void *handle, const Description *product, const double *alpha, const double *a, const Description *of_a,
    const double *b, const Description *of_b, const double *beta, const double *c, const Description *of_c, double *d,
    const Description *of_d) {
    if (of_a->of[TYPE] != FLOAT64 || product->of[EPILOGUE] > NO_EPILOGUE) return NOT_SUPPORTED;
    int turn_a = product->of[TRANSPOSE_A], turn_b = product->of[TRANSPOSE_B], gpu;
    long batch = of_d->of[BATCH], rows = of_d->of[ROWS], columns = of_d->of[COLUMNS];
    long inner = of_a->of[turn_a ? ROWS : COLUMNS];
    cuCtxGetDevice(&gpu);
    record_for(getpid(), "product", gpu, "%ldx%ldx%ldx%ld", batch, rows, inner, columns);
    for (long m = 0; m < batch; m++)
        for (long i = 0; i < rows; i++)
            for (long j = 0; j < columns; j++) {
                double sum = 0;
                for (long k = 0; k < inner; k++) sum += a[at(of_a, turn_a, m, i, k)] * b[at(of_b, turn_b, m, k, j)];
                d[at(of_d, 0, m, i, j)] = *alpha * sum + (*beta ? *beta * c[at(of_c, 0, m, i, j)] : 0);
            }
    return SUCCESS;
}
