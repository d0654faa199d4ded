//! A headless Chromium for the tests of the HTML report. It is controlled through chromedriver's WebDriver protocol.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::support::Site;

/// WebDriver's codes for these keys.
pub const TAB: char = '\u{e004}';
pub const ENTER: char = '\u{e007}';

const WINDOW_HEIGHT_PX: u32 = 720;

/// Most of these flags keep Chromium from contacting its maker's servers.
const CHROMIUM_FLAGS: [&str; 7] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
];

/// A browser that shows one HTML file. Dropping it ends Chromium and chromedriver.
pub struct Browser {
    chromedriver: Child,
    port: u16,
    /// The start of the path of each request, which names the WebDriver session.
    session_path: String,
    /// The temporary folder that holds the page and Chromium's profile.
    site: Site,
}

impl Browser {
    /// Shows `html` in a window that is 1280 px wide.
    pub fn open(html: &str) -> Self {
        let site = Site::new();
        site.write("report.html", html);
        let mut flags = Vec::from(CHROMIUM_FLAGS.map(String::from));
        flags.push(format!("--user-data-dir={}", site.path("profile").display()));
        // Chromium refuses to start its sandbox as root.
        if rustix::process::geteuid().is_root() {
            flags.push("--no-sandbox".into());
        }

        let (chromedriver, port) = start_chromedriver();
        let mut browser = Self { chromedriver, port, session_path: "/session".into(), site };
        let options = json!({"goog:chromeOptions": {"args": flags}});
        let session = browser.post("", json!({"capabilities": {"alwaysMatch": options}}));
        browser.session_path = format!("/session/{}", session["sessionId"].as_str().unwrap());
        browser.set_width(1280);
        browser.go_to("");
        browser
    }

    /// Emulates the size, because a real window cannot be as narrow as a phone.
    pub fn set_width(&self, width_px: u32) {
        let size =
            json!({"width": width_px, "height": WINDOW_HEIGHT_PX, "deviceScaleFactor": 1, "mobile": false});
        self.post("/goog/cdp/execute", json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": size}));
    }

    /// Goes to the page's address with this fragment, which is empty or starts with `#`.
    pub fn go_to(&self, fragment: &str) {
        self.post(
            "/url",
            json!({"url": format!("file://{}{fragment}", self.site.path("report.html").display())}),
        );
    }

    /// Opens the current address in a new window, and switches to that window.
    pub fn reopen_in_new_window(&self) {
        let fragment: String = self.evaluate("location.hash");
        let window = self.post("/window/new", json!({"type": "window"}));
        self.post("/window", json!({"handle": window["handle"]}));
        self.set_width(1280);
        self.go_to(&fragment);
    }

    pub fn reload(&self) {
        self.post("/refresh", json!({}));
    }

    pub fn back(&self) {
        self.post("/back", json!({}));
    }

    pub fn forward(&self) {
        self.post("/forward", json!({}));
    }

    /// Clicks the first element that matches the CSS selector and contains the text.
    #[track_caller]
    pub fn click(&self, selector: &str, text: &str) {
        let matches = format!("[...document.querySelectorAll({})]", json!(selector));
        let element: Value =
            self.evaluate(&format!("{matches}.find((node) => node.textContent.includes({}))", json!(text)));
        let reference = element.as_object().unwrap_or_else(|| panic!("no {selector} contains {text:?}"));
        let element_id = reference.values().next().unwrap().as_str().unwrap();
        self.post(&format!("/element/{element_id}/click"), json!({}));
    }

    /// Presses and releases each key in turn.
    pub fn press(&self, keys: impl IntoIterator<Item = char>) {
        let mut actions = Vec::new();
        for key in keys {
            actions.push(json!({"type": "keyDown", "value": key}));
            actions.push(json!({"type": "keyUp", "value": key}));
        }
        self.post("/actions", json!({"actions": [{"type": "key", "id": "keyboard", "actions": actions}]}));
    }

    /// Returns the value of a JavaScript expression.
    pub fn evaluate<T: DeserializeOwned>(&self, expression: &str) -> T {
        let value = self.post("/execute/sync", json!({"script": format!("return {expression}"), "args": []}));
        serde_json::from_value(value).unwrap()
    }

    /// Returns the text of each element that matches the CSS selector.
    pub fn texts(&self, selector: &str) -> Vec<String> {
        self.evaluate(&format!(
            "[...document.querySelectorAll({})].map((node) => node.textContent)",
            json!(selector)
        ))
    }

    /// Returns whether an element matches the CSS selector, and lies wholly between the window's top and bottom.
    pub fn is_in_sight(&self, selector: &str) -> bool {
        let bounds = format!("document.querySelector({})?.getBoundingClientRect()", json!(selector));
        self.evaluate(&format!("{bounds}?.top > -1 && {bounds}.bottom < innerHeight + 1"))
    }

    fn post(&self, path: &str, body: Value) -> Value {
        let value = self.request("POST", path, body);
        assert!(value.get("error").is_none(), "{path}: {}", value["message"]);
        value
    }

    /// Sends one HTTP request to chromedriver, and returns the `value` of its response.
    fn request(&self, method: &str, path: &str, body: Value) -> Value {
        let body = body.to_string();
        let mut stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        let request_line = format!("{method} {}{path} HTTP/1.1", self.session_path);
        let request =
            format!("{request_line}\r\nHost: localhost\r\nContent-Length: {}\r\n\r\n{body}", body.len());
        stream.write_all(request.as_bytes()).unwrap();

        // chromedriver keeps the connection open, so only the length tells where the response ends.
        let mut reader = BufReader::new(stream);
        let mut content_length = 0;
        for header in reader.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()) {
            if let Some(length) = header.to_lowercase().strip_prefix("content-length:") {
                content_length = length.trim().parse().unwrap();
            }
        }
        let mut response: Value = serde_json::from_reader(reader.take(content_length)).unwrap();
        response["value"].take()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        self.request("DELETE", "", json!({}));
        let _ = self.chromedriver.kill();
        let _ = self.chromedriver.wait();
    }
}

/// Returns the process, and the free port that it chose.
fn start_chromedriver() -> (Child, u16) {
    let mut process =
        Command::new("chromedriver").arg("--port=0").stdout(Stdio::piped()).spawn().expect("chromedriver");
    let mut lines = BufReader::new(process.stdout.take().unwrap()).lines().map(Result::unwrap);
    let announcement = lines.find(|line| line.contains("started successfully on port")).unwrap();
    let port = announcement.trim_end_matches('.').rsplit(' ').next().unwrap().parse().unwrap();
    // The rest of the output is discarded, so that a full pipe never blocks chromedriver.
    std::thread::spawn(move || lines.count());
    (process, port)
}
