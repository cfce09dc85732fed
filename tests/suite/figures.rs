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
            try { contour(x).save("a.svg") } catch (error) { assert(error.contains("contours need"), error) }
        }
        fails(|| scatter([[1, 2]]).save("a.eps"), ".png, .svg or .pdf");"#,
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

/// The value of an attribute in each element of an SVG that has this text.
fn attributes<'a>(svg: &'a str, element: &str, name: &str) -> Vec<&'a str> {
    let value = |line: &'a str| line.split(&format!(" {name}=\"")).nth(1)?.split('"').next();
    svg.split('<').filter(|line| line.contains(element)).filter_map(value).collect()
}

fn svg(code: &str) -> String {
    let folder = Folder::new();
    assert_eq!(folder.run(&format!("({code}).save(\"a.svg\")")).ok().err, "");
    folder.text("a.svg")
}

/// The left, bottom, right and top edge of each frame.
fn frames(svg: &str) -> Vec<[i64; 4]> {
    let numbers = |points: &str| points.split([' ', ',']).filter_map(|number| number.parse().ok()).collect();
    let paths = attributes(svg, "#222222", "points").into_iter().map(numbers);
    paths.filter(|path: &Vec<i64>| path.len() == 10).map(|path| [path[0], path[1], path[4], path[5]]).collect()
}

#[test]
fn frames_line_up_whatever_stands_beside_them() {
    let found = frames(&svg(r#"panels([
        heatmap(eye(3), #{ title: "Unit" }), heatmap(123456 * eye(3), #{ color_label: "large" }),
        lines([1, 2], [1e-9, 2e-9], #{ x_label: "x", y_label: "y" }), contour([[1, 2, 3], [2, 3, 5]]),
    ])"#));
    let [a, b, c, d] = found[..] else { panic!("{found:?}") };
    assert_eq!([a[0], a[2], b[0], b[2]], [c[0], c[2], d[0], d[2]]);
    assert_eq!([a[1], a[3], c[1], c[3]], [b[1], b[3], d[1], d[3]]);
    assert_eq!([a[2] - a[0], a[1] - a[3]], [d[2] - d[0], d[1] - d[3]]);
}

#[test]
fn a_figure_has_the_size_that_is_asked_for() {
    let folder = Folder::new();
    let code = r#"let figure = lines([1, 2], [3, 4], #{ label: "a", x_label: "time", width: "3in", height: 240, font_size: 9 });
        for ending in ["png", "svg", "pdf"] { figure.save(`a.${ending}`); }
        panels([figure, figure], #{ title: "Two" }).save("b.svg", #{ height: "50.8 mm" });
        fails(|| figure.save("a.png", #{ width: 6 }), "3.4in");
        fails(|| figure.save("a.png", #{ width: "6 furlongs" }), "cm or in");"#;
    folder.run(code).ok();
    let size = |name: &str| ["width", "height"].map(|side| attributes(&folder.text(name), "viewBox", side).concat());
    assert_eq!([size("a.svg"), size("b.svg")], [["288", "240"], ["576", "192"]]);
    // The drawing is six times as fine as the page, and a point is 4/3 of a pixel.
    let font: f64 = attributes(&folder.text("a.svg"), "time", "font-size")[0].parse().unwrap();
    assert!((font - 72.0).abs() < 1e-6);
    let png = png::Decoder::new(std::io::Cursor::new(folder.read("a.png"))).read_info().unwrap();
    assert_eq!(png.info().size(), (576, 480));
    let pdf = String::from_utf8_lossy(&folder.read("a.pdf")).into_owned();
    assert!(pdf.starts_with("%PDF") && pdf.contains("/MediaBox [0 0 216 180]") && pdf.contains("/FontFile2"));
}

#[test]
fn a_reversed_axis_runs_the_other_way() {
    for options in
        ["x_range: [4, 0], y_range: [4, 0]", "x_range: [0, 4], y_range: [0, 4], reverse_x: true, reverse_y: true"]
    {
        let svg = svg(&format!("scatter([[1, 1]], #{{ {options} }})"));
        let [left, bottom, right, top] = frames(&svg)[0];
        let [x, y] = ["cx", "cy"].map(|name| attributes(&svg, "circle", name)[0].parse::<i64>().unwrap());
        assert!((4 * x - left - 3 * right).abs() < 5 && (4 * y - bottom - 3 * top).abs() < 5, "{options}");
    }
}

#[test]
fn a_color_map_gives_the_colors() {
    let cases = [
        (r#""viridis""#, ["#440154", "#FDE725"]),
        (r#""Gray_r""#, ["#FFFFFF", "#000000"]),
        (r##"["#ff0000", "#0000ff"]"##, ["#FF0000", "#0000FF"]),
    ];
    for (map, ends) in cases {
        let svg = svg(&format!("scatter([0, 1], [0, 1], #{{ color: [5, 7], color_map: {map} }})"));
        assert_eq!(attributes(&svg, "circle", "fill"), ends);
    }
    check(r#"fails(|| heatmap(eye(2), #{ color_map: "magna" }), "did you mean `magma`")"#);
}

#[test]
fn a_contour_is_drawn_where_its_level_is() {
    let svg =
        svg(r##"contour([[0, 1, 2, 3, 4], [0, 1, 2, 3, 4], [0, 1, 2, 3, 4]], #{ levels: [1.25], color: "#ff0000" })"##);
    let [left, _, right, _] = frames(&svg)[0];
    let places = attributes(&svg, "#FF0000", "cx");
    let expected = left as f64 + (right - left) as f64 * 1.25 / 4.0;
    assert!(!places.is_empty() && places.iter().all(|x| (x.parse::<f64>().unwrap() - expected).abs() < 1.5));
    assert!(svg.contains("\n1.25\n"));
    check(r#"fails(|| contour([[0, 0], [1, 1], [2, 2]], [1, 2, 3]), "one line")"#);
}

#[test]
fn ticks_can_be_set_and_a_parity_plot_names_its_unit_and_its_score() {
    let folder = Folder::new();
    let code = r#"lines([0, 1], [0, 1], #{ x_ticks: [0.125, 7], y_ticks: [] }).save("ticks.svg");
        parity_plot(matrix([[1, 2], [3, 5]]), matrix([[1, 2], [3, 4]]), #{ unit: "debye" }).save("parity.svg");"#;
    folder.run(code).ok();
    let ticks = folder.text("ticks.svg");
    assert!(ticks.contains("0.125") && ticks.matches("<text").count() == 1, "{ticks}");
    assert!(["predicted (debye)", "RMSE 0.5 debye"].iter().all(|text| folder.text("parity.svg").contains(text)));
}
