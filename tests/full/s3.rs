//! The shared cache on a real S3 server, SeaweedFS from conda-forge.

use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Stdio};

use crate::support::{Ran, assert_has, quick, sharing, wait_until};

const SECRET: &str = "a-secret-for-this-test";

struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
fn machines_share_a_bucket() {
    let (site, prefix) = (quick::site(), Path::new(env!("CARGO_TARGET_TMPDIR")).join("seaweedfs"));
    let weed = prefix.join("bin/weed");
    if !weed.exists() {
        let create = "create --quiet --yes --override-channels --channel conda-forge seaweedfs=4.18 --prefix";
        Ran::of(site.program("micromamba").args(create.split(' ')).arg(&prefix)).ok();
    }
    let ports = [(); 8]
        .map(|()| TcpListener::bind("127.0.0.1:0").unwrap())
        .map(|held| held.local_addr().unwrap().port());
    let names = ["s3", "master", "volume", "filer"]
        .into_iter()
        .flat_map(|part| [format!("{part}.port"), format!("{part}.port.grpc")]);
    let url = format!("http://127.0.0.1:{}", ports[0]);
    let variables =
        [("AWS_ENDPOINT_URL", &*url), ("AWS_ACCESS_KEY_ID", "tester"), ("AWS_SECRET_ACCESS_KEY", SECRET)];
    let mut server = site.program(&weed);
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
