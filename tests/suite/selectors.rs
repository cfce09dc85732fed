//! Selectors of inducing points.

use crate::support::check;

const NAMES: &str = r#"let names = ["random_points", "greedy", "mdpp", "recursive_rls", "kmeans_pp", "kmeans_lloyd", "mmd_swaps", "pivoted"];"#;

#[test]
fn each_gives_m_distinct_indices_even_where_points_repeat() {
    check(&format!(
        "{NAMES}
        let three = normal(3, 2);
        for x in [normal(30, 2), three[permutation(30).map(|i| i % 3)], ones(30, 2)] {{
            for k in [rbf(), fundamental(polar_section(), diagonal([rbf(), matern32()])), curl_free(rbf())] {{
                for name in names {{ for m in [1, 2, 11, 30] {{
                    let picks = Fn(name).call(m, #{{ seed: m }}).pick(k, x);
                    assert(picks == Fn(name).call(m, #{{ seed: m }}).pick(k, x), `${{name}} ignores its seed`);
                    picks.sort();
                    picks.dedup();
                    assert(picks.len == m && picks[-1] < 30, `${{name}}(${{m}}) gave ${{picks}}`);
                }} }}
            }}
        }}"
    ));
}

#[test]
fn each_improves_on_a_random_choice_by_its_own_measure() {
    check(
        "let x = normal(300, 2);
        let k = rbf();
        let nearest = |z| kernel_distance(k, x, z).to_array().map(|row| min(row));
        let left = |z| 1 - ones(24) * times(k.gram(z, x), solve(k.gram(z), k.gram(z, x)));
        let measures = #{
            greedy: |z| max(nearest.call(z)), mdpp: |z| -log(det(k.gram(z))), mmd_swaps: |z| mmd2(k, x, z),
            kmeans_pp: |z| norm(nearest.call(z)), kmeans_lloyd: |z| norm(nearest.call(z)), recursive_rls: |z| sum(left.call(z)), pivoted: |z| max(left.call(z)),
        };
        for name in measures.keys() {
            let score = |name_of_rule| mean(permutation(8).map(|seed| measures[name].call(Fn(name_of_rule).call(24, #{ seed: seed }).points(k, x))));
            assert(score.call(name) < score.call(\"random_points\"), name);
        }",
    );
}

#[test]
fn grids_and_scripted_selectors() {
    check(
        r#"let k = fundamental(polar_section(), rbf());
        let x = matrix([[0, 1], [3, 4], [0, -2]]);
        close(region_grid(3).points(k, x), [[1, 0], [3, 0], [5, 0]], 1e-14);
        close(region_grid(3).points(k, x[0..1]), [[1, 0]], 1e-14);
        fails(|| region_grid(3).pick(k, x), "new points");
        assert(gp(k).fit(dataset(x, x), vfe(#{ inducing: selector(|k, x| [2, 0]) })).inducing == x[[2, 0]]);
        fails(|| selector(|k, x| [1, 1]).pick(k, x), "twice");
        fails(|| greedy(4).pick(k, x), "among 3");"#,
    );
}
