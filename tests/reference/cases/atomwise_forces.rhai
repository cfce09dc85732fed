// Energies and forces of mixed molecules.
import "common" as common;

let raw = read_json(args[0]);
let train = raw.molecules.extract(0, 5);
let sets = [structures(train, raw.energies), structures(train, raw.forces, #{ of: "forces" })];
let k = atomwise(common::environments_of_two_functions(), common::base());
let post = gp(k, #{ noise: [0.05, 0.01] }).condition(sets, exact());
print(json(common::flat_summary(post, raw.molecules.extract(5), "forces")));
