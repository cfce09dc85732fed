// Enough of CUDA to run a kernel's source on the host. Blocks run one after the other, with static storage as their shared
// memory. The threads of a block are fibres, each of which runs until it reaches a barrier or ends.

#include <math.h>
#include <setjmp.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#define __global__
#define __device__
#define __forceinline__ inline
#define __noinline__ static
#define __shared__ static
#define __launch_bounds__(threads)

static struct { unsigned x, y; } threadIdx, blockIdx, gridDim;

namespace fibres {

// A thread may have 512 kB of its own.
const size_t STACK = 640 << 10;
// It has the size of `Arguments`, and is passed on the stack as that is.
struct Parameter { char bytes[152]; };

static void (*kernel)(Parameter);
static Parameter parameter;
static jmp_buf scheduler, places[1024];
static unsigned started, ended;

static void pause() {
    if (!_setjmp(places[threadIdx.x])) _longjmp(scheduler, 1);
}

static void serve() {
    for (pause();; pause()) {
        kernel(parameter);
        ended++;
    }
}

__attribute__((noinline)) static void start() {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = {malloc(STACK), 0, STACK};
    makecontext(&context, serve, 0);
    if (!_setjmp(scheduler)) setcontext(&context);
}

__attribute__((noinline)) static void resume() {
    if (!_setjmp(scheduler)) _longjmp(places[threadIdx.x], 1);
}

}

static void __syncthreads() { fibres::pause(); }

// Says whether each barrier was reached by all threads of its block.
extern "C" bool launch(void (*kernel)(fibres::Parameter), unsigned x, unsigned y, unsigned threads, const void* parameter) {
    fibres::kernel = kernel;
    memcpy(&fibres::parameter, parameter, sizeof(fibres::Parameter));
    gridDim = {x, y};
    for (; fibres::started < threads; fibres::started++) {
        threadIdx.x = fibres::started;
        fibres::start();
    }
    for (blockIdx.y = 0; blockIdx.y < y; blockIdx.y++) {
        for (blockIdx.x = 0; blockIdx.x < x; blockIdx.x++) {
            for (fibres::ended = 0; fibres::ended == 0;) {
                for (threadIdx.x = 0; threadIdx.x < threads; threadIdx.x++) fibres::resume();
            }
            if (fibres::ended != threads) return false;
        }
    }
    return true;
}
