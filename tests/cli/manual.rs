//! Runs the `console` examples of the README and the guide, each document from top to bottom.

use std::fs;
use std::path::Path;

use crate::harness::Site;

/// Each command, with the words of the output that the document shows for it.
fn examples(document: &str) -> Vec<(&str, Vec<&str>)> {
    let mut examples: Vec<(_, Vec<_>)> = Vec::new();
    for block in document.split("```console\n").skip(1) {
        for line in block.split("```").next().unwrap().lines() {
            match line.strip_prefix("$ ") {
                Some(command) => examples.push((command, Vec::new())),
                None => examples.last_mut().unwrap().1.extend(line.split_whitespace()),
            }
        }
    }
    examples
}

fn tells_the_time(word: &str) -> bool {
    let is_clock = word.len() >= 8 && word.chars().all(|it| it.is_ascii_digit() || ":-".contains(it));
    is_clock || ["just", "now"].contains(&word)
}

/// The passphrase is on standard input. What a document shows must come in order, but may be an excerpt.
fn follow(document: &str, least: usize) {
    let (site, examples) = (Site::empty(), examples(document));
    assert!(examples.len() >= least);
    for (command, shown) in examples {
        let output = site.sh(&format!("{{ {command}\n}} < pass"));
        let mut printed = output.split_whitespace();
        for word in shown.into_iter().filter(|word| !tells_the_time(word)) {
            assert!(printed.any(|it| it == word), "`{command}` did not print {word:?}:\n{output}");
        }
    }
}

#[test]
fn the_readme_tour_works() {
    follow(include_str!("../../README.md"), 10);
}

#[test]
fn the_guide_works() {
    let pages =
        [include_str!("../../docs/guide.md"), include_str!("../../docs/disks.md"), include_str!("../../docs/keys.md")];
    follow(&pages.concat(), 50);
}

#[test]
fn every_link_between_the_documents_leads_somewhere() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let pages = root.join("docs").read_dir().unwrap().map(|entry| entry.unwrap().path()).filter(|path| path.is_file());
    let anchor = |heading: &str| {
        let kept = heading.chars().filter(|it| it.is_alphanumeric() || " -_".contains(*it));
        String::from_iter(kept).trim().to_lowercase().replace(' ', "-")
    };
    for page in pages.chain(["README.md", "CONTRIBUTING.md"].map(|name| root.join(name))) {
        let text = fs::read_to_string(&page).unwrap();
        for link in
            text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap()).filter(|link| !link.contains("://"))
        {
            let (file, wanted) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_heading = |text: String| text.lines().any(|line| line.starts_with('#') && anchor(line) == wanted);
            assert!(
                target.exists() && (wanted.is_empty() || has_heading(fs::read_to_string(&target).unwrap())),
                "{page:?}: {link}"
            );
        }
    }
}
