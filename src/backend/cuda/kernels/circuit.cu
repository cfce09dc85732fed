// One step of a circuit, which backend/programs/circuit.rs describes. Each sum has a fixed order.

// The terms of one column of the sum end at `end`, and start where those of the column before end.
struct Column { int index, end; };
struct Term { int a, b; double factor; };

// A step is done for each of its items, which are all edges or all centres. A table has a row for each item, unless it has
// `links`. Those hold the centre of each edge, or -1, then where the edges of each centre start in a list, and then that list.
struct Table {
    double* first;
    const int* links;
    Index rows, stride;

    // The rows of several copies lie one below the other. A table with one copy serves all.
    INLINE Table(const Arguments& given, int k, Index copy) : first(given.pointers[k]), links((const int*)given.pointers[4 + k]) {
        const Index copies = given.sizes[3 + k];
        rows = links ? given.sizes[1] : given.sizes[0];
        stride = rows * copies;
        if (copies > 1) first += copy * rows;
    }

    INLINE Index row(Index item) const { return links ? links[item] : item; }
};

// A thread has one entry of the sum.
KERNEL(add_products) {
    const Index items = arguments.sizes[0], columns = arguments.sizes[2], copies = arguments.sizes[3];
    const Index rows = arguments.pointers[4] ? arguments.sizes[1] : items, row = own_row() % rows;
    const Index copy = own_row() / rows % copies, k = own_row() / rows / copies;
    if (k >= columns) return;
    const Table sum(arguments, 0, copy), a(arguments, 1, copy), b(arguments, 2, copy);
    const Column* column = (const Column*)arguments.pointers[3] + k;
    const Term* terms = (const Term*)(arguments.pointers[3] + columns);
    const int first_term = k > 0 ? column[-1].end : 0, end_term = column->end;

    const int *starts = sum.links + items, *list = starts + rows + 1;
    const Index first = sum.links ? starts[row] : row, end = sum.links ? starts[row + 1] : row + 1;
    double value = 0.0;
    for (Index place = first; place < end; place++) {
        const Index item = sum.links ? list[place] : place, of_a = a.row(item), of_b = b.row(item);
        if (of_a < 0 || of_b < 0) continue;
        for (int t = first_term; t < end_term; t++) {
            const Term term = terms[t];
            value += term.factor * a.first[term.a * a.stride + of_a] * (b.first ? b.first[term.b * b.stride + of_b] : 1.0);
        }
    }
    sum.first[column->index * sum.stride + row] += value;
}
