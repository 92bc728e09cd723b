//! Meshes and capacities that were measured elsewhere.

mod link_table;
mod netjson;
mod trace;

use std::collections::BTreeMap;
use std::path::Path;

use super::MAX_ITEMS;
use super::links::identity;
use super::nodes::Roster;
use super::pairs::delivery;
use crate::input::{InputError, Origin, Value, read_text};
use crate::mesh::Link;
pub(super) use trace::capacity;

/// Whether a file given in place of a scenario is a mesh to import.
pub(super) fn is_importable(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    ["csv", "tsv", "json"].iter().any(|known| extension.eq_ignore_ascii_case(known))
}

/// The links of the file that `value` names. What it does not say of one is as in `usual`.
pub(super) fn links(
    value: &Value,
    folder: &Path,
    usual: &Link,
    roster: &mut Roster,
) -> Result<Vec<Link>, InputError> {
    let value = &value.clone().spelled_out("file");
    let fields = value.fields(&[&["file", "cost", "directed"]])?;
    let path = fields.need("file")?.path(folder)?;
    let (origin, text) = (Origin::new(path.display()), read_text(&path)?);
    let is_json = path.extension().is_some_and(|it| it.eq_ignore_ascii_case("json"));
    let links = if is_json || text.trim_start().starts_with(['{', '[']) {
        netjson::read(&origin, &text, fields.read("cost", |it| it.choice(&netjson::COSTS))?, usual, roster)?
    } else {
        link_table::read(&origin, &text, fields.read("directed", Value::flag)?, usual, roster)?
    };
    match best_of_each(links) {
        links if links.is_empty() => Err(origin.error("there is no link in it that delivers anything")),
        links if links.len() > MAX_ITEMS => Err(origin.error(format!("it has more than {MAX_ITEMS} links"))),
        links => Ok(links),
    }
}

/// Keeps the best link between each two nodes on each channel, if it delivers anything.
fn best_of_each(mut links: Vec<Link>) -> Vec<Link> {
    let worth = |link: &Link| delivery(&link.forth) + delivery(&link.back);
    links.retain(|link| link.ends[0] != link.ends[1] && worth(link) > 0.0);
    links.sort_by(|a, b| worth(a).total_cmp(&worth(b)));
    links.into_iter().map(|link| (identity(&link), link)).collect::<BTreeMap<_, _>>().into_values().collect()
}

/// The loss each way on a link of this ETX, which is one over the product of the two delivery ratios.
fn loss_at_etx(etx: f64) -> f64 {
    1.0 - etx.sqrt().recip()
}
