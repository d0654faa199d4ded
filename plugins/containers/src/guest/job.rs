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

/// Returns the shell code that begins each job. It sets the variables for `job.sh`, and creates the job's folder, which
/// is removed when the job ends.
pub(super) fn job_prelude() -> Result<String> {
    // The id must be a number, because `job.sh` tags the job's processes with it: it sets their limit on file locks
    // (`ulimit -x`) to the id. All ids have ten digits, so that no id is a prefix of another.
    let id = 1_000_000_000 + getrandom::u64()? % 1_000_000_000;
    let variables = format!("pb_state_dir={STATE_DIR} pb_job_dir={STATE_DIR}/{id} pb_job_id={id}");
    Ok(format!(r#"{variables}; trap 'rm -rf "$pb_job_dir"' EXIT; mkdir -p $pb_job_dir $pb_state_dir/inbox"#))
}

impl GuestSandbox {
    /// Runs `script` as a new job. Its output goes to `stdout`, which is then rewound.
    ///
    /// The job also copies the small files in `self.pending_files` to the guest's folder `inbox`, where commands can
    /// read them. One stream on standard input carries the files, followed by the script. Unlike a command line,
    /// standard input has no size limit and does not show in `ps`.
    pub(super) fn run_job(&mut self, script: &Script, stdout: &mut File, cancel: &CancelToken) -> Result<()> {
        let mut stdin = Vec::new();
        let mut job = Script::new(SHELL_FUNCTIONS);
        for (name, content) in self.pending_files.drain(..) {
            let first_byte = stdin.len() + 1;
            job.command("save_to_inbox", [name, first_byte.to_string(), content.len().to_string()]);
            stdin.extend(content);
        }
        job.code("rm $pb_job_dir/input $pb_job_dir/job\n").code(&script.bytes).code("\nexit 0\n");
        stdin.extend(&job.bytes);
        // `loader` is the command that the guest runs. It saves standard input to a file, copies the script from the
        // end of that file, and runs the script.
        let copy_script = format!("tail -c {} $pb_job_dir/input > $pb_job_dir/job", job.bytes.len());
        let loader = [&job_prelude()?, "cat > $pb_job_dir/input", &copy_script, ". $pb_job_dir/job"];
        self.guest.transport.run(&loader.join(" && "), &stdin, stdout, cancel)?;
        Ok(stdout.rewind()?)
    }
}
