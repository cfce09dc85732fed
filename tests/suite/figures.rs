//! What figures contain.

use crate::support::{Folder, check};

#[test]
fn a_point_is_drawn_where_it_lies() {
    let folder = Folder::new();
    let code = r##"(scatter([[1, 100]], #{ color: "#ff0000", x_range: [0, 4], y_range: [1, 1000], log_y: true })
        + scatter([[0, 1]], #{ color: "#00ff00" }) + scatter([[4, 1000]], #{ color: "#0000ff" })).save("a.png")"##;
    folder.run(code).ok();
    let mut reader = png::Decoder::new(std::io::Cursor::new(folder.read("a.png"))).read_info().unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    let width = reader.next_frame(&mut pixels).unwrap().width as usize;
    let centre = |colour: [u8; 3]| {
        let places: Vec<usize> =
            pixels.chunks(3).enumerate().filter(|(_, pixel)| *pixel == colour).map(|(k, _)| k).collect();
        [|k, width| k % width, |k, width| k / width].map(|part: fn(usize, usize) -> usize| {
            places.iter().map(|&k| part(k, width) as f64).sum::<f64>() / places.len() as f64
        })
    };
    let [point, low, high] = [[255, 0, 0], [0, 255, 0], [0, 0, 255]].map(centre);
    for (axis, share) in [0.25, 2.0 / 3.0].into_iter().enumerate() {
        assert!(((point[axis] - low[axis]) / (high[axis] - low[axis]) - share).abs() < 0.005);
    }
    assert!(low[0] < high[0] && low[1] > high[1]);
}

#[test]
fn svg_has_the_labels_as_text() {
    let folder = Folder::new();
    folder
        .run(
            r#"let t = table(#{ n: [1, 10, 100], error: [1, 1e-3, 1e-6], model: ["<script>&", "<script>&", "b"] });
            panels([lines(t, #{ x: "n", y: "error", by: "model", log_y: true }), heatmap(eye(3), #{ color_label: "weight" })], #{ title: "Two" }).save("a.svg")"#,
        )
        .ok();
    let svg = folder.text("a.svg");
    ["&lt;script&gt;&amp;", "error", "10⁻⁶", "weight", "Two"]
        .iter()
        .for_each(|text| assert!(svg.contains(text), "{text}"));
    assert!(!svg.contains("<script"));
}

#[test]
fn show_numbers_its_files_outside_a_terminal() {
    let folder = Folder::new();
    let run = folder.write("figure-1.png", "mine").run("show(scatter([[1, 2]]))").ok();
    assert_eq!(
        (run.out.as_str(), run.err.as_str(), folder.text("figure-1.png").as_str()),
        ("", "wrote figure-2.png\n", "mine")
    );
    assert!(folder.read("figure-2.png").starts_with(b"\x89PNG"));
}

#[test]
fn awkward_data_still_draws() {
    let run = check(
        r#"for x in [zeros(0, 2), zeros(3, 2), [[1e308, -1e308], [0, 1e-320]], [[0 / 0, 1], [inf, 2], [1, 1]], [[1e6, 1], [1e6 + 1e-9, 1]]] {
            for figure in [scatter(x, #{ log_y: true }), quiver(x, x), lines(x, #{ dashed: true }), heatmap(x)] { figure.save("a.svg"); figure.save("a.png"); }
        }
        fails(|| scatter([[1, 2]]).save("a.pdf"), ".png or .svg");"#,
    );
    assert!(run.err.contains("not positive") && run.err.contains("infinite"), "{}", run.err);
}

#[test]
fn a_histogram_counts_each_entry_once() {
    let folder = Folder::new();
    let code = r#"histogram([4, 0, 1, 2, 0], #{ bins: 2 }).save("got.svg");
        let heights = [0, 3, 3, 2, 2, 0];
        lines([0, 0, 2, 2, 4, 4], heights, #{ band: [zeros(6), heights], y_label: "count" }).save("expected.svg");
        histogram([7, 7]).save("equal.svg");
        fails(|| histogram([1, 0 / 0]), "finite");
        fails(|| histogram([1, 2], #{ bins: 0.5 }), "whole number");"#;
    folder.run(code).ok();
    assert_eq!(folder.text("got.svg"), folder.text("expected.svg"));
}
