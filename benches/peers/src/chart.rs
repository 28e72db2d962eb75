//! The bar chart, as SVG.

pub const THREADS: [usize; 3] = [1, 2, 8];

const LEFT: f64 = 250.0;
const WIDTH: f64 = 860.0;
const TOP: f64 = 62.0;
const ROW: f64 = 42.0;
const OURS: [&str; 3] = ["#8fd0a8", "#3f9f6b", "#17603a"];
const THEIRS: [&str; 3] = ["#c3cad4", "#8793a3", "#4a5565"];

/// One group of bars for each name, what it keeps, and its ratios.
pub fn draw(rows: &[(&str, &str, [f64; 3])]) -> String {
    let most = rows.iter().flat_map(|row| row.2).fold(1.0, f64::max);
    let (unit, height) = ((WIDTH - LEFT - 50.0) / most, TOP + ROW * rows.len() as f64 + 8.0);
    let text = |x: f64, y: f64, style: &str, words: &str| {
        format!(r#"<text x="{x:.1}" y="{y:.1}" {style}>{words}</text>"#)
    };
    let bar = |x: f64, y: f64, width: f64, fill: &str| {
        format!(r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="10" fill="{fill}"/>"#)
    };
    let title = "Time to record a sample, as a multiple of a private array (lower is better)";
    let mut parts = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="12">"#
        ),
        format!(r#"<title>{title}</title><rect width="100%" height="100%" fill="white"/>"#),
        text(12.0, 24.0, r#"font-size="15" font-weight="bold""#, title),
    ];
    for (at, (threads, fill)) in THREADS.into_iter().zip(THEIRS).enumerate() {
        let x = LEFT + 100.0 * at as f64;
        let label = format!("{threads} thread{}", if threads == 1 { "" } else { "s" });
        parts.extend([bar(x, 37.0, 14.0, fill), text(x + 19.0, 46.0, "", &label)]);
    }
    for (at, (name, keeps, ratios)) in rows.iter().enumerate() {
        let (y, ours) = (TOP + ROW * at as f64, name.starts_with("shardmeter"));
        let weight = if ours { "bold" } else { "normal" };
        parts.push(text(
            LEFT - 8.0,
            y + 14.0,
            &format!(r#"text-anchor="end" font-weight="{weight}""#),
            name,
        ));
        parts.push(text(
            LEFT - 8.0,
            y + 28.0,
            r#"text-anchor="end" font-size="10" fill="dimgray""#,
            keeps,
        ));
        for (at, (ratio, fill)) in ratios.iter().zip(if ours { OURS } else { THEIRS }).enumerate() {
            let y = y + 11.0 * at as f64;
            parts.push(bar(LEFT, y, ratio * unit, fill));
            parts.push(text(
                LEFT + ratio * unit + 4.0,
                y + 9.0,
                r#"font-size="10""#,
                &format!("{ratio:.2}"),
            ));
        }
    }
    parts.join("\n") + "\n</svg>\n"
}
