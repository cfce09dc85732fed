/* The energy and the forces of a chain of four atoms, which take the model's elements in turn.
 *
 *     cc src/c/example.c -L target/release -l egp -o example
 *     LD_LIBRARY_PATH=target/release ./example model.egp
 */

#include <stdio.h>

#include "egp.h"

enum { COUNT = 4 };

int main(int argc, char **argv) {
    egp_model *model;
    if (argc != 2 || egp_load(argv[1], 1, &model) != EGP_OK) {
        fprintf(stderr, "%s\n", argc == 2 ? egp_error() : "usage: example MODEL");
        return 1;
    }
    const egp_info *info = egp_describe(model);

    /* So few atoms can all be each other's neighbours. */
    double positions[COUNT][3] = {{0, 0, 0}, {1.2, 0.1, 0}, {1.5, 1.3, 0.2}, {2.6, 1.6, 0.9}};
    int elements[COUNT], offsets[COUNT + 1] = {0}, neighbours[COUNT * COUNT];
    for (int atom = 0; atom < COUNT; atom++) {
        elements[atom] = atom % info->element_count;
        offsets[atom + 1] = offsets[atom];
        for (int other = 0; other < COUNT; other++) {
            if (other != atom) neighbours[offsets[atom + 1]++] = other;
        }
    }

    double energies[COUNT], forces[COUNT][3], errors[COUNT];
    egp_atoms atoms = {COUNT, COUNT, positions[0], elements, offsets, neighbours, info->charge};
    egp_results results = {energies, forces[0], NULL, errors};
    int code = egp_compute(model, &atoms, &results);
    if (code != EGP_OK) fprintf(stderr, "%s\n", egp_error());
    for (int atom = 0; code == EGP_OK && atom < COUNT; atom++) {
        const double *force = forces[atom];
        printf("%s %.12g %.12g %.12g %.12g %.12g\n", info->elements[elements[atom]], energies[atom], force[0], force[1], force[2], errors[atom]);
    }
    egp_free(model);
    return code;
}
