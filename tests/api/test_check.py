#!/usr/bin/env python3
"""Shows on small crates that the check refuses each kind of break, and nothing else."""

import subprocess
import tempfile
import unittest
from pathlib import Path

from check import HERE, api_of, faults

RELEASED = """
    mod inner { #[derive(Clone)] pub struct Handle { id: u8 } }
    pub use inner::Handle;
    impl Handle { pub const fn new(id: u8) -> Self { Handle { id } } }
    pub struct Pair { pub left: u8, pub right: u8 }
    #[non_exhaustive] pub struct Report { pub count: u64 }
    pub enum Tier { Fast, Slow }
    #[non_exhaustive] pub enum Error { Full, Io { code: i32 } }
    pub trait Device: Send { fn read(&self); fn trim(&self) {} }
    pub fn open(name: impl AsRef<str>) -> Option<Handle> { None }
    #[doc(hidden)] pub fn secret() {}
"""

BREAKS = [
    ("pub fn open", "fn open"),
    ("pub fn open", "#[doc(hidden)] pub fn open"),
    ("pub fn open", "pub unsafe fn open"),
    ("impl AsRef<str>", "impl AsRef<str> + Send"),
    ("Option<Handle>", "Option<Pair>"),
    ("pub const fn", "pub fn"),
    ("pub use inner::Handle", "use inner::Handle"),
    ("#[derive(Clone)]", ""),
    ("Handle { id: u8 }", "Handle { id: *const u8 }"),
    ("pub right: u8", "pub right: u8, pub middle: u8"),
    ("pub right: u8", "pub right: u8, middle: u8"),
    ("count: u64", "count: u32"),
    ("Fast, Slow", "Fast, Slow, Tape"),
    ("pub enum Tier", "#[non_exhaustive] pub enum Tier"),
    ("Full,", ""),
    ("Full,", "Full(u8),"),
    ("code: i32", "code: i32, path: String"),
    ("fn trim(&self) {}", "fn trim(&self);"),
    ("fn read(&self);", "fn read(&self); fn write(&self);"),
    ("fn read(&self);", "fn read(&self); fn each<T>(&self) {}"),
    ("Device: Send", "Device: Send + Sync"),
    ("pub trait", "pub struct New { pub field: u8 } pub trait"),
    ("pub trait", "pub enum New { One } pub trait"),
]

COMPATIBLE = [
    ("inner", "moved"),
    ("name: impl", "path: impl"),
    ("-> Self", "-> Handle"),
    ("Handle { id: u8 }", "Handle { id: u8, more: u64 }"),
    ("pub count: u64", "pub count: u64, pub more: u64"),
    ("Full,", "Full, Busy,"),
    ("fn read(&self);", "fn read(&self); fn flush(&self) {}"),
    ("pub fn secret()", "pub fn secret(_: u8)"),
    ("pub trait", "pub struct New(u8); #[non_exhaustive] pub enum More {} pub trait"),
]


def api(source: str) -> set[str]:
    with tempfile.TemporaryDirectory() as scratch:
        options = ["--edition=2024", "--crate-name=sample", "--cap-lints=allow"]
        command = [str(HERE / "rustdoc-json"), *options, "--out-dir", scratch, "-"]
        subprocess.run(command, input=source.encode(), check=True)
        return api_of(Path(scratch) / "sample.json")


class Check(unittest.TestCase):
    def test_only_breaks_are_refused(self) -> None:
        released = api(RELEASED)
        for old, new in BREAKS + COMPATIBLE:
            with self.subTest(old=old, new=new):
                self.assertIn(old, RELEASED)
                found = faults(released, api(RELEASED.replace(old, new)))
                self.assertEqual(bool(found), (old, new) in BREAKS, found)


if __name__ == "__main__":
    unittest.main()
