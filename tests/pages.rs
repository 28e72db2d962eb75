//! The links between the manual's pages work both in the repository and in rustdoc.

use std::path::{Path, PathBuf};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn read(path: impl AsRef<Path>) -> String {
    let path = root().join(path);
    std::fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

fn pages() -> Vec<PathBuf> {
    let files = std::fs::read_dir(root().join("docs")).unwrap().map(|file| file.unwrap().path());
    files.filter(|path| path.extension().is_some_and(|it| it == "md")).collect()
}

/// Each piece of `text` from `open` to the next `close`.
fn between<'a>(text: &'a str, open: &'a str, close: char) -> impl Iterator<Item = &'a str> {
    text.split(open).skip(1).filter_map(move |rest| Some(rest.split_once(close)?.0))
}

fn has_heading(text: &str, anchor: &str) -> bool {
    let slug = |heading: &str| {
        let heading = heading.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
        heading.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
    };
    anchor.is_empty() || text.lines().any(|line| line.starts_with('#') && slug(line) == anchor)
}

#[test]
fn every_link_to_a_file_has_its_target() {
    let mut checked = 0;
    for path in
        pages().into_iter().chain(["README.md", "CONTRIBUTING.md"].map(|it| root().join(it)))
    {
        let text = read(&path);
        for link in between(&text, "](", ')').chain(between(&text, "]: ", '\n')) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target =
                if file.is_empty() { path.clone() } else { path.with_file_name("").join(file) };
            assert!(has_heading(&read(target), anchor), "{link} in {}", path.display());
            checked += 1;
        }
    }
    assert!(checked > 50);
}

#[test]
fn every_page_is_a_module_and_every_link_is_defined_for_both_places() {
    let (modules, for_rustdoc) = (read("src/docs/mod.rs"), read("src/docs/links.md"));
    for path in pages() {
        let (name, text) = (path.file_name().unwrap().to_str().unwrap(), read(&path));
        assert!(modules.contains(&format!("\"{name}\"")), "{name} is not in src/docs/mod.rs");
        let inline = between(&text, "](", ')').find(|link| !link.starts_with('#'));
        assert_eq!(inline, None, "in {name}, an inline link cannot work in rustdoc");
        for label in between(&text, "][", ']') {
            let (page, anchor) = label.split_at(label.find('#').unwrap_or(label.len()));
            let module = page.replace('-', "_");
            assert!(text.contains(&format!("[{label}]: {page}.md{anchor}\n")), "{label} in {name}");
            assert!(
                for_rustdoc.contains(&format!("[{label}]: crate::docs::{module}{anchor}\n")),
                "{label}"
            );
        }
    }
}
