// How a traced function reads the features of two points.
//
// A point with few features has them in registers or in shared memory. With WIDE they stay in global memory, and sums over
// them are loops over a table of indices, so that the time to compile does not grow with their number.

#if WIDE

struct Features {
    const double* first;
    Index stride;
    INLINE double operator[](int k) const { return first[k * stride]; }
};

// sums[g] for the left point with each of N right points that follow each other, of which only `count` exist. `sum` is
// whether it is a squared distance or else an inner product, the number of terms, and a left and a right index for each.
template <int N> INLINE void sum_over(const int* __restrict__ sum, Features l, Features r, int count, double* sums) {
    double own[N] = {};
    const bool is_distance = sum[0];
    // Several terms at a time let their loads overlap.
#pragma unroll 4
    for (int k = 1; k <= sum[1]; k++) {
        const double a = l[sum[2 * k]], *b = r.first + sum[2 * k + 1] * r.stride;
#pragma unroll
        for (int g = 0; g < N; g++) {
            const double value = b[g < count ? g : 0];
            own[g] += is_distance ? (a - value) * (a - value) : a * value;
        }
    }
#pragma unroll
    for (int g = 0; g < N; g++) sums[g] = own[g];
}

INLINE double one_sum(const int* sum, Features l, Features r) {
    double value;
    sum_over<1>(sum, l, r, 1, &value);
    return value;
}

// The SHARED_SUMS longest sums are taken for GROUP right points at a time, which reads each left feature once for all of
// them. The table starts with their places.
INLINE void shared_sums(const int* table, Features l, Features r, int count, double* sums) {
#pragma unroll 1
    for (int k = 0; k < SHARED_SUMS; k++) sum_over<GROUP>(table + table[k], l, r, count, sums + k * GROUP);
}

// The features of point i, among those of `points` points that are stored feature by feature.
template <int COUNT> struct Point {
    Features features;
    INLINE Point(const double* all, Index points, Index i) : features{all + i, points} {}
};

#else

typedef const double* Features;

INLINE void shared_sums(const int*, Features, Features, int, double*) {}

template <int COUNT> struct Point {
    double features[COUNT + 1];
    INLINE Point(const double* all, Index points, Index i) {
        for (int k = 0; k < COUNT; k++) features[k] = all[k * points + i];
    }
};

#endif

// It reads the uniforms u, the features l and r, the shared sums s and the weights w, and writes the outputs o.
#define PAIR void pair(const double* __restrict__ u, const int* __restrict__ table, Features l, Features r, const double* s, const double* w, double* o)
