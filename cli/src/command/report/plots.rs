//! A report's charts, each of which can be a file of its own.

use std::fs;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, bail};

use crate::overwrite::Overwrite;

/// Each chart's name and SVG, in order.
#[derive(Default)]
pub struct Plots(Vec<(String, String)>);

impl Plots {
    /// `name` is to be its file's, so it must not come from a user.
    pub fn add(&mut self, name: &str, svg: String) {
        self.0.push((name.to_owned(), svg));
    }

    pub fn svgs(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(_, svg)| svg.as_str())
    }

    /// Fails now if `folder` cannot be made or has plots in it, so that no work is wasted. Creates nothing.
    pub fn check(folder: &Path, overwrite: Overwrite) -> Result<()> {
        if !folder.exists() {
            return overwrite.check(folder);
        }
        let entries =
            fs::read_dir(folder).with_context(|| format!("cannot write in {}", folder.display()))?;
        let has_plots = entries.flatten().any(|entry| entry.path().extension().is_some_and(|it| it == "svg"));
        if has_plots && !overwrite.allowed {
            bail!("{} already holds plots: choose another folder, or pass --overwrite", folder.display());
        }
        Ok(())
    }

    pub fn save(&self, folder: &Path, overwrite: Overwrite) -> Result<()> {
        fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
        self.0.iter().try_for_each(|(name, svg)| {
            let path = folder.join(format!("{name}.svg"));
            writeln!(overwrite.create(&path)?, "{svg}")
                .with_context(|| format!("cannot write {}", path.display()))
        })
    }
}
