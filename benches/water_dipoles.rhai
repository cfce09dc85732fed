// Learning curves of the paper's kernel and of dipole_gp on the dipoles of one water molecule.
//
//     egp benches/water_dipoles.rhai FILE
//
// Each figure is the mean of the natural logarithm of the RMSE, over 20 random splits with 250 test frames.

let all = read_xyz(args[0], #{ target: "dipole" });
let models = #{
    paper: |train| gp(fundamental(molecular_section(), rbf())).fit(train, #{ check_outliers: false }),
    dipole_gp: |train| dipole_gp(train, #{ calibrate: false }),
};
for count in [20, 50, 110] {
    for name in models.keys() {
        let errors = [];
        for seed in 0..20 {
            let order = permutation(all.len, #{ seed: seed });
            let test = all.subset(order.extract(count, 250));
            errors.push(log(rmse(models[name].call(all.subset(order.extract(0, count))).predict(test), test)));
        }
        print(`${count} frames, ${name}: ${round(mean(errors), 2)}`);
    }
}
