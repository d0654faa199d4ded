//! Repositories on a git host that limits requests, breaks down or asks for a login. The host is git's own
//! `http-backend`, behind a loopback server that adds the faults.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use crate::support::repo::Repo;
use crate::support::{Ran, Site, assert_has};

const PIPELINE: &str = "
vars: {root: null, defer: false, skip: false}
dataset: {source: rows.jsonl, id: id}
steps:
  refuse: {if: row.refused is defined, with: {reason: it is refused}}
  fetch-repo:
    retry: {backoff: 10ms}
    defer: vars.defer
    with:
      repo: ${{ row.repo }}
      root: ${{ vars.root }}
      commit: ${{ row.commit }}
      skip_submodules: ${{ vars.skip }}
  mark-status: {}
";

/// What the server does with one request.
#[derive(Clone, Copy)]
enum Reply {
    Serve,
    Status(u16),
    Drop,
    /// The connection is dropped halfway through the body.
    Cut,
}

struct Script {
    /// The replies to the next requests.
    next: VecDeque<Reply>,
    /// The reply to every request after those.
    then: Reply,
    /// The path of each request so far.
    requests: Vec<String>,
}

/// Serves the folder `repos` of a site.
struct GitHost {
    url: String,
    script: Arc<Mutex<Script>>,
}

impl GitHost {
    fn start(site: &Site) -> Self {
        site.write("p.yaml", PIPELINE);
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let script =
            Arc::new(Mutex::new(Script { next: VecDeque::new(), then: Reply::Serve, requests: Vec::new() }));
        let shared = Arc::clone(&script);
        let repos = site.path("repos");
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                answer(stream, &repos, &shared);
            }
        });
        Self { url, script }
    }

    fn reply(&self, next: &[Reply], then: Reply) {
        let mut script = self.script.lock().unwrap();
        script.next = next.iter().copied().collect();
        script.then = then;
    }

    /// Returns the paths of the requests since the last call.
    fn take_requests(&self) -> Vec<String> {
        std::mem::take(&mut self.script.lock().unwrap().requests)
    }

    /// Returns a command of prebake that uses this host, and the site's own mirrors.
    fn command(&self, site: &Site, line: &str) -> Command {
        let mut command = site.command(line);
        command.env("PREBAKE_DOWNLOADS", site.path("downloads")).env("no_proxy", "127.0.0.1");
        command.env("GIT_CONFIG_GLOBAL", "/dev/null").env_remove("GIT_ASKPASS");
        command
    }

    fn run(&self, site: &Site, options: &str) -> Ran {
        Ran::of(&mut self.command(site, &format!("run p.yaml --set root={} {options}", self.url)))
    }
}

