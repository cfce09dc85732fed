// Energies that are nearly free of noise.
import "common" as common;

let raw = read_json(args[0]);
let k = atomwise(common::environments_of_two_functions(), common::base());
let post = gp(k, #{ noise: 1e-10 }).condition(structures(raw.molecules.extract(0, 5), raw.energies), exact());
print(json(common::flat_summary(post, raw.molecules.extract(5), "value")));
