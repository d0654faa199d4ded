//! A real Debian root from a real registry, as an ordinary user. Root is needed to make the root and to become that user.

use std::net::{TcpListener, TcpStream};
use std::os::unix::process::CommandExt;
use std::process::{Child, Stdio};

use serde_json::json;

use crate::support::repo::Repo;
use crate::support::{BINARY, Ran, Site, assert_has, wait_until};

const NOBODY: u32 = 65_534;

/// The user `ann` with the password `hunter2`, as `htpasswd -B` writes it and as `docker login` saves it.
const HTPASSWD: &str = "ann:$2b$04$HMiE3H./A/UP0RjNjsodD.Q6PsPiBpEWQUkxaCMnsj6asepkb5Uh.";
const SAVED_LOGIN: &str = "YW5uOmh1bnRlcjI=";

const SYSTEM_TESTS: &str = r#"
import locale, os, pwd, socket, subprocess, time

def test_redis(tmp_path):
    account = pwd.getpwnam("redis")
    os.chown(tmp_path, account.pw_uid, account.pw_gid)
    server = subprocess.Popen(["runuser", "-u", "redis", "--", "redis-server", "--dir", tmp_path])
    while subprocess.run(["redis-cli", "ping"], capture_output=True).stdout != b"PONG\n":
        assert server.poll() is None
        time.sleep(0.05)
    assert [name for _, name in socket.if_nameindex()] == ["lo"]

def test_locale():
    locale.setlocale(locale.LC_ALL, "en_US.UTF-8")
    assert locale.format_string("%d", 1000, grouping=True) == "1,000"
"#;

/// Debian's `docker-registry` on the loopback address, which asks for a login.
struct Registry {
    process: Child,
    address: String,
}

impl Registry {
    fn start(site: &Site) -> Self {
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
        site.write("htpasswd", HTPASSWD);
        let config = json!({
            "version": 0.1,
            "storage": {"filesystem": {"rootdirectory": site.path("registry")}},
            "http": {"addr": address},
            "auth": {"htpasswd": {"realm": "test", "path": site.path("htpasswd")}},
        });
        site.write("registry.json", config.to_string());
        let mut serve = site.program("docker-registry");
        let process = serve
            .args(["serve", "registry.json"])
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        wait_until(|| TcpStream::connect(&address).is_ok());
        Self { process, address }
    }
}

impl Drop for Registry {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[test]
fn an_ordinary_user_pulls_debian_installs_redis_and_tests_with_it_offline() {
    let site = Site::new();
    let registry = Registry::start(&site);
    let image = format!("{}/library/debian:12", registry.address);
    site.sh(&format!(
        "mmdebstrap --quiet --variant=apt bookworm debian.tar
        skopeo --insecure-policy copy --quiet --format v2s2 --dest-tls-verify=false --dest-creds ann:hunter2 \
            tarball:debian.tar docker://{image}"
    ));
    let repo = Repo::calc(&site);
    repo.commit(&[("tests/test_system.py", SYSTEM_TESTS)]);
    let listed = ["tests/test_system.py::test_redis", "tests/test_system.py::test_locale"];
    let install = "apt-get install -y hello && python -m pip install -e .";
    site.write_rows(&[
        repo.row("one", json!({"system_packages": ["redis-server"], "PASS_TO_PASS": listed})),
        repo.row(
            "two",
            json!({"system_packages": ["redis-server"], "PASS_TO_PASS": listed, "install": install}),
        ),
    ]);
    site.sh(&format!("cp {BINARY} prebake; chown -R {NOBODY}:{NOBODY} ."));
    let as_nobody = |line: &str| {
        let mut command = site.program(site.path("prebake"));
        for name in
            ["PREBAKE_DOWNLOADS", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_RUNTIME_DIR", "DOCKER_CONFIG"]
        {
            command.env_remove(name);
        }
        Ran::of(command.args(line.split(' ')).env("HOME", site.path("")).uid(NOBODY).gid(NOBODY))
    };
    let run = format!(
        "run custom --dataset rows.jsonl --set repo_root=repos --set pack=false --set rootfs={image}"
    );
    assert_has(&as_nobody(&run).exits(1).err, &format!("it needs `docker login {}`", registry.address));

    site.write(
        ".docker/config.json",
        json!({"auths": {&registry.address: {"auth": SAVED_LOGIN}}}).to_string(),
    );
    let ran = as_nobody(&run);
    assert!(!ran.err.contains("warning"), "{}", ran.err);
    assert_eq!(ran.err.matches("install-system/spec for one and 1 more: done").count(), 1, "{}", ran.err);
    assert_eq!(ran.ok(), "2 rows: 2 passed");

    drop(registry);
    assert_eq!(as_nobody(&format!("{run} --offline --rebuild evaluate")).ok(), "2 rows: 2 passed");
    assert_eq!(as_nobody("exec two -- hello").ok(), "Hello, world!");
    as_nobody("exec one -- hello").exits(127);
    as_nobody("exec one -- gcc").exits(127);
    assert_eq!(as_nobody("exec one --environment user=redis -- id -un").ok(), "redis");
    as_nobody("cache verify").ok();
}
