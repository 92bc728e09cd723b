//! A scenario's `params` table: other values for the controllers' parameters.

use hopcast_relay::LinkParams;
use hopcast_routing::PolicyParams;
use hopcast_sender::RateParams;

use crate::input::{InputError, Value};
use crate::mesh::Params;

/// Far above any useful gain, or time in milliseconds.
const MAX_VALUE: f64 = 10_000.0;

pub(super) fn read(table: &Value) -> Result<Params, InputError> {
    let (controllers, mut params) = (table.fields(&[&["link", "rate", "policy"]])?, Params::default());
    controllers
        .read("link", |table| each(table, LinkParams::NAMES, |name, value| params.link.set(name, value)))?;
    controllers
        .read("rate", |table| each(table, RateParams::NAMES, |name, value| params.rate.set(name, value)))?;
    controllers.read("policy", |table| {
        each(table, PolicyParams::NAMES, |name, value| params.policy.set(name, value))
    })?;
    Ok(params)
}

fn each(table: &Value, names: &[&str], mut set: impl FnMut(&str, f64)) -> Result<(), InputError> {
    let fields = table.fields(&[names])?;
    for name in names {
        fields
            .read(name, |value| value.number(0.0..=MAX_VALUE))?
            .into_iter()
            .for_each(|value| set(name, value));
    }
    Ok(())
}
