//! A sandbox in an image, wherever that runs. All that it needs from there is `sh` and the usual small tools.

mod cargo;
mod changes;
mod link;
mod script;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek};
use std::os::fd::BorrowedFd;
use std::path::{Path, PathBuf};
use std::time::Duration;

use prebake_api::{
    CancelToken, Changes, ChangesRequest, Command, Content, Explain, Failure, FailureKind, Io, ReadChanges,
    Result, Sandbox, SandboxSpec, fail,
};
use prebake_util::{files, process};

pub(crate) use self::cargo::{Cargo, Reach};
pub(crate) use self::link::{Client, Link};
pub(crate) use self::script::Script;

/// Our own folder in a guest.
pub(crate) const HOME: &str = "/var/tmp/.prebake";

const RUNNER: &str = include_str!("runner.sh");
const SNAPSHOT: &str = "changes.tar.gz";

/// How long a running guest gets to hand over its changes. A background process can stop the job that collects them.
const FETCH_LIMIT: Duration = Duration::from_secs(600);

/// What a backend says of the guest that it has started.
pub(crate) struct Started {
    pub backend: &'static str,
    pub link: Box<dyn Link>,
    pub limits: Vec<String>,
    pub has_own_network: bool,
    pub reaches_network: bool,
}

struct Guest {
    started: Started,
    is_plain: bool,
    /// The mount path of each writable tree.
    trees: BTreeMap<String, String>,
    scratch: PathBuf,
    /// They travel with the next job.
    files: Vec<(String, Vec<u8>)>,
    /// For storing what a step made.
    cancel: CancelToken,
}

/// How long a guest lives if nothing ends it: what was asked for, but no less than its step may take.
pub(crate) fn lifetime(asked: Duration, cancel: &CancelToken) -> u64 {
    asked.max(cancel.left().unwrap_or_default()).as_secs_f64().min(1e9).ceil() as u64
}

impl Started {
    /// Unpacks the cargo, which also shows that the guest works.
    pub fn furnish(mut self, cargo: Cargo, spec: &SandboxSpec<'_>) -> Result<Box<dyn Sandbox>> {
        let doing = format!("cannot set up the {} sandbox", self.backend);
        for (file, to) in &cargo.parcels {
            self.link.send(file, to, spec.cancel).explain(&doing)?;
            if file.starts_with(spec.scratch) {
                fs_err::remove_file(file)?;
            }
        }
        let writable = spec.trees.iter().filter(|(_, tree)| matches!(tree.content, Content::Layers { .. }));
        let trees: BTreeMap<_, _> =
            writable.map(|(name, tree)| (name.clone(), tree.mount.at.clone())).collect();
        let mut job = Script::default();
        job.code("need tail tee timeout mkfifo grep env wc\n");
        match spec.plain {
            Some(cwd) => job.code("mkdir -p").words([cwd]).code(" 2> /dev/null\n"),
            None => {
                job.code("need bash tar gzip find\nmkdir -p /tmp \"${HOME:-/root}\"\n").code(&cargo.setup.0)
            }
        };
        if !trees.is_empty() {
            let roots = String::from_utf8_lossy(&Script::default().words(trees.values()).0).into_owned();
            job.code(changes::SCRIPT)
                .line(r#"> "$pb_home/trees" printf %s"#, [roots])
                .code("remember || exit\n");
        }
        if let Some(snapshot) = spec.snapshot {
            let there = format!("{HOME}/{SNAPSHOT}");
            self.link.send(&snapshot.join(SNAPSHOT), &there, spec.cancel).explain(&doing)?;
            job.line("apply", [there]);
        }
        let (scratch, cancel) = (spec.scratch.to_owned(), spec.cancel.clone());
        let mut guest = Guest {
            started: self,
            is_plain: spec.plain.is_some(),
            trees,
            scratch,
            files: cargo.files,
            cancel,
        };
        guest.job(&job, tag()?, &mut process::memory_file()?, spec.cancel).explain(&doing)?;
        Ok(Box::new(guest))
    }
}

fn tag() -> Result<u32> {
    Ok(1_000_000_000 + (crate::random()? % 1_000_000_000) as u32)
}

/// Makes the job's folder, which goes when the job ends.
fn preamble(tag: u32) -> String {
    format!(
        r#"pb_home={HOME} pb_job={HOME}/{tag} pb_tag={tag}; trap 'rm -rf "$pb_job"' EXIT; mkdir -p $pb_job $pb_home/inbox"#
    )
}

impl Guest {
    /// The script and the files travel as one input, so neither has a limit or shows in a list of processes.
    fn job(&mut self, script: &Script, tag: u32, reply: &mut File, cancel: &CancelToken) -> Result<()> {
        let (mut input, mut whole) = (Vec::new(), Script(RUNNER.into()));
        for (name, content) in self.files.drain(..) {
            whole.line("put", [name, (input.len() + 1).to_string(), content.len().to_string()]);
            input.extend(content);
        }
        whole.code("rm \"$pb_job/input\" \"$pb_job/job\"\n").code(&script.0).code("\nexit 0\n");
        input.extend(&whole.0);
        let (preamble, length) = (preamble(tag), whole.0.len());
        let start = format!(
            "{preamble} && cat > $pb_job/input && tail -c {length} $pb_job/input > $pb_job/job && . $pb_job/job"
        );
        self.started.link.call(&start, &input, reply, cancel)?;
        Ok(reply.rewind()?)
    }

