//! A tape as CUDA C. Parameters and constants are arguments, so a fit compiles once.
//!
//! The time to compile is bounded: a long sum over features becomes a loop, and a long tape a table of steps.

use std::sync::LazyLock;

use super::driver::THREADS;
use crate::backend::programs::program::Program;
use crate::backend::programs::tape::{Code, Operand, Tape};
use crate::error::{Error, Result};
use crate::expr::{Binary, COSINE_ROUNDING, RECIPROCAL_CUTOFF, Unary};

/// Beyond this many features, a point's do not fit in registers.
const FEW_FEATURES: usize = 48;
/// The most statements that are compiled, each term of an unrolled sum counting as one.
const LONGEST_COMPILED: usize = 400;
/// The most sums that are taken for several right points at a time, and the number of those points.
const SHARED_SUMS: usize = 16;
const GROUP: usize = 8;
/// The most right points that pass through shared memory at a time.
const LONGEST_TILE: usize = 64;
/// The doubles of a thread's own arrays, of which CUDA allows 512 kB.
const LOCAL: usize = 60_000;
/// The doubles of a block's shared memory, of which every GPU has 48 kB.
const SHARED: usize = 5000;

pub static MATRICES: LazyLock<String> = LazyLock::new(|| [&common(), include_str!("kernels/matrices.cu")].join("\n"));
pub static CIRCUITS: LazyLock<String> = LazyLock::new(|| [&common(), include_str!("kernels/circuit.cu")].join("\n"));

fn common() -> String {
    format!(
        "#define THREADS {THREADS}\n#define RECIPROCAL_CUTOFF {RECIPROCAL_CUTOFF:e}\n#define COSINE_ROUNDING {COSINE_ROUNDING:e}\n{}",
        include_str!("kernels/common.cu")
    )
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
        Unary::Acos => "arccosine",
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
        Binary::Matern(by_order, by_square) => format!("matern({a}, {b}, {by_order}, {by_square})"),
        Binary::Less => format!("{a} < {b} ? 1.0 : 0.0"),
        Binary::LessOrEqual => format!("{a} <= {b} ? 1.0 : 0.0"),
    }
}

/// The expression of a step that is no sum, given those of its operands.
fn expression(code: &Code, of: &mut dyn FnMut(Operand) -> String) -> String {
    match *code {
        Code::Unary(op, a) => format!("{}({})", unary(op), of(a)),
        Code::Binary(op, a, b) => binary(op, &of(a), &of(b)),
        Code::MulAdd(a, b, c) => format!("{} * {} + {}", of(a), of(b), of(c)),
        Code::ExpOfProduct(a, b) => format!("exp({} * {})", of(a), of(b)),
        Code::LnOfOnePlus(a) => format!("log1p({})", of(a)),
        Code::PowerOfOnePlus(a, b) => {
            format!("fabs({a}) < 1.0 ? exp({b} * log1p({a})) : pow(1.0 + {a}, {b})", a = of(a), b = of(b))
        }
        Code::Select(condition, a, b) => format!("{} != 0.0 ? {} : {}", of(condition), of(a), of(b)),
        Code::Right(k) => format!("r[{k}]"),
        Code::SqDist(ref pairs) => unrolled(pairs, |a, b| format!("(l[{a}] - r[{b}]) * (l[{a}] - r[{b}])")),
        Code::Dot(ref pairs) => unrolled(pairs, |a, b| format!("l[{a}] * r[{b}]")),
    }
}

fn unrolled(pairs: &[(usize, usize)], term: fn(usize, usize) -> String) -> String {
    pairs.iter().fold("0.0".to_owned(), |text, &(a, b)| format!("{text} + {}", term(a, b)))
}

/// The terms of a step that is a sum over features. Other steps have none.
fn terms(code: &Code) -> &[(usize, usize)] {
    if let Code::SqDist(pairs) | Code::Dot(pairs) = code { pairs } else { &[] }
}

/// Where a step finds the value of its sum.
#[derive(Clone, Copy)]
enum Sum {
    /// It is among the shared sums.
    Shared(usize),
    /// Its terms start at this place of the table.
    Own(usize),
}

/// Where an input of [`Source::of_each_pair`] comes from.
#[derive(Clone, Copy)]
pub enum PairInput {
    Product(usize),
    /// A product that is a squared distance, which rounding may have made negative.
    Distance(usize),
    Left(usize),
    Right(usize),
}

/// A program as C, with the table of numbers that the C reads.
pub struct Source {
    text: String,
    pub table: Vec<i32>,
    /// The kernels that can be made of it.
    pub kernels: Vec<&'static str>,
    /// The fewest right points that are worth a block of threads.
    pub shortest_slice: usize,
}

