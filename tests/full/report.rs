//! `report`, in a real Chromium that chromedriver steers.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

use crate::support::repo::Repo;
use crate::support::{Site, assert_has, wait_until};

const MARKUP: &str = "</script><img src=x onerror=\"document.title='owned'\"><!--";

struct Browser {
    driver: Child,
    port: u16,
    session: String,
}

impl Browser {
    fn open(site: &Site, page: &str) -> Self {
        let mut driver = Command::new("chromedriver")
            .arg("--port=0")
            .stdout(Stdio::piped())
            .spawn()
            .expect("chromedriver");
        let mut lines = BufReader::new(driver.stdout.take().unwrap()).lines().map(Result::unwrap);
        let port = lines
            .find_map(|line| line.split_once("successfully on port ")?.1.trim_end_matches('.').parse().ok());
        std::thread::spawn(move || lines.count());
        let mut browser = Self { driver, port: port.unwrap(), session: "/session".into() };
        let quiet = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync";
        let mut flags: Vec<_> = quiet.split(' ').map(|flag| format!("--{flag}")).collect();
        flags.push(format!("--user-data-dir={}", site.path("profile").display()));
        flags.extend(rustix::process::geteuid().is_root().then(|| "--no-sandbox".into()));
        let session = browser.call(
            "POST",
            "",
            json!({"capabilities": {"alwaysMatch": {"goog:chromeOptions": {"args": flags}}}}),
        );
        browser.session += &format!("/{}", session["sessionId"].as_str().unwrap());
        browser.call("POST", "/url", json!({"url": format!("file://{}", site.path(page).display())}));
        browser
    }

    fn call(&self, method: &str, path: &str, body: Value) -> Value {
        let (mut stream, body) = (TcpStream::connect(("127.0.0.1", self.port)).unwrap(), body.to_string());
        write!(
            stream,
            "{method} {}{path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {}\r\n\r\n{body}",
            self.session,
            body.len()
        )
        .unwrap();
        let mut reader = BufReader::new(stream);
        let head: Vec<_> =
            reader.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
        let length = head
            .iter()
            .find_map(|line| line.to_lowercase().strip_prefix("content-length:")?.trim().parse().ok());
        let mut answer: Value = serde_json::from_reader(reader.take(length.unwrap())).unwrap();
        assert!(head[0].contains("200") || method == "DELETE", "{answer}");
        answer["value"].take()
    }

    fn act(&self, selector: &str, action: &str, body: Value) {
        let element = self.call("POST", "/element", json!({"using": "css selector", "value": selector}));
        let id = element.as_object().unwrap().values().next().unwrap().as_str().unwrap();
        self.call("POST", &format!("/element/{id}/{action}"), body);
    }

    fn texts(&self, selector: &str) -> Vec<String> {
        let script =
            "return [...document.querySelectorAll(arguments[0])].map((element) => element.textContent)";
        serde_json::from_value(self.call(
            "POST",
            "/execute/sync",
            json!({"script": script, "args": [selector]}),
        ))
        .unwrap()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        self.call("DELETE", "", json!({}));
        let _ = self.driver.kill().and_then(|()| self.driver.wait());
    }
}

#[test]
fn the_page_shows_a_run_and_its_logs_stay_text() {
    let site = Site::new();
    let repo = Repo::calc(&site);
    repo.commit(&[("markup", MARKUP)]);
    let odd = json!({"test_cmd": "cat markup; echo; pytest -rA", "PASS_TO_PASS": [format!("tests/test_calc.py::{MARKUP}")]});
    site.write_rows(&[
        repo.row("sound", json!({})),
        repo.row("<b>odd", odd),
        repo.row("bare", json!({"pip_packages": []})),
    ]);
    site.run_rows("custom", "--set pack=false").exits(1);
    // Copies of one row stand in for a large run.
    let file = site.read("output/sound/.prebake.json");
    for at in 0..250 {
        site.write(
            &format!("output/copy-{at}/.prebake.json"),
            file.replace("\"id\": \"sound\"", &format!("\"id\": \"copy-{at}\"")),
        );
    }
    site.prebake("report --to page.html").ok();
    site.sh("rm -r output store");

    let browser = Browser::open(&site, "page.html");
    assert_eq!(browser.texts("#statuses button"), ["251 passed", "2 failed"]);
    assert_eq!(browser.texts("#groups td"), ["test/calc", "251", "2", ""]);
    assert_eq!(browser.texts("#causes button"), ["1 missing test", "1 missing module"]);
    assert_has(&browser.texts("#timeline .key").join(" "), "install-deps/project");
    assert_has(&browser.texts("#disk")[0], "interpreter");
    browser.act("#next", "click", json!({}));
    assert_eq!(
        (browser.texts("#found"), browser.texts("#rows tbody tr").len()),
        (vec!["101–200 of 253".into()], 100)
    );

    browser.act("#causes button", "click", json!({}));
    assert_eq!(browser.texts("#rows button"), ["<b>odd"]);
    browser.act("#rows button", "click", json!({}));
    wait_until(|| !browser.texts(".log").is_empty());
    assert_has(&browser.texts(".log")[0], &format!("\n{MARKUP}\n"));
    assert_eq!(browser.texts(".details summary"), ["1 of FAIL_TO_PASS passed", "1 of PASS_TO_PASS missing"]);
    assert_eq!((browser.texts("img, b"), browser.texts("title")), (vec![], vec!["output: 253 rows".into()]));

    browser.act("#filter button", "click", json!({}));
    browser.act("#search", "value", json!({"text": "PASSED copy-249"}));
    assert_eq!(browser.texts("#rows button"), ["copy-249"]);
    browser.act("#rows button", "click", json!({}));
    wait_until(|| !browser.texts(".log").is_empty());
    assert_has(&browser.texts(".log")[0], "PASSED tests/test_calc.py::test_sum");
}
