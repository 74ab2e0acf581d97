// A mock of NVIDIA's driver, under XLA's real CUDA runtime. A GPU's memory is the host's, a stream does its work at
// once, and PTX is translated to C. Calls that are not defined here succeed, and do nothing.
//
// It is set by the environment, and writes what it is asked to do to the file MOCK_GPU_LOG, an event on each line.
//   MOCK_GPU_COUNT            the number of GPUs
//   MOCK_GPU_BYTES            the memory of each
//   MOCK_GPU_FREE_BYTES       how much of that another program has left
//   MOCK_GPU_TOLD_BYTES       how much is said to be free, as if that program had started later
//   MOCK_GPU_CAPABILITY       such as 75; with 90 it is an H100, and otherwise a T4
//   MOCK_GPU_MULTIPROCESSORS  how many each GPU has
//   MOCK_GPU_INIT_ERROR       the error with which the driver starts
//   MOCK_GPU_LOAD_ERROR       the error with which all kernels load
//   MOCK_GPU_JIT_ERROR        the error with which only our own kernels load, since XLA's need no compiler by then
//   MOCK_GPU_FAULT_AT         the launch of a round after which every call fails, as after a bad address
//   MOCK_GPU_ASSEMBLE         1 to wait for the real ptxas wherever a GPU would; 2 to assemble a text of ours only once
#include "machine.h"
#include <cuda.h>
#include <dlfcn.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/sendfile.h>

enum { MOST_GPUS = 8, MOST_BLOCKS = 4096, MOST_TEXTS = 4096, MOST_THREADS = 1024, PAGE = 2 << 20 };
enum { FIRST_CONTEXT = 0x1000, FAT_BINARY = 0xba55ed50 };

typedef struct { char *start; size_t size; int gpu; } Block;
typedef struct { int (*launch)(const uint64_t *shape, void **given); char name[256]; } Kernel;

static _Thread_local CUcontext context;
static _Atomic CUresult fault;
static atomic_long rounds;
static pthread_mutex_t books = PTHREAD_MUTEX_INITIALIZER;
static Block blocks[MOST_BLOCKS];
static size_t used[MOST_GPUS];

static int capability(void) { return setting("MOCK_GPU_CAPABILITY", 75); }
static size_t total_bytes(void) { return setting("MOCK_GPU_BYTES", 16l << 30); }
static size_t free_bytes(int gpu) { return setting("MOCK_GPU_FREE_BYTES", total_bytes()) - used[gpu]; }
static int gpu(void) { return context ? (intptr_t)context - FIRST_CONTEXT : 0; }

#define record(...) record_for(getpid(), __VA_ARGS__)
#define T4_OR_H100(t4, h100) (capability() == 90 ? h100 : t4)

// GPUs and contexts

CUresult cuInit(unsigned flags) { return setting("MOCK_GPU_INIT_ERROR", CUDA_SUCCESS); }
CUresult cuDriverGetVersion(int *version) { *version = CUDA_VERSION; return CUDA_SUCCESS; }
CUresult cuDeviceGetCount(int *count) { *count = setting("MOCK_GPU_COUNT", 1); return CUDA_SUCCESS; }
CUresult cuDeviceGet(CUdevice *device, int index) { *device = index; return CUDA_SUCCESS; }
CUresult cuDeviceTotalMem(size_t *bytes, CUdevice device) { *bytes = total_bytes(); return CUDA_SUCCESS; }
CUresult cuDeviceCanAccessPeer(int *can, CUdevice one, CUdevice other) { *can = 0; return CUDA_SUCCESS; }

CUresult cuDeviceGetName(char *name, int room, CUdevice device) {
    snprintf(name, room, "Mock %s", T4_OR_H100("T4", "H100"));
    return CUDA_SUCCESS;
}

CUresult cuDeviceGetPCIBusId(char *id, int room, CUdevice device) {
    snprintf(id, room, "0000:00:%02d.0", device);
    return CUDA_SUCCESS;
}