impl Source {
    /// With `is_value` it has the kernels that fill and multiply, and otherwise the one that contracts.
    pub fn new(program: &Program, (rows, cols): (usize, usize), is_value: bool) -> Result<Self> {
        let (tape, rights, [few, many]) = (&program.pair, program.right.tape.outputs.len(), widths(rows));
        let (outputs, weights) = (tape.outputs.len(), if is_value { 0 } else { rows * cols });
        if 2 * outputs + weights + tape.registers > LOCAL || cols * many > SHARED {
            return Err(Error::device(format!("a thread cannot hold the kernel's blocks of {rows} x {cols}")));
        }
        let all_terms: usize = tape.steps.iter().map(|(_, code)| terms(code).len()).sum();
        let is_wide =
            tape.lefts.max(rights) > FEW_FEATURES || tape.steps.len() + outputs + all_terms > LONGEST_COMPILED;
        let is_interpreted = tape.steps.len() + outputs > LONGEST_COMPILED;

        let mut summing: Vec<usize> =
            (0..tape.steps.len()).filter(|&k| is_wide && !terms(&tape.steps[k].1).is_empty()).collect();
        summing.sort_by_key(|&k| std::cmp::Reverse(terms(&tape.steps[k].1).len()));
        let shared = summing.len().min(SHARED_SUMS);
        let mut table = vec![0; shared + if is_interpreted { 1 + 5 * tape.steps.len() + outputs } else { 0 }];
        let mut sums = vec![None; tape.steps.len()];
        for (place, &k) in summing.iter().enumerate() {
            let code = &tape.steps[k].1;
            if place < shared {
                table[place] = table.len();
            }
            sums[k] = Some(if place < shared { Sum::Shared(place) } else { Sum::Own(table.len()) });
            table.extend([usize::from(matches!(code, Code::SqDist(_))), terms(code).len()]);
            table.extend(terms(code).iter().flat_map(|&(a, b)| [a, b]));
        }
        let pair = if is_interpreted { interpreted(tape, &sums, &mut table[shared..]) } else { compiled(tape, &sums) };

        let tile = (SHARED / (if is_wide { 0 } else { rights } + cols * many)).clamp(1, LONGEST_TILE);
        let sizes = [("ROWS", rows), ("COLS", cols), ("LEFTS", tape.lefts), ("RIGHTS", rights), ("OUTPUTS", outputs)];
        let choices = [("TILE", tile), ("FEW", few), ("MANY", many), ("SHARED_SUMS", shared), ("GROUP", GROUP)];
        let switches = [("WIDE", usize::from(is_wide))];
        let mut kernels =
            if is_value { vec!["fill", "diagonal", "multiply_few", "multiply_many"] } else { vec!["contract"] };
        if is_value && (rows, cols) == (1, 1) && !is_wide {
            kernels.push("multiply_symmetric");
        }
        let mut text = common();
        text.extend(
            sizes.iter().chain(&choices).chain(&switches).map(|(name, value)| format!("#define {name} {value}\n")),
        );
        // A short array lives in registers only if every loop over it is unrolled.
        let is_unrolled = outputs <= 100 && weights <= 36 && !is_interpreted;
        text +=
            if is_unrolled { "#define UNROLL _Pragma(\"unroll\")\n" } else { "#define UNROLL _Pragma(\"unroll 1\")\n" };
        let text = [&text, include_str!("kernels/features.cu"), &pair, include_str!("kernels/pairs.cu")].join("\n");
        // A wide pair takes so long that a small matrix must be spread over many blocks.
        let shortest_slice = if is_wide { GROUP } else { LONGEST_TILE };
        Ok(Self { text, table: table.into_iter().map(|entry| entry as i32).collect(), kernels, shortest_slice })
    }

    /// The kernel `each_pair`, for a tape without sums whose left operands are these inputs.
    pub fn of_each_pair(tape: &Tape, inputs: &[PairInput]) -> Self {
        let (outputs, sums) = (tape.outputs.len(), vec![None; tape.steps.len()]);
        let is_interpreted = tape.steps.len() + outputs > LONGEST_COMPILED;
        let mut table = vec![0; if is_interpreted { 1 + 5 * tape.steps.len() + outputs } else { 0 }];
        let pair = if is_interpreted { interpreted(tape, &sums, &mut table) } else { compiled(tape, &sums) };
        let read = |(k, input): (usize, &PairInput)| match input {
            PairInput::Product(index) => format!("l[{k}] = products[{index} * pairs]; "),
            PairInput::Distance(index) => format!("l[{k}] = maximum(products[{index} * pairs], 0.0); "),
            PairInput::Left(index) => format!("l[{k}] = left[{index}]; "),
            PairInput::Right(index) => format!("l[{k}] = right[{index} * right_stride]; "),
        };
        let sizes =
            format!("#define WIDE 0\n#define SHARED_SUMS 0\n#define LEFTS {}\n#define OUTPUTS {outputs}", inputs.len());
        let reads = format!("#define READ_INPUTS {}", String::from_iter(inputs.iter().enumerate().map(read)));
        let text = [
            &common(),
            &sizes,
            &reads,
            include_str!("kernels/features.cu"),
            &pair,
            include_str!("kernels/each_pair.cu"),
        ];
        let table = table.into_iter().map(|entry| entry as i32).collect();
        Self { text: text.join("\n"), table, kernels: vec!["each_pair"], shortest_slice: 1 }
    }

