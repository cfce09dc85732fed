// The infrared and Raman spectra of trajectories, and the figure of a spectrum.

// In centimetres per femtosecond.
fn speed_of_light() {
    2.99792458e-5
}

// The periodic form of a window on n frames.
fn window_weights(name, n) {
    let phase = linspace(0, n - 1, n) * (2 * PI / n);
    switch name {
        "hann" => 0.5 - 0.5 * cos(phase),
        "blackman" => 0.42 - 0.5 * cos(phase) + 0.08 * cos(2 * phase),
        "none" => ones(n),
        _ => throw `unknown window "${name}" (known: blackman, hann, none)`,
    }
}

// The periodogram of a series less its mean, summed over its columns. It has both signs of the frequency, and is a
// density for each cycle per frame. Zeros fill the series up to `length` frames.
fn periodogram(series, window, length) {
    let weights = window_weights(window, series.rows);
    let tapered = times(series - column_means(series), outer(weights, ones(series.cols)));
    let transform = fft(stack([tapered, zeros(length - series.rows, series.cols)]));
    (row_norms(transform.re) ** 2 + row_norms(transform.im) ** 2) / dot(weights, weights)
}

// The pieces of `length` frames that overlap by half, as in Welch's method.
fn segments(series, length) {
    let pieces = [];
    for start in range(0, series.rows - length + 1, length - idiv(length, 2)) {
        pieces.push(series[start..start + length]);
    }
    pieces
}

// The wavenumbers, and the power of the time derivative of some trajectories at each of them.
fn derivative_power(trajectories, options) {
    let pieces = [];
    for series in trajectories {
        pieces.append(if options.segment == () { [series] } else { segments(series, options.segment) });
    }
    let frames = pieces.map(|piece| piece.rows);
    let length = to_int(max(frames));
    let density = zeros(length);
    for piece in pieces {
        density += periodogram(piece, options.window, length) * (piece.rows / sum(frames));
    }
    let count = idiv(length, 2) + 1;
    let frequency = linspace(0, count - 1, count) / (length * options.step);
    // Each frequency also stands for its negative, unless the two are the same.
    let sides = 2 * ones(count);
    if length % 2 == 0 {
        sides[count - 1] = 1;
    }
    let per_wavenumber = sides * density[0..count] * options.step * speed_of_light();
    #{ wavenumber: frequency / speed_of_light(), intensity: (2 * PI * frequency) ** 2 * per_wavenumber }
}

// A matrix with a row for each frame, which has a polarisability if `is_raman`, and otherwise a dipole.
fn series_of(given, is_raman) {
    let series = switch type_of(given) {
        "prediction" => given.mean,
        "data" => given.y,
        _ => matrix(given),
    };
    if if is_raman { series.cols != 9 } else { series.cols < 1 || series.cols > 3 } {
        let wanted = if is_raman { "the polarisability's nine" } else { "the dipole's three" };
        throw `a trajectory needs a row for each frame with ${wanted} components, and this one is ${series.rows} x ${series.cols}`;
    }
    if !(sum(abs(series)) < inf) {
        throw `the ${if is_raman { "polarisabilities" } else { "dipoles" }} must be finite, with no frame missing`;
    }
    series
}

// Whether a value is an array of trajectories, and not an array of the rows of one.
fn is_several(dipoles, width) {
    if type_of(dipoles) != "array" || dipoles.is_empty() {
        return false;
    }
    ["prediction", "data"].contains(type_of(dipoles[0])) || vector(dipoles[0]).len > width
}

