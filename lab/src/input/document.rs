//! A TOML file as a tree of values that each know their line.
//!
//! Serde would lose the lines of values that turn out wrong only later, such as a node that does not
//! exist, and could not say that a value came from the command line.

use std::fmt::{self, Display};
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::{InputError, Origin, excerpt, nearest};

/// One value, with the key it stands under and where it was written.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Value {
    pub key: String,
    pub origin: Origin,
    pub(super) data: Data,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Data {
    Text(String),
    Number(f64),
    Flag(bool),
    List(Vec<Value>),
    Table(Vec<Value>),
}

/// A table whose keys are all known ones.
#[derive(Clone, Copy)]
pub(crate) struct Fields<'a> {
    pub table: &'a Value,
    entries: &'a [Value],
}

impl Value {
    /// Parses a whole file. Keys may be in any letter case, with `-` for `_`.
    pub fn parse_file(origin: &Origin, text: &str) -> Result<Self, InputError> {
        let line_ends: Vec<usize> = text.match_indices('\n').map(|(at, _)| at).collect();
        let locate = |at: usize| origin.at_line(1 + line_ends.partition_point(|end| *end < at));
        let table = DeTable::parse(text).map_err(|error| {
            let at = error.span().map_or(0, |span| span.start);
            let line = text.lines().nth(line_ends.partition_point(|end| *end < at)).unwrap_or_default();
            let hint = if line.contains(['“', '”', '‘', '’']) { "; use straight quotes" } else { "" };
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

    pub fn error(&self, problem: impl Display) -> InputError {
        self.origin.error(problem)
    }

    /// The error for a value that is not `expected`.
    pub fn must_be(&self, expected: impl Display) -> InputError {
        self.error(format!("`{}` must be {expected}, not {}", self.key, excerpt(&self.to_string())))
    }

    pub fn is_table(&self) -> bool {
        matches!(self.data, Data::Table(_))
    }

    pub fn is_list(&self) -> bool {
        matches!(self.data, Data::List(_))
    }

    /// The entries of a table whose keys are the user's to choose.
    pub fn entries(&self) -> Result<&[Value], InputError> {
        match &self.data {
            Data::Table(entries) => Ok(entries),
            _ => Err(self.must_be("a table like { key = value }")),
        }
    }

    /// This table, if each of its keys is in one of the groups `known`.
    pub fn fields(&self, known: &[&[&str]]) -> Result<Fields<'_>, InputError> {
        let (entries, known) = (self.entries()?, known.concat());
        match entries.iter().find(|entry| !known.contains(&entry.key.as_str())) {
            None => Ok(Fields { table: self, entries }),
            Some(stray) => Err(stray.error(format!(
                "unknown key `{}`{}: the nearest valid key is `{}`",
                excerpt(&stray.key),
                if self.key.is_empty() { String::new() } else { format!(" in `{}`", self.key) },
                nearest(&stray.key, known).unwrap_or_default()
            ))),
        }
    }

    /// The items of a list of at most `limit`. A lone value is a list of one.
    pub fn items(&self, limit: usize) -> Result<&[Value], InputError> {
        match &self.data {
            Data::List(items) if items.len() > limit => {
                Err(self.error(format!("`{}` has {} items, and the most is {limit}", self.key, items.len())))
            }
            Data::List(items) => Ok(items),
            _ => Ok(std::slice::from_ref(self)),
        }
    }

    /// Text; a number counts, since nodes are often named by one.
    pub fn text(&self) -> Result<String, InputError> {
        match &self.data {
            Data::Text(text) => Ok(text.trim().to_owned()),
            Data::Number(number) => Ok(number.to_string()),
            _ => Err(self.must_be("text in quotes")),
        }
    }

    pub fn parse<T: FromStr<Err: Display>>(&self) -> Result<T, InputError> {
        self.text()?.parse().map_err(|error| self.error(error))
    }

    pub fn flag(&self) -> Result<bool, InputError> {
        match self.data {
            Data::Flag(flag) => Ok(flag),
            _ => self.choice(&[("true", true), ("false", false)]).map_err(|_| self.must_be("true or false")),
        }
    }

    pub fn as_number(&self) -> Option<f64> {
        match &self.data {
            Data::Number(number) => Some(*number),
            Data::Text(text) => text.trim().parse().ok(),
            _ => None,
        }
    }

    pub fn number(&self, range: RangeInclusive<f64>) -> Result<f64, InputError> {
        self.as_number()
            .filter(|number| range.contains(number))
            .ok_or_else(|| self.must_be(format!("a number from {} to {}", range.start(), range.end())))
    }

    pub fn whole(&self, range: RangeInclusive<u32>) -> Result<u32, InputError> {
        self.as_number()
            .filter(|number| f64::from(*number as u32) == *number && range.contains(&(*number as u32)))
            .map(|number| number as u32)
            .ok_or_else(|| self.must_be(format!("a whole number from {} to {}", range.start(), range.end())))
    }

    pub fn seconds(&self, range: RangeInclusive<f64>) -> Result<Duration, InputError> {
        self.number(range).map(Duration::from_secs_f64)
    }

    pub fn millis(&self, range: RangeInclusive<f64>) -> Result<Duration, InputError> {
        self.number(range).map(|millis| Duration::from_secs_f64(millis / 1e3))
    }

    /// The one of `options` that this value names, in any letter case.
    pub fn choice<T: Copy>(&self, options: &[(&str, T)]) -> Result<T, InputError> {
        let word = normal_key(&self.text().unwrap_or_default());
        let found = options.iter().find(|(name, _)| normal_key(name) == word);
        found.map(|(_, option)| *option).ok_or_else(|| {
            let names: Vec<String> = options.iter().map(|(name, _)| format!("{name:?}")).collect();
            self.must_be(format!("one of {}", names.join(", ")))
        })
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

pub(super) fn normal_key(key: &str) -> String {
    key.trim().to_lowercase().replace('-', "_")
}

/// As TOML, on one line.
impl Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let join = |values: &[Value], show: fn(&Value) -> String| {
            values.iter().map(show).collect::<Vec<_>>().join(", ")
        };
        match &self.data {
            Data::Text(text) => write!(f, "{text:?}"),
            Data::Number(number) => write!(f, "{number}"),
            Data::Flag(flag) => write!(f, "{flag}"),
            Data::List(items) => write!(f, "[{}]", join(items, Value::to_string)),
            Data::Table(entries) => write!(f, "{{ {} }}", join(entries, |it| format!("{} = {it}", it.key))),
        }
    }
}

impl<'a> Fields<'a> {
    pub fn get(&self, key: &str) -> Option<&'a Value> {
        self.entries.iter().find(|entry| entry.key == key)
    }

    pub fn need(&self, key: &str) -> Result<&'a Value, InputError> {
        self.get(key).ok_or_else(|| match self.table.key.as_str() {
            "" => self.table.error(format!("`{key}` is missing")),
            table => self.table.error(format!("`{table}` needs `{key}`")),
        })
    }

