// The operations on one traced function, `pair`, which comes before this text with its sizes: it reads LEFTS and
// RIGHTS features and gives OUTPUTS numbers, and the kernel's blocks are ROWS x COLS.
//
// A thread has one left point. A block takes one slice of the right points through shared memory, TILE at a time,
// for each term of the right group sum. Every slice has sums of its own, which `fold` adds in order, so there are
// no atomic operations and a result does not depend on the schedule.

// With LOWER, the two sets of points are the same, and only the lower triangle of their matrix counts.
enum Layout { DENSE, LOW_RANK, LOWER };

struct Pairs {
    const double *uniforms, *left, *right, *a, *b;
    const int* table;
    double* out;
    Index lefts, rights, first, last, terms, slice, count, layout, origin;

    INLINE Pairs(const Arguments& given)
        : uniforms(given.pointers[0]), left(given.pointers[1]), right(given.pointers[2]), a(given.pointers[3]),
          b(given.pointers[4]), table((const int*)given.pointers[5]), out(given.pointers[6]), lefts(given.sizes[0]),
          rights(given.sizes[1]), first(given.sizes[2]), last(given.sizes[3]), terms(given.sizes[4]),
          slice(given.sizes[5]), count(given.sizes[6]), layout(given.sizes[7]), origin(given.sizes[8]) {}

    // Calls `stage(j, n)` to fill more shared memory for the n right points from j on, then `visit(j, t, evaluate)` for
    // each, where `evaluate(w, o)` runs the traced function on the pair.
    template <class Stage, class Visit> INLINE void each(Stage stage, Visit visit) const {
        // Threads beyond the last point repeat it, since they must reach every barrier.
        const Point<LEFTS> l(left, lefts, least(own_row(), lefts - 1));
        Index start = first + (Index)blockIdx.y * slice, end = least(start + slice, last);
        if (layout == LOWER) end = least(end, ((Index)blockIdx.x + 1) * THREADS);
        for (Index term = 0; term < terms; term++) {
            for (Index j = start; j < end; j += TILE) {
                int n = (int)least(TILE, end - j);
                __syncthreads();
#if WIDE
                auto features = [&](int t) { return Features{right + term * RIGHTS * rights + j + t, rights}; };
#else
                __shared__ double tile[TILE * RIGHTS + 1];
                for (int k = threadIdx.x; k < n * RIGHTS; k += THREADS) {
                    tile[k % n * RIGHTS + k / n] = right[(term * RIGHTS + k / n) * rights + j + k % n];
                }
                auto features = [&](int t) { return tile + t * RIGHTS; };
#endif
                stage(j, n);
                __syncthreads();
                if (own_row() >= lefts) continue;
                double sums[SHARED_SUMS * GROUP + GROUP];
#pragma unroll 1
                for (int t = 0; t < n; t++) {
                    if (t % GROUP == 0) shared_sums(table, l.features, features(t), n - t, sums);
                    visit(j + t, t, [&](const double* w, double* o) {
                        pair(uniforms, table, l.features, features(t), sums + t % GROUP, w, o);
                    });
                }
            }
        }
    }
};

#if IS_VALUE

// out += the columns of K from the right point `origin` on. If `b` is given, it becomes 1 where an entry is not finite.
KERNEL(fill) {
    const Pairs p(arguments);
    double o[OUTPUTS];
    p.each([](Index, int) {}, [&](Index j, int, auto evaluate) {
        evaluate(nullptr, o);
        double* out = p.out + ((j - p.origin) * COLS * p.lefts + own_row()) * ROWS;
        UNROLL for (int k = 0; k < OUTPUTS; k++) out[k % COLS * p.lefts * ROWS + k / COLS] += o[k];
        UNROLL for (int k = 0; k < OUTPUTS; k++) {
            if (p.b && !isfinite(o[k])) *arguments.pointers[4] = 1.0;
        }
    });
}

