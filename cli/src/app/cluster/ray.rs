//! Runs the workers of a cluster job as Ray tasks. Each worker processes one part (a subset) of the job's dataset rows.
//!
//! Ray has no Rust API, so a Python child process talks to the cluster. That child is the driver, `ray_driver.py`. It
//! exchanges lines of JSON with this process, and exits when its standard input closes.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, Write};
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Duration;

use prebake_api::{
    CancelToken, Explain, Failure, FailureKind, Output, RESERVED_CORES_VARIABLE, Result, fail,
};
use prebake_util::process;
use serde_json::{Value, json};

use super::{Capacity, Scheduler, Submission};

/// How long the driver may take to cancel its tasks before it is killed.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(60);

pub(super) struct Ray {
    driver: Child,
    driver_stdout: BufReader<ChildStdout>,
    /// An in-memory file that collects the driver's standard error.
    driver_stderr: File,
    /// Says why Ray gave up on a task of the latest round.
    last_fault: Option<String>,
}

impl Ray {
    /// Starts the driver, which passes the environment variables `secret_variables` on to the workers. Each worker
    /// gets `cores` cores, or else as many as the smallest machine has.
    pub fn connect(cores: Option<usize>, secret_variables: Vec<(String, String)>) -> Result<Self> {
        let driver_stderr = process::memory_file()?;
        let mut driver = Command::new(prebake_containers::find_python_with("ray", "Ray")?)
            .args(["-c", include_str!("ray_driver.py"), RESERVED_CORES_VARIABLE])
            .args(cores.map(|cores| cores.to_string()))
            .envs(secret_variables)
            // In a process group of its own, the driver survives Ctrl-C and can cancel its tasks.
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(driver_stderr.try_clone()?)
            .spawn()?;
        let Some(stdout) = driver.stdout.take() else { fail!("Ray's driver has no standard output") };
        Ok(Self { driver, driver_stdout: BufReader::new(stdout), driver_stderr, last_fault: None })
    }

    /// Waits for the driver's next line. If the driver has exited, the failure quotes its error message.
    fn read_answer(&mut self, cancel: &CancelToken) -> Result<Value> {
        process::wait(self.driver_stdout.get_ref().as_fd(), None, cancel)?;
        let mut line = String::new();
        self.driver_stdout.read_line(&mut line)?;
        if let Ok(answer) = serde_json::from_str(&line) {
            return Ok(answer);
        }
        let mut stderr = Vec::new();
        self.driver_stderr.rewind()?;
        self.driver_stderr.read_to_end(&mut stderr)?;
        let output = Output { code: 1, text: String::from_utf8_lossy(&stderr).into() };
        Err(Failure::new(output.cause().unwrap_or("its driver has ended".into())))
    }
}

impl Scheduler for Ray {
    fn capacity(&mut self, cancel: &CancelToken) -> Result<Capacity> {
        // The driver prints the capacity as its first line, without being asked.
        let answer = self.read_answer(cancel).explain("cannot reach Ray, whose cluster RAY_ADDRESS names")?;
        Ok(serde_json::from_value(answer)?)
    }

    fn submit(&mut self, script: &Path, part_count: usize, _cancel: &CancelToken) -> Result<Submission> {
        let request = json!({"script": script.to_string_lossy(), "part_count": part_count});
        if let Some(stdin) = &mut self.driver.stdin {
            // The write fails if the driver has exited. The next `read_answer` then reports why the driver exited.
            let _ = stdin.write_all(format!("{request}\n").as_bytes());
        }
        Ok(Submission::Accepted)
    }

    fn have_workers_exited(
        &mut self,
        _all_rows_finished: bool,
        _warn: &mut dyn FnMut(&str),
        cancel: &CancelToken,
    ) -> Result<bool> {
        // The driver answers only when all workers have exited. With a zero timeout, this checks for that answer
        // without waiting.
        match self.read_answer(&cancel.with_timeout(Duration::ZERO)) {
            Ok(answer) => {
                self.last_fault = answer.as_str().map(|error| format!("Ray gave up on a part: {error}"));
                Ok(true)
            }
            Err(failure) if failure.kind == FailureKind::Timeout => Ok(false),
            Err(failure) => Err(failure).explain("Ray"),
        }
    }

    fn last_fault(&self) -> Option<&str> {
        self.last_fault.as_deref()
    }
}

impl Drop for Ray {
    fn drop(&mut self) {
        // Closing the driver's input makes it cancel its tasks and exit.
        self.driver.stdin = None;
        let deadline = CancelToken::default().with_timeout(SHUTDOWN_TIMEOUT);
        while matches!(self.driver.try_wait(), Ok(None)) && deadline.sleep(CancelToken::POLL_INTERVAL).is_ok()
        {
        }
        let _ = self.driver.kill().and_then(|()| self.driver.wait());
    }
}
