// Enough of CUDA to run the generated source on the host: a real thread for each thread of a block, real barriers,
// and static storage as shared memory. Blocks run one after the other.

#include <math.h>
#include <pthread.h>

#define __global__
#define __device__
#define __forceinline__ inline
#define __shared__ static
#define __launch_bounds__(threads)

struct Place { unsigned x, y; };
static thread_local Place threadIdx, blockIdx;
static Place gridDim;
static pthread_barrier_t barrier, end_of_block;

static void __syncthreads() { pthread_barrier_wait(&barrier); }

#include SOURCE

static void (*kernel)(const Arguments);
static const Arguments* given;

static void* run_thread(void* index) {
    threadIdx = {(unsigned)(size_t)index, 0};
    for (blockIdx.y = 0; blockIdx.y < gridDim.y; blockIdx.y++) {
        for (blockIdx.x = 0; blockIdx.x < gridDim.x; blockIdx.x++) {
            kernel(*given);
            pthread_barrier_wait(&end_of_block);
        }
    }
    return nullptr;
}

extern "C" void launch(void (*chosen)(const Arguments), unsigned x, unsigned y, const Arguments* arguments) {
    pthread_t threads[THREADS];
    kernel = chosen;
    given = arguments;
    gridDim = {x, y};
    pthread_barrier_init(&barrier, nullptr, THREADS);
    pthread_barrier_init(&end_of_block, nullptr, THREADS);
    for (size_t k = 0; k < THREADS; k++) pthread_create(&threads[k], nullptr, run_thread, (void*)k);
    for (size_t k = 0; k < THREADS; k++) pthread_join(threads[k], nullptr);
}