// out += the blocks of each point with itself, one below the other
KERNEL(diagonal) {
    const Pairs p(arguments);
    double o[OUTPUTS], sums[SHARED_SUMS * GROUP + GROUP];
    Index i = own_row();
    if (i >= p.lefts) return;
    const Point<LEFTS> l(p.left, p.lefts, i);
    for (Index term = 0; term < p.terms; term++) {
        const Point<RIGHTS> r(p.right + term * RIGHTS * p.rights, p.rights, i);
        shared_sums(p.table, l.features, r.features, 1, sums);
        pair(p.uniforms, p.table, l.features, r.features, sums, nullptr, o);
        UNROLL for (int k = 0; k < OUTPUTS; k++) p.out[k % COLS * p.lefts * ROWS + i * ROWS + k / COLS] += o[k];
    }
}

// The slice's out += K a, for `count` <= WIDTH columns
template <int WIDTH> INLINE void multiply(const Pairs p) {
    __shared__ double v[TILE * COLS * WIDTH];
    double o[OUTPUTS], sums[ROWS * WIDTH];
    UNROLL for (int k = 0; k < ROWS * WIDTH; k++) sums[k] = 0.0;
    auto stage = [&](Index j, int n) {
        for (int k = threadIdx.x; k < n * COLS * WIDTH; k += THREADS) {
            int row = k % (n * COLS), column = k / (n * COLS);
            v[row * WIDTH + column] = column < p.count ? p.a[(column * p.rights + j) * COLS + row] : 0.0;
        }
    };
    p.each(stage, [&](Index, int t, auto evaluate) {
        evaluate(nullptr, o);
        UNROLL for (int k = 0; k < OUTPUTS; k++) {
#pragma unroll
            for (int c = 0; c < WIDTH; c++) sums[k / COLS * WIDTH + c] += o[k] * v[(t * COLS + k % COLS) * WIDTH + c];
        }
    });
    UNROLL for (int k = 0; k < ROWS * WIDTH; k++) {
        if (own_row() < p.lefts && k % WIDTH < p.count) {
            p.out[((blockIdx.y * p.count + k % WIDTH) * p.lefts + own_row()) * ROWS + k / WIDTH] += sums[k];
        }
    }
}

KERNEL(multiply_few) { multiply<FEW>(Pairs(arguments)); }
KERNEL(multiply_many) { multiply<MANY>(Pairs(arguments)); }

#else

// The slice's out += each row's sum of the weighted derivatives. The weights are `a`, or with LOW_RANK they are a b^T, of
// rank `count`. With LOWER, an entry below the diagonal stands for its mirror image too.
KERNEL(contract) {
    const Pairs p(arguments);
    double w[ROWS * COLS], o[OUTPUTS + 1], sums[OUTPUTS + 1];
    UNROLL for (int k = 0; k < OUTPUTS; k++) sums[k] = 0.0;
    p.each([](Index, int) {}, [&](Index j, int, auto evaluate) {
        if (p.layout == LOWER && j > own_row()) return;
        UNROLL for (int k = 0; k < ROWS * COLS; k++) {
            Index row = own_row() * ROWS + k / COLS, column = j * COLS + k % COLS;
            bool is_stored = p.layout == DENSE || (p.layout == LOWER && row >= column);
            w[k] = is_stored ? p.a[column * p.lefts * ROWS + row] : 0.0;
            if (p.layout == LOWER && row > column) w[k] *= 2.0;
#pragma unroll 1
            for (Index c = 0; c < p.count; c++) w[k] += p.a[c * p.lefts * ROWS + row] * p.b[c * p.rights * COLS + column];
        }
        evaluate(w, o);
        UNROLL for (int k = 0; k < OUTPUTS; k++) sums[k] += o[k];
    });
    if (own_row() >= p.lefts) return;
    UNROLL for (int k = 0; k < OUTPUTS; k++) p.out[((Index)blockIdx.y * OUTPUTS + k) * p.lefts + own_row()] += sums[k];
}

#endif
