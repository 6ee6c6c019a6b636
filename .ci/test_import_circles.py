#!/usr/bin/env python3
"""Plants circles in a small crate, and sees that the check finds those and no others."""

import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

CRATE = {
    "lib.rs": "mod high; mod low; pub use high::{Top as Public, inner::*};",
    "high/mod.rs": "pub mod inner; mod other; use crate::low::Base; pub struct Top;",
    "high/inner.rs": "pub struct Deep;",
    "high/other.rs": "use super::inner::Deep; pub struct Other;",
    "low.rs": "pub struct Base;",
}


def check(file: str, addition: str, *options: str) -> tuple[int, str]:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "high").mkdir()
        for name, text in CRATE.items():
            Path(scratch, name).write_text(
                f"{text}\n{addition if name == file else ''}"
            )
        command = [
            sys.executable,
            str(Path(__file__).with_name("import_circles.py")),
            *options,
            f"{scratch}/lib.rs",
        ]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    return done.returncode, done.stdout + done.stderr


class ImportCircles(unittest.TestCase):
    def test_each_way_of_importing_closes_a_circle(self) -> None:
        for addition in [
            "use crate::high::Top;",
            "use super::{high::{self as up}};",
            "use crate::{low::Base as Own, Public};",
            "use crate::Deep;",
            "fn f<'a>(_: &'a u8) { let _ = ('\"', crate::Public::new(), '\"'); }",
            "#[cfg(test)] mod tests { fn f() {} } mod nested { use crate::high::*; }",
        ]:
            with self.subTest(addition):
                code, output = check("low.rs", addition)
                self.assertEqual(code, 1)
                self.assertIn("low -> high", output)

    def test_comments_strings_and_tests_do_not(self) -> None:
        for addition in [
            "/// See [`crate::Public`].",
            'const TEXT: &str = r#"" use crate::high::Top; "#;',
            "#[cfg(test)] mod tests { use crate::high::Top; }",
            "use elsewhere::high::Top;",
        ]:
            with self.subTest(addition):
                self.assertEqual(check("low.rs", addition), (0, ""))

    def test_the_files_of_a_directory_count_at_its_depth(self) -> None:
        self.assertEqual(check("high/inner.rs", "use super::other::Other;"), (0, ""))
        code, output = check(
            "high/inner.rs", "use super::other::Other;", "--depth", "2"
        )
        self.assertEqual(code, 1)
        self.assertIn("high::inner -> high::other", output)


if __name__ == "__main__":
    unittest.main()
