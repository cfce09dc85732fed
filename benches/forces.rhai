// egp's side of the comparison of forces. The arguments are the training file, the test file and the number of frames.

let read = |file, key| read_xyz(file, #{ target: key });
let frames = 0..parse_int(args[2]);
let energies = read.call(args[0], "energy").subset(frames);
let forces = read.call(args[0], "forces").subset(frames);
let test = read.call(args[1], "forces");

let clock = timestamp();
let model = energy_gp(energies, #{ forces: forces });
let seconds = clock.elapsed;
print(json(#{ seconds: seconds, error: mae(model.predict(test, #{ of: "forces" }), test.y, #{ per: "component" }) }));
