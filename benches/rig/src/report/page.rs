//! Keeps a Markdown page's tables and charts current.

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::{Report, chart};

/// A page with a pair of comments, `<!-- NAME -->` and `<!-- /NAME -->`, around each generated part.
#[derive(Debug)]
pub struct Page(PathBuf);

impl Page {
    /// The page that has the markers for all of `names`: `path` itself, or one in that folder.
    pub fn with_markers(path: &Path, names: &[&str]) -> Result<Self> {
        let checked =
            |page: Self| names.iter().try_for_each(|name| page.find(name).map(drop)).map(|()| page);
        let Ok(folder) = path.read_dir() else { return checked(Self(path.to_owned())) };
        folder
            .flatten()
            .map(|entry| entry.path())
            .filter(|path| path.extension().is_some_and(|extension| extension == "md"))
            .find_map(|path| checked(Self(path)).ok())
            .with_context(|| format!("no page in {} has the markers {names:?}", path.display()))
    }

    fn find(&self, name: &str) -> Result<(String, Range<usize>)> {
        let text = fs::read_to_string(&self.0)
            .with_context(|| format!("cannot read {}", self.0.display()))?;
        let (open, close) = (format!("<!-- {name} -->"), format!("<!-- /{name} -->"));
        let start = text.find(&open).map(|at| at + open.len());
        let inside = start.and_then(|start| Some(start..start + text[start..].find(&close)?));
        Ok((
            text,
            inside.with_context(|| {
                format!("{} lacks {open} followed by {close}", self.0.display())
            })?,
        ))
    }

    /// Replaces what is between a pair of markers.
    pub fn replace(&self, name: &str, markdown: &str) -> Result<()> {
        let (mut text, inside) = self.find(name)?;
        text.replace_range(inside, &format!("\n\n{}\n\n", markdown.trim()));
        // Through a rename, because the rest of the page is written by hand and must survive a full disk.
        let draft = self.0.with_extension("draft");
        fs::write(&draft, text)
            .and_then(|()| fs::rename(&draft, &self.0))
            .with_context(|| format!("cannot write {}", self.0.display()))
    }

    /// Replaces a section's tables, and its chart in `charts/` beside the page.
    pub fn publish(&self, name: &str, report: &Report) -> Result<()> {
        if report.bars.is_empty() {
            return self.replace(name, &report.to_string());
        }
        let folder = self.0.with_file_name("charts");
        fs::create_dir_all(&folder)
            .and_then(|()| fs::write(folder.join(format!("{name}.svg")), chart::draw(&report.bars)))
            .with_context(|| format!("cannot write a chart in {}", folder.display()))?;
        self.replace(
            name,
            &format!("![The speed-ups below, as a chart](charts/{name}.svg)\n\n{report}"),
        )
    }
}
