// The entry points of CUDA's runtime, driver, cuBLAS, cuSOLVER and cuFFT that CuPy needs an answer from. All others
// succeed and do nothing. Device memory is address space that cannot be touched, so the host crashes on it.
#include <dlfcn.h>
#include <sys/mman.h>

#include <atomic>
#include <cstring>
#include <map>
#include <mutex>

using Counter = std::atomic<long>;
extern "C" {
Counter device_bytes, most_device_bytes{8L << 30}, pinned_bytes, peak_pinned_bytes, uploaded_bytes;
Counter launches, blas_handles, fft_plans, contexts, factorisations;
// So many of the next calls of each kind fail.
Counter failing_blas_handles, failing_products, failing_plans, failing_modules, failing_pins, failing_launches;
}

namespace {
constexpr int OK = 0, NO_MEMORY = 2, BLAS_NO_MEMORY = 3, ILLEGAL_ADDRESS = 700, VERSION = 12090;
constexpr int HOST_TO_DEVICE = 1, DEVICE_TO_HOST = 2, KIND_HOST = 1, KIND_DEVICE = 2;
using Blocks = std::map<char*, size_t>;
Blocks device, pinned;
std::mutex blocks_in_use;
Counter next_handle{4096};

bool fails(Counter& remaining) { return remaining > 0 && remaining-- > 0; }

int new_handle(void** handle) { return *handle = reinterpret_cast<void*>(next_handle += 16), OK; }

int allocate(Blocks& blocks, Counter& held, void** address, size_t size, int access) {
    std::lock_guard<std::mutex> guard(blocks_in_use);
    *address = mmap(nullptr, size, access, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    held += blocks[static_cast<char*>(*address)] = size;
    return OK;
}

int release(Blocks& blocks, Counter& held, char* address) {
    std::lock_guard<std::mutex> guard(blocks_in_use);
    if (auto block = blocks.extract(address)) munmap(address, block.mapped()), held -= block.mapped();
    return OK;
}

bool holds(const Blocks& blocks, char* address) {
    auto block = blocks.upper_bound(address);
    return block != blocks.begin() && (--block, address < block->first + block->second);
}
}  // namespace

// A function that stands for `name` is called null_name.
#define ALSO(name, same_as) int null_##name() __attribute__((alias("null_" #same_as)));
#pragma GCC diagnostic ignored "-Wattribute-alias"

extern "C" {
int null_anything() { return OK; }

void* function_named(const char* name) {
    char symbol[256] = "null_";
    void* found = dlsym(RTLD_DEFAULT, strncat(symbol, name, 200));
    return found ? found : reinterpret_cast<void*>(null_anything);
}

int cuGetProcAddress_v2(const char* name, void** function, int, unsigned long, int* status) {
    if (status) *status = OK;
    return *function = function_named(name), OK;
}

// One device of compute capability 8.6.
int null_cudaGetDeviceCount(int* count) { return *count = 1, OK; }
int null_cudaGetDevice(int* number) { return *number = 0, OK; }
int null_cudaDriverGetVersion(int* version) { return *version = VERSION, OK; }
int null_cudaGetDeviceProperties(char* properties) { return strcpy((char*)memset(properties, 0, 1000), "null"), OK; }
int null_cuFuncGetAttribute(int* most_threads) { return *most_threads = 1024, OK; }
int null_cudaDeviceGetAttribute(int* value, int attribute) {
    // The most threads, shared bytes, the warp, multiprocessors, and the capability.
    static const std::map<int, int> values{{1, 1024}, {8, 48 << 10}, {10, 32}, {16, 84}, {75, 8}, {76, 6}};
    return *value = values.count(attribute) ? values.at(attribute) : 0, OK;
}
ALSO(cuDeviceGetCount, cudaGetDeviceCount) ALSO(cuDeviceGet, cudaGetDevice)
ALSO(cudaRuntimeGetVersion, cudaDriverGetVersion) ALSO(getLocalRuntimeVersion, cudaDriverGetVersion)
ALSO(cuDriverGetVersion, cudaDriverGetVersion) ALSO(cuDeviceGetAttribute, cudaDeviceGetAttribute)
int nvmlInit_v2() { return OK; }
int nvmlInitWithFlags() { return OK; }
int nvmlShutdown() { return OK; }
int nvmlDeviceGetCount_v2(unsigned* count) { return *count = 1, OK; }

const char* null_cudaGetErrorName(int) { return "cudaErrorMemoryAllocation"; }
const char* null_cudaGetErrorString(int) { return "out of memory"; }
int null_cuGetErrorName(int error, const char** name) {
    return *name = error == NO_MEMORY ? "CUDA_ERROR_OUT_OF_MEMORY" : "CUDA_ERROR_ILLEGAL_ADDRESS", OK;
}
ALSO(cuGetErrorString, cuGetErrorName)

// Contexts, streams and events.
int null_cuCtxGetCurrent(void** context) { return ++contexts, *context = &contexts, OK; }
int null_cuStreamGetCtx(void*, void** context) { return null_cuCtxGetCurrent(context); }
int null_cudaStreamCreate(void** stream) { return new_handle(stream); }
int null_cudaStreamIsCapturing(void*, int* capturing) { return *capturing = 0, OK; }
ALSO(cuDevicePrimaryCtxRetain, cuCtxGetCurrent)
ALSO(cudaStreamCreateWithFlags, cudaStreamCreate) ALSO(cudaStreamCreateWithPriority, cudaStreamCreate)
ALSO(cudaEventCreate, cudaStreamCreate) ALSO(cudaEventCreateWithFlags, cudaStreamCreate)
ALSO(cuEventCreate, cudaStreamCreate) ALSO(cuModuleGetFunction, cudaStreamCreate)

// Memory.
int null_cudaMalloc(void** address, size_t size) {
    if (device_bytes + long(size) > most_device_bytes) return NO_MEMORY;
    return allocate(device, device_bytes, address, size, PROT_NONE);
}
int null_cudaHostAlloc(void** address, size_t size) {
    if (fails(failing_pins)) return NO_MEMORY;
    allocate(pinned, pinned_bytes, address, size, PROT_READ | PROT_WRITE);
    return peak_pinned_bytes = std::max<long>(peak_pinned_bytes, pinned_bytes), OK;
}
int null_cudaFree(char* address) { return release(device, device_bytes, address); }
int null_cudaFreeHost(char* address) { return release(pinned, pinned_bytes, address); }
int null_cudaMemGetInfo(size_t* free, size_t* total) {
    return *total = most_device_bytes, *free = most_device_bytes - device_bytes, OK;
}
int null_cudaPointerGetAttributes(int* attributes, char* address) {
    std::lock_guard<std::mutex> guard(blocks_in_use);
    memset(attributes, 0, 24);
    return attributes[0] = holds(device, address) ? KIND_DEVICE : holds(pinned, address) ? KIND_HOST : 0, OK;
}
// A download gives zeros. A single float gives 1, which is what the back end's first test expects.
int null_cudaMemcpy(void* target, void*, size_t size, int direction) {
    if (direction == HOST_TO_DEVICE) uploaded_bytes += size;
    if (direction == DEVICE_TO_HOST) memset(target, 0, size);
    if (direction == DEVICE_TO_HOST && size == sizeof(float)) *static_cast<float*>(target) = 1.0f;
    return OK;
}
ALSO(cudaMemcpyAsync, cudaMemcpy)

// Kernels.
int null_cuModuleLoadData(void** module) { return fails(failing_modules) ? NO_MEMORY : new_handle(module); }
int null_cuLaunchKernel() { return ++launches, fails(failing_launches) ? ILLEGAL_ADDRESS : OK; }

// cuBLAS.
int null_cublasCreate(void** handle) {
    return fails(failing_blas_handles) ? BLAS_NO_MEMORY : (++blas_handles, new_handle(handle));
}
int null_cublasGemmEx() { return fails(failing_products) ? BLAS_NO_MEMORY : OK; }
ALSO(cublasSgemmEx, cublasGemmEx) ALSO(cublasGemmStridedBatchedEx, cublasGemmEx)
ALSO(cublasSgemmBatched, cublasGemmEx) ALSO(cublasCgemmBatched, cublasGemmEx)
int null_cublasCgetrsBatched(void*, int, int, int, void*, int, void*, void*, int, int* info) { return *info = 0, OK; }

// cuSOLVER.
int null_cusolverDnCreate(void** handle) { return new_handle(handle); }
int null_cusolverDnCgetrf_bufferSize(void*, int, int, void*, int, int* work) { return ++factorisations, *work = 64, OK; }

// cuFFT, which CuPy also links to directly.
int null_cufftGetVersion(int* version) { return *version = 11400, OK; }
int null_cufftCreate(int* plan) { return *plan = next_handle += 16, OK; }
// A work area can be as large as the data.
int null_cufftMakePlan1d(int, int length, int, int batch, size_t* work) {
    return fails(failing_plans) ? NO_MEMORY : (++fft_plans, *work = 512 + 4L * length * batch, OK);
}
int null_cufftXtMakePlanMany(int, int, long* length, long*, long, long, int, long*, long, long, int, long batch, size_t* work) {
    return null_cufftMakePlan1d(0, *length, 0, batch, work);
}
#define LINKED(name, same_as) int name() __attribute__((alias("null_" #same_as)));
LINKED(cufftGetVersion, cufftGetVersion) LINKED(cufftCreate, cufftCreate) LINKED(cufftMakePlan1d, cufftMakePlan1d)
LINKED(cufftXtMakePlanMany, cufftXtMakePlanMany)
#define IDLE(name) LINKED(cufft##name, anything)
IDLE(Destroy) IDLE(MakePlanMany) IDLE(SetAutoAllocation) IDLE(SetStream) IDLE(SetWorkArea)
IDLE(ExecC2C) IDLE(ExecR2C) IDLE(ExecC2R) IDLE(ExecD2Z) IDLE(ExecZ2D) IDLE(ExecZ2Z)
IDLE(XtExec) IDLE(XtExecDescriptorC2C) IDLE(XtExecDescriptorZ2Z) IDLE(XtMemcpy) IDLE(XtSetGPUs) IDLE(XtSetWorkArea)
}
