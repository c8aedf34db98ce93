//! The real server, built from the source as it is now.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex, Once};

use datafusion_flight_udf::Server;

const PROJECT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");
pub const MODULE: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/tests/library/fixtures/functions.js"
);

pub struct Node {
    pub address: String,
    pub log: Arc<Mutex<Vec<String>>>,
    process: Child,
}

/// Runs a program to its end in `folder`. No argument holds a space.
pub fn run(folder: &Path, program: &str, args: &str) {
    succeed(
        Command::new(program)
            .current_dir(folder)
            .args(args.split(' ')),
    );
}

fn succeed(command: &mut Command) {
    let output = command.output().unwrap();
    assert!(
        output.status.success(),
        "{command:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
}

fn flight_udf(folder: &Path) -> Command {
    static BUILD: Once = Once::new();
    BUILD.call_once(|| run(Path::new(PROJECT), "node", "scripts/build.js"));
    let mut command = Command::new("node");
    command
        .current_dir(folder)
        .arg(Path::new(PROJECT).join("dist/flight-udf.js"));
    command
}

impl Node {
    /// Serves the fixture's functions, with its data beneath `folder`.
    pub fn start(folder: &Path, listen: &str, flags: &[&str]) -> Self {
        let mut command = flight_udf(folder);
        command
            .args(["serve", "--listen", listen, "--workers", "1", MODULE])
            .args(flags);
        let mut process = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(process.stdout.take().unwrap())
            .lines()
            .map_while(Result::ok);
        let mut node = Self {
            address: String::new(),
            log: Arc::default(),
            process,
        };
        let listening = lines
            .find(|line| line.contains(r#""msg":"listening""#))
            .expect("the server did not start");
        let listening: serde_json::Value = serde_json::from_str(&listening).unwrap();
        node.address = listening["address"].as_str().unwrap().to_owned();
        let log = node.log.clone();
        std::thread::spawn(move || lines.for_each(|line| log.lock().unwrap().push(line)));
        node
    }

    pub fn server(&self) -> Server {
        self.address.parse().unwrap()
    }

    pub fn command(&self, folder: &Path, args: &[&str]) {
        succeed(
            flight_udf(folder)
                .args(args)
                .args(["--server", &self.address]),
        );
    }

    pub fn drain(mut self) {
        succeed(Command::new("sh").args(["-c", &format!("kill -TERM {}", self.process.id())]));
        self.process.wait().unwrap();
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}
