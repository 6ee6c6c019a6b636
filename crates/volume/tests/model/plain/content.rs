//! A sparse file. Its copies share the pages that they have in common.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

const PAGE_BYTES: u64 = 4096;

type Page = [u8; PAGE_BYTES as usize];

#[derive(Clone, Default, PartialEq)]
pub struct Content {
    size: u64,
    /// By offset. None is all zeros, so equal contents have equal pages.
    pages: BTreeMap<u64, Rc<Page>>,
}

/// The part of `bounds` in the page at `start`: within the page, and counted from the start of `bounds`.
fn overlap(start: u64, bounds: &Range<u64>) -> (Range<usize>, Range<usize>) {
    let (from, to) = (bounds.start.max(start), bounds.end.min(start + PAGE_BYTES));
    let after = |base: u64| (from - base) as usize..(to - base) as usize;
    (after(start), after(bounds.start))
}

fn page_starts(bounds: &Range<u64>) -> Range<u64> {
    bounds.start - bounds.start % PAGE_BYTES..bounds.end
}

impl Content {
    pub fn of(bytes: &[u8]) -> Self {
        let mut content = Self::default();
        content.write(0, bytes);
        content
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    /// The address and size of each page.
    pub fn footprint(&self) -> impl Iterator<Item = (usize, u64)> {
        self.pages.values().map(|page| (Rc::as_ptr(page).addr(), PAGE_BYTES))
    }

    pub fn read(&self, offset: u64, len: u64) -> Vec<u8> {
        let bounds = offset..(offset + len).min(self.size).max(offset);
        let mut bytes = vec![0; (bounds.end - offset) as usize];
        for (start, page) in self.pages.range(page_starts(&bounds)) {
            let (in_page, in_bytes) = overlap(*start, &bounds);
            bytes[in_bytes].copy_from_slice(&page[in_page]);
        }
        bytes
    }

    pub fn is_zero(&self, bounds: Range<u64>) -> bool {
        self.pages
            .range(page_starts(&bounds))
            .all(|(start, page)| page[overlap(*start, &bounds).0].iter().all(|byte| *byte == 0))
    }

    fn edit_page(&mut self, start: u64, edit: impl FnOnce(&mut Page)) {
        let mut page = self.pages.remove(&start).map_or([0; _], |page| *page);
        edit(&mut page);
        if page != [0; _] {
            self.pages.insert(start, Rc::new(page));
        }
    }

    pub fn write(&mut self, offset: u64, bytes: &[u8]) {
        let bounds = offset..offset + bytes.len() as u64;
        for start in page_starts(&bounds).step_by(PAGE_BYTES as usize) {
            let (in_page, in_bytes) = overlap(start, &bounds);
            self.edit_page(start, |page| page[in_page].copy_from_slice(&bytes[in_bytes]));
        }
        self.size = self.size.max(bounds.end);
    }

    pub fn zero(&mut self, bounds: Range<u64>) {
        for start in Vec::from_iter(self.pages.range(page_starts(&bounds)).map(|(start, _)| *start)) {
            self.edit_page(start, |page| page[overlap(start, &bounds).0].fill(0));
        }
    }

    pub fn resize(&mut self, size: u64) {
        self.zero(size..u64::MAX);
        self.size = size;
    }
}
