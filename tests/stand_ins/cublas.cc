// cuBLAS, as the plain loops of its definitions.

#include <vector>

#include "device.h"

enum { SUCCESS = 0, ALLOC_FAILED = 3, EXECUTION_FAILED = 13 };
enum { PLAIN = 0, TRANSPOSED = 1, LOWER = 0, LEFT = 0, RIGHT = 1, NON_UNIT = 0 };

static int handles;

// op(A), of `rows` x `cols`, stored by columns without gaps.
static std::vector<double> operand(int op, const double* a, long rows, long cols, long stride) {
    REQUIRE(op == PLAIN || op == TRANSPOSED);
    long height = op == PLAIN ? rows : cols, width = op == PLAIN ? cols : rows;
    REQUIRE_MATRIX(a, height, width, stride);
    std::vector<double> copy(rows * cols);
    for (long j = 0; j < cols; j++) {
        for (long i = 0; i < rows; i++) copy[j * rows + i] = op == PLAIN ? a[j * stride + i] : a[i * stride + j];
    }
    return copy;
}

// C = alpha A B + beta C, on and below the diagonal if `is_lower`. With a beta of 0, C need not be valid.
static void multiply(long m, long n, long k, double alpha, const double* a, const double* b, double beta, double* c, long stride, bool is_lower) {
    for (long j = 0; j < n; j++, c += stride) {
        long first = is_lower ? j : 0;
        for (long i = first; i < m; i++) c[i] = beta == 0.0 ? 0.0 : beta * c[i];
        for (long l = 0; l < k; l++) {
            double factor = alpha * b[j * k + l];
            for (long i = first; i < m; i++) c[i] += factor * a[l * m + i];
        }
    }
}

extern "C" {

int cublasCreate_v2(int** handle) {
    REQUIRE_DEVICE(nullptr, 0);
    if (FAILS) return ALLOC_FAILED;
    *handle = &++handles;
    stand_in_holds("handles", 1);
    return SUCCESS;
}

int cublasDestroy_v2(int* handle) {
    REQUIRE_DEVICE(nullptr, 0);
    REQUIRE(handle == &handles && handles-- > 0);
    stand_in_holds("handles", -1);
    return SUCCESS;
}

int cublasDgemm_v2(int* handle, int op_a, int op_b, int m, int n, int k, const double* alpha, const double* a, int lda,
                   const double* b, int ldb, const double* beta, double* c, int ldc) {
    REQUIRE(handle == &handles && handles > 0);
    REQUIRE_MATRIX(c, m, n, ldc);
    if (FAILS) return EXECUTION_FAILED;
    multiply(m, n, k, *alpha, operand(op_a, a, m, k, lda).data(), operand(op_b, b, k, n, ldb).data(), *beta, c, ldc, false);
    return SUCCESS;
}

int cublasDsyrk_v2(int* handle, int part, int op, int n, int k, const double* alpha, const double* a, int lda, const double* beta, double* c, int ldc) {
    REQUIRE(handle == &handles && handles > 0 && part == LOWER);
    REQUIRE_MATRIX(c, n, n, ldc);
    if (FAILS) return EXECUTION_FAILED;
    multiply(n, n, k, *alpha, operand(op, a, n, k, lda).data(), operand(1 - op, a, k, n, lda).data(), *beta, c, ldc, true);
    return SUCCESS;
}

// Solves op(A) X = alpha B from the left, or X op(A) = alpha B from the right, which is op(A)^T X^T = alpha B^T.
int cublasDtrsm_v2(int* handle, int side, int part, int op, int diagonal, int m, int n, const double* alpha, const double* a, int lda, double* b, int ldb) {
    REQUIRE(handle == &handles && handles > 0 && part == LOWER && diagonal == NON_UNIT);
    REQUIRE((side == LEFT || side == RIGHT) && (op == PLAIN || op == TRANSPOSED));
    long size = side == LEFT ? m : n, count = side == LEFT ? n : m, along = side == LEFT ? 1 : ldb, across = side == LEFT ? ldb : 1;
    REQUIRE_MATRIX(a, size, size, lda);
    REQUIRE_MATRIX(b, m, n, ldb);
    if (FAILS) return EXECUTION_FAILED;
    std::vector<double> x(size);
    for (long c = 0; c < count; c++) {
        for (long i = 0; i < size; i++) x[i] = *alpha * b[c * across + i * along];
        if ((op == PLAIN) == (side == LEFT)) {
            for (long j = 0; j < size; j++) {
                double solved = x[j] /= a[j * lda + j];
                for (long i = j + 1; i < size; i++) x[i] -= solved * a[j * lda + i];
            }
        } else {
            for (long j = size - 1; j >= 0; j--) {
                double rest = x[j];
                for (long i = j + 1; i < size; i++) rest -= a[j * lda + i] * x[i];
                x[j] = rest / a[j * lda + j];
            }
        }
        for (long i = 0; i < size; i++) b[c * across + i * along] = x[i];
    }
    return SUCCESS;
}
}
