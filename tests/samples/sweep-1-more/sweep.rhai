// Its jobs call methods with closures in variables, and use molecules whose charge of zero is stated in several ways.

fn doubled(values) {
    let double = |a| 2 * a;
    values.map(double)
}

let unread = read_xyz("water.xyz", #{ target: "energy" });
let read = read_xyz("water.xyz", #{ target: "energy", charge: "charge" });
let given = structures([#{ species: ["H", "H"], positions: [[0, 0, 0], [0, 0, 0.7]], charge: 0 }], [1]);
let sets = [unread, read, given, unread.with_charge(0), read.subset([0])];

let results = sweep(#{ n: [1, 2] }, |job| {
    print(`ran ${job}`);
    let size = |data| data.len;
    #{ frames: sum(sets.map(|data| size.call(data))), twice: doubled([job.n])[0] }
}, #{ dir: "results" });
results.save("table.csv");