    /// The text that makes one of its kernels. Few fits need them all, and each takes about as long to compile.
    pub fn of_kernel(&self, kernel: &str) -> String {
        format!("#define {} 1\n{}", kernel.to_uppercase(), self.text)
    }

    /// The text of each of its kernels.
    pub fn all(&self) -> Vec<String> {
        self.kernels.iter().map(|kernel| self.of_kernel(kernel)).collect()
    }
}

/// The tape as one statement for each step.
fn compiled(tape: &Tape, sums: &[Option<Sum>]) -> String {
    let mut text = "INLINE PAIR {\n".to_owned();
    text.extend((0..tape.registers).map(|k| format!("    double t{k};\n")));
    for ((register, code), sum) in tape.steps.iter().zip(sums) {
        let value = match sum {
            Some(Sum::Shared(k)) => format!("s[{k} * GROUP]"),
            Some(Sum::Own(place)) => format!("one_sum(table + {place}, l, r)"),
            None => expression(code, &mut |a| operand(tape, a)),
        };
        text += &format!("    t{register} = {value};\n");
    }
    text.extend(
        tape.outputs.iter().enumerate().map(|(k, output)| format!("    o[{k}] = {};\n", operand(tape, *output))),
    );
    text + "}\n"
}

/// Writes the steps into the table as `interpreter.cu` describes, and gives the loop that knows their operations.
fn interpreted(tape: &Tape, sums: &[Option<Sum>], table: &mut [usize]) -> String {
    let encoded = |operand| match operand {
        Operand::Register(k) => 4 * k,
        Operand::Uniform(k) => 4 * k + 1,
        Operand::Left(k) => 4 * k + 2,
        Operand::Weight(k) => 4 * tape.weights[k] + 3,
    };
    let mut operations: Vec<String> = Vec::new();
    table[0] = tape.steps.len();
    for (((register, code), sum), step) in tape.steps.iter().zip(sums).zip(table[1..].chunks_mut(5)) {
        let mut slots = 2..;
        let mut slot_for = |number: usize| {
            let slot = slots.next().unwrap_or_default();
            step[slot] = number;
            format!("step[{slot}]")
        };
        let operation = match (sum, code) {
            (Some(Sum::Shared(k)), _) => format!("s[{} * GROUP]", slot_for(*k)),
            (Some(Sum::Own(place)), _) => format!("one_sum(table + {}, l, r)", slot_for(*place)),
            (None, Code::Right(k)) => format!("r[{}]", slot_for(*k)),
            (None, _) => expression(code, &mut |a| format!("value({})", slot_for(encoded(a)))),
        };
        let known = operations.iter().position(|own| *own == operation);
        (step[0], step[1]) = (known.unwrap_or(operations.len()), *register);
        operations.extend(known.is_none().then_some(operation));
    }
    for (slot, &output) in table[1 + 5 * tape.steps.len()..].iter_mut().zip(&tape.outputs) {
        *slot = encoded(output);
    }
    let registers = format!("#define REGISTERS {}", tape.registers + 1);
    [&registers, &cases(&operations), include_str!("kernels/interpreter.cu")].join("\n")
}

/// The macro with which an interpreter chooses among some operations.
fn cases(operations: &[String]) -> String {
    let case = |(k, operation)| format!(" \\\n    case {k}: result = {operation}; break;");
    format!("#define OPERATIONS{}\n", String::from_iter(operations.iter().enumerate().map(case)))
}

/// The kernel `run_level` for some operations, each of which takes its operands in their order.
pub fn of_levels(operations: &[Code]) -> String {
    let mut operand = |a| match a {
        Operand::Register(k) => format!("value(step[{}])", 2 + k),
        _ => unreachable!("the operands of a level are numbered as registers"),
    };
    let operations = Vec::from_iter(operations.iter().map(|code| expression(code, &mut operand)));
    [&common(), &cases(&operations), include_str!("kernels/points.cu")].join("\n")
}