#define ATTRIBUTE(name) [CU_DEVICE_ATTRIBUTE_##name]
CUresult cuDeviceGetAttribute(int *value, CUdevice_attribute attribute, CUdevice device) {
    const int values[CU_DEVICE_ATTRIBUTE_MAX] = {
        ATTRIBUTE(COMPUTE_CAPABILITY_MAJOR) = capability() / 10,
        ATTRIBUTE(COMPUTE_CAPABILITY_MINOR) = capability() % 10,
        ATTRIBUTE(MAX_THREADS_PER_BLOCK) = 1024,
        ATTRIBUTE(MAX_BLOCK_DIM_X) = 1024,
        ATTRIBUTE(MAX_BLOCK_DIM_Y) = 1024,
        ATTRIBUTE(MAX_BLOCK_DIM_Z) = 64,
        ATTRIBUTE(MAX_GRID_DIM_X) = INT32_MAX,
        ATTRIBUTE(MAX_GRID_DIM_Y) = 65535,
        ATTRIBUTE(MAX_GRID_DIM_Z) = 65535,
        ATTRIBUTE(WARP_SIZE) = 32,
        ATTRIBUTE(MULTIPROCESSOR_COUNT) = setting("MOCK_GPU_MULTIPROCESSORS", 40),
        ATTRIBUTE(MAX_THREADS_PER_MULTIPROCESSOR) = T4_OR_H100(1024, 2048),
        ATTRIBUTE(MAX_BLOCKS_PER_MULTIPROCESSOR) = T4_OR_H100(16, 32),
        ATTRIBUTE(MAX_REGISTERS_PER_BLOCK) = 64 << 10,
        ATTRIBUTE(MAX_REGISTERS_PER_MULTIPROCESSOR) = 64 << 10,
        ATTRIBUTE(MAX_SHARED_MEMORY_PER_BLOCK) = 48 << 10,
        ATTRIBUTE(MAX_SHARED_MEMORY_PER_BLOCK_OPTIN) = T4_OR_H100(64, 227) << 10,
        ATTRIBUTE(MAX_SHARED_MEMORY_PER_MULTIPROCESSOR) = T4_OR_H100(64, 228) << 10,
        ATTRIBUTE(L2_CACHE_SIZE) = T4_OR_H100(4, 50) << 20,
        ATTRIBUTE(CLOCK_RATE) = T4_OR_H100(1590000, 1980000),
        ATTRIBUTE(MEMORY_CLOCK_RATE) = T4_OR_H100(5001000, 2619000),
        ATTRIBUTE(GLOBAL_MEMORY_BUS_WIDTH) = T4_OR_H100(256, 5120),
        ATTRIBUTE(UNIFIED_ADDRESSING) = 1,
        ATTRIBUTE(VIRTUAL_MEMORY_MANAGEMENT_SUPPORTED) = 1,
        ATTRIBUTE(MEMORY_POOLS_SUPPORTED) = 1,
    };
    *value = attribute < CU_DEVICE_ATTRIBUTE_MAX ? values[attribute] : 0;
    return CUDA_SUCCESS;
}

CUresult cuDevicePrimaryCtxGetState(CUdevice device, unsigned *flags, int *active) {
    *flags = *active = 0;
    return CUDA_SUCCESS;
}

CUresult cuDevicePrimaryCtxRetain(CUcontext *opened, CUdevice device) {
    record("open", device, "-");
    *opened = (CUcontext)(intptr_t)(FIRST_CONTEXT + device);
    return CUDA_SUCCESS;
}

CUresult cuCtxSetCurrent(CUcontext given) { context = given; return CUDA_SUCCESS; }
CUresult cuCtxGetCurrent(CUcontext *current) { *current = context; return CUDA_SUCCESS; }
CUresult cuCtxGetDevice(CUdevice *device) { *device = gpu(); return CUDA_SUCCESS; }
CUresult cuCtxGetStreamPriorityRange(int *least, int *most) { *least = 0; *most = -1; return CUDA_SUCCESS; }
CUresult cuCtxSynchronize(void) { return fault; }

