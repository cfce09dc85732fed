// Figures that are made of others.

/// parity_plot(pred, y, #{ errors, unit, title, label, x_label: "observed", y_label: "predicted", width, height, font_size })
/// Each predicted component against the observed one, with the line on which they agree, and the RMSE of those components. `pred` is a
/// prediction or a matrix. A prediction brings its `unit`, and up to 500 components get bars of one `error` to each side. `errors` is true or
/// false to decide that, or a matrix of the bars' lengths.
/// > show(parity_plot(post.loo(), field.y));
fn parity_plot(pred, y, options) {
    // This checks the shapes, and that the labels are of the predicted quantity.
    rmse(pred, y);
    let observed = if type_of(y) == "data" { y.y } else { y };
    if type_of(pred) != "prediction" {
        return parity_figure(pred, observed, options);
    }
    if options.errors == true || options.errors == () && vector(observed).len <= 500 {
        try {
            // Under a likelihood with a link, the error bars are those of the field and not of the response.
            options.errors = if options.errors == true || max(abs(vector(pred.response) - vector(pred.mean))) == 0 { pred.error };
        } catch (error) {
            if options.errors == true {
                throw error;
            }
        }
    }
    parity_figure(pred.response, observed, options + #{ unit: options.unit ?? pred.unit })
}

// A score as text, without a decimal point that would suggest a fourth digit.
fn three_digits(score) {
    `${if score >= 100 && score < 1e6 { to_int(signif(score, 3)) } else { signif(score, 3) }}`
}

fn parity_figure(predicted, observed, options) {
    let x = vector(observed);
    let y = vector(predicted);
    let errors = options.remove("errors");
    let unit = options.remove("unit") ?? "";
    let score = `RMSE ${three_digits(rmse(y, x))}${if unit != "" { " " }}${unit}`;
    let in_unit = |label| if unit == "" { label } else { `${label} (${unit})` };
    let ends = [min(x), max(x)];
    let texts = #{
        title: if options.get("title") != () { `${options.title}: ${score}` } else if options.get("label") == () { score },
        label: if options.get("label") != () { `${options.label}, ${score}` },
        x_label: in_unit.call(options.get("x_label") ?? "observed"),
        y_label: in_unit.call(options.get("y_label") ?? "predicted"),
    };
    let figure = scatter(x, y, options + texts + #{ equal: true }) + lines(ends, ends, #{ color: "black", dashed: true });
    if errors == () || type_of(errors) == "bool" {
        return figure;
    }
    strokes(x, y - vector(errors), x, y + vector(errors), #{ color: "gray", thickness: 0.7 }) + figure
}

/// calibration_plot(pred, y, #{ bins, title, label, width, height, font_size })
/// For each level, the share of the observed components within their central interval of that level.
/// A curve below the diagonal means that the error bars are too narrow.
///
/// With `bins`, it shows the error against the predicted error in that many groups of components, as `error_bins` gives them.
/// Points above the diagonal then mean that the error bars are too narrow.
/// > show(calibration_plot(post.loo(), field.y));
/// > show(calibration_plot(post.calibrate().loo(), field.y, #{ bins: 4 }));
fn calibration_plot(pred, y, options) {
    let bins = options.remove("bins");
    if bins != () {
        let groups = error_bins(pred, y, #{ bins: bins });
        let both = [groups["predicted"], groups["observed"]];
        let ends = [min(columns(both)), max(columns(both))];
        let axes = #{ x_label: "predicted error", y_label: "observed error", log_x: ends[0] > 0, log_y: ends[0] > 0 };
        return scatter(both[0], both[1], options + axes) + lines(ends, ends, #{ color: "black", dashed: true });
    }
    let levels = linspace(0, 1, 51);
    let axes = #{ x_label: "level of the interval", y_label: "share within it" };
    lines([0, 1], [0, 1], #{ color: "black", dashed: true })
        + lines(levels, coverage(pred, y, #{ level: levels }), options + axes)
}

/// histogram(values, #{ bins, title, label, color, x_label, y_label: "count", x_range, y_range, width, height, font_size })
/// How many of the entries lie in each of `bins` equal intervals between the least and the greatest. An interval holds its
/// lower end, and the last one its upper end too. Left out, `bins` is twice the cube root of the number of entries.
/// > let left_out = post.loo();
/// > show(histogram(left_out.mean - field.y, #{ x_label: "error" }));
fn histogram(values, options) {
    let values = vector(values);
    let low = min(values);
    let high = max(values);
    let bins = options.remove("bins") ?? ceil(2 * values.len ** (1 / 3));
    assert(high - low < inf, "the values must be finite");
    assert(is_scalar(bins) && bins == floor(bins) && bins >= 1 && bins <= 1000, "`bins` must be a whole number from 1 to 1,000");
    let edges = if low < high { linspace(low, high, bins + 1) } else { vector([low - 0.5, low + 0.5]) };
    let at = [edges[0]];
    let heights = [0];
    for k in 1..edges.len {
        let end = if k == edges.len - 1 { inf } else { edges[k] };
        let count = dot(ge(values, edges[k - 1]), lt(values, end));
        at.append([edges[k - 1], edges[k]]);
        heights.append([count, count]);
    }
    at.push(edges[-1]);
    heights.push(0);
    lines(at, heights, options + #{ band: [zeros(at.len), heights] })
}

/// streamlines(field, starts, #{ length, steps: 60, color, label, title, x_label, y_label, x_range, y_range, width, height, font_size })
/// The curves that follow a field in the plane from each of some points, for a `length` that is by default the extent of those points,
/// or 1. A negative one follows it backwards. `field` is a posterior, whose mean is drawn, a path, or an array of paths,
/// which are drawn in thin lines and show the uncertainty.
/// > show(streamlines(post.path(#{ count: 5 }), [[1, 0], [0, -1]]) + streamlines(post, [[1, 0], [0, -1]], #{ color: "black" }));
fn streamlines(field, starts, options) {
    let starts = if type_of(starts) == "data" { starts.x } else if matrix(starts).cols == 1 { transpose(matrix(starts)) } else { matrix(starts) };
    assert(starts.cols == 2, `streamlines are drawn in the plane, and the starts have ${starts.cols} coordinates`);
    let fields = if type_of(field) == "array" { field } else { [field] };
    assert(!fields.is_empty() && fields.all(|own| type_of(own) in ["path", "posterior"]), "`field` must be a posterior, a path or an array of paths");
    let extent = norm(max(starts, #{ axis: 0 }) - min(starts, #{ axis: 0 }));
    let length = options.remove("length") ?? if extent > 0 { extent } else { 1 };
    let steps = options.remove("steps");
    assert(steps >= 1, "`steps` must be at least 1");

    let style = #{ color: options.color ?? "blue", thickness: if fields.len > 1 { 0.5 } else { 1.6 } };
    let figure = scatter(starts, options + #{ color: style.color, equal: true, size: 3 });
    for own in fields {
        let track = follow(own, starts, length / steps, steps);
        for start in 0..starts.rows {
            figure += lines(track.map(|points| points[start]), style);
        }
    }
    figure
}

// The points after each of some steps of one length along a field, by the classical rule of Runge and Kutta.
fn follow(field, points, step, steps) {
    let direction = |x| {
        let velocity = if type_of(field) == "path" { field.at(x) } else { field.predict(x).mean };
        assert(velocity.cols == 2, `streamlines need a field with 2 outputs, and this one has ${velocity.cols}`);
        velocity / matrix(row_norms(velocity) + 1e-300)
    };
    let track = [points];
    for k in 0..steps {
        let a = direction.call(points);
        let b = direction.call(points + step / 2 * a);
        let c = direction.call(points + step / 2 * b);
        let d = direction.call(points + step * c);
        points += step / 6 * (a + 2 * b + 2 * c + d);
        track.push(points);
    }
    track
}
