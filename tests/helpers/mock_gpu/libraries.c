// What XLA asks of cuDNN and of NVIDIA's management library when it starts. A scan uses neither.

enum { SUCCESS = 0, NVML_NOT_SUPPORTED = 3, CUDNN_MAJOR = 9, CUDNN_MINOR = 99 };

int cudnnCreate(void **handle) { *handle = handle; return SUCCESS; }
int cudnnDestroy(void) { return SUCCESS; }
int cudnnSetStream(void) { return SUCCESS; }
unsigned long cudnnGetVersion(void) { return 10000 * CUDNN_MAJOR + 100 * CUDNN_MINOR; }
const char *cudnnGetErrorString(void) { return "from the mock"; }

int cudnnGetProperty(int part, int *value) {
    *value = (int[]){CUDNN_MAJOR, CUDNN_MINOR, 0}[part];
    return SUCCESS;
}

int nvmlInit(void) { return SUCCESS; }
int nvmlInit_v2(void) { return SUCCESS; }
int nvmlShutdown(void) { return SUCCESS; }
const char *nvmlErrorString(void) { return "from the mock"; }

#define UNSUPPORTED(name) int name(void) { return NVML_NOT_SUPPORTED; }
UNSUPPORTED(nvmlDeviceGetHandleByPciBusId_v2)
UNSUPPORTED(nvmlDeviceGetHandleByIndex_v2)
UNSUPPORTED(nvmlDeviceGetCurrPcieLinkGeneration)
UNSUPPORTED(nvmlDeviceGetCurrPcieLinkWidth)
UNSUPPORTED(nvmlDeviceGetNvLinkState)
UNSUPPORTED(nvmlDeviceGetNvLinkCapability)
UNSUPPORTED(nvmlDeviceGetGpuFabricInfoV)
int nvmlSystemGetDriverVersion(char *version) { __builtin_strcpy(version, "580.65.06"); return SUCCESS; }

// The runtime would talk to the driver through tables that NVIDIA does not publish.
static void *no_binary;
int cudaRuntimeGetVersion(int *version) { *version = 13000; return SUCCESS; }
int cudaDriverGetVersion(int *version) { return cudaRuntimeGetVersion(version); }
int cudaGetDeviceCount(int *count) { *count = 1; return SUCCESS; }
int cudaSetDevice(void) { return SUCCESS; }
int cudaGetLastError(void) { return SUCCESS; }
int cudaPeekAtLastError(void) { return SUCCESS; }
const char *cudaGetErrorName(void) { return "from the mock"; }
const char *cudaGetErrorString(void) { return "from the mock"; }
void **__cudaRegisterFatBinary(void) { return &no_binary; }
void __cudaRegisterFatBinaryEnd(void) {}
void __cudaUnregisterFatBinary(void) {}
void __cudaRegisterFunction(void) {}
void __cudaRegisterVar(void) {}
