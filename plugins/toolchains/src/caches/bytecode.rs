//! The shared cache of Python bytecode.
//!
//! The install's sandbox reads it, and leaves the sources that it lacks in a folder of requests. A trusted sandbox
//! compiles those into the cache, under a digest of the text that it read itself.

use prebake_api::{Access, Context, Result, Session, Share};

use super::{folder, share, shared_folder, trusted_sandbox};
use crate::{PYTHON, VENV};

const SCRIPT: &str = include_str!("../scripts/bytecode.py");

pub(crate) struct BytecodeCache {
    shared: String,
    requests: String,
}

impl BytecodeCache {
    pub fn new(context: &dyn Context) -> Result<Self> {
        let shared = shared_folder("bytecode", context)?;
        let requests = folder(&context.scratch()?.join("sources"))?;
        Ok(Self { shared, requests })
    }

    /// What the install's sandbox needs to see.
    pub fn shares(&self) -> [Share; 2] {
        [share(&self.shared, Access::Cache), share(&self.requests, Access::Write)]
    }

    /// Writes bytecode for the venv's new files and, unless `checkout` is empty, for the project in it.
    pub fn compile(&self, checkout: &str, session: &mut Session, context: &mut dyn Context) -> Result<()> {
        let script = session.put("bytecode.py", SCRIPT)?;
        let venv = session.locate(VENV.1);
        let python = format!("{venv}/bin/python");
        let cores = context.cores().to_string();
        let mut write = |requests: &str| {
            let argv = [&python, "-IS", &script, "write", &self.shared, requests, &cores, &venv, checkout];
            session.run(&argv)?.success("compiling bytecode")
        };
        write(&self.requests)?;
        if fs_err::read_dir(&self.requests)?.next().is_some() {
            self.fill(&cores, context)?;
            write("")?;
        }
        Ok(())
    }

    /// A failure here is harmless, since the install's sandbox then compiles what is still missing.
    fn fill(&self, cores: &str, context: &mut dyn Context) -> Result<()> {
        let shares = [share(&self.shared, Access::Write), share(&self.requests, Access::Read)];
        let mut session = trusted_sandbox(false, &shares, context)?;
        let script = session.put("bytecode.py", SCRIPT)?;
        let python = session.locate(&format!("{}/bin/python", PYTHON.1));
        session.run(&[&python, "-IS", &script, "fill", &self.shared, &self.requests, cores])?;
        Ok(())
    }
}
