//! From TOML's syntax to [`Value`]s.

use hopcast_common::text::pasting_hint;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::document::{Data, normal_key};
use super::{InputError, Origin, Value, excerpt};

impl Value {
    /// Parses a whole file. Keys may be in any letter case, with `-` for `_`.
    pub fn parse_file(origin: &Origin, text: &str) -> Result<Self, InputError> {
        let line_ends: Vec<usize> = text.match_indices('\n').map(|(at, _)| at).collect();
        let locate = |at: usize| origin.at_line(1 + line_ends.partition_point(|end| *end < at));
        let table = DeTable::parse(text).map_err(|error| {
            let at = error.span().map_or(0, |span| span.start);
            let line = text.lines().nth(line_ends.partition_point(|end| *end < at)).unwrap_or_default();
            let hint = pasting_hint(line);
            locate(at).error(format!("not TOML at `{}`: {}{hint}", excerpt(line.trim()), error.message()))
        })?;
        let data = Data::from_toml("", table.span().start, &DeValue::Table(table.into_inner()), &locate)?;
        Ok(Self { key: String::new(), origin: origin.clone(), data })
    }

    /// Parses one value from a command line, where text needs no quotes.
    pub fn parse_word(origin: &Origin, text: &str) -> Self {
        let data = DeValue::parse(text.trim())
            .ok()
            .and_then(|value| Data::from_toml("", 0, value.get_ref(), &|_| origin.clone()).ok())
            .unwrap_or_else(|| Data::Text(text.trim().to_owned()));
        Self { key: String::new(), origin: origin.clone(), data }
    }
}

impl Data {
    fn from_toml(
        key: &str,
        at: usize,
        value: &DeValue<'_>,
        locate: &dyn Fn(usize) -> Origin,
    ) -> Result<Self, InputError> {
        let child = |key: String, at: usize, value: &Spanned<DeValue<'_>>| {
            Ok(Value { data: Self::from_toml(&key, at, value.get_ref(), locate)?, key, origin: locate(at) })
        };
        let too_large = || locate(at).error(format!("`{key}` is too large a number"));
        Ok(match value {
            DeValue::String(text) => Self::Text(text.to_string()),
            DeValue::Datetime(date) => Self::Text(date.to_string()),
            DeValue::Boolean(flag) => Self::Flag(*flag),
            DeValue::Float(number) => Self::Number(number.as_str().parse().map_err(|_| too_large())?),
            DeValue::Integer(number) => Self::Number(
                i64::from_str_radix(number.as_str(), number.radix()).map_err(|_| too_large())? as f64,
            ),
            DeValue::Array(items) => Self::List(
                items
                    .iter()
                    .map(|item| child(key.to_owned(), item.span().start, item))
                    .collect::<Result<_, _>>()?,
            ),
            DeValue::Table(table) => {
                let mut written: Vec<_> = table.iter().collect();
                written.sort_by_key(|(key, _)| key.span().start);
                let entries = written
                    .iter()
                    .map(|(key, value)| child(normal_key(key.get_ref()), key.span().start, value));
                Self::Table(distinct(entries.collect::<Result<_, _>>()?)?)
            }
        })
    }
}

/// Refuses keys that differ only in letter case, which TOML allows.
fn distinct(entries: Vec<Value>) -> Result<Vec<Value>, InputError> {
    let mut seen = std::collections::BTreeSet::new();
    match entries.iter().find(|entry| !seen.insert(&entry.key)) {
        Some(again) => Err(again.error(format!("`{}` is given twice", again.key))),
        None => Ok(entries),
    }
}
