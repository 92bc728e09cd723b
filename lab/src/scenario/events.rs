//! Failures, recoveries and changes to links.

use super::links::{chance, delay, mbps};
use super::nodes::Roster;
use super::{MAX_ITEMS, time};
use crate::Mesh;
use crate::input::{Fields, InputError, Value};
use crate::mesh::{Change, Event, LinkChange};

const SUBJECTS: &[&str] = &["off", "power_off", "on", "link"];
const LINK_KEYS: &[&str] = &["mbps", "loss", "delay_ms"];

pub(super) fn read(top: Fields<'_>, mesh: &Mesh, roster: &Roster) -> Result<Vec<Event>, InputError> {
    let event = |entry: &Value| {
        let fields = entry.fields(&[&["at"], SUBJECTS, LINK_KEYS])?;
        let change = change(fields, roster)?;
        mesh.check_change(&change).map_err(|problem| entry.error(problem))?;
        Ok(Event { at: time(fields.need("at")?)?, change })
    };
    top.list("events", MAX_ITEMS)?.iter().map(event).collect()
}

fn change(fields: Fields<'_>, roster: &Roster) -> Result<Change, InputError> {
    let given = |keys: &[&str]| keys.iter().filter_map(|key| fields.get(key)).collect::<Vec<_>>();
    let [subject] = given(SUBJECTS)[..] else {
        return Err(fields.table.error("an event needs just one of `off`, `power_off`, `on` and `link`"));
    };
    match (subject.key.as_str(), &given(LINK_KEYS)[..]) {
        ("link", []) => Err(subject.error("an event on a link needs `mbps`, `loss` or `delay_ms`")),
        ("link", _) => Ok(Change::Link(
            roster.ends(subject)?,
            LinkChange {
                rate: fields.read("mbps", mbps)?,
                loss: fields.read("loss", chance)?,
                delay: fields.read("delay_ms", delay)?,
            },
        )),
        (_, [stray, ..]) => Err(stray.error(format!("`{}` goes with `link`", stray.key))),
        ("off", _) => roster.node(subject).map(Change::RadiosOff),
        ("power_off", _) => roster.node(subject).map(Change::PowerOff),
        _ => roster.node(subject).map(Change::On),
    }
}
