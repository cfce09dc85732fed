// What every source starts with. NVRTC has the mathematical functions built in, and no headers.

// All indices have 64 bits.
typedef long long Index;

// Matrices are stored column by column.
struct Arguments {
    double* pointers[7];
    Index sizes[11];
    double factor;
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

INLINE double arccosine(double a) { return acos(fabs(fabs(a) - 1.0) < COSINE_ROUNDING ? sign_of(a) : a); }

// The integral of expr/matern.rs, which explains it.
__device__ __noinline__ double matern(double order, double square, int by_order, int by_square) {
    if (!(order > 0.0) || square != square) return sqrt(-1.0);
    square = minimum(maximum(square, pow(10.0, (double)(-240 / (1 + by_square)))), 1e100);
    const double power = order - by_square, curvature = sqrt(power * power + 4.0 * order * square);
    const double peak = log(power > 0.0 ? (power + curvature) / (2.0 * order) : 2.0 * square / (curvature - power));
    const double step = 1.0 / sqrt(20.0 + 2.2 * curvature);
    double sum = 0.0, mass = 0.0;
    for (int side = 0; side < 2; side++) {
        for (int node = side;; node++) {
            const double t = peak + (side == 0 ? node : -node) * step, bend = t - expm1(t);
            double term = exp(order * bend - square * exp(-t) - by_square * t);
            mass += term;
            const bool is_last = !(term > 1e-17 * mass);
            for (int k = 0; k < by_order; k++) term *= bend;
            sum += term;
            if (is_last) break;
        }
    }
    return by_square % 2 == 0 ? sum * step : -sum * step;
}
