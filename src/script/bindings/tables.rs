//! Tables.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rhai::{Dynamic, FnPtr, Map};

use super::data::{dialect, from_columns};
use crate::data::{Cell, ColumnName, Statistic, Table, csv, parquet};
use crate::error::{Result, bail, ensure};
use crate::expr::Shape;
use crate::script::binding::{Call, ToScript, bindings};
use crate::script::values::{FromScript, Many, Operand, record};

/// A vector if it holds nothing but numbers, else an array.
pub fn column_value(c: &Call, cells: &[Cell]) -> Dynamic {
    let numbers = cells.iter().map(Cell::real).collect::<Option<Vec<f64>>>();
    numbers.map_or_else(|| c.array(cells.iter().cloned()), |numbers| numbers.to_script(c))
}

/// A matrix gives the columns `name_0`, `name_1` and so on.
fn named_columns(name: &str, cells: &Dynamic) -> Result<Vec<(String, Vec<Cell>)>> {
    let matrix = Operand::new(cells)
        .and_then(|cells| cells.known())
        .ok()
        .filter(|cells| matches!(cells.shape, Shape::Matrix(..)));
    let Some(matrix) = matrix else {
        return Ok(vec![(
            name.into(),
            Vec::from_script(cells).map_err(|error| error.about(format_args!("`{name}`")))?,
        )]);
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
    (0..table.rows()).map(|row| closure.call(vec![c.map(table.record(row)).into()])).collect()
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

bindings! {
    /// A table from a map of columns or from an array of rows, each a map. A map has no order, so its
    /// columns come alphabetically; `first` names those that lead. A matrix `m` gives the columns `m_0`, `m_1` and so on.
    ///
    /// `t.name` or `t["name"]` is a column, as a vector if it holds only numbers. `t[i]` is a row, as a map.
    /// > let t = table([#{ n: 10, error: 0.5 }, #{ n: 40, error: 0.2 }], #{ first: "n" });
    /// > print(t);
    /// > print([t.error, t[0].n]);
    "table(contents, #{ first })" => |c, contents: Dynamic| {
        let table = match Map::from_script(&contents) {
            Ok(columns) => Table::new(columns.iter().map(|(name, cells)| named_columns(name, cells)).collect::<Result<Vec<_>>>()?.concat())?,
            Err(_) => Table::from_records(Vec::<Map>::from_script(&contents)?.iter().map(record).collect::<Result<_>>()?),
        };
        let first = table.find_all(&c.option::<Option<Many<ColumnName>>>("first")?.map_or(Vec::new(), |names| names.0))?;
        table.select(&first.iter().copied().chain((0..table.names.len()).filter(|j| !first.contains(j))).collect::<Vec<_>>())
    };
    "table.len" => |_, table: Arc<Table>| table.rows();
    "table.names" => |c, table: Arc<Table>| c.array(table.names.clone());
    "table.records()" => |c, table: Arc<Table>| c.array((0..table.rows()).map(|row| c.map(table.record(row))));

    /// A table from a Parquet file or from delimited text, and into one, by the file's ending. The
    /// encoding, the delimiter, the decimal mark and the header are found from the text unless they are
    /// given. `skip` passes over lines at the top. Columns without a name are `column_0`, `column_1` and so on.
    /// > runs.save("runs.parquet");
    /// > print(read_table("runs.parquet"));
    "read_table(path, #{ delimiter, decimal, header, encoding, skip: 0 })" => |c, path: PathBuf| match ending(&path).as_str() {
        "parquet" | "pq" => parquet::read(c.reading(&path)?)?,
        _ => csv::read(c.reading(&path)?, &dialect(c)?)?,
    };
    "table.save(path)" => |_, table: Arc<Table>, path: PathBuf| match ending(&path).as_str() {
        "parquet" | "pq" => parquet::write(&path, &table)?,
        "csv" => csv::write(&path, &table, b',')?,
        "tsv" => csv::write(&path, &table, b'\t')?,
        _ => bail!("a table's file must end in .csv, .tsv or .parquet, and {} does not", path.display()),
    };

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
    /// `"sd"`, `"sum"`, `"count"`, `"min"`, `"q25"`, `"median"`, `"q75"` and `"max"`. Without it, every other
    /// column of numbers is averaged. Empty cells are passed over.
    /// > print(runs.group_by("model", #{ rmse: ["mean", "sd"] }));
    "table.group_by(columns, statistics?)" => |_, table: Arc<Table>, columns: Many<ColumnName>, statistics: Option<Map>| {
        let by = table.find_all(&columns.0)?;
        let is_numeric = |j: &usize| !by.contains(j) && table.numbers(*j, &(0..table.rows()).collect::<Vec<_>>()).is_ok_and(|numbers| !numbers.is_empty());
        let means = || (0..table.names.len()).filter(is_numeric).map(|j| Ok((table.names[j].clone(), j, Statistic::named("mean")?))).collect();
        table.summarised(&by, &statistics.map_or_else(means, |wanted| summaries(&table, &wanted))?)?
    };

    /// The table with a column added or replaced, from an array or a closure of the row; and with the rows of another below.
    /// > print(runs.with_column("percent", |row| 100 * row.rmse).join(runs));
    "table.with_column(name, values)" => |c, table: Arc<Table>, name: String, values: Dynamic| {
        table.with_column(&name, FnPtr::from_script(&values).map_or_else(|_| Vec::from_script(&values), |closure| each_row(c, &table, closure))?)?
    };
    "table.join(more)" => |_, table: Arc<Table>, more: Arc<Table>| {
        Table::from_records([table, more].iter().flat_map(|table| (0..table.rows()).map(|row| table.record(row))).collect())
    };

    /// Columns of finite numbers as a matrix (all of them, if none is named), or as a data set.
    /// > print(runs.to_matrix(["n", "rmse"]));
    /// > print(runs.to_dataset(#{ x: "n", y: "rmse" }));
    "table.to_matrix(columns?)" => |_, table: Arc<Table>, columns: Option<Many<ColumnName>>| {
        ensure!(table.rows() > 0, "the table has no rows");
        table.matrix(&columns.map_or_else(|| Ok((0..table.names.len()).collect()), |columns| table.find_all(&columns.0))?)?
    };
    "table.to_dataset(#{ x, y, noise })" => |c, table: Arc<Table>| from_columns(c, &table)?;
}