fn answer(mut stream: TcpStream, repos: &Path, script: &Mutex<Script>) {
    let mut reader = BufReader::new(&stream);
    let head: Vec<_> =
        (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let Some((method, target)) = head.first().and_then(|line| line.split_once(' ')) else { return };
    let target = target.split(' ').next().unwrap();
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let header = |name: &str| head.iter().find_map(|line| line.strip_prefix(name)).unwrap_or_default();
    let mut body = vec![0; header("Content-Length: ").parse().unwrap_or(0)];
    reader.read_exact(&mut body).unwrap();
    let reply = {
        let mut script = script.lock().unwrap();
        script.requests.push(path.to_owned());
        script.next.pop_front().unwrap_or(script.then)
    };
    let response = match reply {
        Reply::Drop => return,
        Reply::Status(status) => {
            format!("HTTP/1.0 {status} Fault\r\nWWW-Authenticate: Basic\r\n\r\n").into_bytes()
        }
        Reply::Serve | Reply::Cut => {
            let variables = [
                ("GIT_HTTP_EXPORT_ALL", "1"),
                ("GIT_PROTOCOL", header("Git-Protocol: ")),
                ("REQUEST_METHOD", method),
                ("PATH_INFO", path),
                ("QUERY_STRING", query),
                ("CONTENT_TYPE", header("Content-Type: ")),
                ("HTTP_CONTENT_ENCODING", header("Content-Encoding: ")),
            ];
            let mut command = Command::new("git");
            command.arg("http-backend").env("GIT_PROJECT_ROOT", repos).envs(variables);
            let mut backend =
                command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
            let _ = backend.stdin.take().unwrap().write_all(&body);
            let mut output = backend.wait_with_output().unwrap().stdout;
            if matches!(reply, Reply::Cut) {
                output.truncate(output.len() - 40);
            }
            let status = if output.starts_with(b"Status: 404") { 404 } else { 200 };
            [format!("HTTP/1.0 {status} Done\r\n").into_bytes(), output].concat()
        }
    };
    let _ = stream.write_all(&response);
}

fn row(id: &str, commit: &str) -> Value {
    json!({"id": id, "repo": "test/calc", "commit": commit})
}

fn commit_of(site: &Site, id: &str) -> String {
    site.exec(id, "git rev-parse HEAD").ok()
}

#[test]
fn rows_that_are_done_keep_their_commit_and_ask_no_server() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let old = repo.sh("git rev-parse HEAD");
    let host = GitHost::start(&site);
    let refused = json!({"id": "refused", "repo": "test/refused", "commit": "main", "refused": true});
    site.write_rows(&[row("done", "main"), refused, row("new", "main")]);
    host.run(&site, "--slice :2").exits(1);
    assert!(host.take_requests().iter().all(|path| path.starts_with("/test/calc/")));

    let new = repo.commit(&[("README", "text")]);
    host.reply(&[], Reply::Status(429));
    host.run(&site, "--slice :2").exits(1);
    assert_eq!(site.statuses(), json!({"built": ["done"], "unsupported": ["refused"]}));
    assert_eq!(host.take_requests(), [""; 0]);

    host.reply(&[], Reply::Serve);
    assert_has(&host.run(&site, "").exits(1).err, "`--rebuild fetch-repo` moves them");
    assert_eq!([commit_of(&site, "done"), commit_of(&site, "new")], [old, new.clone()]);
    host.run(&site, "--filter done --rebuild fetch-repo").ok();
    assert_eq!(commit_of(&site, "done"), new);
}

#[test]
fn lookups_and_fetches_are_tried_again_after_a_passing_fault() {
    use Reply::{Cut, Drop, Serve, Status};
    let site = Site::new();
    let commit = Repo::calc(&site).sh("git rev-parse HEAD");
    let host = GitHost::start(&site);
    site.write_rows(&[row("branch", "main"), row("id", &commit)]);
    // The third request of a fetch is the one for the objects.
    let cases: [(_, &[Reply]); 3] = [
        ("branch", &[Status(429), Drop]),
        ("id", &[Status(429), Status(502)]),
        ("id", &[Drop, Serve, Serve, Cut]),
    ];
    for (id, faults) in cases {
        site.sh("rm -rf downloads store output");
        host.reply(faults, Serve);
        host.run(&site, &format!("--filter {id}")).ok();
        assert_eq!(commit_of(&site, id), commit);
    }

    host.run(&site, "--filter id --set defer=true").ok();
    site.sh("rm -r downloads");
    host.reply(&[Status(503)], Serve);
    assert_eq!(Ran::of(&mut host.command(&site, "exec id -- git rev-parse HEAD")).ok(), commit);
}

#[test]
fn a_missing_repository_and_a_refused_login_get_one_request_and_no_prompt() {
    let site = Site::new();
    site.sh("mkdir repos; printf '#!/bin/sh\ntouch %s/prompted' \"$PWD\" > prompt; chmod +x prompt");
    let host = GitHost::start(&site);
    for reply in [Reply::Serve, Reply::Status(401), Reply::Status(403)] {
        for commit in ["main", &"1".repeat(40)] {
            site.write_rows(&[row("row", commit)]);
            host.reply(&[], reply);
            let mut command = host.command(&site, &format!("run p.yaml --set root={}", host.url));
            Ran::of(command.env("SSH_ASKPASS", site.path("prompt"))).exits(1);
            assert_eq!(host.take_requests().len(), 1);
        }
    }
    assert!(!site.path("prompted").exists());
}

#[test]
fn in_an_outage_a_branch_is_at_its_last_known_commit_and_only_one_lookup_is_retried() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    repo.sh("git branch topic");
    repo.commit(&[]);
    let host = GitHost::start(&site);
    site.write_rows(&[row("a", "main"), row("b", "topic")]);
    host.run(&site, "").ok();
    host.take_requests();

    site.sh("rm -r output store");
    host.reply(&[], Reply::Status(503));
    assert_has(&host.run(&site, "").exits(0).err, "the last known commit of `topic`");
    assert_eq!(host.take_requests().len(), 4 + 1);
    site.sh("rm -r output store");
    host.run(&site, "--offline").ok();
    assert_eq!(commit_of(&site, "b"), repo.sh("git rev-parse topic"));
}

