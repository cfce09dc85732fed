// A tape that is too long to compile, as a loop over its steps. All threads take the same branches.
//
// After the places of the shared sums, the table has the number of steps, five numbers for each step (the operation, the
// register for its result and three operands), and then the operand of each output. An operand is 4 index + kind.
__device__ __noinline__ PAIR {
    double t[REGISTERS];
    auto value = [&](int operand) {
        const int k = operand >> 2, kind = operand & 3;
        return kind == 0 ? t[k] : kind == 1 ? u[k] : kind == 2 ? l[k] : w[k];
    };
    const int* step = table + SHARED_SUMS + 1;
#pragma unroll 1
    for (int left = table[SHARED_SUMS]; left > 0; left--, step += 5) {
        double result = 0.0;
        switch (step[0]) { OPERATIONS }
        t[step[1]] = result;
    }
#pragma unroll 1
    for (int k = 0; k < OUTPUTS; k++) o[k] = value(step[k]);
}
