//! The shared cache of compiled C and C++, which is ccache's.
//!
//! The install's sandbox does not see it. There, `gcc` and its kin are wrappers that only preprocess, and leave the
//! text in a folder of requests. A server in a trusted sandbox compiles that text through ccache, and leaves the object
//! in a folder of replies. A cached object thus depends only on the compiler, the flags and the text.

use prebake_api::{Access, Context, Result, Session, Share};

use super::{folder, sees, share, shared_folder, trusted_sandbox};

pub(crate) struct ObjectCache {
    requests: String,
    replies: String,
    /// The trusted sandbox, which lives as long as the install.
    server: Option<Session>,
}

impl ObjectCache {
    pub fn new(context: &dyn Context) -> Result<Self> {
        let scratch = context.scratch()?;
        let requests = folder(&scratch.join("requests"))?;
        let replies = folder(&scratch.join("objects"))?;
        Ok(Self { requests, replies, server: None })
    }

    /// What the install's sandbox needs to see.
    pub fn shares(&self) -> [Share; 2] {
        [share(&self.requests, Access::Write), share(&self.replies, Access::Cache)]
    }

    /// Starts the server, and puts the wrappers in the install's sandbox.
    pub fn open(&mut self, session: &mut Session, context: &mut dyn Context) -> Result<()> {
        if !sees(session, &self.replies)? {
            return Ok(());
        }
        let ccache = match crate::tools::ccache(context) {
            Ok(prefix) => folder(&prefix)?,
            Err(failure) if failure.is_stop() => return Err(failure),
            Err(failure) => {
                context.log().note(format_args!("compiling with no cache: {}", failure.summary()));
                return Ok(());
            }
        };
        let cache = shared_folder("objects", context)?;
        let shares = [
            share(&ccache, Access::Read),
            share(&cache, Access::Write),
            share(&self.requests, Access::Read),
            share(&self.replies, Access::Write),
        ];
        let mut server = trusted_sandbox(false, &shares, context)?;
        server.set_text("CCACHE_DIR", &cache);
        let arguments = [&format!("{ccache}/bin/ccache"), &self.requests, &self.replies];
        server
            .quiet_script(include_str!("../scripts/compile_server.sh"), &arguments)?
            .success("starting the compiler cache")?;
        self.server = Some(server);

        let wrapper = session.put("compiler.sh", include_str!("../scripts/compiler.sh"))?;
        let script = r#"for name in cc gcc c++ g++; do
            if type -P "$name" > /dev/null; then install -D "$1" "$TMPDIR/prebake-compilers/$name"; fi
        done"#;
        session.quiet_script(script, &[wrapper])?.success("wrapping the compilers")?;
        session.set_text("PREBAKE_COMPILE_REQUESTS", &self.requests);
        session.set_text("PREBAKE_COMPILE_REPLIES", &self.replies);
        Ok(())
    }
}
