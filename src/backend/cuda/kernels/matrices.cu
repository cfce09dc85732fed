// The operations on matrices that cuBLAS does not offer. Each sum has a fixed order.

// A matrix with any steps between its entries.
struct Strided {
    double* first;
    Index down, across;
    INLINE double& operator()(Index i, Index j) const { return first[i * down + j * across]; }
};

// The k-th of the `count` rows that a sparse map has. The map holds the index of each row with the end of its entries, and
// then the column and the weight of each entry. The null pointer stands for the identity.
struct MapRow {
    const double* entries;
    Index index, first, end;

    INLINE MapRow(const double* map, Index count, Index k) : entries(nullptr), index(k), first(k), end(k + 1) {
        if (!map) return;
        entries = map + 2 * count;
        index = (Index)map[2 * k];
        first = k > 0 ? (Index)map[2 * k - 1] : 0;
        end = (Index)map[2 * k + 1];
    }

    INLINE Index column(Index entry) const { return entries ? (Index)entries[2 * entry] : entry; }
    INLINE double weight(Index entry) const { return entries ? entries[2 * entry + 1] : 1.0; }
};

// sum += factor (S a T^T), entry by entry times `times` if that is given. A thread has one row of S and one of T.
KERNEL(add_mapped) {
    const Index* sizes = arguments.sizes;
    const Strided sum{arguments.pointers[0], sizes[2], sizes[3]}, a{arguments.pointers[1], sizes[4], sizes[5]};
    const Strided times{arguments.pointers[2], sizes[6], sizes[7]};
    const bool is_symmetric = sizes[8], is_lower = sizes[9], overwrites = sizes[10];
    if (own_row() >= sizes[0] * sizes[1]) return;
    const MapRow s(arguments.pointers[3], sizes[0], own_row() % sizes[0]), t(arguments.pointers[4], sizes[1], own_row() / sizes[0]);
    if (is_lower && s.index < t.index) return;
    double value = 0.0;
    for (Index right = t.first; right < t.end; right++) {
        for (Index left = s.first; left < s.end; left++) {
            const Index i = s.column(left), j = t.column(right);
            value += s.weight(left) * t.weight(right) * (is_symmetric && i < j ? a(j, i) : a(i, j));
        }
    }
    value *= arguments.factor * (times.first ? times(s.index, t.index) : 1.0);
    sum(s.index, t.index) = overwrites ? value : sum(s.index, t.index) + value;
}

// A block takes the inner product of one column of a with one of b. Without `pairs`, both have the block's index.
KERNEL(column_dots) {
    __shared__ double sums[THREADS];
    const Index *sizes = arguments.sizes, k = blockIdx.x;
    const Strided a{arguments.pointers[0], sizes[1], sizes[2]}, b{arguments.pointers[1], sizes[3], sizes[4]};
    const double* pairs = arguments.pointers[2];
    const Index left = pairs ? (Index)pairs[2 * k] : k, right = pairs ? (Index)pairs[2 * k + 1] : k;
    double sum = 0.0;
    for (Index i = threadIdx.x; i < sizes[0]; i += THREADS) sum += a(i, left) * b(i, right);
    sums[threadIdx.x] = sum;
    for (unsigned half = THREADS / 2; half > 0; half /= 2) {
        __syncthreads();
        if (threadIdx.x < half) sums[threadIdx.x] += sums[threadIdx.x + half];
    }
    if (threadIdx.x == 0) arguments.pointers[3][k] = sums[0];
}

// out += the `parts` arrays of `size` numbers in a, in their order
KERNEL(fold) {
    const double* a = arguments.pointers[0];
    Index size = arguments.sizes[0], parts = arguments.sizes[1], i = own_row();
    if (i >= size) return;
    double sum = 0.0;
    for (Index part = 0; part < parts; part++) sum += a[part * size + i];
    arguments.pointers[1][i] += sum;
}