// Errors

#define NAMED(error) case error: *name = #error; break
CUresult cuGetErrorName(CUresult error, const char **name) {
    switch (error) {
        NAMED(CUDA_ERROR_OUT_OF_MEMORY);
        NAMED(CUDA_ERROR_ILLEGAL_ADDRESS);
        NAMED(CUDA_ERROR_INVALID_PTX);
        NAMED(CUDA_ERROR_INVALID_VALUE);
        NAMED(CUDA_ERROR_LAUNCH_TIMEOUT);
        NAMED(CUDA_ERROR_NOT_FOUND);
        NAMED(CUDA_ERROR_JIT_COMPILER_NOT_FOUND);
        NAMED(CUDA_ERROR_SYSTEM_DRIVER_MISMATCH);
        default: *name = "CUDA_ERROR_UNKNOWN";
    }
    return CUDA_SUCCESS;
}

CUresult cuGetErrorString(CUresult error, const char **text) { *text = "from the mock"; return CUDA_SUCCESS; }

// Memory. Pages that are never touched cost nothing, so a GPU can be as large as a real one.

static char *reserve(size_t size) {
    char *start = mmap(0, size + PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    return start + (PAGE - (uintptr_t)start % PAGE) % PAGE;
}

// Call it with the books locked. A null address finds an unused entry.
static Block *block_at(const char *address) {
    for (Block *block = blocks; block < blocks + MOST_BLOCKS; block++)
        if (address ? address >= block->start && address < block->start + block->size : !block->size) return block;
    return NULL;
}

static CUresult allocate(CUdeviceptr *address, size_t size) {
    pthread_mutex_lock(&books);
    int fits = size <= free_bytes(gpu());
    if (fits) {
        Block *block = block_at(NULL);
        *block = (Block){.start = reserve(size), .size = size, .gpu = gpu()};
        *address = (CUdeviceptr)block->start;
        used[gpu()] += size;
    }
    record(fits ? "holds" : "refused", gpu(), "%zu", fits ? used[gpu()] : size);
    pthread_mutex_unlock(&books);
    return fits ? fault : CUDA_ERROR_OUT_OF_MEMORY;
}

CUresult cuMemFree(CUdeviceptr address) {
    pthread_mutex_lock(&books);
    Block *block = block_at((char *)address);
    if (block) {
        used[block->gpu] -= block->size;
        munmap(block->start, block->size);
        *block = (Block){0};
    }
    pthread_mutex_unlock(&books);
    return block ? fault : CUDA_ERROR_INVALID_VALUE;
}

CUresult cuMemAlloc(CUdeviceptr *address, size_t size) { return allocate(address, size); }
CUresult cuMemHostAlloc(void **address, size_t size, unsigned flags) { *address = reserve(size); return fault; }

CUresult cuMemGetInfo(size_t *left, size_t *total) {
    *left = setting("MOCK_GPU_TOLD_BYTES", free_bytes(gpu())), *total = total_bytes();
    return fault;
}

// Virtual memory is counted when it is created, and is used at the addresses that were reserved.
CUresult cuMemCreate(
    CUmemGenericAllocationHandle *handle, size_t size, const CUmemAllocationProp *kind, unsigned long long flags) {
    return allocate(handle, size);
}

CUresult cuMemRelease(CUmemGenericAllocationHandle handle) { return cuMemFree(handle); }

CUresult cuMemAddressReserve(
    CUdeviceptr *address, size_t size, size_t alignment, CUdeviceptr wish, unsigned long long flags) {
    *address = (CUdeviceptr)reserve(size);
    return fault;
}

CUresult cuMemGetAllocationGranularity(
    size_t *size, const CUmemAllocationProp *kind, CUmemAllocationGranularity_flags option) {
    *size = PAGE;
    return CUDA_SUCCESS;
}

CUresult cuPointerGetAttribute(void *value, CUpointer_attribute attribute, CUdeviceptr address) {
    if (attribute == CU_POINTER_ATTRIBUTE_CONTEXT) *(CUcontext *)value = context;
    else if (attribute == CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL) *(int *)value = gpu();
    else return CUDA_ERROR_INVALID_VALUE;
    return CUDA_SUCCESS;
}

// After a fault nothing is copied, so whoever overlooks the error reads rubbish.
static CUresult copy(void *to, const void *from, size_t size) {
    if (!fault) memmove(to, from, size);
    return fault;
}

CUresult cuMemcpyHtoD(CUdeviceptr to, const void *from, size_t size) {
    record("upload", gpu(), "%zu", size);
    return copy((void *)to, from, size);
}

CUresult cuMemcpyDtoH(void *to, CUdeviceptr from, size_t size) {
    record("download", gpu(), "%zu", size);
    return copy(to, (void *)from, size);
}

CUresult cuMemcpyHtoDAsync(CUdeviceptr to, const void *from, size_t size, CUstream _) { return cuMemcpyHtoD(to, from, size); }
CUresult cuMemcpyDtoHAsync(void *to, CUdeviceptr from, size_t size, CUstream _) { return cuMemcpyDtoH(to, from, size); }
CUresult cuMemcpyDtoDAsync(CUdeviceptr to, CUdeviceptr from, size_t size, CUstream _) { return copy((void *)to, (void *)from, size); }

CUresult cuMemsetD8Async(CUdeviceptr to, unsigned char value, size_t count, CUstream _) {
    memset((void *)to, value, count);
    return fault;
}

CUresult cuMemsetD32Async(CUdeviceptr to, unsigned value, size_t count, CUstream _) {
    for (size_t i = 0; i < count; i++) ((unsigned *)to)[i] = value;
    return fault;
}

// Streams and events, which never have to wait

CUresult cuStreamCreate(CUstream *stream, unsigned flags) { *stream = malloc(1); return fault; }
CUresult cuStreamCreateWithPriority(CUstream *stream, unsigned flags, int priority) { return cuStreamCreate(stream, flags); }
CUresult cuStreamIsCapturing(CUstream _, CUstreamCaptureStatus *status) { *status = 0; return CUDA_SUCCESS; }
CUresult cuStreamQuery(CUstream _) { return fault; }
CUresult cuStreamSynchronize(CUstream _) { return fault; }
CUresult cuStreamWaitEvent(CUstream _, CUevent event, unsigned flags) { return fault; }
CUresult cuEventCreate(CUevent *event, unsigned flags) { *event = malloc(1); return fault; }
CUresult cuEventRecord(CUevent event, CUstream _) { return fault; }
CUresult cuEventQuery(CUevent event) { return fault; }
CUresult cuEventSynchronize(CUevent event) { return fault; }
CUresult cuEventElapsedTime(float *milliseconds, CUevent first, CUevent last) { *milliseconds = 1; return fault; }

// The header gives the function above a new name, and a real driver keeps the old one too.
#undef cuEventElapsedTime
CUresult cuEventElapsedTime(float *milliseconds, CUevent first, CUevent last) {
    return cuEventElapsedTime_v2(milliseconds, first, last);
}

CUresult cuLaunchHostFunc(CUstream _, CUhostFn function, void *argument) {
    if (!fault) function(argument);
    return fault;
}

CUresult cuStreamAddCallback(CUstream stream, CUstreamCallback function, void *argument, unsigned flags) {
    function(stream, fault, argument);
    return CUDA_SUCCESS;
}

// Kernels. A module is a shared library, and XLA's own arrive as PTX too, since the mock's ptxas only copies.

// This is the hash FNV-1a, which names a text's files in the mock's folder.
static uint64_t digest(const char *text) {
    uint64_t hash = 0xcbf29ce484222325;
    for (; *text; text++) hash = (hash ^ (unsigned char)*text) * 0x100000001b3;
    return hash;
}

// Run `work` on a file that holds the text for that long.
static int with_file(const char *text, int (*work)(char *, char *), char *argument) {
    char path[] = FOLDER "/text-XXXXXX";
    int file = mkstemp(path);
    dprintf(file, "%s", text);
    close(file);
    int code = work(path, argument);
    unlink(path);
    return code;
}

static int translate(char *source, char *library) {
    return run((char *[]){FOLDER "/bin/mock-gpu-translate", source, library, NULL});
}

// A library that is opened twice has its variables only once, but each module needs its own.
static void *open_a_copy(const char *library) {
    static atomic_long copies;
    char path[PATH_MAX + 64];
    snprintf(path, sizeof path, "%s.%d.%ld", library, getpid(), ++copies);
    int from = open(library, O_RDONLY), to = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0700);
    while (sendfile(to, from, NULL, INT_MAX) > 0) continue;
    close(from), close(to);
    void *opened = dlopen(path, RTLD_NOW);
    unlink(path);
    return opened;
}

