// The dipole of charges on the atoms.
import "common" as common;

let raw = read_json(args[0]);
let k = atomwise_charges(common::environments_of_two_functions(), common::base());
let post = gp(k, #{ noise: 0.05 }).condition(structures(raw.molecules.extract(0, 5), raw.dipoles), exact());
print(json(common::flat_summary(post, raw.molecules.extract(5), "value")));
