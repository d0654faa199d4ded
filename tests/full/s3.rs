//! The shared cache on a real S3 server, SeaweedFS, and with the real AWS CLI. Both come from conda-forge.

use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};

use crate::support::{Ran, Site, assert_has, quick, server, sharing, wait_until};

const SECRET: &str = "a-secret-for-this-test";

struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// Installs a package of conda-forge once, and returns the folder of its programs.
fn install(site: &Site, package: &str, version: &str) -> PathBuf {
    let prefix = Path::new(env!("CARGO_TARGET_TMPDIR")).join(package);
    if !prefix.join("bin").exists() {
        let create = format!(
            "create --quiet --yes --override-channels --channel conda-forge {package}={version} --prefix"
        );
        Ran::of(site.program("micromamba").args(create.split(' ')).arg(&prefix)).ok();
    }
    prefix.join("bin")
}

#[test]
fn machines_share_a_bucket() {
    let site = quick::site();
    let weed = install(&site, "seaweedfs", "4.18").join("weed");
    let ports = [(); 8]
        .map(|()| TcpListener::bind("127.0.0.1:0").unwrap())
        .map(|held| held.local_addr().unwrap().port());
    let names = ["s3", "master", "volume", "filer"]
        .into_iter()
        .flat_map(|part| [format!("{part}.port"), format!("{part}.port.grpc")]);
    let url = format!("http://127.0.0.1:{}", ports[0]);
    // These variables win over any AWS settings of whoever runs the test.
    let variables = [
        ("AWS_ENDPOINT_URL_S3", &*url),
        ("AWS_ACCESS_KEY_ID", "tester"),
        ("AWS_SECRET_ACCESS_KEY", SECRET),
        ("AWS_SESSION_TOKEN", ""),
        ("AWS_NO_SIGN_REQUEST", ""),
        ("AWS_EC2_METADATA_DISABLED", "true"),
    ];
    let mut server = site.program(&weed);
    server::confine_aws(&mut server, &url, &site.path(""));
    server.args("server -s3 -dir=. -ip=127.0.0.1 -ip.bind=127.0.0.1 -s3.port.iceberg=0 -master.telemetry=false -master.volumeSizeLimitMB=64 -volume.max=32".split(' '));
    server.args(names.zip(ports).map(|(name, port)| format!("-{name}={port}"))).envs(variables);
    let _server = Server(server.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap());
    wait_until(|| TcpStream::connect(("127.0.0.1", ports[0])).is_ok());
    site.sh(&format!(
        "echo s3.bucket.create -name tasks | {} shell -master=127.0.0.1:{}.{}",
        weed.display(),
        ports[2],
        ports[3]
    ));

    sharing::builds_each_node_once(&site, "s3://tasks/one/two", &variables);
    assert_eq!(site.sh(&format!("grep -rl {SECRET} output 1 2 || true")), "");
    let mut wrong = site.command("run quick.yaml --shared-cache s3://tasks");
    assert_has(
        &Ran::of(wrong.envs(variables).env("AWS_SECRET_ACCESS_KEY", "wrong")).exits(2).err,
        "SignatureDoesNotMatch",
    );
}

/// The real AWS CLI gets a container's role from a loopback server. The same server refuses every request to S3, and
/// says whether the request had the role's key and token.
#[test]
fn the_aws_cli_supplies_the_credentials_of_a_role() {
    let site = quick::site();
    let programs = install(&site, "awscli", "2");
    let url = server::serve_with(|request| {
        if request.target == "/role" {
            let role = r#"{"AccessKeyId": "of-role", "SecretAccessKey": "s", "Token": "t",
                "Expiration": "2200-01-01T00:00:00Z"}"#;
            return server::response(200, &[], role);
        }
        let is_signed = ["X-Amz-Credential=of-role%2F", "X-Amz-Security-Token=t&"]
            .map(|part| request.target.contains(part));
        server::response(400, &[], format!("<Code>signed {is_signed:?}</Code>"))
    });
    let run = || {
        let mut command = site.command("run quick.yaml --shared-cache s3://tasks");
        server::confine_aws(&mut command, &url, &site.path(""));
        command.env("PATH", format!("{}:/usr/bin:/bin", programs.display())).env("no_proxy", "127.0.0.1");
        command
    };
    let with_role = Ran::of(run().env("AWS_CONTAINER_CREDENTIALS_FULL_URI", format!("{url}/role")));
    assert_has(&with_role.exits(2).err, "signed [true, true]");
    assert_has(
        &Ran::of(&mut run()).exits(2).err,
        "found no credentials for the AWS profile `default`: aws exited",
    );
}
