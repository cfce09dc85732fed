//! Figures.

use std::path::PathBuf;
use std::sync::Arc;

use rhai::Dynamic;

use crate::data::Dataset;
use crate::error::{Result, bail, ensure};
use crate::files::{Cell, ColumnName, Table};
use crate::inference::Prediction;
use crate::linalg::Matrix;
use crate::plot::{
    self, Axes, Band, Colour, ColourMap, Figure, Globe, Layer, Levels, Mark, Marker, Point, Projection, Series, Size,
};
use crate::runtime::memory;
use crate::script::binding::{Call, bindings};
use crate::script::console::Exhibit;
use crate::script::values::{AtLeastOne, FromScript, Many, Object, Operand, Positive, describe, exhibit};
use crate::text;

/// It may hold NaN, which is not drawn. A prediction stands for its mean.
fn matrix(value: &Dynamic) -> Result<Matrix> {
    let matrix = match Object::<Prediction>::of(value) {
        Some(prediction) => prediction.mean()?.clone(),
        None => Operand::new(value)?.to_matrix()?,
    };
    // On their way into a mark, the numbers are paired, sorted and copied.
    memory::require(6.0 * matrix.data().len() as f64, "the figure", "draw fewer points")?;
    Ok(matrix)
}

fn pairs(value: &Dynamic, name: &str) -> Result<Vec<Point>> {
    let matrix = matrix(value).map_err(|error| error.about(format_args!("`{name}`")))?;
    ensure!(matrix.cols() == 2, "`{name}` must have two columns, and is {} x {}", matrix.rows(), matrix.cols());
    Ok((0..matrix.rows()).map(|i| [matrix[(i, 0)], matrix[(i, 1)]]).collect())
}

/// All its entries, which must be `n` if that is given.
fn list(value: &Dynamic, name: &str, n: Option<usize>) -> Result<Vec<f64>> {
    let values = matrix(value).map_err(|error| error.about(format_args!("`{name}`")))?.to_row_major();
    ensure!(
        n.is_none_or(|n| n == values.len()),
        "`{name}` needs a number for each of the {} points, and has {}",
        n.unwrap_or(0),
        values.len()
    );
    Ok(values)
}

/// An n x 2 matrix, or two lists.
fn places(x: &Dynamic, y: Option<Dynamic>) -> Result<Vec<Point>> {
    let Some(y) = y else { return pairs(x, "x") };
    let x = list(x, "x", None)?;
    Ok(list(&y, "y", Some(x.len()))?.into_iter().zip(x).map(|(y, x)| [x, y]).collect())
}

/// The option, if the function has it.
fn setting<T: FromScript>(c: &Call, key: &str) -> Result<Option<T>> {
    if c.signature.keys().contains(&key) { c.option(key) } else { Ok(None) }
}

/// A name, or an array of colours.
impl FromScript for ColourMap {
    fn from_script(value: &Dynamic) -> Result<Self> {
        if value.is_array() {
            return Self::new(
                Vec::<String>::from_script(value)?.iter().map(|name| Colour::named(name)).collect::<Result<_>>()?,
            );
        }
        Self::named(&String::from_script(value)?)
    }
}

/// A count, or the levels themselves.
impl FromScript for Levels {
    fn from_script(value: &Dynamic) -> Result<Self> {
        if Operand::number(value).is_some() {
            let count =
                AtLeastOne::from_script(value).map_err(|error| error.about("a single level goes in an array"))?;
            return Ok(Self::Count(count.0));
        }
        Vec::from_script(value).map(Self::At)
    }
}

/// A number of pixels, or text with a unit.
struct Length(f64);

impl FromScript for Length {
    fn from_script(value: &Dynamic) -> Result<Self> {
        if value.is_string() { plot::pixels(&value.to_string()) } else { f64::from_script(value) }.map(Self)
    }
}

/// The figure with the call's `width`, `height` and `font_size`.
fn sized(c: &Call, figure: Figure) -> Result<Figure> {
    let length = |key| c.option::<Option<Length>>(key).map(|length| length.map(|length| length.0));
    Ok(figure.sized(Size::new(length("width")?, length("height")?, c.option("font_size")?)?))
}

/// Finite points with a value at each.
fn field(x: &Dynamic, values: &Dynamic) -> Result<(Vec<Point>, Vec<f64>)> {
    let at = pairs(x, "x")?;
    ensure!(at.as_flattened().iter().all(|value| value.is_finite()), "`x` must be finite");
    let values = list(values, "values", Some(at.len()))?;
    Ok((at, values))
}