/// infrared(dipoles, #{ step, window: "hann", segment, samples: 32, stretch: 1000, seed: 0 })
/// The infrared spectrum of a trajectory of dipoles that are `step` femtoseconds apart, as a table of `wavenumber` (1/cm) and
/// `intensity`. `dipoles` is a matrix with a row for each frame, a data set, a prediction, or an array of such trajectories,
/// whose spectra are averaged in proportion to their lengths.
///
/// The intensity is the power of the dipole's time derivative: ω² times the one-sided periodogram of the dipole less its mean,
/// summed over x, y and z. It is a density in (dipole unit / fs)² per 1/cm, so its integral is the mean square of dμ/dt.
/// Classical absorption is proportional to it. `window` is `"hann"`, `"blackman"` or `"none"`. With `segment`, pieces of
/// that many frames that overlap by half are averaged, which gives a smoother and coarser spectrum.
///
/// For predictions, the spectrum is that of the mean. `intensity_sd` is the root mean square by which the spectra of `samples`
/// posterior draws differ from it, and `samples: 0` leaves it out. It is the model's uncertainty, and not that of a short
/// trajectory. `stretch` is as in `sample`.
/// > let t = linspace(0, 999, 1000);
/// > let spectrum = infrared(columns([cos(0.3 * t), sin(0.3 * t), 0.2 * cos(0.7 * t)]), #{ step: 1 });
/// > print(spectrum.sort("intensity", #{ descending: true }).head(3));
fn infrared(dipoles, options) {
    table(spectrum_of(dipoles, false, options), #{ first: "wavenumber" })
}

/// raman(polarizabilities, #{ step, window: "hann", segment, samples: 32, stretch: 1000, seed: 0 })
/// The Raman spectrum of a trajectory of polarisabilities, which has nine numbers for each frame. The arguments and the table are
/// those of `infrared`. The `intensity` is 45 times the power of ȧ plus 7 times that of γ̇, where a is the mean polarisability and γ its anisotropy.
/// The column `isotropic` has the first term alone. The factors of the laser's frequency and of the temperature are left out.
/// > let t = linspace(0, 999, 1000);
/// > let spectrum = raman(outer(cos(0.3 * t), vector(eye(3))), #{ step: 1 });
/// > print(spectrum.sort("intensity", #{ descending: true }).head(3));
fn raman(polarizabilities, options) {
    table(spectrum_of(polarizabilities, true, options), #{ first: "wavenumber" })
}

// The spectrum of one trajectory or of several, as a map of columns.
fn spectrum_of(input, is_raman, options) {
    let step = options.step;
    if !is_scalar(step) || !(step > 0 && step < inf) {
        throw "the option `step` is needed: the time between two frames, in femtoseconds";
    }
    let given = if is_several(input, if is_raman { 9 } else { 3 }) { input } else { [input] };
    let trajectories = given.map(|one| series_of(one, is_raman));
    let shortest = min(trajectories.map(|series| series.rows));
    if shortest < 4 {
        throw "a trajectory needs at least 4 frames";
    }
    if options.segment != () && !is_whole_within(options.segment, 4, shortest) {
        throw "`segment` must be a number of frames " + `from 4 to ${to_int(shortest)}, the length of the shortest trajectory`;
    }
    if !is_whole_within(options.samples, 0, 1e6) {
        throw "`samples` must be a whole number";
    }
    if options.segment != () {
        options.segment = to_int(options.segment);
    }
    let power = |all| derivative_power(if is_raman { all.map(|series| series * to_raman()) } else { all }, options);
    let spectrum = power.call(trajectories);
    if is_raman {
        spectrum.isotropic = derivative_power(trajectories.map(|series| series * to_raman().col([0])), options).intensity;
    }

    if options.samples > 0 && given.some(|one| type_of(one) == "prediction") {
        let draws = [];
        for (one, index) in given {
            let settings = #{ count: options.samples, stretch: options.stretch, seed: options.seed + index };
            draws.push(if type_of(one) == "prediction" { one.sample(settings) });
        }
        let squares = 0;
        for k in 0..options.samples {
            let drawn = draws.map(|own, index| if own == () { trajectories[index] } else { own[k] });
            squares += (power.call(drawn).intensity - spectrum.intensity) ** 2;
        }
        spectrum.intensity_sd = sqrt(squares / options.samples);
    }
    spectrum
}

fn is_whole_within(value, low, high) {
    is_scalar(value) && value == floor(value) && value >= low && value <= high
}

// Straight lines from (x0, y0) to (x1, y1), for four vectors. NaN parts each from the next.
fn strokes(x0, y0, x1, y1, options) {
    let gaps = nan * x0;
    lines(vector(columns([x0, x1, gaps])), vector(columns([y0, y1, gaps])), options)
}

// A stick for each normal mode, with bars of two standard deviations at its top.
fn stick_spectrum(modes, options) {
    let of = options.remove("of") ?? if modes.names.contains("raman") && !modes.names.contains("intensity") { "raman" } else { "intensity" };
    let has_intensities = modes.names.contains(of);
    let x = modes.wavenumber;
    let y = if has_intensities { modes[of] } else { ones(x.len) };
    let x_error = 2 * modes.wavenumber_sd;
    let y_error = if modes.names.contains(`${of}_sd`) { 2 * modes[`${of}_sd`] } else { 0 * y };
    options.y_label = options.y_label ?? if !has_intensities { "modes" } else if of == "raman" { "Raman activity (Å⁴/Da)" } else { "intensity (km/mol)" };
    let margin = 0.05 * max(abs(x));
    options.x_range = options.x_range ?? [min(0, min(x - x_error) - margin), max(x + x_error) + margin];

    let low = max(y - y_error, 0);
    let cap = 0.1 * margin;
    let black = #{ color: "black" };
    strokes(x, 0 * y, x, y, options)
        + strokes(x - x_error, y, x + x_error, y, black)
        + strokes(x, low, x, y + y_error, black)
        + strokes(x - cap, low, x + cap, low, black)
        + strokes(x - cap, y + y_error, x + cap, y + y_error, black)
}

// A curve, with a band of two standard deviations.
fn curve_spectrum(spectrum, options) {
    options.remove("of");
    let x = spectrum.wavenumber;
    let y = spectrum.intensity;
    options.y_label = options.y_label ?? "intensity";
    if options.x_range == () && max(y) > 0 && !options.log_x && !options.log_y {
        // Short steps reach far beyond the last vibration.
        let last = max(x * gt(y, 1e-3 * max(y)));
        options.x_range = [min(x), min(max(x), 1.15 * last + 100)];
    }
    if spectrum.names.contains("intensity_sd") {
        options.band = [max(y - 2 * spectrum.intensity_sd, 0), y + 2 * spectrum.intensity_sd];
    }
    lines(x, y, options)
}

/// spectrum_plot(spectrum, #{ of, label, color, ..axes })
/// The table of `normal_modes` as sticks with error bars, or that of `infrared` or `raman` as a curve with a band. Bars and bands reach
/// two standard deviations to each side. `reverse_x` puts the high wavenumbers on the left. `of: "raman"` draws that column of the modes.
/// > let modes = table(#{ wavenumber: [1650, 3830, 3940], wavenumber_sd: [5, 20, 20], intensity: [70, 5, 55], intensity_sd: [2, 1, 4] });
/// > show(spectrum_plot(modes, #{ reverse_x: true }));
fn spectrum_plot(spectrum, options) {
    let has = |name| type_of(spectrum) == "table" && spectrum.names.contains(name) && spectrum.len > 0;
    if !has.call("wavenumber") || !has.call("wavenumber_sd") && !has.call("intensity") {
        throw "it needs a table from normal_modes or from infrared";
    }
    if options.of != () && !(has.call("wavenumber_sd") && ["intensity", "raman"].contains(options.of) && has.call(options.of)) {
        throw "`of` must be \"intensity\" or \"raman\", and a column of a table from normal_modes";
    }
    options.x_label = options.x_label ?? "wavenumber (1/cm)";
    if has.call("wavenumber_sd") { stick_spectrum(spectrum, options) } else { curve_spectrum(spectrum, options) }
}
