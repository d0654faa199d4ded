//! Runs jobs in a guest (a sandbox's container or virtual machine).
//!
//! A job is one shell script. It can call the functions of `job.sh`, and has a temporary folder of its own.

use std::fs::File;
use std::io::Seek;

use prebake_api::{CancelToken, Result};

use super::GuestSandbox;
use crate::STATE_DIR;
use crate::script::Script;

pub(super) const SHELL_FUNCTIONS: &str = include_str!("job.sh");

/// A random number that names a job's folder and marks its processes. It must be a number, since `job.sh` stores it in
/// a resource limit.
#[derive(Clone, Copy)]
pub(super) struct JobId(pub u64);

impl JobId {
    /// Returns an id of exactly ten digits, so that no id is a prefix of another.
    pub fn random() -> Result<Self> {
        Ok(Self(1_000_000_000 + getrandom::u64()? % 1_000_000_000))
    }

    /// Returns shell code that sets the variables for `job.sh`, and creates the job's folder until the job ends.
    pub fn setup_code(self) -> String {
        let variables = format!("pb_state_dir={STATE_DIR} pb_job_dir={STATE_DIR}/{0} pb_job_id={0}", self.0);
        format!(r#"{variables}; trap 'rm -rf "$pb_job_dir"' EXIT; mkdir -p $pb_job_dir $pb_state_dir/inbox"#)
    }
}

impl GuestSandbox {
    /// Runs `script` as a new job. Its output goes to `stdout`, which is then rewound.
    pub(super) fn run_job(&mut self, script: &Script, stdout: &mut File, cancel: &CancelToken) -> Result<()> {
        self.run_job_as(JobId::random()?, script, stdout, cancel)
    }

    /// Like `run_job`, for a script that has its job's id built in.
    ///
    /// The pending files and then the script are sent as one stream on standard input. Unlike a command line, that has
    /// no size limit and does not show in `ps`.
    pub(super) fn run_job_as(
        &mut self,
        id: JobId,
        script: &Script,
        stdout: &mut File,
        cancel: &CancelToken,
    ) -> Result<()> {
        let mut stdin = Vec::new();
        let mut full_script = Script::new(SHELL_FUNCTIONS);
        for (name, content) in self.pending_files.drain(..) {
            let first_byte = stdin.len() + 1;
            full_script.command("save_to_inbox", [name, first_byte.to_string(), content.len().to_string()]);
            stdin.extend(content);
        }
        full_script
            .code("rm \"$pb_job_dir/input\" \"$pb_job_dir/job\"\n")
            .code(&script.bytes)
            .code("\nexit 0\n");
        stdin.extend(&full_script.bytes);
        // This loader saves the stream, cuts the script off its end, and runs the script.
        let loader = format!(
            "{} && cat > $pb_job_dir/input && tail -c {} $pb_job_dir/input > $pb_job_dir/job && . $pb_job_dir/job",
            id.setup_code(),
            full_script.bytes.len()
        );
        self.guest.transport.run(&loader, &stdin, stdout, cancel)?;
        Ok(stdout.rewind()?)
    }
}
