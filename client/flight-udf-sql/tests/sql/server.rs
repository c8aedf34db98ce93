//! The real `flight-udf` program.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Once;

use tempfile::TempDir;

pub struct Server {
    pub address: String,
    pub process: Child,
    pub folder: TempDir,
}

fn project_path(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../..")
        .join(path)
}

fn flight_udf(command: &str, folder: &TempDir) -> Command {
    static BUILD: Once = Once::new();
    BUILD.call_once(|| {
        let built = Command::new("node")
            .arg(project_path("scripts/build.js"))
            .status();
        assert!(
            built.expect("node on the PATH").success(),
            "the server does not build"
        );
    });
    let mut node = Command::new("node");
    node.arg(project_path("dist/flight-udf.js")).arg(command);
    node.arg("--data-dir").arg(folder.path().join("data"));
    node
}

impl Server {
    /// Serves modules of test/fixtures/sql, with one worker, so that each has one state.
    pub fn start(modules: &[&str]) -> Self {
        let folder = TempDir::new().expect("a temporary folder");
        let fixtures = project_path("test/fixtures/sql");
        let mut process = flight_udf("serve", &folder)
            .args(["--listen", "127.0.0.1:0", "--workers", "1"])
            .args(modules.iter().map(|module| fixtures.join(module)))
            .stdout(Stdio::piped())
            .spawn()
            .expect("node on the PATH");
        let mut log = BufReader::new(process.stdout.take().expect("a pipe")).lines();
        let address = log.by_ref().map_while(Result::ok).find_map(|line| {
            let entry: serde_json::Value = serde_json::from_str(&line).ok()?;
            (entry["msg"] == "listening").then(|| entry["address"].as_str().map(String::from))?
        });
        std::thread::spawn(move || log.count());
        Self {
            address: address.expect("the server to start"),
            process,
            folder,
        }
    }

    pub fn register(&self, source: &str) {
        let module = self.folder.path().join("module.js");
        std::fs::write(&module, source).expect("a writable folder");
        let mut command = flight_udf("register", &self.folder);
        let output = command
            .args(["--server", &self.address])
            .arg(module)
            .output();
        let output = output.expect("node on the PATH");
        assert!(output.status.success(), "{output:?}");
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
