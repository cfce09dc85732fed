// Figures that are made of others.

/// parity_plot(pred, y, #{ title, label, x_label: "observed", y_label: "predicted" })
/// Each predicted component against the observed one, with the line on which they agree. `pred` is a prediction or a matrix.
/// > show(parity_plot(post.loo(), field.y));
fn parity_plot(pred, y, options) {
    let score = `RMSE ${signif(rmse(pred, y), 3)}`;
    let observed = vector(if type_of(y) == "data" { y.y } else { y });
    let predicted = vector(if type_of(pred) == "prediction" { pred.mean } else { pred });
    let ends = [min(observed), max(observed)];
    let title = if options.title != () { `${options.title}: ${score}` } else if options.label == () { score };
    let label = if options.label != () { `${options.label}, ${score}` };
    scatter(observed, predicted, options + #{ title: title, label: label, equal: true })
        + lines(ends, ends, #{ color: "black", dashed: true })
}

/// calibration_plot(pred, y, #{ title, label })
/// For each level, the share of the observed components within their central interval of that level.
/// A curve below the diagonal means that the error bars are too narrow.
/// > show(calibration_plot(post.loo(), field.y));
fn calibration_plot(pred, y, options) {
    let levels = linspace(0, 1, 51);
    let axes = #{ x_label: "level of the interval", y_label: "share within it" };
    lines([0, 1], [0, 1], #{ color: "black", dashed: true })
        + lines(levels, coverage(pred, y, #{ level: levels }), options + axes)
}
