let read = |key| bundled("clusters", #{ target: key }).subset([0, 40, 120, 200, 300, 310, 320, 330]);
let sets = [read.call("energy"), dataset(read.call("forces"), #{ of: "forces" })];
let k = atomwise(environments(#{ cutoff: 3, radial: 2, angular: 1 }), rbf());
let few = dtc(#{ inducing: 12 });

let posts = #{};
posts.student_t_forces = gp(k, #{ noise: [0.1, 0.01], likelihood: student_t(), trend: "elements" }).condition(sets, few);

for name in posts.keys() {
    let post = posts[name];
    let first = if type_of(post.data) == "array" { post.data[0] } else { post.data };
    let pred = post.predict(first.subset(1..3));
    post.save(`${name}.egp`);
    write_json(`${name}.json`, #{ mean: pred.mean, cov: pred.cov, error: pred.error, params: post.params, method: post.info.method });
}
