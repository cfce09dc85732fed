//! A function's signature as the reference shows it. It is also what checks each call.
//!
//! ```text
//! uniform(rows, cols?, #{ low: 0, high: 1, seed })      a function; `?` marks what may be left out
//! grid(xs, ys?, ...)                                    one with any number of arguments
//! posterior.predict(x)                                  a method
//! posterior.params                                      a property
//! ```

use rhai::Dynamic;

/// The options that `..axes` stands for.
pub const AXES: &str = "title, x_label, y_label, x_range, y_range, x_ticks, y_ticks, log_x: false, log_y: false, reverse_x: false, \
    reverse_y: false, width, height, font_size";
/// The options that `..colors` stands for.
pub const COLORS: &str = "color_label, color_range, color_map, log_color: false, diverging: false";

pub struct Signature {
    pub text: &'static str,
    pub receiver: Option<&'static str>,
    pub name: &'static str,
    pub is_property: bool,
    /// The names of the arguments, with the receiver first.
    pub params: Vec<&'static str>,
    pub required: usize,
    /// Whether further arguments like the last may follow.
    pub is_variadic: bool,
    /// The key of each option with its default as it is written, which is empty if it has none.
    pub options: Vec<(&'static str, &'static str)>,
}

fn pieces(list: &'static str) -> impl Iterator<Item = &'static str> {
    list.split(',').map(str::trim).filter(|piece| !piece.is_empty())
}

impl Signature {
    pub fn new(text: &'static str) -> Self {
        let (head, inside) = text.split_once('(').map_or((text, None), |(head, rest)| (head, rest.strip_suffix(')')));
        let (receiver, name) = head.split_once('.').map_or((None, head), |(receiver, name)| (Some(receiver), name));
        let (params, options) = inside.map_or(("", ""), |inside| inside.split_once("#{").unwrap_or((inside, "")));
        let params: Vec<&str> = receiver.into_iter().chain(pieces(params)).filter(|param| *param != "...").collect();
        let options = pieces(options.trim_end_matches('}')).flat_map(|option| match option {
            "..axes" => pieces(AXES),
            "..colors" => pieces(COLORS),
            _ => pieces(option),
        });
        Self {
            text,
            receiver,
            name,
            is_property: inside.is_none(),
            is_variadic: text.ends_with("...)"),
            required: params.iter().filter(|param| !param.ends_with('?')).count(),
            params: params.into_iter().map(|param| param.trim_end_matches('?')).collect(),
            options: options.map(|option| option.split_once(": ").unwrap_or((option, ""))).collect(),
        }
    }

    pub fn keys(&self) -> Vec<&'static str> {
        self.options.iter().map(|option| option.0).collect()
    }

    /// The option's default, or `()` if it has none.
    pub fn default(&self, key: &str) -> Dynamic {
        let written = self.options.iter().find(|option| option.0 == key).map(|option| option.1);
        let written = written.unwrap_or_else(|| panic!("`{key}` is missing from the signature {}", self.text));
        serde_json::from_str(written).map_or(Dynamic::UNIT, super::values::from_json)
    }
}