// The library's name tells the translator whose the text is, since "ours" is held to stricter rules than "theirs".
static CUresult load(CUmodule *module, const char *ptx, const char *whose) {
    CUresult error = setting("MOCK_GPU_LOAD_ERROR", CUDA_SUCCESS);
    if (error) return error;
    char library[PATH_MAX];
    snprintf(library, sizeof library, "%s/%s-%016lx.so", FOLDER, whose, digest(ptx));
    if (access(library, R_OK) && with_file(ptx, translate, library)) return CUDA_ERROR_INVALID_PTX;
    *module = strstr(ptx, ".visible .global") ? open_a_copy(library) : dlopen(library, RTLD_NOW);
    return *module ? fault : CUDA_ERROR_INVALID_PTX;
}

static int assemble_ours(char *source, char *kernel) {
    char target[32], output[PATH_MAX];
    snprintf(target, sizeof target, "-arch=sm_%d", capability());
    snprintf(output, sizeof output, "%s.cubin", source);
    int code = assemble(getpid(), gpu(), kernel, (char *[]){FOLDER "/real-ptxas", source, target, "-o", output, NULL});
    unlink(output);
    return code;
}

// Say whether this process has assembled the text. With `add`, it has from now on.
static int assembled(const char *ptx, int add) {
    static uint64_t digests[MOST_TEXTS];
    static int count;
    uint64_t own = digest(ptx);
    int found = 0;
    pthread_mutex_lock(&books);
    for (int i = 0; i < count; i++) found |= digests[i] == own;
    if (add && !found && count < MOST_TEXTS) digests[count++] = own;
    pthread_mutex_unlock(&books);
    return found;
}

