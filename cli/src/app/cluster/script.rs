//! The script that runs one part. It is saved in the output folder, so it holds no secret.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use prebake_api::Result;
use prebake_core::Pipeline;
use prebake_util::redact_urls;

/// A part gets other values for these options.
const REPLACED: [&str; 5] = ["--executor", "--parts", "--shard", "--shared-cache", "--set"];

/// Our own command line, as a part's.
pub(super) struct PartCommand {
    /// These are quoted for the shell.
    words: Vec<Vec<u8>>,
    /// The environment variables that the script needs.
    pub secrets: Vec<(String, String)>,
}

impl PartCommand {
    pub fn new(mut given: impl Iterator<Item = OsString>, pipeline: &Pipeline, cache: &str) -> Result<Self> {
        let mut command = Self { words: Vec::new(), secrets: pipeline.secret_variables() };
        command.push(std::env::current_exe()?.into(), false)?;
        let backend_has_secret = pipeline.backend.masked() != pipeline.backend;
        while let Some(word) = given.next() {
            let option = word.as_bytes().split(|byte| *byte == b'=').next().unwrap_or_default();
            let is_replaced = REPLACED.iter().any(|replaced| replaced.as_bytes() == option);
            let is_environment = option == b"--environment";
            let has_value_apart = (is_replaced || is_environment) && option == word.as_bytes();
            let value = if has_value_apart { given.next() } else { None };
            if is_replaced {
                continue;
            }
            let may_be_secret = is_environment && backend_has_secret;
            command.push(word, may_be_secret)?;
            if let Some(value) = value {
                command.push(value, may_be_secret)?;
            }
        }
        for setting in pipeline.masked_settings() {
            command.push(format!("--set={setting}").into(), false)?;
        }
        command.push(format!("--shared-cache={cache}").into(), false)?;
        Ok(command)
    }

    /// A word that may hold a secret travels in an environment variable.
    fn push(&mut self, word: OsString, may_be_secret: bool) -> Result<()> {
        match word.to_str().filter(|text| may_be_secret || redact_urls(text) != *text) {
            Some(text) => {
                let name = format!("PREBAKE_ARGUMENT_{}", self.words.len());
                self.words.push(format!("\"${{{name}:?}}\"").into());
                self.secrets.push((name, text.to_owned()));
            }
            None => self.words.push(quoted(word.as_ref())?),
        }
        Ok(())
    }

    /// `dir` holds the parts' files.
    pub fn script(&self, dir: &Path) -> Result<Vec<u8>> {
        let start: &[u8] = b"#!/bin/sh\npart=${1:-$SLURM_ARRAY_TASK_ID}\nexec >> ";
        Ok([
            start,
            &quoted(dir)?,
            b"/$part.log 2>&1 < /dev/null\nuname -n\ncd ",
            &quoted(&std::env::current_dir()?)?,
            b" && exec ",
            &self.words.join(&b' '),
            b" --part ",
            &quoted(dir)?,
            b"/$part\n",
        ]
        .concat())
    }
}

fn quoted(word: &Path) -> Result<Vec<u8>> {
    Ok(shlex::bytes::Quoter::new().quote(word.as_os_str().as_bytes())?.into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_script_holds_no_secret_and_the_part_still_gets_them() {
        let registry = crate::registry();
        let shipped = crate::commands::shipped();
        let block = prebake_core::read_block("env.TOKEN=made-up", &shipped).ok().unwrap();
        let pipeline = Pipeline::load("demo", &[], &block, &shipped, &registry).ok().unwrap();
        let line =
            "run demo --executor slurm --environment env.TOKEN=made-up --dataset=https://me:made-up@host/x";
        let command = PartCommand::new(line.split(' ').map(OsString::from), &pipeline, "cache").unwrap();
        let words = String::from_utf8(command.words[1..].join(&b' ')).unwrap();
        assert!(!String::from_utf8(command.script("parts".as_ref()).unwrap()).unwrap().contains("made-up"));
        let mut shell = std::process::Command::new("sh");
        let printed =
            shell.args(["-c", &format!("echo {words}")]).envs(command.secrets).output().unwrap().stdout;
        assert_eq!(
            String::from_utf8(printed).unwrap(),
            line.replace("--executor slurm ", "") + " --shared-cache=cache\n"
        );
    }
}