#[test]
fn a_passing_fault_leaves_a_good_status_and_another_failure_replaces_it() {
    let site = Site::new();
    let commit = Repo::calc(&site).sh("git rev-parse HEAD");
    let host = GitHost::start(&site);
    site.write_rows(&[row("row", &commit)]);
    host.run(&site, "").ok();
    let files = || site.sh("sha256sum output/row/* output/*.*");
    let before = files();

    site.sh("rm -r downloads store");
    host.reply(&[], Reply::Status(429));
    assert_has(&host.run(&site, "").exits(1).out, "the output folder keeps the status `built`");
    assert_eq!(files(), before);
    assert_has(&site.prebake("status").out, "1 built");

    host.reply(&[], Reply::Serve);
    site.write("failing.yaml", "extends: p.yaml\nsteps: {shell: {needs: fetch-repo, with: {run: 'false'}}}");
    Ran::of(&mut host.command(&site, &format!("run failing.yaml --set root={}", host.url))).exits(1);
    assert_eq!(site.statuses(), json!({"setup_error": ["row"]}));
}

#[test]
fn other_branches_are_fetched_only_for_a_commit_that_needs_them() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    let tasks = ["one", "two"].map(|name| {
        repo.sh(&format!("git checkout -qb {name} main"));
        repo.commit(&[("bug", name)])
    });
    repo.sh("git checkout -q main");
    let host = GitHost::start(&site);
    site.write_rows(&[row("main", "main"), row("branch", "one"), row("short", &tasks[1][..10])]);
    for (id, mirrored_commits) in [("main", "1"), ("branch", "2"), ("short", "3")] {
        host.run(&site, &format!("--filter {id}")).ok();
        assert_eq!(site.sh("git --git-dir downloads/git/*/ rev-list --all --count"), mirrored_commits);
    }
    assert_eq!([commit_of(&site, "branch"), commit_of(&site, "short")], tasks);
}

/// Commits a submodule for each pair of a path and a URL, at the commit `pinned`. Returns the new commit.
fn add_submodules(repo: &Repo<'_>, pinned: &str, submodules: &[(&str, &str)]) -> String {
    for (path, url) in submodules {
        repo.sh(&format!(
            "printf '[submodule \"{path}\"]\npath = {path}\nurl = {url}\n' >> .gitmodules; git add .gitmodules
            git update-index --add --cacheinfo 160000,{pinned},{path}"
        ));
    }
    repo.sh("git commit -qm link; git rev-parse HEAD")
}

#[test]
fn a_submodule_that_is_gone_stays_an_empty_folder() {
    let site = Site::new();
    let pinned = Repo::new(&site, "test/helper").commit(&[("help.txt", "text")]);
    let host = GitHost::start(&site);
    // A socket that is connected does not listen, so its port refuses connections for as long as it is open.
    let closed = TcpStream::connect(host.url.trim_start_matches("http://")).unwrap();
    closed.shutdown(std::net::Shutdown::Write).unwrap();
    let dead_server = format!("http://{}/a/b", closed.local_addr().unwrap());
    let repo = Repo::calc(&site);
    let submodules = [
        ("deleted", "../deleted"),
        ("dead-server", dead_server.as_str()),
        ("rewritten", "../calc"),
        ("local", "/home/me/theme"),
        ("helper", "../helper"),
    ];
    site.write_rows(&[row("row", &add_submodules(&repo, &pinned, &submodules))]);
    host.run(&site, "").ok();
    let look =
        "git status --short; find deleted dead-server rewritten local -empty | wc -l; cat helper/help.txt";
    assert_eq!(site.exec("row", look).ok(), "4\ntext");
    assert_has(&site.log("row"), "the submodule deleted stays an empty folder");
}

#[test]
fn a_submodule_on_a_busy_server_fails_its_row_unless_it_is_skipped() {
    let site = Site::new();
    let host = GitHost::start(&site);
    let busy = GitHost::start(&site);
    busy.reply(&[], Reply::Status(429));
    let url = format!("{}/other/helper", busy.url);
    site.write_rows(&[row("row", &add_submodules(&Repo::calc(&site), &"1".repeat(40), &[("helper", &url)]))]);
    assert_has(&host.run(&site, "").exits(1).out, "the submodule helper: cannot fetch");
    host.run(&site, "--set skip=true").ok();
}