    /// What `read` makes of `key`, if it is there.
    pub fn read<T>(
        &self,
        key: &str,
        read: impl FnOnce(&'a Value) -> Result<T, InputError>,
    ) -> Result<Option<T>, InputError> {
        self.get(key).map(read).transpose()
    }

    /// Replaces the default in `slot` by what `read` makes of `key`, if it is there.
    pub fn update<T>(
        &self,
        key: &str,
        slot: &mut T,
        read: impl FnOnce(&'a Value) -> Result<T, InputError>,
    ) -> Result<(), InputError> {
        if let Some(value) = self.get(key) {
            *slot = read(value)?;
        }
        Ok(())
    }

    /// The items under `key`; none if it is not there.
    pub fn list(&self, key: &str, limit: usize) -> Result<&'a [Value], InputError> {
        Ok(self.read(key, |value| value.items(limit))?.unwrap_or_default())
    }

    /// Refuses a file written for a later format than `current`. A file that names none is version 1.
    pub fn check_version(root: &Value, current: u32) -> Result<(), InputError> {
        match root.entries()?.iter().find(|entry| entry.key == "version") {
            Some(version) if version.whole(1..=u32::MAX)? > current => Err(version.error(format!(
                "this file is version {version}, and this hopcast reads up to version {current}: upgrade hopcast"
            ))),
            _ => Ok(()),
        }
    }
}
