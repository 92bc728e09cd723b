//! From a config file's bytes to tables of words, each with its line.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use hopcast_common::text::{self, NotText};
use toml::de::{DeTable, DeValue};

use crate::error::{Error, Result};

/// The version of the format that this build reads.
const VERSION: &str = "1";

const MAX_BYTES: u64 = 1 << 20;

/// The most `[[send]]` tables, and the most `[[receive]]` ones: as many streams as a receiver holds.
const MAX_TABLES: usize = hopcast_receiver::MAX_STREAMS;

/// A config file, not yet checked against the schema.
pub struct ConfigFile {
    pub node: Table,
    pub send: Vec<Table>,
    pub receive: Vec<Table>,
}

/// The top of the file, or one `[[send]]` or `[[receive]]`.
pub struct Table {
    pub file: Arc<Path>,
    pub line: usize,
    pub entries: Vec<Entry>,
}

pub struct Entry {
    /// In lower case, with `_` for `-`.
    pub key: String,
    pub line: usize,
    pub value: Value,
}

#[derive(Clone, PartialEq, Eq)]
pub enum Value {
    Switch(bool),
    Word(String),
    List(Vec<String>),
    /// A table, or a list that holds more than words. No flag takes one.
    Nested,
}

impl Table {
    /// A mistake at one of the file's lines. A value is never quoted, as it may hold a password.
    pub fn mistake(&self, line: usize, problem: impl Display) -> Error {
        mistake(&self.file, Some(line), problem)
    }

    pub fn entry(&self, key: &str) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.key == key)
    }
}

fn mistake(file: &Path, line: Option<usize>, problem: impl Display) -> Error {
    let line = line.map(|line| format!(", line {line}")).unwrap_or_default();
    Error::config(format!("{}{line}: {problem}", file.display()).replace(char::is_control, " "))
}

impl ConfigFile {
    pub fn read(file: &Path) -> Result<Self> {
        let mut bytes = Vec::new();
        File::open(file)
            .and_then(|opened| opened.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|error| mistake(file, None, format!("cannot read it: {error}")))?;
        if bytes.len() as u64 > MAX_BYTES {
            return Err(mistake(
                file,
                None,
                format!("over {} MiB, the most for a config file", MAX_BYTES >> 20),
            ));
        }
        let text = text::decode(&bytes).map_err(|NotText { line, problem }| mistake(file, line, problem))?;
        Self::parse(file, &text)
    }

    fn parse(file: &Path, text: &str) -> Result<Self> {
        let source =
            Source { file: file.into(), line_ends: text.match_indices('\n').map(|(at, _)| at).collect() };
        let top = DeTable::parse(text).map_err(|error| {
            let line = source.line_at(error.span().map_or(0, |span| span.start));
            let hint = text::pasting_hint(text.lines().nth(line - 1).unwrap_or_default());
            mistake(file, Some(line), format!("not TOML: {}{hint}", error.message()))
        })?;
        let mut node = source.table(1, top.get_ref())?;
        if let Some(Entry { line, value, .. }) = node.entry("version")
            && !matches!(value, Value::Word(version) if version == VERSION)
        {
            return Err(node.mistake(*line, format!("this hopcast reads only `version = {VERSION}`")));
        }
        node.entries.retain(|entry| !["version", "send", "receive"].contains(&entry.key.as_str()));
        Ok(Self {
            node,
            send: source.tables(top.get_ref(), "send")?,
            receive: source.tables(top.get_ref(), "receive")?,
        })
    }
}

struct Source {
    file: Arc<Path>,
    line_ends: Vec<usize>,
}

impl Source {
    fn line_at(&self, byte: usize) -> usize {
        1 + self.line_ends.partition_point(|&end| end < byte)
    }

    fn table(&self, line: usize, written: &DeTable<'_>) -> Result<Table> {
        let mut table = Table { file: self.file.clone(), line, entries: Vec::new() };
        for (key, value) in written {
            let (line, key) = (self.line_at(key.span().start), normal_key(key.get_ref()));
            table.entries.push(Entry { key, line, value: Value::of(value.get_ref()) });
        }
        table.entries.sort_by_key(|entry| entry.line);
        let mut seen = std::collections::BTreeSet::new();
        match table.entries.iter().find(|entry| !seen.insert(&entry.key)) {
            Some(again) => Err(table.mistake(again.line, format!("`{}` is given twice", again.key))),
            None => Ok(table),
        }
    }

    /// The tables called `name`, whether written `[[name]]` or, if there is one, `[name]`.
    fn tables(&self, top: &DeTable<'_>, name: &str) -> Result<Vec<Table>> {
        let Some((_, value)) = top.iter().find(|(key, _)| normal_key(key.get_ref()) == name) else {
            return Ok(Vec::new());
        };
        let items = value.get_ref().as_array().map_or(std::slice::from_ref(value), |items| &items[..]);
        let tables = items.iter().enumerate().map(|(count, item)| {
            let line = self.line_at(item.span().start);
            let problem = match item.get_ref().as_table() {
                Some(table) if count < MAX_TABLES => return self.table(line, table),
                Some(_) => format!("a node takes at most {MAX_TABLES} [[{name}]] tables"),
                None => format!("write [[{name}]] on a line of its own, with its keys below"),
            };
            Err(mistake(&self.file, Some(line), problem))
        });
        tables.collect()
    }
}

impl Value {
    fn of(value: &DeValue<'_>) -> Self {
        let word = |value: &DeValue<'_>| match value {
            DeValue::String(text) => Some(text.to_string()),
            DeValue::Integer(number) => Some(number.to_string()),
            DeValue::Float(number) => Some(number.to_string()),
            DeValue::Datetime(date) => Some(date.to_string()),
            DeValue::Boolean(_) | DeValue::Array(_) | DeValue::Table(_) => None,
        };
        match value {
            DeValue::Boolean(on) => Self::Switch(*on),
            DeValue::Array(items) => items
                .iter()
                .map(|item| word(item.get_ref()))
                .collect::<Option<_>>()
                .map_or(Self::Nested, Self::List),
            _ => word(value).map_or(Self::Nested, Self::Word),
        }
    }
}

pub fn normal_key(key: &str) -> String {
    key.trim().trim_start_matches('-').to_lowercase().replace('-', "_")
}
