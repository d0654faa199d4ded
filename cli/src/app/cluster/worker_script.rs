//! Builds the shell script that starts a worker of a cluster job. The script is saved in the output folder, so it must
//! hold no secret. An argument that may hold a secret reaches the worker through an environment variable.
//!
//! The coordinator is the process that the user started. It splits the dataset's rows into parts, and each worker runs
//! the coordinator's command on one part.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use prebake_api::Result;
use prebake_core::Pipeline;
use prebake_util::redact_urls;

/// The subcommand and the options from the coordinator's command line that every worker gets unchanged.
pub struct ForwardedCommand {
    /// The name of the command, such as `run`.
    pub subcommand: String,
    /// Each option is one word: `--name` or `--name=value`.
    pub options: Vec<OsString>,
}

pub(super) struct WorkerScript {
    /// The worker's program and arguments, quoted for the shell.
    quoted_words: Vec<Vec<u8>>,
    /// The names and values of the environment variables that the script needs.
    pub secret_variables: Vec<(String, String)>,
}

impl WorkerScript {
    /// Builds the worker's command line. `pipeline_name` is the pipeline as the user named it, and `shared_cache` is
    /// the folder or URL through which the workers share results. `dataset` is the dataset's stable name, such as
    /// `hf:OWNER/NAME@COMMIT`, so that all workers read the coordinator's rows even if a branch moves.
    pub fn new(
        command: &ForwardedCommand,
        pipeline_name: &str,
        pipeline: &Pipeline,
        dataset: &str,
        shared_cache: &str,
    ) -> Result<Self> {
        let mut script = Self { quoted_words: Vec::new(), secret_variables: pipeline.secret_env_vars() };
        script.push(std::env::current_exe()?)?;
        script.push(&command.subcommand)?;
        let backend_has_secret = pipeline.backend.with_secrets_masked() != pipeline.backend;
        for option in &command.options {
            match option.to_str() {
                Some(text) if backend_has_secret && text.starts_with("--environment=") => {
                    script.push_secret(text)
                }
                _ => script.push(option)?,
            }
        }
        // A `--set` value that holds a secret is passed as `****`. The worker reads the real value from one of the
        // environment variables in `secret_variables`.
        for assignment in pipeline.masked_set_arguments() {
            script.push(format!("--set={assignment}"))?;
        }
        script.push(format!("--dataset={dataset}"))?;
        script.push(format!("--shared-cache={shared_cache}"))?;
        script.push("--")?;
        script.push(pipeline_name)?;
        Ok(script)
    }

    /// Adds a word to the command. A word that has a URL with credentials is treated as a secret.
    fn push(&mut self, word: impl AsRef<OsStr>) -> Result<()> {
        match word.as_ref().to_str() {
            Some(text) if redact_urls(text) != text => self.push_secret(text),
            _ => self.quoted_words.push(quote(word)?),
        }
        Ok(())
    }

    /// Adds a reference to a new environment variable to the command, and makes `word` the value of that variable.
    fn push_secret(&mut self, word: &str) {
        let variable = format!("PREBAKE_ARGUMENT_{}", self.quoted_words.len());
        // `"${NAME:?}"` makes the script fail if the scheduler did not pass the variable on.
        self.quoted_words.push(format!("\"${{{variable}:?}}\"").into());
        self.secret_variables.push((variable, word.to_owned()));
    }

    /// Returns the text of the script. `parts_dir` is the folder with each part's list of rows and its log.
    pub fn text(&self, parts_dir: &Path) -> Result<Vec<u8>> {
        let mut call = vec![b"run_worker".to_vec(), quote(parts_dir)?, quote(std::env::current_dir()?)?];
        call.extend_from_slice(&self.quoted_words);
        Ok([include_bytes!("worker.sh").as_slice(), &call.join(&b' '), b"\n"].concat())
    }
}

fn quote(word: impl AsRef<OsStr>) -> Result<Vec<u8>> {
    Ok(shlex::bytes::Quoter::new().quote(word.as_ref().as_bytes())?.into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::app::shipped::embedded_pipeline_files;

    #[test]
    fn the_script_holds_no_secret_and_the_worker_still_gets_them() {
        let backend =
            prebake_core::parse_environment_argument("env.TOKEN=made-up", &embedded_pipeline_files())
                .unwrap();
        let pipeline =
            Pipeline::load("demo", &[], &backend, &embedded_pipeline_files(), &crate::registry()).unwrap();
        let options =
            ["--environment=env.TOKEN=made-up", "--predictions=https://me:made-up@host/x", "--filter=a b"];
        let command =
            ForwardedCommand { subcommand: "run".into(), options: options.map(OsString::from).into() };
        let mut script = WorkerScript::new(&command, "demo", &pipeline, "/rows", "cache").unwrap();
        // With `echo` as the program, the worker's log shows its arguments.
        script.quoted_words[0] = b"echo".into();
        let dir = tempfile::tempdir().unwrap();
        let text = String::from_utf8(script.text(dir.path()).unwrap()).unwrap();
        assert!(!text.contains("made-up"));

        let mut shell = std::process::Command::new("sh");
        assert!(
            shell.args(["-c", &text, "sh", "7"]).envs(script.secret_variables).status().unwrap().success()
        );
        let log = std::fs::read_to_string(dir.path().join("7.log")).unwrap();
        let part_file = dir.path().join("7");
        let expected = format!(
            "run --part {} {} --dataset=/rows --shared-cache=cache -- demo",
            part_file.display(),
            options.join(" ")
        );
        assert_eq!(log.lines().last().unwrap(), expected);
    }
}
