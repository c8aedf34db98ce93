//! The line on a terminal that shows how far a long statement has got.

use std::io::{self, IsTerminal, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use datafusion::common::runtime::SpawnedTask;
use datafusion_flight_udf::CallCounts;

use crate::output::printable;

const FIRST_AFTER: Duration = Duration::from_secs(1);
const INTERVAL: Duration = Duration::from_millis(250);
const ERASE_LINE: &str = "\r\x1b[K";
/// A line that wrapped could not be erased.
const NO_WRAP: &str = "\x1b[?7l";
const WRAP: &str = "\x1b[?7h";

static LINE: Mutex<Line> = Mutex::new(Line {
    owner: None,
    is_shown: false,
});

pub struct Line {
    /// When the statement began whose progress may be drawn.
    owner: Option<Instant>,
    is_shown: bool,
}

/// Erases the line, and keeps it away while the result is held, so that other text can be written.
pub fn hide() -> MutexGuard<'static, Line> {
    let mut line = lock_line();
    line.erase();
    line
}

/// Erases the line for the rest of the statement.
pub fn stop() {
    hide().owner = None;
}

/// Like [`stop`], but never waits. Whoever is printing has erased the line, and may be stuck on a full pipe.
pub fn stop_unless_printing() {
    if let Ok(mut line) = LINE.try_lock() {
        line.erase();
        line.owner = None;
    }
}

impl Line {
    fn erase(&mut self) {
        if std::mem::take(&mut self.is_shown) {
            let _ = io::stderr().write_all(ERASE_LINE.as_bytes());
        }
    }
}

fn lock_line() -> MutexGuard<'static, Line> {
    LINE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Draws the line for as long as it lives.
pub struct Progress {
    _drawing: SpawnedTask<()>,
}

impl Progress {
    /// `None` unless standard error is a terminal that can erase a line.
    pub fn start(counts: &CallCounts) -> Option<Self> {
        if !io::stderr().is_terminal() || std::env::var_os("TERM").is_some_and(|it| it == "dumb") {
            return None;
        }
        let (counts, started) = (counts.clone(), Instant::now());
        hide().owner = Some(started);
        let drawing = SpawnedTask::spawn(async move {
            tokio::time::sleep(FIRST_AFTER).await;
            loop {
                draw(&describe(&counts, started.elapsed()), started);
                tokio::time::sleep(INTERVAL).await;
            }
        });
        Some(Self { _drawing: drawing })
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        stop();
    }
}

fn draw(text: &str, owner: Instant) {
    let text = printable(text).replace('\n', " ");
    let text = format!("{ERASE_LINE}{NO_WRAP}{text}{WRAP}");
    // Whoever holds it may be stuck on a terminal that takes no output.
    if let Ok(mut line) = LINE.try_lock()
        && line.owner == Some(owner)
    {
        line.is_shown = true;
        let _ = io::stderr().write_all(text.as_bytes());
    }
}

/// Such as `12 s, embed: 1,024 rows (85/s)`.
fn describe(counts: &CallCounts, elapsed: Duration) -> String {
    let mut text = format!("{} s", elapsed.as_secs());
    for (function, counts) in counts.by_function() {
        let rate = match counts.rows_done as f64 / elapsed.as_secs_f64() {
            low @ ..10.0 => format!("{low:.1}"),
            rate => with_commas(rate as u64),
        };
        text += &format!(", {function}: {} ({rate}/s)", rows(counts.rows_done));
    }
    text
}

pub fn rows(count: u64) -> String {
    format!(
        "{} {}",
        with_commas(count),
        if count == 1 { "row" } else { "rows" }
    )
}

fn with_commas(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", with_commas(number / 1000), number % 1000),
    }
}
