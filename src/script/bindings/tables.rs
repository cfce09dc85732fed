//! Tables.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rhai::{Dynamic, FnPtr, Map};

use super::observations::described;
use crate::data::Dataset;
use crate::error::{Result, bail, ensure};
use crate::expr::Shape;
use crate::files::columnar::{self, Format};
use crate::files::{Cell, ColumnName, Join, Pivot, Statistic, Table, csv};
use crate::linalg::Matrix;
use crate::runtime::files::write_atomically;
use crate::runtime::warn;
use crate::script::binding::{Call, ToScript, bindings};
use crate::script::values::{AtLeastOne, Entry, FromScript, Many, Operand, record};

/// The significant digits of a table in a Markdown or LaTeX file.
const DIGITS: usize = 6;

/// A vector if it holds nothing but numbers, a matrix if it holds lists of one length, and else an array.
pub fn column_value(c: &Call, cells: &[Cell]) -> Dynamic {
    if let Some(numbers) = cells.iter().map(Cell::real).collect::<Option<Vec<f64>>>() {
        return numbers.to_script(c);
    }
    let lists: Option<Vec<&[f64]>> =
        cells.iter().map(|cell| if let Cell::List(list) = cell { Some(&**list) } else { None }).collect();
    match lists {
        Some(lists) if lists.iter().all(|list| list.len() == lists[0].len()) => {
            Matrix::from_rows(lists.len(), lists[0].len(), &lists.concat()).to_script(c)
        }
        _ => c.array(cells.iter().cloned()),
    }
}

fn cells(entries: Vec<Entry>) -> Vec<Cell> {
    entries.into_iter().map(|entry| entry.0).collect()
}

/// The columns that an option names, if it is given.
fn named(c: &Call, table: &Table, key: &str) -> Result<Option<Vec<usize>>> {
    c.option::<Option<Many<ColumnName>>>(key)?.map(|names| table.find_all(&names.0)).transpose()
}

pub fn dialect(c: &Call) -> Result<csv::Dialect> {
    Ok(csv::Dialect {
        delimiter: c.option("delimiter")?,
        decimal: c.option("decimal")?,
        header: c.option("header")?,
        encoding: c.option("encoding")?,
        skip: c.option("skip")?,
        footer: c.option("footer")?,
        comments: c.option("comments")?,
        empty_rows: c.option("empty_rows")?,
        text: Vec::new(),
        for_dataset: false,
    })
}

/// The columns, less those that only label the rows. One that has a name of its own is left out with a warning.
fn without_labels(table: &Table, columns: Vec<usize>, is_label: fn(&Table, usize) -> bool) -> Vec<usize> {
    let (labels, others): (Vec<usize>, Vec<usize>) = columns.into_iter().partition(|&j| is_label(table, j));
    for name in labels.into_iter().filter(|&j| table.is_index(j)).map(|j| &table.names()[j]) {
        if !name.starts_with("__index_level_") {
            warn(format!(
                "the column `{name}` is left out, because it is pandas' index; name the columns to include it"
            ));
        }
    }
    others
}

/// Without `x`, the points are all the columns that have no other use.
pub fn from_columns(c: &Call, table: &Table) -> Result<Dataset> {
    let y = named(c, table, "y")?.unwrap_or_default();
    let noise = c.option::<Option<ColumnName>>("noise")?.map(|name| table.find(&name)).transpose()?;
    let unused = || without_labels(table, table.other_columns(&[&y, noise.as_slice()].concat()), Table::is_label);
    let x = named(c, table, "x")?.unwrap_or_else(unused);
    if let Some(&column) = x.iter().find(|column| y.contains(column)) {
        crate::runtime::warn(format!(
            "the column `{}` is in both `x` and `y`; indices count from 0",
            table.names()[column]
        ));
    }
    let noise = noise.map(|column| table.matrix(&[column]).map(|values| values.data().to_vec())).transpose()?;
    described(c, Dataset::new(table.matrix(&x)?, table.matrix_with_gaps(&y, c.option("missing")?)?, noise, Vec::new())?)
}

