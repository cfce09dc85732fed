// The operations on one traced function, `pair`, which comes before this text with its sizes: it reads LEFTS and
// RIGHTS features and gives OUTPUTS numbers, and the kernel's blocks are ROWS x COLS.
//
// A thread has one left point. A block takes one slice of the right points through shared memory, TILE at a time,
// for each term of the right group sum. Every slice has sums of its own, which `fold` adds in order, so there are
// no atomic operations and a result does not depend on the schedule.

struct Pairs {
    const double *uniforms, *left, *right, *a, *b;
    double* out;
    Index lefts, rights, first, last, terms, slice, count, layout;

    INLINE Pairs(const Arguments& given)
        : uniforms(given.pointers[0]), left(given.pointers[1]), right(given.pointers[2]), a(given.pointers[3]),
          b(given.pointers[4]), out(given.pointers[5]), lefts(given.sizes[0]), rights(given.sizes[1]),
          first(given.sizes[2]), last(given.sizes[3]), terms(given.sizes[4]), slice(given.sizes[5]),
          count(given.sizes[6]), layout(given.sizes[7]) {}

    // Threads beyond the last point repeat it, since they must reach every barrier.
    INLINE void load_left(double* l) const {
        Index i = least(own_row(), lefts - 1);
        for (int k = 0; k < LEFTS; k++) l[k] = left[k * lefts + i];
    }

    // Calls `stage(j, n)` to fill more shared memory for the n right points from j on, then `visit(j, t, r)` for each.
    template <class Stage, class Visit> INLINE void each(Stage stage, Visit visit) const {
        __shared__ double tile[TILE * RIGHTS + 1];
        Index start = first + (Index)blockIdx.y * slice, end = least(start + slice, last);
        for (Index term = 0; term < terms; term++) {
            for (Index j = start; j < end; j += TILE) {
                int n = (int)least(TILE, end - j);
                __syncthreads();
                for (int k = threadIdx.x; k < n * RIGHTS; k += THREADS) {
                    tile[k % n * RIGHTS + k / n] = right[(term * RIGHTS + k / n) * rights + j + k % n];
                }
                stage(j, n);
                __syncthreads();
                if (own_row() < lefts) {
                    for (int t = 0; t < n; t++) visit(j + t, t, tile + t * RIGHTS);
                }
            }
        }
    }
};

#if IS_VALUE

// out += K
KERNEL(fill) {
    const Pairs p(arguments);
    double l[LEFTS + 1], o[OUTPUTS];
    p.load_left(l);
    p.each([](Index, int) {}, [&](Index j, int, const double* r) {
        pair(p.uniforms, l, r, nullptr, o);
        for (int k = 0; k < OUTPUTS; k++) p.out[(j * COLS + k % COLS) * p.lefts * ROWS + own_row() * ROWS + k / COLS] += o[k];
    });
}

// out += the blocks of each point with itself, one below the other
KERNEL(diagonal) {
    const Pairs p(arguments);
    double l[LEFTS + 1], r[RIGHTS + 1], o[OUTPUTS];
    Index i = own_row();
    p.load_left(l);
    for (Index term = 0; term < p.terms && i < p.lefts; term++) {
        for (int k = 0; k < RIGHTS; k++) r[k] = p.right[(term * RIGHTS + k) * p.rights + i];
        pair(p.uniforms, l, r, nullptr, o);
        for (int k = 0; k < OUTPUTS; k++) p.out[k % COLS * p.lefts * ROWS + i * ROWS + k / COLS] += o[k];
    }
}

// The slice's out += K a, for `count` <= WIDTH columns
template <int WIDTH> INLINE void multiply(const Pairs p) {
    __shared__ double v[TILE * COLS * WIDTH];
    double l[LEFTS + 1], o[OUTPUTS], sums[ROWS * WIDTH] = {};
    p.load_left(l);
    auto stage = [&](Index j, int n) {
        for (int k = threadIdx.x; k < n * COLS * WIDTH; k += THREADS) {
            int row = k % (n * COLS), column = k / (n * COLS);
            v[row * WIDTH + column] = column < p.count ? p.a[(column * p.rights + j) * COLS + row] : 0.0;
        }
    };
    p.each(stage, [&](Index, int t, const double* r) {
        pair(p.uniforms, l, r, nullptr, o);
#pragma unroll
        for (int k = 0; k < OUTPUTS; k++) {
#pragma unroll
            for (int c = 0; c < WIDTH; c++) sums[k / COLS * WIDTH + c] += o[k] * v[(t * COLS + k % COLS) * WIDTH + c];
        }
    });
#pragma unroll
    for (int k = 0; k < ROWS * WIDTH; k++) {
        if (own_row() < p.lefts && k % WIDTH < p.count) {
            p.out[((blockIdx.y * p.count + k % WIDTH) * p.lefts + own_row()) * ROWS + k / WIDTH] += sums[k];
        }
    }
}

KERNEL(multiply_few) { multiply<FEW>(Pairs(arguments)); }
KERNEL(multiply_many) { multiply<MANY>(Pairs(arguments)); }

#else

// The slice's out += each row's sum of the weighted derivatives. The weights are `a`, or with `layout` 1 they are
// a b^T, of rank `count`.
KERNEL(contract) {
    const Pairs p(arguments);
    double l[LEFTS + 1], w[ROWS * COLS], o[OUTPUTS + 1], sums[OUTPUTS + 1] = {};
    p.load_left(l);
    p.each([](Index, int) {}, [&](Index j, int, const double* r) {
        for (int k = 0; k < ROWS * COLS; k++) {
            Index row = own_row() * ROWS + k / COLS, column = j * COLS + k % COLS;
            w[k] = p.layout ? 0.0 : p.a[column * p.lefts * ROWS + row];
            for (Index c = 0; c < p.count; c++) w[k] += p.a[c * p.lefts * ROWS + row] * p.b[c * p.rights * COLS + column];
        }
        pair(p.uniforms, l, r, w, o);
        for (int k = 0; k < OUTPUTS; k++) sums[k] += o[k];
    });
    for (int k = 0; k < OUTPUTS && own_row() < p.lefts; k++) p.out[((Index)blockIdx.y * OUTPUTS + k) * p.lefts + own_row()] += sums[k];
}

#endif
