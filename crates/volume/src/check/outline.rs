//! The volume's structures as lines of JSON, for a bug report.
//!
//! A [`Line`] takes only numbers and the program's own words, so no name, content or key can get into one.

use std::fmt::Write;

use crate::catalog::keys::{Aspect, KeyParts, Table};
use crate::catalog::{ContentRange, Fact, Inode, Reader, RevisionRecord, Share, Source, Summary};
use crate::commit::Committer;
use crate::ids::At;
use crate::space::{Place, runs_of};
use crate::state::{State, TreeName, scan};
use crate::store::{BlobRef, Soundness};
use crate::{Error, Result};

/// Takes each line. Returning `false` cancels.
pub type Sink<'a> = &'a mut dyn FnMut(&str) -> bool;

struct Line(String);

impl Line {
    fn of(record: &'static str) -> Self {
        Self(format!(r#"{{"record":"{record}""#))
    }

    fn number(mut self, name: &'static str, value: u64) -> Self {
        let _ = write!(self.0, r#","{name}":{value}"#);
        self
    }

    fn flag(mut self, name: &'static str, value: bool) -> Self {
        let _ = write!(self.0, r#","{name}":{value}"#);
        self
    }

    fn word(mut self, name: &'static str, value: &'static str) -> Self {
        let _ = write!(self.0, r#","{name}":"{value}""#);
        self
    }

    /// Each run as its device, offset and length.
    fn places(mut self, name: &'static str, places: &[Place]) -> Self {
        let runs = runs_of(places).map(|run| [run.start.device().0.into(), run.start.offset(), run.len]);
        let _ = write!(self.0, r#","{name}":{:?}"#, Vec::from_iter(runs));
        self
    }

    fn soundness(self, soundness: &Soundness) -> Self {
        self.flag("readable", soundness.is_readable).places("bad", &soundness.bad)
    }

    fn send(mut self, sink: Sink) -> Result<()> {
        self.0.push('}');
        if sink(&self.0) { Ok(()) } else { Err(Error::Cancelled) }
    }
}

pub fn outline(state: &State, committer: &Committer, sink: Sink) -> Result<()> {
    summary(&state.summary()).flag("lost_commits", committer.has_lost_commits).send(sink)?;
    let blob = |record, blob: &BlobRef| {
        Line::of(record).number("id", blob.id).places("runs", &blob.places).soundness(&state.store.verify_blob(blob))
    };
    let (journal, manifest) = committer.with_writer(|writer| (writer.journal.places.clone(), writer.manifest.clone()));
    Line::of("journal").places("runs", &journal).send(sink)?;
    manifest.iter().try_for_each(|part| blob("manifest", part).send(sink))?;
    state.used_list.blobs().iter().try_for_each(|section| blob("section", section).send(sink))?;
    scan::pages(state, |page| {
        let record = if matches!(page.tree, TreeName::Catalog) { "catalog page" } else { "extent page" };
        blob(record, &page.entry.blob).send(sink)
    })?;
    scan::extents(state, |extent| {
        let line = Line::of("extent").number("id", extent.id.0).number("bytes", extent.spans.held_bytes().into());
        line.places("runs", &extent.places).soundness(&state.store.frames(&extent).verify()).send(sink)
    })?;
    state.read(At::Now, |reader| catalog(reader, sink))
}

fn summary(summary: &Summary) -> Line {
    let line = Line::of("volume")
        .number("revision", summary.revision.0)
        .number("horizon", summary.horizon.0)
        .number("next_inode", summary.next_inode.0)
        .number("next_extent", summary.next_extent.0)
        .number("copies", summary.settings.data_copies().into())
        .number("grain_bytes", summary.settings.grain_bytes.into())
        .flag("staged", summary.staged.is_some())
        .flag("wiping", summary.is_wiping);
    summary.totals.named().fold(line, |line, (name, total)| line.number(name, total))
}

/// Goes on past each page that cannot be read.
fn catalog(reader: Reader, sink: Sink) -> Result<()> {
    let (tree, mut from) = (&reader.catalog.tree, Vec::new());
    loop {
        let mut last = None;
        let outcome = tree.seek(reader.store, &from).and_then(|mut cursor| {
            while let Some((key, value)) = cursor.next(&[])? {
                let line = record(key, value).unwrap_or_else(|_| Line::of("malformed"));
                line.number("stored_bytes", (key.len() + value.len()) as u64).send(sink)?;
                last = Some(key.to_vec());
            }
            Ok(())
        });
        if matches!(outcome, Ok(()) | Err(Error::Cancelled)) {
            return outcome;
        }
        from = match last {
            Some(last) => [&last[..], &[0]].concat().max(from),
            None => {
                Line::of("gap").send(sink)?;
                from
            }
        };
        match tree.next_page_start(reader.store, &from).filter(|next| *next > from) {
            Some(next) => from = next,
            None => return Ok(()),
        }
    }
}

fn record(key: &[u8], value: &[u8]) -> Result<Line> {
    let (code, mut parts) = (key.first().copied().unwrap_or_default(), KeyParts::after(&[0], key));
    Ok(match Table::from_code(code).ok_or(Error::Malformed("key"))? {
        Table::Live | Table::Past => fact(&Fact::decode(key, value)?)?,
        Table::Revisions => {
            let record = RevisionRecord::decode(value)?;
            let line = Line::of("revision").number("number", parts.number()?);
            line.word("change", record.kind.name()).number("inode", record.inode.0)
        }
        Table::Shares => {
            let share = Share::decode(value)?;
            let line = Line::of("share").number("extent", parts.number()?).number("facts", share.facts);
            line.number("live_bytes", share.live_bytes).number("pinned_bytes", share.pinned_bytes)
        }
        Table::Orphans => Line::of("orphan").number("inode", parts.number()?),
        _ => Line::of("other").number("table", code.into()),
    })
}

fn fact(fact: &Fact) -> Result<Line> {
    let (id, aspect) = fact.subject()?;
    let line = match aspect {
        Aspect::Attributes => {
            let inode = Inode::decode(id, fact.born, &fact.body)?;
            let line = Line::of("inode").number("kind", inode.kind as u64).number("size", inode.size);
            line.number("data_bytes", inode.data_bytes).number("names", inode.names.into())
        }
        Aspect::Range => {
            let range = ContentRange::decode(&fact.key, &fact.body)?;
            let line = Line::of("range").number("offset", range.offset).number("bytes", range.len());
            match range.source {
                Source::Extent { id, start, .. } => line.number("extent", id.0).number("start", start.into()),
                Source::Inline(_) => line,
            }
        }
        Aspect::Entry | Aspect::Link => {
            let (directory, _, child) = fact.naming()?.ok_or(Error::Malformed("key"))?;
            let line = Line::of(if aspect == Aspect::Entry { "entry" } else { "link" });
            line.number("directory", directory.0).number("child", child.0)
        }
        Aspect::Xattr => Line::of("xattr"),
    };
    let line = line.number("inode", id.0).number("born", fact.born.0);
    Ok(fact.died.into_iter().fold(line, |line, died| line.number("died", died.0).flag("pinned", fact.is_pinned)))
}
