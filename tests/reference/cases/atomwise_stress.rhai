// Energies and stresses of skewed cells that are smaller than the cutoff.
import "common" as common;

let raw = read_json(args[0]);
let train = raw.cells.extract(0, 3);
let sets = [structures(train, raw.cell_energies), structures(train, raw.stresses, #{ of: "stress" })];
let k = atomwise(common::environments_of_two_functions(), common::base());
let post = gp(k, #{ noise: [0.05, 0.01] }).condition(sets, exact());
print(json(common::flat_summary(post, raw.cells.extract(3), "stress")));