/// A matrix gives the columns `name_0`, `name_1` and so on.
fn named_columns(name: &str, values: &Dynamic) -> Result<Vec<(String, Vec<Cell>)>> {
    let numbers = Operand::new(values).and_then(|values| values.known());
    let Some(matrix) = numbers.ok().filter(|numbers| matches!(numbers.shape, Shape::Matrix(..))) else {
        let entries = Vec::from_script(values).map_err(|error| error.about(format_args!("`{name}`")))?;
        return Ok(vec![(name.into(), cells(entries))]);
    };
    Ok((0..matrix.cols())
        .map(|j| (format!("{name}_{j}"), (0..matrix.rows()).map(|i| Cell::Real(matrix.at(i, j))).collect()))
        .collect())
}

fn ending(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// The closure's result for each row.
fn each_row<T: FromScript>(c: &Call, table: &Table, closure: FnPtr) -> Result<Vec<T>> {
    let closure = c.closure(closure)?;
    table.records().map(|record| closure.call(vec![c.map(record).into()])).collect()
}

/// A name that has one statistic keeps its name, and with several it gets each as an ending.
fn summaries(table: &Table, wanted: &Map) -> Result<Vec<(String, usize, Statistic)>> {
    let mut summaries = Vec::new();
    for (name, statistics) in wanted {
        let column = table.find(&ColumnName::Name(name.to_string()))?;
        for statistic in Many::<String>::from_script(statistics)?.0 {
            let name = if statistics.is_array() { format!("{name}_{statistic}") } else { name.to_string() };
            summaries.push((name, column, Statistic::named(&statistic)?));
        }
    }
    Ok(summaries)
}

fn save(table: &Table, path: &Path) -> Result<()> {
    let write = |text: String| write_atomically(path, |file| file.write_all(text.as_bytes()));
    match ending(path).as_str() {
        "csv" => csv::write(path, table, ','),
        "tsv" => csv::write(path, table, '\t'),
        "md" => write(table.markdown(DIGITS)),
        "tex" => write(table.latex(DIGITS)),
        other => match Format::of_ending(other) {
            Some(format) => columnar::write(path, table, format),
            None => bail!(
                "a table's file must end in .csv, .tsv, .parquet, .arrow, .arrows, .feather, .md or .tex, and {} does not",
                path.display()
            ),
        },
    }
}

/// Of `index` and `values`, one that is left out is all the remaining columns.
fn pivot(c: &Call, table: &Table) -> Result<Pivot> {
    let columns = table.find_all(&c.option::<Many<ColumnName>>("columns")?.0)?;
    let remaining = |taken: &[usize]| table.other_columns(&[taken, &columns].concat());
    let (index, values) = match (named(c, table, "index")?, named(c, table, "values")?) {
        (Some(index), Some(values)) => (index, values),
        (Some(index), None) => (index.clone(), remaining(&index)),
        (None, Some(values)) => (remaining(&values), values),
        (None, None) => bail!("the option `index` or `values` is needed"),
    };
    let statistic = c.option::<Option<String>>("statistic")?.map(|name| Statistic::named(&name)).transpose()?;
    Ok(Pivot { index, columns, values, statistic })
}

bindings! {
    /// A table from a map of columns or from an array of rows, each a map. A map has no order, so its
    /// columns come alphabetically; `first` names those that lead. A matrix `m` gives the columns `m_0`, `m_1` and so on.
    ///
    /// `t.name` or `t["name"]` is a column, as a vector if it holds only numbers. `t[i]` is a row, as a map. A cell may
    /// hold a list of numbers, and a column of lists of one length comes as a matrix.
    /// > let t = table([#{ n: 10, error: 0.5 }, #{ n: 40, error: 0.2 }], #{ first: "n" });
    /// > print(t);
    /// > print([t.error, t[0].n]);
    "table(contents, #{ first })" => |c, contents: Dynamic| {
        let table = match Map::from_script(&contents) {
            Ok(columns) => Table::new(columns.iter().map(|(name, cells)| named_columns(name, cells)).collect::<Result<Vec<_>>>()?.concat())?,
            Err(_) => Table::from_records(Vec::<Map>::from_script(&contents)?.iter().map(record).collect::<Result<_>>()?),
        };
        let first = named(c, &table, "first")?.unwrap_or_default();
        table.select(&[first.clone(), table.other_columns(&first)].concat())
    };
    "table.len" => |_, table: Arc<Table>| table.rows();
    "table.names" => |c, table: Arc<Table>| c.array(table.names().to_vec());
    "table.records()" => |c, table: Arc<Table>| c.array(table.records().map(|record| c.map(record)));

    /// A table from a Parquet or Arrow file or from delimited text, by the file's ending. `save` writes `.csv`, `.tsv`,
    /// `.parquet`, `.arrow`, `.arrows`, `.feather`, Markdown (`.md`) and LaTeX (`.tex`).
    ///
    /// The layout of delimited text is worked out as follows, unless the option is given.
    ///
    /// - `encoding` is UTF-8, UTF-16 or Windows-1252, whichever the bytes fit.
    /// - `delimiter` is that of Excel's `sep=` line. Without one, it is whichever of tab, `;`, `,`, `|` and white space splits the header and
    ///   most rows alike, and leaves most numbers whole.
    /// - `decimal` is the mark that all numbers agree on. In numbers like `1,234` alone, the comma is one only if semicolons are the delimiters.
    /// - `header` is a first row with text where the others have numbers, or a `#` comment with a name for each column. pandas' `0,1,2`
    ///   is recognised only beside an index column. Columns without a name are `column_0`, `column_1` and so on.
    /// - `skip` passes over the lines at the top that have another number of fields, unless they have numbers where the rows do.
    /// - `comments` run from `#` to the end of the line. If all rows start with `#`, as in `#3,0.5`, that is part of their labels. If only some
    ///   labels start so, there is a warning.
    /// - `empty_rows` such as `,,` get a warning, and a data set leaves them out. A table keeps them as missing values, unless the file has a
    ///   title or blank lines, or ends in such a row. Blank lines are always skipped.
    /// - `footer` passes over lines at the end. A last row with a label such as `Total` or `Mean`, or with the sums of the columns, gets a
    ///   warning. If it has both, a data set leaves it out.
    ///
    /// An empty field, `NA`, `N/A`, `null` and `None` are missing values. A field in quotation marks is never split and never a comment. A
    /// number in them is a number, but `"NA"` and `"true"` are text, unless the numbers beside them are quoted too. The columns that `text`
    /// names stay text, as labels such as `007` must.
    ///
    /// On writing, text that a spreadsheet would run as a formula or take for a number gets an apostrophe in front, as in `'=1` and
    /// `'007`. Other text that could be misread gets quotation marks. Empty text is `""`, or `"'"` as a column's name or among
    /// numbers. A list is `"[1.0 2.5]"`, and a row of missing values `NA,NA`.
    /// > runs.save("runs.parquet");
    /// > print(read_table("runs.parquet"));
    "read_table(path, #{ delimiter, decimal, header, encoding, skip: 0, footer, comments, empty_rows, text })" => |c, path: PathBuf| {
        let text = c.option::<Option<Many<String>>>("text")?.map_or_else(Vec::new, |names| names.0);
        match Format::of_ending(&ending(&path)) {
            Some(format) => columnar::read(c.reading(&path)?, format)?,
            None => csv::read(c.reading(&path)?, &csv::Dialect { text, ..dialect(c)? })?,
        }
    };
    "table.save(path)" => |_, table: Arc<Table>, path: PathBuf| save(&table, &path)?;

    /// Some columns; the rows for which a closure holds; the rows in order; and the first rows.
    /// > print(runs.filter(|row| row.model == "a").sort("rmse").select(["n", "rmse"]));
    "table.select(columns)" => |_, table: Arc<Table>, columns: Many<ColumnName>| table.select(&table.find_all(&columns.0)?);
    "table.filter(condition)" => |c, table: Arc<Table>, condition: FnPtr| {
        let holds: Vec<bool> = each_row(c, &table, condition)?;
        table.take(&(0..table.rows()).filter(|&row| holds[row]).collect::<Vec<_>>())
    };
    "table.sort(columns, #{ descending: false })" => |c, table: Arc<Table>, columns: Many<ColumnName>| table.sorted(&table.find_all(&columns.0)?, c.option("descending")?);
    "table.head(count)" => |_, table: Arc<Table>, count: usize| table.take(&(0..count.min(table.rows())).collect::<Vec<_>>());

    /// A row for each group of equal `columns`. `statistics` maps a column to one or several of `"mean"`,
    /// `"sd"`, `"se"` (the standard error of the mean), `"sum"`, `"count"`, `"min"`, `"q25"`, `"median"`, `"q75"` and `"max"`. Without it, every other
    /// column of numbers is averaged. Empty cells are passed over.
    /// > print(runs.group_by("model", #{ rmse: ["mean", "sd"] }));
    "table.group_by(columns, statistics?)" => |_, table: Arc<Table>, columns: Many<ColumnName>, statistics: Option<Map>| {
        let by = table.find_all(&columns.0)?;
        let is_numeric = |j: &usize| !by.contains(j) && table.numbers(*j, &(0..table.rows()).collect::<Vec<_>>()).is_ok_and(|numbers| !numbers.is_empty());
        let means = || (0..table.names().len()).filter(is_numeric).map(|j| Ok((table.names()[j].clone(), j, Statistic::named("mean")?))).collect();
        table.summarised(&by, &statistics.map_or_else(means, |wanted| summaries(&table, &wanted))?)?
    };

    /// The table with a column added or replaced, from an array or a closure of the row; and with the rows of another below.
    /// > print(runs.with_column("percent", |row| 100 * row.rmse).join(runs));
    "table.with_column(name, values)" => |c, table: Arc<Table>, name: String, values: Dynamic| {
        let entries = FnPtr::from_script(&values).map_or_else(|_| Vec::from_script(&values), |closure| each_row(c, &table, closure))?;
        table.with_column(&name, &cells(entries))?
    };
    "table.join(more)" => |_, table: Arc<Table>, more: Arc<Table>| Table::from_records(table.records().chain(more.records()).collect());

    /// A join of two tables, as in SQL: each row beside each row of `other` that has the same values in the columns `on`, by default those that both tables have.
    /// `how` says which rows without a partner stay: none with `"inner"`, or those of the `"left"` table, of the `"right"` one,
    /// or of both with `"outer"`. An empty cell matches nothing. A column of `other` whose name is taken gets the ending `_right`.
    /// > print(runs.merge(table(#{ model: ["a", "b"], cost: [1, 20] }), #{ on: "model" }));
    "table.merge(other, #{ on, how: \"inner\" })" => |c, table: Arc<Table>, other: Arc<Table>| {
        let shared = || table.names().iter().filter(|name| other.names().contains(name)).cloned().map(ColumnName::Name).collect();
        let on = c.option::<Option<Many<ColumnName>>>("on")?.map_or_else(shared, |names| names.0);
        table.merged(&other, &on, Join::named(&c.option::<String>("how")?)?)?
    };

    /// `pivot` makes a long table wide: a row for each value of `index` and a column for each value of `columns`, filled from
    /// `values`. Several values for one cell need a `statistic`, as in `group_by`. `unpivot` makes a wide table long: it sets
    /// `columns` one below the other, beside their names, and repeats the other columns.
    /// > let wide = runs.pivot(#{ index: "n", columns: "model", values: "rmse", statistic: "mean" });
    /// > print(wide);
    /// > print(wide.unpivot(["a", "b"], #{ name: "model", value: "rmse" }));
    "table.pivot(#{ index, columns, values, statistic })" => |c, table: Arc<Table>| table.pivoted(&pivot(c, &table)?)?;
    "table.unpivot(columns, #{ name: \"variable\", value: \"value\" })" => |c, table: Arc<Table>, columns: Many<ColumnName>| {
        table.unpivoted(&table.find_all(&columns.0)?, &c.option::<String>("name")?, &c.option::<String>("value")?)?
    };

    /// The whole table as text for a document, with `digits` significant digits. The LaTeX needs the package booktabs.
    /// > print(runs.group_by("model").markdown(#{ digits: 2 }));
    "table.markdown(#{ digits: 6 })" => |c, table: Arc<Table>| table.markdown(c.option::<AtLeastOne>("digits")?.0);
    "table.latex(#{ digits: 6 })" => |c, table: Arc<Table>| table.latex(c.option::<AtLeastOne>("digits")?.0);

    /// Columns of finite numbers as a matrix (all but pandas' index, if none is named), or as a data set. A column of
    /// lists gives a column for each entry.
    /// > print(runs.to_matrix(["n", "rmse"]));
    /// > print(runs.to_dataset(#{ x: "n", y: "rmse" }));
    "table.to_matrix(columns?)" => |_, table: Arc<Table>, columns: Option<Many<ColumnName>>| {
        ensure!(table.rows() > 0, "the table has no rows");
        let all = || Ok(without_labels(&table, table.other_columns(&[]), Table::is_index));
        table.matrix(&columns.map_or_else(all, |columns| table.find_all(&columns.0))?)?
    };
    "table.to_dataset(#{ x, y, noise, of, missing: false })" => |c, table: Arc<Table>| from_columns(c, &table)?;
}
