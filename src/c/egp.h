/* Runs a local model of energies from egp in another program. Link with libegp.
 *
 * Lengths are in angstrom, and energies in the model's own unit. A function that returns an int returns one of the codes below.
 * Several threads may use one model at the same time. */

#ifndef EGP_H
#define EGP_H

#ifdef __cplusplus
extern "C" {
#endif

enum {
    EGP_OK = 0,
    EGP_INVALID = 1,   /* An argument or the file is wrong. */
    EGP_NUMERICAL = 2, /* The model gave NaN or infinity. */
    EGP_MEMORY = 3,
    EGP_FAULT = 4      /* A fault in egp. */
};

/* Why the last call on this thread has failed. The text lasts until the next call that fails. */
const char *egp_error(void);

typedef struct egp_model egp_model;

/* Opens a saved model. With 0 threads, it takes one for each core. */
int egp_load(const char *path, int threads, egp_model **model);
void egp_free(egp_model *model);

typedef struct {
    double cutoff;               /* The neighbour list must reach this far. */
    int hops;                    /* With 2, the ghosts next to owned atoms need their neighbours too. */
    int element_count;
    const char *const *elements; /* An atom's element is its place in this list. */
    double electronvolt;         /* One electronvolt in the model's unit. It is 1 if the model names no unit. */
    double charge;               /* That of the training frames, or NaN if they differ. */
    double constant;             /* A structure's energy is this plus those of its atoms. */
} egp_info;

/* It lasts as long as the model. */
const egp_info *egp_describe(const egp_model *model);

typedef struct {
    int owned;               /* The first atoms, whose energies count. The others are ghosts, such as periodic images. */
    int count;
    const double *positions; /* [count][3] */
    const int *elements;     /* [count] */
    const int *offsets;      /* [count + 1]: atom i has the neighbours from offsets[i] to before offsets[i + 1]. */
    const int *neighbours;   /* A full list, with each pair in both directions. It may reach beyond the cutoff. */
    double charge;           /* That of the whole structure. */
} egp_atoms;

/* Any of these may be NULL. The caller adds a ghost's force and virial to those of its owner. */
typedef struct {
    double *energies; /* [owned] */
    double *forces;   /* [count][3] */
    double *virials;  /* [count][3][3]: their sum over the volume is the stress, which is positive in a stretched cell. */
    double *errors;   /* [owned]: the root mean square length of the error to expect in each force. */
} egp_results;

int egp_compute(const egp_model *model, const egp_atoms *atoms, const egp_results *results);

#ifdef __cplusplus
}
#endif

#endif
