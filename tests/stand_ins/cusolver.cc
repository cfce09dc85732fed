// cuSOLVER's Cholesky and QR factorisations. Each leaves its code in device memory, and may spoil its workspace.

#include <cmath>
#include <cstring>

#include "device.h"

enum { SUCCESS = 0, ALLOC_FAILED = 2, EXECUTION_FAILED = 6 };
enum { LOWER = 0 };

static int handles;

static int workspace_for(int rows, int cols) { return rows + cols + 77; }

static void take_workspace(double* work, int size, int needed, int* code) {
    REQUIRE(size >= needed);
    REQUIRE_DEVICE(work, 8L * size);
    REQUIRE_DEVICE(code, sizeof(int));
    memset(work, 0xff, 8L * size);
    *code = 0;
}

extern "C" {

int cusolverDnCreate(int** handle) {
    REQUIRE_DEVICE(nullptr, 0);
    if (FAILS) return ALLOC_FAILED;
    *handle = &++handles;
    stand_in_holds("handles", 1);
    return SUCCESS;
}

int cusolverDnDestroy(int* handle) {
    REQUIRE_DEVICE(nullptr, 0);
    REQUIRE(handle == &handles && handles-- > 0);
    stand_in_holds("handles", -1);
    return SUCCESS;
}

int cusolverDnDpotrf_bufferSize(int* handle, int, int n, double* a, int lda, int* size) {
    REQUIRE(handle == &handles && handles > 0);
    REQUIRE_MATRIX(a, n, n, lda);
    *size = workspace_for(n, n);
    return SUCCESS;
}

int cusolverDnDpotrf(int* handle, int part, int n, double* a, int lda, double* work, int size, int* code) {
    REQUIRE(handle == &handles && handles > 0 && part == LOWER);
    REQUIRE_MATRIX(a, n, n, lda);
    take_workspace(work, size, workspace_for(n, n), code);
    if (FAILS) return EXECUTION_FAILED;
    for (long j = 0; j < n; j++) {
        double* column = a + j * lda;
        for (long k = 0; k < j; k++) {
            for (long i = j; i < n; i++) column[i] -= a[k * lda + j] * a[k * lda + i];
        }
        if (!(column[j] > 0.0)) return *code = j + 1, SUCCESS;
        double pivot = sqrt(column[j]);
        for (long i = j; i < n; i++) column[i] /= pivot;
    }
    return SUCCESS;
}

int cusolverDnDgeqrf_bufferSize(int* handle, int m, int n, double* a, int lda, int* size) {
    REQUIRE(handle == &handles && handles > 0);
    REQUIRE_MATRIX(a, m, n, lda);
    *size = workspace_for(m, n);
    return SUCCESS;
}

// Householder reflections I - tau v v^T, each with a first entry of 1 and the others below the diagonal.
int cusolverDnDgeqrf(int* handle, int m, int n, double* a, int lda, double* tau, double* work, int size, int* code) {
    REQUIRE(handle == &handles && handles > 0);
    REQUIRE_MATRIX(a, m, n, lda);
    REQUIRE_DEVICE(tau, 8L * (m < n ? m : n));
    take_workspace(work, size, workspace_for(m, n), code);
    if (FAILS) return EXECUTION_FAILED;
    for (long j = 0; j < m && j < n; j++) {
        double *v = a + j * lda, square = 0.0;
        for (long i = j; i < m; i++) square += v[i] * v[i];
        tau[j] = 0.0;
        if (square == 0.0) continue;
        double diagonal = -copysign(sqrt(square), v[j]);
        tau[j] = (diagonal - v[j]) / diagonal;
        for (long i = j + 1; i < m; i++) v[i] /= v[j] - diagonal;
        v[j] = diagonal;
        for (long c = j + 1; c < n; c++) {
            double *column = a + c * lda, along = column[j];
            for (long i = j + 1; i < m; i++) along += v[i] * column[i];
            column[j] -= tau[j] * along;
            for (long i = j + 1; i < m; i++) column[i] -= tau[j] * along * v[i];
        }
    }
    return SUCCESS;
}
}