    /// A job that keeps to the deadline by itself.
    fn timed_job(&mut self, script: &Script, tag: u32, cancel: &CancelToken) -> Result<BufReader<File>> {
        let (mut reply, patience) = (process::memory_file()?, cancel.with_grace(self.started.link.grace()));
        let ended = self.job(script, tag, &mut reply, &patience).map_err(|failure| match failure.kind {
            FailureKind::Timeout => Failure::new("it does not answer"),
            _ => failure,
        });
        ended.explain(format_args!("the {} sandbox is broken", self.started.backend))?;
        Ok(BufReader::new(reply))
    }

    /// Adds the arguments of the runner's `timed`.
    fn add_command(
        &self,
        script: &mut Script,
        setsid: &str,
        command: &Command,
        tag: u32,
        cancel: &CancelToken,
    ) -> Result<()> {
        let variables: Vec<_> = command.env.iter().map(|(name, value)| format!("{name}={value}")).collect();
        if variables.iter().chain(&command.argv).chain([&command.cwd]).any(|word| word.contains('\0')) {
            fail!("the command holds a NUL");
        }
        let seconds = cancel.left().map_or(1e9, |left| left.as_secs_f64().clamp(0.01, 1e9));
        let own = if self.is_plain { "" } else { r#"-i "HOME=${HOME:-/root}" TMPDIR=/tmp"# };
        script
            .code(format!(" {} {setsid} env {own} PREBAKE_JOB={tag}", (seconds * 10.0).ceil() / 10.0))
            .words(variables);
        // `env` would take such a name for one more variable.
        let needs_shell = command.argv.first().is_some_and(|program| program.contains('='));
        script.code(if needs_shell { r#" sh -c 'exec "$0" "$@"'"# } else { "" }).words(&command.argv);
        Ok(())
    }

    fn captured(
        &mut self,
        command: &Command,
        sink: &mut dyn FnMut(&[u8]),
        cancel: &CancelToken,
    ) -> Result<i32> {
        let (tag, mut script) = (tag()?, Script::default());
        let end = format!("<prebake:end:{:x}>", crate::random()? >> 64);
        script.code("captured").words([&command.cwd, &command.most_output.to_string(), &end]);
        self.add_command(&mut script, "setsid", command, tag, cancel)?;
        let (mut reply, mut ending, mut output) =
            (self.timed_job(&script, tag, cancel)?, String::new(), Vec::new());
        reply.read_line(&mut ending).and_then(|_| reply.read_to_end(&mut output))?;
        let is_end = |at: &usize| output[*at] == b'<' && output[*at..].starts_with(end.as_bytes());
        sink(&output[..(0..output.len()).find(is_end).unwrap_or(output.len())]);
        match ending.trim() {
            "late" => Err(cancel.timeout()),
            "nowhere" => Err(no_folder(command)),
            code => {
                code.parse().explain(format_args!("the {} sandbox gave no exit code", self.started.backend))
            }
        }
    }

    fn attached(
        &mut self,
        command: &Command,
        streams: [BorrowedFd<'_>; 3],
        terminal: bool,
        cancel: &CancelToken,
    ) -> Result<i32> {
        let Some(client) = self.started.link.client() else {
            return Err(Failure::unsupported(format!("the {} backend has no streams", self.started.backend)));
        };
        let setsid = match (terminal, client.terminal_flag) {
            (false, _) => "setsid",
            (true, None) => "setsid -c",
            (true, Some(_)) => "",
        };
        let (own, argv) = (tag()?, client.argv(terminal, &format!(". {HOME}/inbox/attached")));
        let mut script =
            Script(format!("{}; rm {HOME}/inbox/attached\n{RUNNER}attached", preamble(own)).into());
        self.add_command(script.words([&command.cwd]), setsid, command, own, cancel)?;
        self.files.push(("attached".into(), script.0));
        let mut check = Script::default();
        check.code("[ -d").words([&command.cwd]).code(" ] || echo nowhere");
        if !self.timed_job(&check, tag()?, cancel)?.fill_buf()?.is_empty() {
            return Err(no_folder(command));
        }
        // In a process group alone, the client would be stopped when it reads the user's terminal.
        let mut client = std::process::Command::new(process::require("setsid", "Install util-linux.")?);
        let [stdin, stdout, stderr] = streams.map(|stream| stream.try_clone_to_owned());
        let child = client.args(argv).stdin(stdin?).stdout(stdout?).stderr(stderr?).spawn()?;
        let code = process::supervise(child, None, &cancel.with_grace(self.started.link.grace()))?;
        if code == 137 { cancel.check().map(|()| code) } else { Ok(code) }
    }

    /// Copies the changes to one tree into the request's scratch folder.
    fn fetch_changes(
        &mut self,
        request: &ChangesRequest<'_>,
        cancel: &CancelToken,
    ) -> Result<BTreeMap<String, Changes>> {
        let folder = request.scratch.join("guest");
        files::remove_all(&folder)?;
        fs_err::create_dir(&folder)?;
        let mut script = Script(changes::SCRIPT.into());
        let limits = [request.max_file_bytes.to_string(), request.max_path_bytes.to_string()];
        script.code("changes_below").words([request.at, changes::CHOOSE]).words(limits);
        let mut archive = File::create_new(folder.join(SNAPSHOT))?;
        self.job(&script, tag()?, &mut archive, cancel).explain("cannot fetch the sandbox's files")?;
        let trees = BTreeMap::from([(request.tree.to_owned(), request.at.to_owned())]);
        changes::unpack(archive, &trees, &folder.join("changes"), cancel)
            .explain("cannot unpack the sandbox's files")
    }

    fn save_changes(&mut self, parts: &str, to: &Path, cancel: &CancelToken) -> Result<File> {
        let mut file = fs_err::OpenOptions::new().read(true).write(true).create_new(true).open(to)?.into();
        let script = Script(format!("{}changes {parts}", changes::SCRIPT).into());
        self.job(&script, tag()?, &mut file, cancel).explain("cannot fetch the sandbox's files")?;
        Ok(file)
    }
}

fn no_folder(command: &Command) -> Failure {
    Failure::new(format!("the working folder {} does not exist", command.cwd))
}

impl Sandbox for Guest {
    fn warnings(&self) -> &[String] {
        &self.started.limits
    }

    fn has_own_network(&self) -> bool {
        self.started.has_own_network
    }

    fn reaches_network(&self) -> bool {
        self.started.reaches_network
    }

    fn has_streams(&self) -> bool {
        self.started.link.client().is_some()
    }

    fn put(&mut self, name: &str, content: &[u8]) -> Result<String> {
        self.files.push((name.into(), content.into()));
        Ok(format!("{HOME}/inbox/{name}"))
    }

    fn run(&mut self, command: &Command, io: Io<'_>, cancel: &CancelToken) -> Result<i32> {
        cancel.check()?;
        match io {
            Io::Capture(sink) => self.captured(command, sink, cancel),
            Io::Attach(streams) => self.attached(command, streams, false, cancel),
            Io::Terminal(terminal) => self.attached(command, [terminal; 3], true, cancel),
        }
    }

    fn snapshot(&mut self, to: &Path, cancel: &CancelToken) -> Result<()> {
        self.save_changes("trees own", &to.join(SNAPSHOT), &cancel.within(FETCH_LIMIT)).map(drop)
    }

    fn changes(
        &mut self,
        request: &ChangesRequest<'_>,
        read: ReadChanges<'_>,
        cancel: &CancelToken,
    ) -> Result<()> {
        let mut fetched = self.fetch_changes(request, &cancel.within(FETCH_LIMIT));
        if fetched.is_err() {
            // Its processes may have used up a limit, killed the server, or moved files while they were read.
            let cancel = cancel.within(FETCH_LIMIT);
            if self.started.link.end_processes(&cancel).is_ok_and(|has_ended| has_ended) {
                fetched = self.fetch_changes(request, &cancel);
            }
        }
        fetched?.values().try_for_each(read)
    }

    fn finish(mut self: Box<Self>) -> Result<BTreeMap<String, Changes>> {
        if self.trees.is_empty() {
            return Ok(BTreeMap::new());
        }
        let (file, cancel) = (self.scratch.join(SNAPSHOT), self.cancel.clone());
        let archive = self.save_changes("trees", &file, &cancel)?;
        changes::unpack(archive, &self.trees, &self.scratch.join("changes"), &cancel)
            .explain("cannot unpack the sandbox's files")
    }
}
