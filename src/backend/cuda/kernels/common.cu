// What every source starts with. NVRTC has the mathematical functions built in, and no headers.

// All indices have 64 bits.
typedef long long Index;

// Matrices are stored column by column.
struct Arguments {
    double* pointers[7];
    Index sizes[9];
};

#define KERNEL(name) extern "C" __global__ void __launch_bounds__(THREADS) name(const Arguments arguments)
#define INLINE __device__ __forceinline__

INLINE Index own_row() { return (Index)blockIdx.x * THREADS + threadIdx.x; }
INLINE Index least(Index a, Index b) { return a < b ? a : b; }

// These follow the CPU's rules for zero and NaN.
INLINE double sign_of(double a) { return a > 0.0 ? 1.0 : a < 0.0 ? -1.0 : a; }
INLINE double reciprocal(double a) { return fabs(a) < RECIPROCAL_CUTOFF ? 0.0 : 1.0 / a; }
INLINE double minimum(double a, double b) { return a < b || a != a ? a : b; }
INLINE double maximum(double a, double b) { return a > b || a != a ? a : b; }
