//! Parts as tasks of Ray, which has no interface for Rust. `ray_driver.py` is its driver, and lives as long as its input.

use std::io::{BufRead, BufReader, Read, Seek, Write};
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Duration;

use prebake_api::{CancelToken, Explain, Failure, FailureKind, Result, fail};
use prebake_util::process;
use serde_json::{Value, json};

use super::Cluster;

pub(super) struct Ray {
    driver: Child,
    answers: BufReader<ChildStdout>,
    errors: std::fs::File,
}

impl Ray {
    pub fn connect(secrets: Vec<(String, String)>) -> Result<Self> {
        let python = prebake_containers::python_with("ray", "Ray")?;
        let errors = process::memory_file()?;
        let mut command = Command::new(python);
        command.args(["-c", include_str!("ray_driver.py")]).envs(secrets).process_group(0);
        let mut driver =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(errors.try_clone()?).spawn()?;
        let Some(answers) = driver.stdout.take() else { fail!("no pipes") };
        Ok(Self { driver, answers: BufReader::new(answers), errors })
    }

    fn answer(&mut self, cancel: &CancelToken) -> Result<Value> {
        process::wait(self.answers.get_ref().as_fd(), None, cancel)?;
        let mut line = String::new();
        self.answers.read_line(&mut line)?;
        serde_json::from_str(&line).map_err(|_| {
            let mut said = Vec::new();
            let _ = self.errors.rewind().and_then(|()| self.errors.read_to_end(&mut said));
            let said = prebake_api::Output { code: 1, text: String::from_utf8_lossy(&said).into() };
            Failure::new(said.cause().unwrap_or("its driver has ended".into()))
        })
    }
}

impl Cluster for Ray {
    fn machines(&mut self, cancel: &CancelToken) -> Result<usize> {
        let answer = self.answer(cancel).explain("cannot reach Ray, whose cluster RAY_ADDRESS names")?;
        Ok(answer.as_u64().unwrap_or_default() as usize)
    }

    fn submit(&mut self, dir: &Path, count: usize, cores: Option<usize>, _: &CancelToken) -> Result<()> {
        let order = json!({"script": dir.join("part.sh").to_string_lossy(), "count": count, "cores": cores});
        // If it has ended, its answer says why.
        self.driver.stdin.iter().for_each(|mut input| _ = input.write_all(format!("{order}\n").as_bytes()));
        Ok(())
    }

    fn has_ended(&mut self, _: bool, cancel: &CancelToken) -> Result<bool> {
        match self.answer(&cancel.within(Duration::ZERO)) {
            Err(failure) if failure.kind == FailureKind::Timeout => Ok(false),
            answer => answer.map(|_| true).explain("Ray"),
        }
    }
}

impl Drop for Ray {
    fn drop(&mut self) {
        self.driver.stdin = None;
        let patience = CancelToken::default().within(Duration::from_secs(60));
        while matches!(self.driver.try_wait(), Ok(None)) && patience.sleep(CancelToken::TICK).is_ok() {}
        let _ = self.driver.kill().and_then(|()| self.driver.wait());
    }
}
