//! Third-party C, fetched from crates into the build folder. None of it is in the repository.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

const MANIFEST: &str = r#"
[package]
name = "third-party"
version = "0.0.0"
edition = "2021"

[lib]
path = "Cargo.toml"

[workspace]

[dependencies]
libz-sys = { version = "=1.1.22", default-features = false }
bzip2-sys = "=0.1.13"
libyaml-sys = "=0.1.0"
expat-sys = "=2.1.6"
miniz-sys = "=0.1.12"
littlefs2-sys = { version = "=0.4.0", default-features = false }
freertos-next = { version = "=0.12.0", default-features = false }
"#;

/// A path under the vendored crates, such as `libz-sys/src/zlib`.
pub fn vendored(path: &str) -> PathBuf {
    let folder = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join("third-party");
    let wanted = folder.join("vendor").join(path);
    if !wanted.exists() {
        fs::create_dir_all(&folder).unwrap();
        fs::write(folder.join("Cargo.toml"), MANIFEST).unwrap();
        let mut vendor = Command::new(env!("CARGO"));
        let output = vendor
            .args(["vendor", "--respect-source-config"])
            .current_dir(&folder)
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "cargo vendor failed: {}",
            String::from_utf8_lossy(&output.stderr)
        );
    }
    wanted
}
