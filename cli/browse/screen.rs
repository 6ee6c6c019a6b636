//! Draws the browser.

use std::path::Path;

use cameleon_conduit::Escaped;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, BorderType, Clear, Padding, Paragraph, Wrap};

use super::action::Question;
use super::browser::{Browser, Pane, Prompt};
use super::history::spoken;
use super::preview::printable;
use super::timeline::Moment;
use super::tree::{Fate, Row};

const KEYS: [(&str, &str); 10] = [
    ("Tab", "pane"),
    ("[ ]", "time"),
    ("t", "go to"),
    ("/", "find"),
    ("d", "diff"),
    ("r", "restore"),
    ("c", "clone"),
    ("w", "wipe"),
    ("u", "update"),
    ("q", "quit"),
];
const QUESTION_COLUMNS: u16 = 76;

pub fn draw(frame: &mut Frame, browser: &Browser) {
    let footer = footer(browser);
    let footer_rows = wrapped_rows(&footer, frame.area().width);
    let [lists, lower, bottom] =
        Layout::vertical([Constraint::Fill(1), Constraint::Fill(1), Constraint::Length(footer_rows)])
            .areas(frame.area());
    let [left, right] = Layout::horizontal([Constraint::Fill(5), Constraint::Fill(4)]).areas(lists);
    let Browser { timeline, tree, history, focus, .. } = browser;

    let block = pane("Timeline", *focus == Pane::Timeline);
    draw_list(frame, left, block, &timeline.moments, timeline.cursor, |moment| moment_line(moment, &history.top));
    let block = pane(&format!("Files: {}", spoken(&timeline.chosen().point())), *focus == Pane::Files);
    draw_list(frame, right, block, &tree.rows, tree.cursor, |row| file_line(row, tree.is_unfolded(row)));

    let (title, lines) = match &browser.preview {
        Some(preview) => (preview.title.as_str(), &preview.lines[preview.scroll..]),
        None => ("Nothing is here at this point", &[][..]),
    };
    let visible: Vec<Line> = lines.iter().take(lower.height.into()).cloned().collect();
    frame.render_widget(Paragraph::new(visible).block(pane(title, *focus == Pane::Preview)), lower);
    frame.render_widget(Paragraph::new(footer).wrap(Wrap { trim: false }), bottom);

    if let Some(question) = &browser.question {
        draw_question(frame, question);
    }
    if !console::colors_enabled() {
        let area = frame.area();
        frame.buffer_mut().set_style(area, Color::Reset);
    }
}

fn pane(title: &str, has_focus: bool) -> Block<'static> {
    let (border, style) =
        if has_focus { (BorderType::Thick, Style::new().cyan()) } else { (BorderType::Rounded, Style::new().dim()) };
    let title = format!(" {title} ").bold().not_dim();
    Block::bordered().border_type(border).border_style(style).title(title).padding(Padding::horizontal(1))
}

/// Makes lines only for the items in sight, since a directory can hold a million.
fn draw_list<T>(
    frame: &mut Frame,
    area: Rect,
    block: Block,
    items: &[T],
    cursor: usize,
    line: impl Fn(&T) -> Line<'static>,
) {
    let inner = block.inner(area);
    frame.render_widget(block, area);
    let height = usize::from(inner.height);
    let first = cursor.saturating_sub(height / 2).min(items.len().saturating_sub(height));
    for ((index, item), row) in items.iter().enumerate().skip(first).zip(inner.rows()) {
        frame.render_widget(line(item), row);
        if index == cursor {
            frame.buffer_mut().set_style(row, Style::new().fg(Color::Reset).not_dim().reversed());
        }
    }
}

