use std::path::PathBuf;

use clap::builder::BoolishValueParser;
use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser};
use server_flags::{HostPort, ServerFlags, ignore_empty_variables};

use crate::output::Format;

const EXAMPLES: &str = "\
Examples:
  flight-udf-sql --server 127.0.0.1:8815 -c \"SELECT shout(name) FROM 'airports.csv'\"
  flight-udf-sql --server unix:/run/udf.sock -f report.sql --format csv
  flight-udf-sql --server udf-1:8815,udf-2:8815 --server py_=127.0.0.1:8816";

/// Runs SQL in DataFusion, with the functions of flight-udf servers.
///
/// Without -c or -f it reads statements from standard input, with a prompt on a terminal.
#[derive(Parser)]
#[command(version, after_help = EXAMPLES)]
pub struct Args {
    /// Statements to run. -c and -f may be repeated, and run in the order given
    #[arg(short, long, value_name = "SQL", allow_hyphen_values = true)]
    command: Vec<String>,

    /// A file of statements to run, or - for standard input
    #[arg(short, long)]
    file: Vec<PathBuf>,

    /// How to print results
    #[arg(long, env = "FLIGHT_UDF_FORMAT", default_value = "table")]
    pub format: Format,

    /// Print each statement's rows and time on standard error
    #[arg(long, env = "FLIGHT_UDF_TIMING", value_parser = BoolishValueParser::new())]
    pub timing: bool,

    /// Call functions on one batch at a time in each partition
    #[arg(long, env = "FLIGHT_UDF_NO_PIPELINING", value_parser = BoolishValueParser::new())]
    pub no_pipelining: bool,

    /// Run queries on the cluster of this flight-udf-cluster scheduler
    #[arg(long, env = "FLIGHT_UDF_CLUSTER", value_name = "HOST:PORT")]
    pub cluster: Option<HostPort>,

    #[command(flatten)]
    pub servers: ServerFlags,
}

pub enum Source {
    Command(String),
    File(PathBuf),
}

/// The arguments, and each -c and -f in order. Exits if they are wrong.
pub fn parse() -> (Args, Vec<Source>) {
    let matches = ignore_empty_variables(Args::command()).get_matches();
    let args = Args::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let commands = args.command.iter().cloned().map(Source::Command);
    let files = args.file.iter().cloned().map(Source::File);
    let mut sources: Vec<_> = (positions(&matches, "command").zip(commands))
        .chain(positions(&matches, "file").zip(files))
        .collect();
    sources.sort_by_key(|(position, _)| *position);
    (
        args,
        sources.into_iter().map(|(_, source)| source).collect(),
    )
}

fn positions(matches: &ArgMatches, flag: &str) -> impl Iterator<Item = usize> {
    matches.indices_of(flag).into_iter().flatten()
}
