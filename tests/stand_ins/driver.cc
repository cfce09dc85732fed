// The driver. Device memory is the host's, and a module is its source compiled by g++.

#include <dlfcn.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <map>
#include <mutex>
#include <string>

#include "device.h"

enum { SUCCESS = 0, OUT_OF_MEMORY = 2, NO_DEVICE = 100, INVALID_IMAGE = 200, NO_BINARY_FOR_GPU = 209, UNSUPPORTED_PTX_VERSION = 222,
       NOT_FOUND = 500, LAUNCH_FAILED = 719, UNKNOWN = 999 };
enum { HOST = 1, DEVICE = 2 };
const size_t PAGE = 4096;

struct State {
    std::recursive_mutex mutex;
    std::map<std::string, long> counts;
    std::map<const char*, size_t> allocations;
    // The pinned memory, and the parts of it that queued copies have still to read.
    std::map<const char*, size_t> pinned, queued;
    size_t used = 0;
    int references = 0;
    bool is_started = false;
    // After a kernel has failed, every call in its context fails.
    bool is_broken = false;

    ~State() {
        FILE* report = getenv("STAND_IN_REPORT") ? fopen(getenv("STAND_IN_REPORT"), "w") : nullptr;
        if (!report) return;
        for (auto& [name, count] : counts) fprintf(report, "%s %ld\n", name.c_str(), count);
        fclose(report);
    }
} state;

static thread_local void* current;

static long setting(const char* name, long otherwise) { return getenv(name) ? atol(getenv(name)) : otherwise; }
static int architecture() { return setting("STAND_IN_GPU", 86); }
static int version() { return setting("STAND_IN_DRIVER", 12020); }
static size_t capacity() { return setting("STAND_IN_BYTES", 1L << 30); }
static size_t in_pages(size_t bytes) { return (bytes + PAGE - 1) / PAGE * PAGE; }

#define LOCK std::lock_guard<std::recursive_mutex> guard(state.mutex)
#define START(failure) LOCK; REQUIRE(state.is_started); if (FAILS) return failure
#define IN_CONTEXT(failure) START(failure); REQUIRE(current && state.references > 0); if (state.is_broken) return LAUNCH_FAILED

static void wait_for_queue() {
    state.counts["waits"]++;
    state.queued.clear();
}

static void count_copy(const char* direction, long bytes) {
    state.counts[direction] += bytes;
    state.counts["largest_copy"] = std::max(state.counts["largest_copy"], bytes);
}

static bool is_within(const std::map<const char*, size_t>& ranges, const void* first, size_t bytes) {
    auto next = ranges.upper_bound((const char*)first);
    return next != ranges.begin() && (--next, (const char*)first + bytes <= next->first + next->second);
}

static bool is_on_device(const void* first, size_t bytes) { return is_within(state.allocations, first, bytes); }

