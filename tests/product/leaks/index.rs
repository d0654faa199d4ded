//! A package index on the loopback address, whose files have upload times.

use std::process::Command;

use crate::support::{Site, server};

/// A build backend that hands over the wheel beside it.
pub const BACKEND: &str = "import glob, shutil\n\n\
    def build_wheel(folder, *_, **__):\n    [name] = glob.glob('*.whl')\n    shutil.copy(name, folder)\n    return name\n";
const BUILD_SYSTEM: &str = "[build-system]\nrequires = []\nbuild-backend = 'backend'\nbackend-path = ['.']\n";

pub struct Index<'a> {
    site: &'a Site,
    address: String,
}

impl<'a> Index<'a> {
    /// It refuses requests that lack this `Authorization`, unless that is empty.
    pub fn start(site: &'a Site, authorization: &'static str) -> Self {
        Self { site, address: server::serve_private(site.path("web"), authorization) }
    }

    /// A prebake command that has this as its only index.
    pub fn command(&self, line: &str) -> Command {
        let mut command = self.site.command(line);
        command.env("PIP_INDEX_URL", format!("http://{}/", self.address)).env("no_proxy", "127.0.0.1");
        command
    }

    /// Publishes a wheel of one module, whose `version` is the release's.
    pub fn module(&self, name: &str, version: &str, year: u32) {
        self.wheel(name, version, year, &[(&format!("{name}.py"), &format!("version = '{version}'\n"))]);
    }

    pub fn wheel(&self, name: &str, version: &str, year: u32, files: &[(&str, &str)]) {
        self.list(name, &self.build_wheel(name, version, files), year);
    }

    /// Publishes the same as [`Index::module`], as a source package.
    pub fn source(&self, name: &str, version: &str) {
        let wheel =
            self.build_wheel(name, version, &[(&format!("{name}.py"), &format!("version = '{version}'"))]);
        let folder = format!("{name}-{version}");
        self.site.write(&format!("sources/{folder}/backend.py"), BACKEND);
        self.site.write(&format!("sources/{folder}/pyproject.toml"), BUILD_SYSTEM);
        self.site.sh(&format!(
            "mv web/{name}/{wheel} sources/{folder}; tar -C sources -czf web/{name}/{folder}.tar.gz {folder}"
        ));
        self.list(name, &format!("{folder}.tar.gz"), 2020);
    }

    /// Takes the upload times off all files.
    pub fn forget_upload_times(&self) {
        self.site.sh("sed -i \"s/ data-upload-time='[^']*'//\" web/*/index.html");
    }

    fn build_wheel(&self, name: &str, version: &str, files: &[(&str, &str)]) -> String {
        let folder = format!("{name}-{version}");
        for (path, text) in files {
            self.site.write(&format!("wheels/{folder}/{path}"), text);
        }
        let wheel = format!("{folder}-py3-none-any.whl");
        self.site.sh(&format!(
            "mkdir -p web/{name} wheels/{folder}/{folder}.dist-info; cd wheels/{folder}/{folder}.dist-info
            printf 'Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n' > METADATA
            printf 'Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n' > WHEEL
            touch RECORD; cd ..; find . -type f -printf '%P,,\n' > {folder}.dist-info/RECORD
            git init -q; git add -A; git archive -o ../../web/{name}/{wheel} --format=zip $(git write-tree)"
        ));
        wheel
    }

    fn list(&self, name: &str, file: &str, year: u32) {
        let link = format!("<a href='{file}' data-upload-time='{year}-06-01T00:00:00Z'>{file}</a>");
        self.site.sh(&format!("echo \"{link}\" >> web/{name}/index.html"));
    }
}
