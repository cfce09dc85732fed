// What conjugate gradients need besides the product. The second dimension of the grid runs over columns.

// out += the `parts` arrays of `size` numbers in a, in their order
KERNEL(fold) {
    const double* a = arguments.pointers[0];
    Index size = arguments.sizes[0], parts = arguments.sizes[1], i = own_row();
    for (Index part = 0; part < parts && i < size; part++) arguments.pointers[1][i] += a[part * size + i];
}

// out[i, j] += factors[i] a[i, j] if `by_row`, else factors[j] a[i, j]
KERNEL(add_scaled) {
    const double *a = arguments.pointers[0], *factors = arguments.pointers[1];
    Index rows = arguments.sizes[0], by_row = arguments.sizes[1], i = own_row(), j = blockIdx.y;
    if (i < rows) arguments.pointers[2][j * rows + i] += factors[by_row ? i : j] * a[j * rows + i];
}

// out[.., j] = a[.., columns[j]]
KERNEL(gather) {
    const double *a = arguments.pointers[0], *columns = arguments.pointers[1];
    Index rows = arguments.sizes[0], i = own_row(), j = blockIdx.y;
    if (i < rows) arguments.pointers[2][j * rows + i] = a[(Index)columns[j] * rows + i];
}

// out = a^T b, a block for each entry; or if `matching`, only the inner products of columns with the same index
KERNEL(inner) {
    __shared__ double sums[THREADS];
    Index rows = arguments.sizes[0], matching = arguments.sizes[1], j = blockIdx.y;
    const double *a = arguments.pointers[0] + (matching ? j : blockIdx.x) * rows, *b = arguments.pointers[1] + j * rows;
    double sum = 0.0;
    for (Index i = threadIdx.x; i < rows; i += THREADS) sum += a[i] * b[i];
    sums[threadIdx.x] = sum;
    for (unsigned half = THREADS / 2; half > 0; half /= 2) {
        __syncthreads();
        if (threadIdx.x < half) sums[threadIdx.x] += sums[threadIdx.x + half];
    }
    if (threadIdx.x == 0) arguments.pointers[2][j * gridDim.x + blockIdx.x] = sums[0];
}

// out -= a b, where a has `rank` columns
KERNEL(subtract_product) {
    const double *a = arguments.pointers[0], *b = arguments.pointers[1];
    Index rows = arguments.sizes[0], rank = arguments.sizes[1], i = own_row(), j = blockIdx.y;
    if (i >= rows) return;
    double sum = 0.0;
    for (Index k = 0; k < rank; k++) sum += a[k * rows + i] * b[j * rank + k];
    arguments.pointers[2][j * rows + i] -= sum;
}
