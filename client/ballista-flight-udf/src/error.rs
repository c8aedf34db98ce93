use datafusion::error::DataFusionError;

/// The text of a query's error, for people.
///
/// Ballista passes on a task's error as its `Debug` text. If that holds the error of a remote
/// call, this is the call's own message; otherwise it is the error's usual text.
pub fn error_message(error: &DataFusionError) -> String {
    let text = error.to_string();
    if text.contains("task could not be prepared") {
        return format!(
            "{text}: the query has a step that Ballista cannot send to executors, such as a \
             recursive CTE. The scheduler's and the executors' logs name it"
        );
    }
    let quoted = (text.split_once("Task failed due to runtime execution error: "))
        .and_then(|(_, task)| task.split_once("External(Error("))
        .and_then(|(_, remote)| remote.split_once("message: \""));
    quoted.and_then(|(_, it)| unescape(it)).unwrap_or(text)
}

/// Reads a string as `Debug` wrote it, up to its closing quote.
fn unescape(quoted: &str) -> Option<String> {
    let (mut characters, mut text) = (quoted.chars(), String::new());
    loop {
        text.push(match characters.next()? {
            '"' => return Some(text),
            '\\' => match characters.next()? {
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                '0' => '\0',
                'u' => {
                    let (digits, rest) = characters.as_str().strip_prefix('{')?.split_once('}')?;
                    characters = rest.chars();
                    char::from_u32(u32::from_str_radix(digits, 16).ok()?)?
                }
                itself => itself,
            },
            plain => plain,
        });
    }
}