/// The options `projection` and `centre`.
fn globe(c: &Call) -> Result<Option<Globe>> {
    let (name, centre) = (setting::<String>(c, "projection")?, setting::<(f64, f64)>(c, "centre")?);
    ensure!(name.is_some() || centre.is_none(), "`centre` is that of a `projection`");
    let known = [("mollweide", Projection::Mollweide), ("orthographic", Projection::Orthographic)];
    let projection = name.map(|name| text::look_up("projection", &name, &known)).transpose()?;
    Ok(projection.map(|projection| Globe { projection, centre: centre.unwrap_or_default().into() }))
}

fn axes(c: &Call, names: [Option<&String>; 2]) -> Result<Axes> {
    let label = |key, name: Option<&String>| Ok::<_, crate::error::Error>(setting(c, key)?.or(name.cloned()));
    let flag = |key| setting(c, key).map(Option::unwrap_or_default);
    Ok(Axes {
        title: c.option("title")?,
        labels: [label("x_label", names[0])?, label("y_label", names[1])?, label("color_label", None)?],
        ranges: [setting(c, "x_range")?, setting(c, "y_range")?, setting(c, "color_range")?],
        ticks: [setting(c, "x_ticks")?, setting(c, "y_ticks")?],
        log: [flag("log_x")?, flag("log_y")?, flag("log_color")?],
        reversed: [flag("reverse_x")?, flag("reverse_y")?],
        colour_map: setting(c, "color_map")?,
        equal: flag("equal")?,
        diverging: flag("diverging")?,
        hidden: false,
        globe: globe(c)?,
    })
}

/// `color` and `label` apply to the layers that have none.
fn figure(c: &Call, mut layers: Vec<Layer>, names: [Option<&String>; 2]) -> Result<Figure> {
    let named = c
        .options
        .get("color")
        .filter(|colour| colour.is_string())
        .map(|name| Colour::named(&name.to_string()))
        .transpose()?;
    let label: Option<String> = setting(c, "label")?;
    for layer in &mut layers {
        (layer.colour, layer.label) = (named, layer.label.take().or(label.clone()));
    }
    sized(c, Figure::new(layers, axes(c, names)?)?)
}

fn single(c: &Call, mark: Mark) -> Result<Figure> {
    ensure!(
        matches!(mark, Mark::Points { .. }) || c.options.get("color").is_none_or(Dynamic::is_string),
        "`color` must be a name or \"#rrggbb\""
    );
    figure(c, vec![Layer { mark, colour: None, label: None }], [None; 2])
}

fn series(c: &Call, table: &Table) -> Result<Series> {
    let by = table.find_all(&c.option::<Option<Many<ColumnName>>>("by")?.map_or(Vec::new(), |names| names.0))?;
    Ok(Series {
        x: c.option::<Option<ColumnName>>("x")?.map(|x| table.find(&x)).transpose()?,
        y: table.find(&c.option("y")?)?,
        by,
    })
}

fn of_table(c: &Call, table: &Table, series: &Series, layers: Vec<Layer>) -> Result<Figure> {
    figure(c, layers, [series.x.map(|x| &table.names()[x]), Some(&table.names()[series.y])])
}

fn lines(c: &Call, x: &Dynamic, y: Option<Dynamic>) -> Result<Figure> {
    let (dashed, band) = (c.option("dashed")?, c.option::<Option<Dynamic>>("band")?);
    let Some(table) = Object::<Table>::of(x) else {
        ensure!(
            !["x", "y", "by"].iter().any(|key| c.options.contains_key(*key)),
            "the options `x`, `y` and `by` name the columns of a table"
        );
        let points = places(x, y)?;
        let ends = band.map(|band| Vec::<Dynamic>::from_script(&band)).transpose()?;
        let band = match ends.as_deref() {
            Some([low, high]) => places(low, Some(high.clone()))?,
            Some(_) => bail!("`band` must be [low, high], each with a number for every point"),
            None => Vec::new(),
        };
        ensure!(
            band.is_empty() || band.len() == points.len(),
            "`band` has {} numbers for {} points",
            band.len(),
            points.len()
        );
        return single(
            c,
            Mark::Line { points, band, dashed, markers: false, width: c.option::<Positive>("thickness")?.0 },
        );
    };
    ensure!(!c.options.contains_key("thickness"), "`thickness` is for a curve through two lists");
    let band = match &band
        .map_or(Ok(vec!["sd".into()]), |band| Many::<String>::from_script(&band).map(|names| names.0))?[..]
    {
        [name] => Band::named(name)?,
        [low, high] => {
            Band::Columns(table.find(&ColumnName::Name(low.clone()))?, table.find(&ColumnName::Name(high.clone()))?)
        }
        _ => bail!("`band` must be a name, or the two columns [low, high]"),
    };
    let series = series(c, &table)?;
    of_table(c, &table, &series, plot::curves(&table, &series, band, dashed)?)
}

