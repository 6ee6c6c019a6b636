//! Runs the `console` examples of the README and the guide, each document from top to bottom.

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
    follow(include_str!("../../docs/guide.md"), 50);
}
