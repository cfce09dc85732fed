// The operations on one traced function, `pair`, which comes before this text with its sizes: it reads LEFTS and
// RIGHTS features and gives OUTPUTS numbers, and the kernel's blocks are ROWS x COLS.
//
// A thread has one left point. A block takes one slice of the right points through shared memory, TILE at a time,
// for each term of the right group sum. Every slice has sums of its own, which `fold` adds in order, so there are
// no atomic operations and a result does not depend on the schedule.
//
// Each kernel is compiled by itself when it is first needed, with its name in capitals as a macro.

// With LOWER, the two sets of points are the same, and only the lower triangle of their matrix counts.
enum Layout { DENSE, LOW_RANK, LOWER };

struct Pairs {
    const double *uniforms, *left, *right, *a, *b;
    const int* table;
    double* out;
    Index lefts, rights, first, last, terms, slice, count, layout, origin, partners;

    INLINE Pairs(const Arguments& given)
        : uniforms(given.pointers[0]), left(given.pointers[1]), right(given.pointers[2]), a(given.pointers[3]),
          b(given.pointers[4]), table((const int*)given.pointers[5]), out(given.pointers[6]), lefts(given.sizes[0]),
          rights(given.sizes[1]), first(given.sizes[2]), last(given.sizes[3]), terms(given.sizes[4]),
          slice(given.sizes[5]), count(given.sizes[6]), layout(given.sizes[7]), origin(given.sizes[8]),
          partners(given.sizes[9]) {}

    // Calls `stage(j, n)` to fill more shared memory for the n right points from j on, then `visit(j, t, evaluate)` for
    // each, where `evaluate(w, o)` runs the traced function on the pair, and then `finish(j, n)`. n is at most STEP.
    template <int STEP, class Stage, class Visit, class Finish> INLINE void each(Stage stage, Visit visit, Finish finish) const {
        // Threads beyond the last point repeat it, since they must reach every barrier.
        const Point<LEFTS> l(left, lefts, least(own_row(), lefts - 1));
        Index start = first + (Index)blockIdx.y * slice, end = least(start + slice, last);
        if (layout == LOWER) end = least(end, ((Index)blockIdx.x + 1) * THREADS);
        for (Index term = 0; term < terms; term++) {
            for (Index j = start; j < end; j += STEP) {
                int n = (int)least(STEP, end - j);
                __syncthreads();
#if WIDE
                auto features = [&](int t) { return Features{right + term * RIGHTS * rights + j + t, rights}; };
#else
                __shared__ double tile[STEP * RIGHTS + 1];
                for (int k = threadIdx.x; k < n * RIGHTS; k += THREADS) {
                    tile[k % n * RIGHTS + k / n] = right[(term * RIGHTS + k / n) * rights + j + k % n];
                }
                auto features = [&](int t) { return tile + t * RIGHTS; };
#endif
                stage(j, n);
                __syncthreads();
                double sums[SHARED_SUMS * GROUP + GROUP];
#pragma unroll 1
                for (int t = 0; t < n && own_row() < lefts; t++) {
                    if (t % GROUP == 0) shared_sums(table, l.features, features(t), n - t, sums);
                    visit(j + t, t, [&](const double* w, double* o) {
                        pair(uniforms, table, l.features, features(t), sums + t % GROUP, w, o);
                    });
                }
                finish(j, n);
            }
        }
    }

    template <class Stage, class Visit> INLINE void each(Stage stage, Visit visit) const {
        each<TILE>(stage, visit, [](Index, int) {});
    }
};

#if FILL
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
#endif

#if DIAGONAL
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
#endif

#if MULTIPLY_FEW || MULTIPLY_MANY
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
#endif

#if MULTIPLY_FEW
KERNEL(multiply_few) { multiply<FEW>(Pairs(arguments)); }
#elif MULTIPLY_MANY
KERNEL(multiply_many) { multiply<MANY>(Pairs(arguments)); }
#endif

#if MULTIPLY_SYMMETRIC
// As multiply_few for a scalar kernel with LOWER, which evaluates half of the pairs.
// Those to the left of the block's own square stand for their mirror
// images too. They pass through shared memory, STRIP right points at a time, and their product with the block's rows of `a` is added
// to `b`. That has a matrix for each column of `a`, with a row for each of the `partners` from `origin` on, and a column for each block.
KERNEL(multiply_symmetric) {
    const int STRIP = 16, PARTS = THREADS / STRIP;
    __shared__ double v[STRIP][FEW], own_v[THREADS][FEW], entries[STRIP][THREADS + 1], shares[PARTS][FEW * STRIP];
    const Pairs p(arguments);
    const Index square = (Index)blockIdx.x * THREADS, blocks = gridDim.x - p.origin / THREADS;
    const int own = threadIdx.x, across = own % STRIP, part = own / STRIP;
    double o[1], sums[FEW] = {};
    for (int c = 0; c < FEW; c++) own_v[own][c] = c < p.count && own_row() < p.lefts ? p.a[c * p.rights + own_row()] : 0.0;
    for (int t = 0; t < STRIP; t++) entries[t][own] = 0.0;

    auto stage = [&](Index j, int n) {
        if (part < FEW) v[across][part] = part < p.count && across < n ? p.a[part * p.rights + j + across] : 0.0;
    };
    auto visit = [&](Index, int t, auto evaluate) {
        evaluate(nullptr, o);
        entries[t][own] = o[0];
#pragma unroll
        for (int c = 0; c < FEW; c++) sums[c] += o[0] * v[t][c];
    };
    auto mirror = [&](Index j, int n) {
        __syncthreads();
        double mirrored[FEW] = {};
#pragma unroll 4
        for (int i = part * STRIP; i < (part + 1) * STRIP; i++) {
#pragma unroll
            for (int c = 0; c < FEW; c++) mirrored[c] += entries[across][i] * own_v[i][c];
        }
#pragma unroll
        for (int c = 0; c < FEW; c++) shares[part][c * STRIP + across] = mirrored[c];
        __syncthreads();
        if (part >= p.count || across >= n || j + across >= square) return;
        double total = 0.0;
        for (int k = 0; k < PARTS; k++) total += shares[k][own];
        const Index block = blockIdx.x - p.origin / THREADS;
        arguments.pointers[4][(part * blocks + block) * p.partners + j + across - p.origin] += total;
    };
    p.each<STRIP>(stage, visit, mirror);
#pragma unroll
    for (int c = 0; c < FEW; c++) {
        if (own_row() < p.lefts && c < p.count) p.out[(blockIdx.y * p.count + c) * p.lefts + own_row()] += sums[c];
    }
}
#endif

#if CONTRACT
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
#pragma unroll 4
            for (Index c = 0; c < p.count; c++) w[k] += p.a[c * p.lefts * ROWS + row] * p.b[c * p.rights * COLS + column];
        }
        evaluate(w, o);
        UNROLL for (int k = 0; k < OUTPUTS; k++) sums[k] += o[k];
    });
    if (own_row() >= p.lefts) return;
    UNROLL for (int k = 0; k < OUTPUTS; k++) p.out[((Index)blockIdx.y * OUTPUTS + k) * p.lefts + own_row()] += sums[k];
}
#endif