fn show(c: &Call, value: &Dynamic) -> Result<()> {
    let file: Option<PathBuf> = c.option("file")?;
    if let Some(key) = c.options.keys().next() {
        ensure!(value.is::<Object<Figure>>(), "the option `{key}` is for figures");
    }
    match exhibit(value) {
        // The last task of a Slurm job shows what the script shows.
        _ if c.host.task.is_some() => {}
        Some(Exhibit::Figure(figure)) => {
            Exhibit::Figure(sized(c, figure.copy()?)?.into()).show(&*c.host.console, file)?
        }
        Some(exhibit) => exhibit.show(&*c.host.console, file)?,
        None => c.host.console.print(&describe(value)),
    }
    Ok(())
}

bindings! {
    /// Draws a figure or a table inline, in a terminal or a notebook. Anywhere else a figure goes to a numbered PNG
    /// file. With `file` it is always saved there too. `save` writes PNG, SVG or PDF, by the file's ending.
    ///
    /// `+` overlays figures, and `panels` sets them side by side with one legend, in frames that line up.
    ///
    /// Every figure takes `width` and `height`, in pixels (96 to the inch, and twice as many in a PNG) or as text such as `"8.5cm"`,
    /// `"3.4in"` or `"240pt"`, and `font_size` in points (8.5 unless given). `reverse_x`, or an `x_range` that falls, turns the axis round.
    /// `x_ticks` and `y_ticks` are the values to mark, and an empty array marks none.
    ///
    /// With a `projection`, `"mollweide"` or `"orthographic"`, the points are longitudes and latitudes in degrees, and arrows point east and
    /// north. `centre` is the point at the middle of that map. It holds for all figures that are overlaid.
    /// > let both = quiver(x, field.y, #{ label: "data" }) + quiver(x, pred, #{ label: "mean" });
    /// > show(panels([both, heatmap(x, pred.uncertainty)]));
    /// > both.save("field.pdf", #{ width: "8.5cm", font_size: 8 });
    "show(value, #{ file, width, height, font_size })" => |c, value: Dynamic| show(c, &value)?;
    "figure.save(path, #{ width, height, font_size })" => |c, figure: Arc<Figure>, path: PathBuf| sized(c, figure.copy()?)?.save(&path)?;
    "panels(figures, #{ cols, title, width, height, font_size })" => |c, figures: Vec<Arc<Figure>>| {
        let figures: Vec<&Figure> = figures.iter().map(|figure| &**figure).collect();
        sized(c, Figure::panels(&figures, c.option("cols")?, c.option("title")?)?)?
    };

    /// Arrows at the rows of `x`, coloured by their length unless they have a `color` or a `label`. Overlaid fields share
    /// one `scale` unless it is given. A `color` is a name such as `"blue"`, or `"#rrggbb"`.
    /// > show(quiver(x, field.y, #{ title: "A field", color_label: "magnitude" }));
    "quiver(x, vectors, #{ scale, color, label, equal: true, projection, centre, ..axes, ..colors })" => |c, x: Dynamic, vectors: Dynamic| {
        let (at, vectors) = (pairs(&x, "x")?, pairs(&vectors, "vectors")?);
        ensure!(at.len() == vectors.len(), "there are {} points and {} vectors", at.len(), vectors.len());
        single(c, Mark::Arrows { at, vectors, scale: c.option::<Option<Positive>>("scale")?.map(|scale| scale.0), width: None })?
    };

    /// Points, from an n x 2 matrix or from two lists. `color` may also be a number for each point. `marker` is
    /// `"circle"`, `"square"`, `"triangle"` or `"diamond"`.
    /// > show(scatter(x, #{ color: pred.uncertainty, color_label: "uncertainty", equal: true }));
    "scatter(x, y?, #{ color, marker: \"circle\", size, label, equal: false, projection, centre, ..axes, ..colors })" => |c, x: Dynamic, y: Option<Dynamic>| {
        let at = places(&x, y)?;
        let values = c.options.get("color").filter(|colour| !colour.is_string()).map(|values| list(values, "color", Some(at.len()))).transpose()?;
        let size = c.option::<Option<Positive>>("size")?.map_or((70.0 / (at.len() as f64).sqrt()).clamp(1.2, 3.2), |size| size.0.min(50.0));
        single(c, Mark::Points { at, values: values.unwrap_or_default(), marker: Marker::named(&c.option::<String>("marker")?)?, size })?
    };

    /// Values at the rows of `x`, which lie on a grid or are scattered; or, without `values`, the entries of a matrix.
    ///
    /// A `color_map` is an array of colors, or one of `"viridis"`, `"plasma"`, `"inferno"`, `"magma"`, `"cividis"`, `"turbo"`,
    /// `"cubehelix"`, `"gray"`, `"greys"`, `"blues"`, `"greens"`, `"oranges"`, `"purples"`, `"reds"`, `"rdbu"`, `"brbg"`, `"piyg"`,
    /// `"rdylbu"` and `"spectral"`. With `_r` after its name it runs the other way.
    /// > let nodes = grid(linspace(-2, 2, 40), linspace(-2, 2, 40));
    /// > show(heatmap(nodes, post.predict(nodes).uncertainty));
    "heatmap(x, values?, #{ equal: true, projection, centre, ..axes, ..colors })" => |c, x: Dynamic, values: Option<Dynamic>| single(c, match values {
        Some(values) => {
            let (at, values) = field(&x, &values)?;
            Mark::field(&at, &values)
        }
        None => Mark::matrix(matrix(&x)?),
    })?;

    /// Lines of equal value, for the same arguments as `heatmap`. `levels` is about how many, or an array of them. With a `color` or
    /// a `label`, or over a heatmap, the lines have their levels written on them and are dashed below zero. Otherwise a color bar explains them.
    /// > let nodes = grid(linspace(-2, 2, 40), linspace(-2, 2, 40));
    /// > let doubt = post.predict(nodes).uncertainty;
    /// > show(heatmap(nodes, doubt, #{ color_map: "blues" }) + contour(nodes, doubt, #{ levels: 4 }));
    "contour(x, values?, #{ levels: 8, color, label, equal: true, projection, centre, ..axes, ..colors })" => |c, x: Dynamic, values: Option<Dynamic>| {
        let (at, values) = match values {
            Some(values) => field(&x, &values)?,
            None => {
                let entries = matrix(&x)?;
                let cols = entries.cols();
                ((0..entries.data().len()).map(|k| [(k % cols) as f64, (k / cols) as f64]).collect(), entries.to_row_major())
            }
        };
        single(c, plot::contours(&at, &values, c.option("levels")?, c.option("log_color")?)?)?
    };

    /// A curve through two lists, with a `thickness` and a `band: [low, high]` around it; or curves from a table's columns `x` and `y`, one for each
    /// value of the columns `by`. Rows that share an x give their mean, and a `band`: `"sd"` (the default), `"range"`,
    /// `"quartiles"` (around the median), `"none"`, or two columns.
    /// > show(lines(runs, #{ x: "n", y: "rmse", by: "model", log_x: true, log_y: true }));
    /// > let t = linspace(0, 6, 50);
    /// > show(lines(t, sin(t), #{ band: [sin(t) - 0.2, sin(t) + 0.2] }));
    "lines(x, y?, #{ x, y, by, band, color, dashed: false, thickness: 1.6, label, projection, centre, ..axes })" => |c, x: Dynamic, y: Option<Dynamic>| lines(c, &x, y)?;

    /// A box for each value of a table's column `x`, side by side for those of `by`: the median, the quartiles, and
    /// whiskers to the last values within 1.5 times their distance. A list of numbers gives one box.
    /// > show(boxplot(runs, #{ x: "model", y: "rmse" }));
    "boxplot(table, #{ x, y, by, color, label, ..axes })" => |c, table: Dynamic| match Object::<Table>::of(&table) {
        Some(table) => {
            let series = series(c, &table)?;
            of_table(c, &table, &series, plot::boxes(&table, &series)?)?
        }
        None => {
            let table = Table::new(vec![("value".into(), list(&table, "table", None)?.into_iter().map(Cell::Real).collect())])?;
            figure(c, plot::boxes(&table, &Series { x: None, y: 0, by: Vec::new() })?, [None; 2])?
        }
    };

    /// One structure of a data set with its cell, seen along its thinnest axis, with its dipole as an arrow from the centroid, and
    /// beside it that of a prediction for the whole data set.
    /// > show(molecule_plot(molecules.test, 3));
    "molecule_plot(data, index?, #{ prediction, title, width, height, font_size })" => |c, data: Arc<Dataset>, index: Option<usize>| {
        let (index, predicted) = (index.unwrap_or(0), c.option::<Option<Dynamic>>("prediction")?.map(|value| matrix(&value)).transpose()?);
        ensure!(index < data.len(), "the index {index} is out of range for {} molecules", data.len());
        ensure!(predicted.as_ref().is_none_or(|mean| mean.shape() == (data.len(), 3)), "`prediction` must have a vector of 3 for each molecule of the data");
        let frame = &data.select(&[index]).frames()?[0];
        let vectors = [("dipole", Some(&data.y).filter(|y| y.cols() == 3 && !data.of_atoms)), ("predicted", predicted.as_ref())];
        let vectors: Vec<_> = vectors.into_iter().filter_map(|(name, rows)| Some((name.to_owned(), rows?.row(index)))).collect();
        let layers = plot::molecule(frame, &vectors)?;
        sized(c, Figure::new(layers, Axes { equal: true, hidden: true, ..axes(c, [None; 2])? })?)?
    };
}