// The real ptxas stands in for the compiler inside the driver.
static CUresult compile_just_in_time(const char *ptx) {
    long mode = setting("MOCK_GPU_ASSEMBLE", 0);
    if (!mode || (mode == 2 && assembled(ptx, 0))) return CUDA_SUCCESS;
    char kernel[256] = "-";
    const char *entry = strstr(ptx, ".entry ");
    if (entry) sscanf(entry, ".entry %255[^( \n]", kernel);
    if (with_file(ptx, assemble_ours, kernel)) return CUDA_ERROR_INVALID_PTX;
    assembled(ptx, 1);
    return CUDA_SUCCESS;
}

CUresult cuModuleLoadDataEx(CUmodule *module, const void *ptx, unsigned count, CUjit_option *options, void **values) {
    for (unsigned i = 0; i < count; i++)
        if (options[i] == CU_JIT_INFO_LOG_BUFFER_SIZE_BYTES || options[i] == CU_JIT_ERROR_LOG_BUFFER_SIZE_BYTES)
            values[i] = 0;
    CUresult error = setting("MOCK_GPU_JIT_ERROR", CUDA_SUCCESS);
    if (!error) error = compile_just_in_time(ptx);
    return error ? error : load(module, ptx, "ours");
}

// Of a fat binary, whose length is its second word of 64 bits, only uncompressed PTX can be used.
CUresult cuModuleLoadData(CUmodule *module, const void *image) {
    const char *start = "\n.version ", *ptx = image;
    if (*(const uint32_t *)image == FAT_BINARY) ptx = memmem(image, ((const uint64_t *)image)[1], start, strlen(start));
    return ptx ? load(module, ptx, "theirs") : CUDA_ERROR_INVALID_PTX;
}

