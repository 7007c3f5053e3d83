//! Headless Chromium, driven through its debugging pipe.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::{Value, json};

/// Chromium wants the pipe as descriptors 3 and 4.
const LAUNCH: &str =
    r#"exec timeout 300 "${CHROMIUM:-chromium}" "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1"#;
const FLAGS: &str = "--headless --remote-debugging-pipe --window-size=1400,1200 --disable-gpu \
    --disable-quic --no-first-run --disable-background-networking --disable-component-update \
    --disable-sync";

pub struct Browser {
    child: Child,
    replies: BufReader<ChildStdout>,
    session: Option<Value>,
    _profile: tempfile::TempDir,
}

impl Browser {
    /// Opens a file at a `fragment`, which is empty or starts with `#`.
    pub fn open(file: &Path, fragment: &str) -> Browser {
        let profile = tempfile::tempdir().unwrap();
        let is_root = profile.path().metadata().unwrap().uid() == 0;
        let mut child = Command::new("sh")
            .args(["-c", LAUNCH, "sh"])
            .args(FLAGS.split(' ').chain(is_root.then_some("--no-sandbox")))
            .arg(format!("--user-data-dir={}", profile.path().display()))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let replies = BufReader::new(child.stdout.take().unwrap());
        let mut browser = Browser { child, replies, session: None, _profile: profile };
        let target = browser.call("Target.createTarget", json!({ "url": "about:blank" }));
        let attach = json!({ "targetId": target["targetId"], "flatten": true });
        browser.session = Some(browser.call("Target.attachToTarget", attach)["sessionId"].take());
        browser.call("Runtime.enable", json!({}));
        browser.visit(file, fragment);
        browser
    }

    pub fn visit(&mut self, file: &Path, fragment: &str) {
        self.call(
            "Page.navigate",
            json!({ "url": format!("file://{}{fragment}", file.display()) }),
        );
        self.eval(
            "document.readyState == 'complete' || new Promise(r => addEventListener('load', r))",
        );
        self.settle();
    }

    /// Any error in the page's script fails the test.
    fn call(&mut self, method: &str, params: Value) -> Value {
        let mut request = json!({ "id": 1, "method": method, "params": params });
        if let Some(session) = &self.session {
            request["sessionId"] = session.clone();
        }
        let _ = self.child.stdin.as_ref().unwrap().write_all(format!("{request}\0").as_bytes());
        loop {
            let mut bytes = Vec::new();
            self.replies.read_until(0, &mut bytes).unwrap();
            assert_eq!(
                bytes.pop(),
                Some(0),
                "chromium is missing or has ended; CHROMIUM can name it"
            );
            let mut message: Value = serde_json::from_slice(&bytes).unwrap();
            assert_ne!(message["method"], "Runtime.exceptionThrown", "{message}");
            if message["id"] == 1 {
                let failed = message.get("error").or(message["result"].get("exceptionDetails"));
                assert!(failed.is_none(), "{request}: {message}");
                return message["result"].take();
            }
        }
    }

    pub fn eval(&mut self, expression: &str) -> Value {
        let params =
            json!({ "expression": expression, "returnByValue": true, "awaitPromise": true });
        self.call("Runtime.evaluate", params)["result"]["value"].take()
    }

    /// Waits until the page has dealt with what was done to it.
    fn settle(&mut self) {
        self.eval("new Promise(r => requestAnimationFrame(() => setTimeout(r)))");
    }

    /// A `property`, such as `dataset.line`, of each element that matches and can be seen.
    pub fn each(&mut self, selector: &str, property: &str) -> Vec<String> {
        let list = self.eval(&format!("{}.map(e => String(e.{property}))", visible(selector)));
        serde_json::from_value(list).unwrap()
    }

    pub fn texts(&mut self, selector: &str) -> Vec<String> {
        self.each(selector, "textContent")
    }

    /// With the mouse, on the first element that matches and has this text in it.
    pub fn click(&mut self, selector: &str, text: &str) {
        let centre = self.eval(&format!(
            "{{ const e = {}.find(e => e.textContent.includes({})); e.scrollIntoView({{ block: 'center' }});
                const box = e.getBoundingClientRect(); [box.x + box.width / 2, box.y + box.height / 2] }}",
            visible(selector),
            json!(text)
        ));
        for kind in ["mousePressed", "mouseReleased"] {
            let (x, y) = (&centre[0], &centre[1]);
            let event = json!({ "type": kind, "x": x, "y": y, "button": "left", "clickCount": 1 });
            self.call("Input.dispatchMouseEvent", event);
        }
        self.settle();
    }

    pub fn press(&mut self, key: &str) {
        self.call("Input.dispatchKeyEvent", json!({ "type": "keyDown", "key": key }));
        self.settle();
    }

    pub fn type_into(&mut self, selector: &str, text: &str) {
        self.click(selector, "");
        self.call("Input.insertText", json!({ "text": text }));
    }
}

fn visible(selector: &str) -> String {
    format!("[...document.querySelectorAll({})].filter(e => e.checkVisibility())", json!(selector))
}

impl Drop for Browser {
    /// Chromium ends when its pipe is closed.
    fn drop(&mut self) {
        drop(self.child.stdin.take());
        let _ = self.child.wait();
    }
}