fn moment_line(moment: &Moment, top: &Path) -> Line<'static> {
    let when = |revision: u64, time: Timestamp| {
        format!(
            "{:>5}  {} ",
            format!("#{revision}"),
            time.to_zoned_datetime(TimeZone::system()).strftime("%b %d %H:%M")
        )
        .dim()
    };
    match moment {
        Moment::Now => " now".bold().into(),
        Moment::Sought(revision, words) => Line::from_iter([
            format!("{:>5}  ", format!("#{revision}")).dim(),
            Escaped(words.as_bytes()).to_string().cyan(),
        ]),
        Moment::Snapshot(snapshot) => {
            let name = format!("snapshot {}", Escaped(snapshot.name.as_bytes()));
            Line::from_iter([when(snapshot.rev, snapshot.time), name.magenta().bold()])
        }
        Moment::Saved(save) => {
            let whole = save.path.as_path();
            let path = whole.strip_prefix(top).ok().filter(|beneath| !beneath.as_os_str().is_empty()).unwrap_or(whole);
            let path = if path.as_os_str().is_empty() { Path::new("/") } else { path };
            let kind = format!("{:8} ", Escaped(save.kind.as_bytes()));
            let kind = if save.kind == "delete" { kind.red() } else { kind.green() };
            Line::from_iter([when(save.rev, save.time), kind, Escaped::path(path).to_string().into()])
        }
    }
}

fn file_line(row: &Row, is_unfolded: bool) -> Line<'static> {
    let name = Escaped::path(row.path.file_name().unwrap_or_default().as_ref());
    let (handle, name) = match (row.is_directory(), is_unfolded) {
        (true, true) => ("▾ ", format!("{name}/").blue().bold()),
        (true, false) => ("▸ ", format!("{name}/").blue().bold()),
        (false, _) => ("  ", name.to_string().into()),
    };
    let indent = Span::from("  ".repeat(row.depth) + handle);
    // The sign stays in sight when a long name pushes the words out.
    let mut line = match row.fate {
        Fate::Present => Line::from_iter([indent, name]),
        Fate::DeletedLater => Line::from_iter([indent, "✗ ".yellow(), name, "  deleted later".yellow()]),
        Fate::Deleted { .. } => Line::from_iter([indent, "✗ ".red(), name.red(), "  deleted".red()]),
    };
    line.extend(row.is_partial.then(|| "  not all kept".yellow()));
    line
}

fn footer(browser: &Browser) -> Line<'static> {
    if let Some((prompt, typed)) = &browser.typing {
        let label = match prompt {
            Prompt::Name => " Find a name, deleted or not: ",
            Prompt::Point => " Go to (10:30, yesterday, monday, 1h, a date): ",
        };
        return Line::from_iter([label.cyan(), Escaped(typed.as_bytes()).to_string().bold(), "▏".into()]);
    }
    match &browser.message {
        Some(Ok(said)) => printable(said.as_bytes()).green().into(),
        Some(Err(error)) => printable(error.to_string().as_bytes()).red().into(),
        None => {
            KEYS.iter().flat_map(|(key, does)| [format!(" {key}").cyan().bold(), format!(" {does} ").into()]).collect()
        }
    }
}

/// Enough rows for a line that is wrapped between words.
fn wrapped_rows(line: &Line, columns: u16) -> u16 {
    match line.width().div_ceil(columns.max(1).into()) {
        0 | 1 => 1,
        rows => u16::try_from(rows + 1).unwrap_or(u16::MAX),
    }
}

fn draw_question(frame: &mut Frame, question: &Question) {
    let mut lines: Vec<Line> = question.lines.iter().map(|line| line.as_str().into()).collect();
    if let Some(typed) = &question.typed {
        lines.push(Line::from_iter(["> ".cyan(), Escaped(typed.as_bytes()).to_string().bold(), "▏".into()]));
    }
    let columns = QUESTION_COLUMNS.min(frame.area().width);
    let rows = lines.iter().map(|line| wrapped_rows(line, columns.saturating_sub(4))).fold(2, u16::saturating_add);
    let area = frame.area().centered(Constraint::Length(columns), Constraint::Length(rows));
    let block = pane(question.title, true).title_bottom(format!(" {} ", question.keys));
    frame.render_widget(Clear, area);
    frame.render_widget(Paragraph::new(lines).wrap(Wrap { trim: false }).block(block), area);
}