CUresult cuModuleLoadFatBinary(CUmodule *module, const void *image) { return cuModuleLoadData(module, image); }

static void *symbol(CUmodule module, const char *prefix, const char *name) {
    char whole[300];
    snprintf(whole, sizeof whole, "%s_%s", prefix, name);
    return dlsym(module, whole);
}

CUresult cuModuleGetFunction(CUfunction *function, CUmodule module, const char *name) {
    void *launch = symbol(module, "launch", name);
    if (!launch) return CUDA_ERROR_NOT_FOUND;
    Kernel *kernel = malloc(sizeof *kernel);
    *kernel = (Kernel){.launch = launch};
    snprintf(kernel->name, sizeof kernel->name, "%s", name);
    *function = (CUfunction)kernel;
    return fault;
}

CUresult cuModuleGetGlobal(CUdeviceptr *address, size_t *size, CUmodule module, const char *name) {
    size_t *bytes = symbol(module, "size", name);
    if (!bytes) return CUDA_ERROR_NOT_FOUND;
    if (address) *address = (CUdeviceptr)dlsym(module, name);
    if (size) *size = *bytes;
    return fault;
}

CUresult cuFuncGetAttribute(int *value, CUfunction_attribute attribute, CUfunction function) {
    *value = attribute == CU_FUNC_ATTRIBUTE_MAX_THREADS_PER_BLOCK ? MOST_THREADS : 0;
    return CUDA_SUCCESS;
}

// A round's script starts with the first cell, and the one after the last.
static double cells_of(const double *script) { return script[1] - script[0]; }

CUresult cuLaunchKernel(
    CUfunction function, unsigned grid_x, unsigned grid_y, unsigned grid_z, unsigned block_x, unsigned block_y,
    unsigned block_z, unsigned shared_bytes, CUstream _, void **given, void **extra) {
    Kernel *kernel = (Kernel *)function;
    const uint64_t shape[] = {grid_x, grid_y, grid_z, block_x, block_y, block_z}, threads = block_x * block_y * block_z;
    if (fault) return fault;
    if (!grid_x || !grid_y || !grid_z || !threads || threads > MOST_THREADS) return CUDA_ERROR_INVALID_VALUE;
    record("launch", gpu(), "%s", kernel->name);
    int is_round = !strcmp(kernel->name, "round");
    if (is_round) record("cells", gpu(), "%.0f", cells_of(*(double **)given[0]));
    if (is_round && ++rounds == setting("MOCK_GPU_FAULT_AT", 0)) {
        usleep(100000);  // as a real kernel takes time; XLA aborts if a fault overtakes the upload of its arguments
        fault = CUDA_ERROR_ILLEGAL_ADDRESS;
        return CUDA_SUCCESS;  // a real launch returns before its kernel fails
    }
    if (kernel->launch(shape, given)) fault = CUDA_ERROR_LAUNCH_TIMEOUT;  // its threads wait for each other for ever
    return CUDA_SUCCESS;
}

CUresult cuLaunchKernelEx(const CUlaunchConfig *launch, CUfunction function, void **given, void **extra) {
    return cuLaunchKernel(
        function, launch->gridDimX, launch->gridDimY, launch->gridDimZ, launch->blockDimX, launch->blockDimY,
        launch->blockDimZ, launch->sharedMemBytes, launch->hStream, given, extra);
}
