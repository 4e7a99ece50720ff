//! Speed-ups as an SVG bar chart. The axis is logarithmic, so a loss is as long as the win of the same factor.

use super::{Bar, times};

const PLOT_WIDTH: f64 = 520.0;
const ROW: f64 = 22.0;
const TOP: f64 = 40.0;
const WIN: &str = "#2171b5";
const LOSS: &str = "#d94801";

fn text(x: f64, y: f64, anchor: &str, words: &str) -> String {
    let words = words.replace('&', "&amp;").replace('<', "&lt;");
    format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{words}</text>"#)
}

fn upright(x: f64, top: f64, bottom: f64, colour: &str, width: f64) -> String {
    format!(r#"<path d="M{x:.1} {top:.1}V{bottom:.1}" stroke="{colour}" stroke-width="{width}"/>"#)
}

pub(super) fn draw(bars: &[Bar]) -> String {
    let ratios = || bars.iter().map(|bar| bar.ratio);
    let low = (ratios().fold(0.5, f64::min) / 1.2).ln();
    let high = (ratios().fold(2.0, f64::max) * 1.2).ln();
    let left =
        20.0 + 7.0 * bars.iter().map(|bar| bar.label.chars().count()).max().unwrap_or(0) as f64;
    let x = |ratio: f64| left + (ratio.ln() - low) / (high - low) * PLOT_WIDTH;
    let (right, bottom) = (left + PLOT_WIDTH, TOP + ROW * bars.len() as f64);
    let (width, height) = (right + 70.0, bottom + 28.0);

    let mut parts = vec![
        format!(r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" "#)
            + &format!(
                r#"viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12">"#
            ),
        r#"<rect width="100%" height="100%" fill="white"/>"#.into(),
        text(left, 22.0, "start", "Speed-up of fusion-index, log scale. Left of 1× it is slower."),
    ];
    let steps: &[f64] = if high - low > 1e3_f64.ln() { &[1.0] } else { &[1.0, 2.0, 5.0] };
    for tick in (-6..7).flat_map(|power| steps.iter().map(move |step| step / 10_f64.powi(-power))) {
        if (low..=high).contains(&tick.ln()) {
            parts.push(upright(
                x(tick),
                TOP,
                bottom,
                if tick == 1.0 { "#555" } else { "#ddd" },
                1.0,
            ));
            parts.push(text(x(tick), bottom + 16.0, "middle", &format!("{}×", tick as f32)));
        }
    }
    for (at, bar) in bars.iter().enumerate() {
        let y = TOP + ROW * at as f64;
        let colour = if bar.ratio < 1.0 { LOSS } else { WIN };
        parts.push(text(left - 8.0, y + 15.0, "end", &bar.label));
        parts.push(format!(
            r#"<path d="M{:.1} {:.1}H{:.1}" stroke="{colour}" stroke-width="14"/>"#,
            x(1.0),
            y + ROW / 2.0,
            x(bar.ratio)
        ));
        parts.push(text(right + 8.0, y + 15.0, "start", &times(bar.ratio)));
    }
    parts.push("</svg>\n".into());
    parts.join("\n")
}
