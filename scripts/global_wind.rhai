// Wind on the globe from 300 stations: its stream function and its vorticity, and what a flat map would lose.

// A stream function with westerly jets and a wave of four crests, and the wind along its contours.
fn wind(point) {
    let lon = point[0] * PI / 180;
    let lat = point[1] * PI / 180;
    let wave = 4 * lon + 3 * sin(lat);
    let east = 8 * cos(lat) * (3 * sin(lat) ** 2 - 0.6) + 3 * cos(lat) ** 3 * (4 * sin(lat) * cos(wave) + 3 * cos(lat) ** 2 * sin(wave));
    let north = -12 * cos(lat) ** 3 * sin(wave);
    let over_the_pole = 5 * vector([-sin(lat) * cos(lon), sin(lon)]);
    vector([east, north]) + over_the_pole
}

fn anywhere(n) {
    columns([uniform(n, #{ low: -180, high: 180 }), asin(uniform(n, #{ low: -1 })) * 180 / PI])
}

let stations = anywhere(300);
let data = dataset(stations, stations.map(|point| wind(point)) + normal(300, 2, #{ sd: 1 }));
let post = gp(tangent_div_free(matern52())).fit(data);
let flat = gp(matern52(#{ lengthscale: [30, 30] })).fit(data);
print(post);

let test = anywhere(2000);
let truth = test.map(|point| wind(point));
print(`RMSE ${signif(rmse(post.predict(test), truth), 2)} m/s, and ${signif(rmse(flat.predict(test), truth), 2)} on a flat map`);

let pixels = grid(linspace(-180, 180, 145), linspace(-90, 90, 73));
let nodes = grid(linspace(-175, 175, 36), linspace(-80, 80, 17));
let stream_function = post.predict(pixels, #{ of: "potential" }).mean;
let vorticity = post.predict(pixels, #{ of: "curl" });
let globe = #{ projection: "orthographic", centre: [10, 45] };
show(panels([
    quiver(stations, data.y, #{ title: "Stations", projection: "mollweide", color_label: "m/s" }),
    heatmap(pixels, vorticity.mean, globe + #{ title: "Vorticity", diverging: true }) + quiver(nodes, post.predict(nodes), #{ color: "black" }),
    contour(pixels, stream_function, #{ title: "Stream function", projection: "mollweide", levels: 16 }),
    heatmap(pixels, vorticity.sd, globe + #{ title: "Standard deviation of the vorticity" }) + scatter(stations, #{ color: "black", size: 2 }),
], #{ cols: 2 }), #{ file: "global_wind.png" });
