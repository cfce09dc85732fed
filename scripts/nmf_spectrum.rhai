// The infrared spectrum of N-methylformamide, from a dipole model and a trajectory that the model has not seen.

let post = dipole_gp(bundled("nmf").subset(200));
let run = bundled("nmf_run");

let computed = infrared(run, #{ step: 1, segment: 1000 });
let learned = infrared(post.predict(run), #{ step: 1, segment: 1000 });

let peak = max(computed.intensity);
print(`the spectra differ by at most ${signif(100 * max(abs(learned.intensity - computed.intensity)) / peak, 2)}% of the highest peak`);

let axis = #{ x_range: [3800, 300], y_label: "(debye / fs)² per 1/cm" };
let difference = learned.intensity - computed.intensity;
let band = [-2 * learned.intensity_sd, 2 * learned.intensity_sd];
show(panels([
    spectrum_plot(learned, axis + #{ label: "from 200 dipoles", title: "Spectrum" })
        + lines(computed.wavenumber, computed.intensity, #{ label: "GFN2-xTB", color: "black", dashed: true }),
    lines(learned.wavenumber, difference, axis + #{ band: band, title: "Error, and two standard deviations", x_label: "wavenumber (1/cm)" }),
]), #{ file: "nmf_spectrum.png" });
