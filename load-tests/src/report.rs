//! Tables of medians, charts and verdicts, in Markdown.

const BAR_CELLS: f64 = 44.0;

pub struct Table<const N: usize> {
    title: String,
    columns: [&'static str; N],
    rows: Vec<(String, Vec<[f64; N]>)>,
}

/// Formats a value with three significant digits and thousands separators.
pub fn figure(value: f64) -> String {
    match value.abs() {
        ..10.0 => format!("{value:.2}"),
        ..100.0 => format!("{value:.1}"),
        ..1000.0 => format!("{value:.0}"),
        _ => {
            let step = 10_f64.powi(value.abs().log10() as i32 - 2);
            let rounded = ((value / step).round() * step) as i64;
            format!("{},{:03}", rounded / 1000, (rounded % 1000).abs())
        }
    }
}

/// Returns the lowest, the median and the highest value of a column.
fn spread<const N: usize>(runs: &[[f64; N]], column: usize) -> [f64; 3] {
    let mut values: Vec<_> = runs.iter().map(|run| run[column]).collect();
    values.sort_by(f64::total_cmp);
    let middle = (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0;
    [values[0], middle, values[values.len() - 1]]
}

impl<const N: usize> Table<N> {
    pub fn new(title: &str, columns: [&'static str; N]) -> Self {
        Self {
            title: title.into(),
            columns,
            rows: Vec::new(),
        }
    }

    pub fn add(&mut self, row: &str, run: [f64; N]) {
        match self.rows.iter_mut().find(|(name, _)| name == row) {
            Some((_, runs)) => runs.push(run),
            None => self.rows.push((row.into(), vec![run])),
        }
    }

    pub fn median(&self, row: &str, column: usize) -> Option<f64> {
        let (_, runs) = self.rows.iter().find(|(name, _)| name == row)?;
        Some(spread(runs, column)[1])
    }

    /// Prints the table. Each row's ratio is the first row's first figure divided by its own.
    pub fn print(&self) {
        let Some((_, first)) = self.rows.first() else {
            return;
        };
        println!(
            "\n## {}\n\n| | {} | Ratio |",
            self.title,
            self.columns.join(" | ")
        );
        println!("|---|{}---|", "---|".repeat(N));
        for (name, runs) in &self.rows {
            let cells: [String; N] = std::array::from_fn(|column| {
                let [low, median, high] = spread(runs, column).map(figure);
                match runs.len() {
                    1 => median,
                    _ => format!("{median} ({low} to {high})"),
                }
            });
            let ratio = figure(spread(first, 0)[1] / spread(runs, 0)[1]);
            println!("| {name} | {} | {ratio} |", cells.join(" | "));
        }
        println!();
    }

    /// Draws the first column as a bar chart.
    pub fn chart(&self) {
        let medians = || {
            self.rows
                .iter()
                .map(|(name, runs)| (name, spread(runs, 0)[1]))
        };
        let greatest = medians()
            .map(|(_, median)| median)
            .fold(f64::MIN_POSITIVE, f64::max);
        let width = medians().map(|(name, _)| name.len()).max().unwrap_or(0);
        for (name, median) in medians() {
            let bar = "█".repeat((median / greatest * BAR_CELLS).ceil() as usize);
            println!("    {name:width$}  {bar} {}", figure(median));
        }
        println!();
    }
}

pub enum Target {
    AtLeast(f64),
    AtMost(f64),
}

/// Prints whether a figure meets its target. It prints nothing if the figure was not measured,
/// because a server was left out.
pub fn verdict(what: &str, measured: Option<f64>, target: Target) {
    let Some(measured) = measured else {
        return;
    };
    let (is_met, words, bound) = match target {
        Target::AtLeast(bound) => (measured >= bound, "at least", bound),
        Target::AtMost(bound) => (measured <= bound, "at most", bound),
    };
    let outcome = if is_met { "met" } else { "MISSED" };
    println!(
        "- {what}: {} (target {words} {}): {outcome}",
        figure(measured),
        figure(bound)
    );
}

pub fn ratio(ours: Option<f64>, theirs: Option<f64>) -> Option<f64> {
    Some(ours? / theirs?)
}
