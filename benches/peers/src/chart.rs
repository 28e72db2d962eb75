//! The bar chart, as SVG.

/// A name, what it keeps, and for each panel that has it the ratios on one and two threads.
pub type Row<'a> = (&'a str, &'a str, Vec<Option<[f64; 2]>>);

/// A title, what the bars are a multiple of, and the ratio at which they are cut off.
type Panel = (&'static str, &'static str, f64);

/// The parts of the chart, each with its heading.
const PARTS: [(&str, &[Panel]); 3] = [
    (
        "With two labels, looked up each time",
        &[
            ("Alone", "times the crate “measured”", 6.0),
            ("Amid cache misses", "times the crate “measured”", 4.0),
        ],
    ),
    (
        "In a wide family of counters, looked up each time",
        &[
            ("2,000 series", "times prometheus", 4.0),
            ("10,000 series", "times prometheus", 4.0),
            ("100,000 series", "times prometheus", 4.0),
        ],
    ),
    (
        "Through a kept handle",
        &[
            ("A tight loop", "times a private array", 12.0),
            ("Amid cache misses", "times a private array", 8.0),
            ("Scattered over 10,000 series", "times prometheus", 4.0),
        ],
    ),
];
const SMALL: &str = r#"font-size="10" fill="dimgray""#;
const BOLD: &str = r#"font-weight="bold""#;
const LEFT: f64 = 226.0;
const PANEL: f64 = 214.0;
const TITLE: f64 = 34.0;
const HEADINGS: f64 = 48.0;
const ROW: f64 = 34.0;
const OURS: [&str; 2] = ["#6fbf8f", "#17603a"];
const THEIRS: [&str; 2] = ["#b3bcc8", "#4a5565"];

fn text(x: f64, y: f64, style: &str, words: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" {style}>{words}</text>"#)
}

fn bar(x: f64, y: f64, width: f64, fill: &str) -> String {
    format!(r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="11" fill="{fill}"/>"#)
}

pub fn draw(rows_by_part: &[Vec<Row<'_>>; 3]) -> String {
    let heights = rows_by_part.each_ref().map(|rows| HEADINGS + ROW * rows.len() as f64 + 4.0);
    let width = LEFT + 3.0 * PANEL;
    let height = TITLE + heights.iter().sum::<f64>();
    let title = "Time to record a sample (lower is better)";
    let mut elements = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12">"#
        ),
        format!(r#"<title>{title}</title><rect width="100%" height="100%" fill="white"/>"#),
        text(12.0, 24.0, r#"font-size="15" font-weight="bold""#, title),
    ];
    for (at, (label, fill)) in ["1 thread", "2 threads"].into_iter().zip(THEIRS).enumerate() {
        let x = LEFT + 2.0 * PANEL + 90.0 * at as f64;
        elements.extend([bar(x, 14.0, 14.0, fill), text(x + 19.0, 24.0, "", label)]);
    }
    let mut top = TITLE;
    for ((rows, part), height) in rows_by_part.iter().zip(PARTS).zip(heights) {
        draw_part(&mut elements, part, rows, top);
        top += height;
    }
    elements.join("\n") + "\n</svg>\n"
}

fn draw_part(
    elements: &mut Vec<String>,
    (heading, columns): (&str, &[Panel]),
    rows: &[Row<'_>],
    top: f64,
) {
    let (heading, detail) = heading.split_once(", ").unwrap_or((heading, ""));
    elements.extend([text(12.0, top + 22.0, BOLD, heading), text(12.0, top + 36.0, SMALL, detail)]);
    for (at, (name, unit, _)) in columns.iter().enumerate() {
        let x = LEFT + PANEL * at as f64;
        elements.extend([text(x, top + 22.0, BOLD, name), text(x, top + 36.0, SMALL, unit)]);
    }
    for (at, (name, keeps, panels)) in rows.iter().enumerate() {
        let (y, ours) = (top + HEADINGS + ROW * at as f64, name.starts_with("shardmeter"));
        let style =
            format!(r#"text-anchor="end" font-weight="{}""#, if ours { "bold" } else { "normal" });
        elements.push(text(LEFT - 8.0, y + 10.0, &style, name));
        elements.push(text(LEFT - 8.0, y + 22.0, &format!(r#"text-anchor="end" {SMALL}"#), keeps));
        for (at, (ratios, &(.., most))) in panels.iter().zip(columns).enumerate() {
            let x = LEFT + PANEL * at as f64;
            let Some(ratios) = ratios else {
                elements.push(text(x, y + 15.0, SMALL, "not measured"));
                continue;
            };
            for (at, (&ratio, fill)) in
                ratios.iter().zip(if ours { OURS } else { THEIRS }).enumerate()
            {
                let (y, length) = (y + 12.0 * at as f64, ratio.min(most) / most * (PANEL - 52.0));
                let label =
                    if ratio > most { format!("» {ratio:.1}") } else { format!("{ratio:.2}") };
                elements.push(bar(x, y, length, fill));
                elements.push(text(x + length + 4.0, y + 9.0, r#"font-size="10""#, &label));
            }
        }
    }
}
