//! Horizontal bar charts as SVG, on white so that they read in dark themes too.

use std::fmt::{self, Write};

const WIDTH: f64 = 760.0;
const LEFT: f64 = 260.0;
const SPAN: f64 = 420.0;
const BAR: f64 = 18.0;
const GAP: f64 = 10.0;
/// Told apart with any colour vision.
const COLOURS: [&str; 2] = ["#0072b2", "#e69f00"];

/// All texts are the benchmarks' own, and hold no markup.
pub struct Bars {
    pub title: &'static str,
    pub subtitle: &'static str,
    /// The names of the bars in a group, if it has several.
    pub series: &'static [&'static str],
    pub groups: Vec<(String, Vec<f64>)>,
    pub unit: &'static str,
    pub decimals: usize,
    /// A dashed line with its name.
    pub mark: Option<(f64, &'static str)>,
}

impl Bars {
    pub fn svg(&self) -> Result<String, fmt::Error> {
        let Self { title, subtitle, unit, decimals, mark, .. } = self;
        let values = self.groups.iter().flat_map(|(_, values)| values);
        let longest =
            values.clone().fold(mark.map_or(f64::EPSILON, |mark| mark.0), |longest, value| value.max(longest));
        let top = if self.series.is_empty() { 70.0 } else { 96.0 };
        let bottom = top + values.count() as f64 * BAR + (self.groups.len() - 1) as f64 * GAP;
        let (height, mut svg) = (bottom + 40.0, String::new());
        writeln!(
            svg,
            r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" role="img" font-family="sans-serif" font-size="13" fill="#222">
<title>{title}</title>
<rect width="{WIDTH}" height="{height}" fill="#fff"/>
<text x="16" y="28" font-size="16" font-weight="bold">{title}</text>
<text x="16" y="48" fill="#555">{subtitle}</text>"##
        )?;
        for (index, (name, colour)) in self.series.iter().zip(COLOURS).enumerate() {
            let x = LEFT + 150.0 * index as f64;
            bar(&mut svg, x, 62.0, BAR - 2.0, colour, name)?;
        }
        if let Some((mark, mark_name)) = mark {
            let (x, from, to) = (LEFT + SPAN * mark / longest, top - 6.0, bottom + 8.0);
            writeln!(
                svg,
                r##"<path d="M{x:.1} {from}V{to}" stroke="#888" stroke-dasharray="4 3"/>
<text x="{x:.1}" y="{}" text-anchor="middle" fill="#555">{mark_name}</text>"##,
                to + 16.0
            )?;
        }
        let mut y = top;
        for (name, values) in &self.groups {
            let (x, middle) = (LEFT - 10.0, y + values.len() as f64 * BAR / 2.0 + 4.0);
            writeln!(svg, r#"<text x="{x}" y="{middle}" text-anchor="end">{name}</text>"#)?;
            for (value, colour) in values.iter().zip(COLOURS) {
                let label = format!("{value:.decimals$}{unit}");
                bar(&mut svg, LEFT, y, SPAN * value / longest, colour, &label)?;
                y += BAR;
            }
            y += GAP;
        }
        Ok(svg + "</svg>\n")
    }
}

fn bar(svg: &mut String, x: f64, y: f64, width: f64, colour: &str, label: &str) -> fmt::Result {
    let (height, label_x, baseline) = (BAR - 2.0, x + width + 6.0, y + 13.0);
    writeln!(
        svg,
        r#"<rect x="{x}" y="{y}" width="{width:.1}" height="{height}" fill="{colour}"/>
<text x="{label_x:.1}" y="{baseline}">{label}</text>"#
    )
}
