// One level of a function of one point. Its steps do not depend on each other, so a thread does one step for one point and one
// term of a group sum.
//
// A step is five numbers: its operation, the slot for its result or else -1 - the output, and three operands. An operand is
// 4 index + kind, where the kinds are a slot, a uniform number and a coordinate.
KERNEL(run_level) {
    const Index points = arguments.sizes[0], terms = arguments.sizes[1], steps = arguments.sizes[2];
    const Index uniforms = arguments.sizes[3], outputs = arguments.sizes[4], stride = arguments.sizes[5];
    const Index lanes = points * terms, lane = own_row() % lanes, point = lane % points, term = lane / points;
    if (own_row() >= lanes * steps) return;
    const int* step = (const int*)arguments.pointers[0] + 5 * (arguments.sizes[6] + own_row() / lanes);
    const double *u = arguments.pointers[1] + term * uniforms, *x = arguments.pointers[2] + point;
    double* slots = arguments.pointers[3] + lane;
    auto value = [&](int operand) {
        const Index k = operand >> 2, kind = operand & 3;
        return kind == 0 ? slots[k * lanes] : kind == 1 ? u[k] : x[k * points];
    };
    if (step[1] < 0) {
        arguments.pointers[4][(term * outputs - 1 - step[1]) * stride + point] = value(step[2]);
        return;
    }
    double result = 0.0;
    switch (step[0]) { OPERATIONS }
    slots[step[1] * lanes] = result;
}