extern "C" {

bool stand_in_fails(const char* function) {
    LOCK;
    const char* wanted = getenv("STAND_IN_FAIL");
    long count = ++state.counts[function];
    return wanted && wanted == std::string(function) + ":" + std::to_string(count);
}

void stand_in_holds(const char* kind, long change) {
    LOCK;
    state.counts[std::string("leaked_") + kind] += change;
}

void stand_in_require(bool holds, const char* function, const char* rule) {
    if (holds) return;
    fprintf(stderr, "stand-in: violation in %s: %s\n", function, rule);
    abort();
}

void stand_in_require_device(const void* first, size_t bytes, const char* function) {
    LOCK;
    stand_in_require(current && state.references > 0, function, "a context is current");
    stand_in_require(bytes == 0 || is_on_device(first, bytes), function, "the range lies within an allocation");
}

int cuInit(unsigned flags) {
    LOCK;
    REQUIRE(flags == 0);
    if (FAILS) return UNKNOWN;
    state.is_started = architecture() > 0;
    return state.is_started ? SUCCESS : NO_DEVICE;
}

int cuDriverGetVersion(int* found) { *found = version(); return SUCCESS; }
int cuDeviceGetCount(int* count) { START(UNKNOWN); *count = 1; return SUCCESS; }
int cuDeviceGet(int* device, int ordinal) { START(UNKNOWN); REQUIRE(ordinal == 0); *device = 0; return SUCCESS; }
int cuDeviceGetName(char* name, int length, int) { START(UNKNOWN); snprintf(name, length, "Stand-in"); return SUCCESS; }

int cuDeviceTotalMem_v2(size_t* bytes, int) { START(UNKNOWN); *bytes = capacity(); return SUCCESS; }

int cuDeviceGetAttribute(int* value, int attribute, int) {
    START(UNKNOWN);
    // These are the clock, the multiprocessors, the two parts of the architecture, and how much slower doubles are than singles.
    std::map<int, int> known = {{13, setting("STAND_IN_KILOHERTZ", 1500000)}, {16, 40}, {75, architecture() / 10}, {76, architecture() % 10},
                                {87, setting("STAND_IN_SLOWNESS", 2)}};
    REQUIRE(known.count(attribute));
    *value = known[attribute];
    return SUCCESS;
}

int cuDevicePrimaryCtxRetain(void** context, int) {
    START(OUT_OF_MEMORY);
    state.references++;
    stand_in_holds("contexts", 1);
    *context = &state;
    return SUCCESS;
}

int cuDevicePrimaryCtxRelease_v2(int) {
    START(UNKNOWN);
    REQUIRE(state.references-- > 0);
    stand_in_holds("contexts", -1);
    return SUCCESS;
}

int cuCtxSetCurrent(void* context) {
    START(UNKNOWN);
    REQUIRE(!context || (context == &state && state.references > 0));
    current = context;
    return SUCCESS;
}

int cuCtxSynchronize() {
    IN_CONTEXT((state.is_broken = true, LAUNCH_FAILED));
    wait_for_queue();
    return SUCCESS;
}

int cuMemGetInfo_v2(size_t* free, size_t* total) {
    IN_CONTEXT(UNKNOWN);
    *free = capacity() - state.used;
    *total = capacity();
    return SUCCESS;
}

int cuMemAlloc_v2(char** address, size_t bytes) {
    IN_CONTEXT(OUT_OF_MEMORY);
    REQUIRE(bytes > 0);
    if (state.used + bytes > capacity()) return OUT_OF_MEMORY;
    char* pages = (char*)mmap(nullptr, in_pages(bytes) + 2 * PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) + PAGE;
    mprotect(pages, in_pages(bytes), PROT_READ | PROT_WRITE);
    memset(pages, 0xff, in_pages(bytes));
    *address = pages + in_pages(bytes) - bytes;
    state.allocations[*address] = bytes;
    state.used += bytes;
    state.counts["largest_allocation"] = std::max<long>(state.counts["largest_allocation"], bytes);
    stand_in_holds("bytes", bytes);
    return SUCCESS;
}

int cuMemFree_v2(char* address) {
    START(UNKNOWN);
    REQUIRE(current && state.allocations.count(address));
    size_t bytes = state.allocations[address];
    char* pages = address + bytes - in_pages(bytes);
    for (char* before = pages; before < address; before++) REQUIRE(*before == (char)0xff);
    munmap(pages - PAGE, in_pages(bytes) + 2 * PAGE);
    state.allocations.erase(address);
    state.used -= bytes;
    stand_in_holds("bytes", -(long)bytes);
    return SUCCESS;
}

int cuMemsetD8_v2(char* address, unsigned char value, size_t bytes) {
    IN_CONTEXT(UNKNOWN);
    REQUIRE_DEVICE(address, bytes);
    memset(address, value, bytes);
    return SUCCESS;
}

int cuMemHostAlloc(char** address, size_t bytes, unsigned flags) {
    IN_CONTEXT(OUT_OF_MEMORY);
    REQUIRE(bytes > 0 && flags == 0);
    state.pinned[*address = (char*)malloc(bytes)] = bytes;
    stand_in_holds("pinned", 1);
    return SUCCESS;
}

int cuMemFreeHost(char* address) {
    START(UNKNOWN);
    REQUIRE(current && state.pinned.erase(address) && (state.queued.empty() || state.is_broken));
    free(address);
    stand_in_holds("pinned", -1);
    return SUCCESS;
}

// This is the only copy that does not wait. Its source must not be used again until something has waited.
int cuMemcpyHtoDAsync_v2(char* device, const char* host, size_t bytes, void* stream) {
    IN_CONTEXT(UNKNOWN);
    REQUIRE_DEVICE(device, bytes);
    REQUIRE(!stream && is_within(state.pinned, host, bytes));
    auto later = state.queued.lower_bound(host);
    REQUIRE(!is_within(state.queued, host, 1) && (later == state.queued.end() || later->first >= host + bytes));
    state.queued[host] = bytes;
    memcpy(device, host, bytes);
    count_copy("bytes_up", bytes);
    return SUCCESS;
}

// A copy that fails leaves NaN where it would have written.
int cuMemcpyDtoH_v2(char* host, const char* device, size_t bytes) {
    IN_CONTEXT((memset(host, 0xff, bytes), UNKNOWN));
    REQUIRE_DEVICE(device, bytes);
    REQUIRE(!is_on_device(host, 1));
    memcpy(host, device, bytes);
    count_copy("bytes_down", bytes);
    wait_for_queue();
    return SUCCESS;
}

struct Side { size_t x, y; int kind; char *host, *device; void* array; size_t pitch; };
struct Copy { Side from, to; size_t width, height; };

int cuMemcpy2D_v2(const Copy* copy) {
    auto& [from, to, width, height] = *copy;
    auto start = [](const Side& side) { return (side.kind == HOST ? side.host : side.device) + side.y * side.pitch + side.x; };
    for (size_t row = 0; row < height; row++) memset(start(to) + row * to.pitch, 0xff, width);
    IN_CONTEXT(UNKNOWN);
    REQUIRE(from.kind + to.kind == HOST + DEVICE && height > 0);
    for (const Side& side : {from, to}) {
        REQUIRE(side.pitch >= width + side.x && side.pitch < 1UL << 31);
        if (side.kind == DEVICE) REQUIRE_DEVICE(start(side), (height - 1) * side.pitch + width);
        else REQUIRE(!is_on_device(start(side), 1));
    }
    for (size_t row = 0; row < height; row++) memcpy(start(to) + row * to.pitch, start(from) + row * from.pitch, width);
    count_copy(to.kind == DEVICE ? "bytes_up" : "bytes_down", width * height);
    wait_for_queue();
    return SUCCESS;
}

// The image starts with the line "// KIND ARCHITECTURE VERSION".
int cuModuleLoadData(void** module, const char* image) {
    IN_CONTEXT(INVALID_IMAGE);
    char kind[16];
    int target, compiler;
    if (sscanf(image, "// %15s %d %d", kind, &target, &compiler) != 3) return INVALID_IMAGE;
    bool is_cubin = strcmp(kind, "sm") == 0;
    if (target > architecture() || (is_cubin && target / 10 != architecture() / 10)) return NO_BINARY_FOR_GPU;
    if (is_cubin && compiler / 1000 > version() / 1000) return INVALID_IMAGE;
    if (!is_cubin && compiler > version()) return UNSUPPORTED_PTX_VERSION;

    std::string source = strchr(image, '\n'), path = getenv("STAND_IN_MODULES") + ("/" + std::to_string(std::hash<std::string>()(source)));
    if (access((path + ".so").c_str(), R_OK) != 0) {
        std::string own = path + "-" + std::to_string(getpid());
        FILE* file = fopen((own + ".cu").c_str(), "w");
        REQUIRE(file && fputs(source.c_str(), file) >= 0 && fclose(file) == 0);
        std::string command = "g++ -O1 -shared -fPIC -fno-gnu-unique -fno-strict-aliasing -U_FORTIFY_SOURCE -Wl,-Bsymbolic -include '" SOURCES
                              "/kernel.h' -x c++ '" + own + ".cu' -o '" + own + ".so'";
        REQUIRE(system(command.c_str()) == 0 && rename((own + ".so").c_str(), (path + ".so").c_str()) == 0);
    }
    REQUIRE(*module = dlopen((path + ".so").c_str(), RTLD_NOW));
    stand_in_holds("modules", 1);
    return SUCCESS;
}

int cuModuleUnload(void*) {
    START(UNKNOWN);
    REQUIRE(current);
    stand_in_holds("modules", -1);
    return SUCCESS;
}

struct Function { void *kernel, *launch; std::string name; };

int cuModuleGetFunction(Function** function, void* module, const char* name) {
    IN_CONTEXT(NOT_FOUND);
    static std::map<void*, Function> functions;
    void* kernel = dlsym(module, name);
    if (!kernel) return NOT_FOUND;
    *function = &(functions[kernel] = {kernel, dlsym(module, "launch"), name});
    return SUCCESS;
}

int cuLaunchKernel(Function* function, unsigned x, unsigned y, unsigned z, unsigned threads, unsigned threads_y, unsigned threads_z,
                   unsigned shared, void* stream, void** parameters, void** extra) {
    IN_CONTEXT(UNKNOWN);
    if (stand_in_fails("memory_of_launch")) return OUT_OF_MEMORY;
    REQUIRE(x >= 1 && x < 1U << 31 && y >= 1 && y <= 65535 && z == 1);
    REQUIRE(threads >= 1 && threads <= 1024 && threads_y == 1 && threads_z == 1 && shared == 0 && !stream && !extra);
    // A kernel's one parameter starts with its pointers.
    for (int k = 0; k < 7; k++) {
        char* pointer = ((char**)parameters[0])[k];
        REQUIRE(!pointer || is_on_device(pointer, 0));
    }
    state.counts["kernel_" + function->name]++;
    bool all_reach_each_barrier = ((bool (*)(void*, unsigned, unsigned, unsigned, void*))function->launch)(function->kernel, x, y, threads, parameters[0]);
    REQUIRE(all_reach_each_barrier);
    return SUCCESS;
}
}
