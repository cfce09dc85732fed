//! A tape as CUDA C. Parameters and constants are arguments, so a fit compiles once.

use std::sync::LazyLock;

use super::device::THREADS;
use crate::backend::program::Program;
use crate::backend::tape::{Code, Operand, Tape};
use crate::error::{Result, ensure};
use crate::expr::{Binary, RECIPROCAL_CUTOFF, Unary};

/// The doubles of a block's shared memory, of which every GPU has 48 kB.
const SHARED: usize = 5000;

pub static VECTORS: LazyLock<String> = LazyLock::new(|| [&common(), include_str!("vectors.cu")].join("\n"));

fn common() -> String {
    format!("#define THREADS {THREADS}\n#define RECIPROCAL_CUTOFF {RECIPROCAL_CUTOFF:e}\n{}", include_str!("common.cu"))
}

/// The columns that the two product kernels take at a time. Each needs a register for every row of a block.
pub fn widths(rows: usize) -> [usize; 2] {
    [(4 / rows).max(1), (24 / rows).max(1)]
}

fn operand(tape: &Tape, operand: Operand) -> String {
    match operand {
        Operand::Uniform(k) => format!("u[{k}]"),
        Operand::Left(k) => format!("l[{k}]"),
        Operand::Weight(k) => format!("w[{}]", tape.weights[k]),
        Operand::Register(k) => format!("t{k}"),
    }
}

fn unary(op: Unary) -> &'static str {
    match op {
        Unary::Abs => "fabs",
        Unary::Sign => "sign_of",
        Unary::Floor => "floor",
        Unary::Sqrt => "sqrt",
        Unary::Reciprocal => "reciprocal",
        Unary::Exp => "exp",
        Unary::Ln => "log",
        Unary::Sin => "sin",
        Unary::Cos => "cos",
        Unary::Tan => "tan",
        Unary::Asin => "asin",
        Unary::Acos => "acos",
        Unary::Atan => "atan",
        Unary::Sinh => "sinh",
        Unary::Cosh => "cosh",
        Unary::Tanh => "tanh",
        Unary::Erf => "erf",
    }
}

fn binary(op: Binary, a: &str, b: &str) -> String {
    match op {
        Binary::Add => format!("{a} + {b}"),
        Binary::Sub => format!("{a} - {b}"),
        Binary::Mul => format!("{a} * {b}"),
        Binary::Div => format!("{a} / {b}"),
        Binary::Pow => format!("pow({a}, {b})"),
        Binary::Min => format!("minimum({a}, {b})"),
        Binary::Max => format!("maximum({a}, {b})"),
        Binary::Atan2 => format!("atan2({a}, {b})"),
        Binary::Less => format!("{a} < {b} ? 1.0 : 0.0"),
        Binary::LessOrEqual => format!("{a} <= {b} ? 1.0 : 0.0"),
    }
}

fn statement(tape: &Tape, register: usize, code: &Code) -> String {
    let of = |a: &Operand| operand(tape, *a);
    let sum = |pairs: &[(usize, usize)], term: fn(usize, usize) -> String| {
        pairs.iter().fold("0.0".to_owned(), |text, &(a, b)| format!("{text};\n    t{register} += {}", term(a, b)))
    };
    let value = match code {
        Code::Right(k) => format!("r[{k}]"),
        Code::Unary(op, a) => format!("{}({})", unary(*op), of(a)),
        Code::Binary(op, a, b) => binary(*op, &of(a), &of(b)),
        Code::MulAdd(a, b, c) => format!("{} * {} + {}", of(a), of(b), of(c)),
        Code::ExpOfProduct(a, b) => format!("exp({} * {})", of(a), of(b)),
        Code::LnOfOnePlus(a) => format!("log1p({})", of(a)),
        Code::PowerOfOnePlus(a, b) => {
            format!("fabs({a}) < 1.0 ? exp({b} * log1p({a})) : pow(1.0 + {a}, {b})", a = of(a), b = of(b))
        }
        Code::Select(condition, a, b) => format!("{} != 0.0 ? {} : {}", of(condition), of(a), of(b)),
        Code::SqDist(pairs) => sum(pairs, |a, b| format!("(l[{a}] - r[{b}]) * (l[{a}] - r[{b}])")),
        Code::Dot(pairs) => sum(pairs, |a, b| format!("l[{a}] * r[{b}]")),
    };
    format!("    t{register} = {value};\n")
}

/// A program's source. With `is_value` it has the kernels that fill and multiply, and otherwise the one that contracts.
pub fn of_program(program: &Program, (rows, cols): (usize, usize), is_value: bool) -> Result<String> {
    let (tape, rights, [few, many]) = (&program.pair, program.right.tape.outputs.len(), widths(rows));
    let tile = (SHARED / (rights + cols * many)).min(64);
    ensure!(
        tile > 0,
        "the kernel has {rights} features for each point, which the GPU's shared memory cannot hold; use --device cpu"
    );
    let sizes =
        [("ROWS", rows), ("COLS", cols), ("LEFTS", tape.lefts), ("RIGHTS", rights), ("OUTPUTS", tape.outputs.len())];
    let choices = [("TILE", tile), ("FEW", few), ("MANY", many), ("IS_VALUE", usize::from(is_value))];
    let mut text = common();
    text.extend(sizes.iter().chain(&choices).map(|(name, value)| format!("#define {name} {value}\n")));
    text += "\nINLINE void pair(const double* __restrict__ u, const double* l, const double* r, const double* w, double* o) {\n";
    text.extend((0..tape.registers).map(|k| format!("    double t{k};\n")));
    text.extend(tape.steps.iter().map(|(register, code)| statement(tape, *register, code)));
    text.extend(
        tape.outputs.iter().enumerate().map(|(k, output)| format!("    o[{k}] = {};\n", operand(tape, *output))),
    );
    Ok(text + "}\n\n" + include_str!("pairs.cu"))
}
