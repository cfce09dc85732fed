// The function `pair` on each of `rows` right points with each left point. READ_INPUTS takes its inputs from the products
// of the pair, or from the features of one of the two. Each product and each output is a matrix with a column for each left point.
KERNEL(each_pair) {
    const Index rows = arguments.sizes[0], pairs = rows * arguments.sizes[1], own = own_row();
    if (own >= pairs) return;
    const double* products = arguments.pointers[2] + own;
    const double* left = arguments.pointers[3] + own / rows * arguments.sizes[2];
    const double* right = arguments.pointers[4] + own % rows;
    const Index right_stride = arguments.sizes[3];
    double l[LEFTS + 1], o[OUTPUTS];
    READ_INPUTS
    pair(arguments.pointers[0], (const int*)arguments.pointers[1], l, nullptr, nullptr, nullptr, o);
#pragma unroll
    for (int k = 0; k < OUTPUTS; k++) arguments.pointers[5][k * pairs + own] = o[k];
}
