//! Fills a settings struct from a table. Its keys are the flags' own names, and the flags' parsers judge the values.

use std::error::Error as _;
use std::ffi::OsString;
use std::path::Path;

use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{Arg, ArgAction, Command, ValueHint};

use super::file::{Entry, Table, Value, normal_key};
use crate::error::{Error, Result};

/// The flags that make up one kind of table.
pub struct Schema(Command);

/// What a table says, as a command line would.
#[derive(Default)]
pub struct Words {
    pub flags: Vec<OsString>,
    pub positional: Vec<OsString>,
}

impl Words {
    fn all(self) -> impl Iterator<Item = OsString> {
        self.flags.into_iter().chain(["--".into()]).chain(self.positional)
    }
}

fn key_of(arg: &Arg) -> String {
    normal_key(arg.get_long().unwrap_or(arg.get_id().as_str()))
}

impl Schema {
    pub fn of<A: clap::Args>() -> Self {
        let mut command = A::augment_args(Command::new("table")).no_binary_name(true).disable_help_flag(true);
        command.build();
        Self(command)
    }

    pub fn keys(&self) -> impl Iterator<Item = String> {
        self.args().map(key_of)
    }

    fn args(&self) -> impl Iterator<Item = &Arg> {
        self.0.get_arguments()
    }

    /// Refuses a bad value, or keys that conflict. What is missing may yet come from the command line.
    pub fn check(&self, table: &Table) -> Result<()> {
        let refusal = |words: Words| {
            let outcome = self.0.clone().try_get_matches_from(words.all());
            outcome.err().filter(|error| error.kind() != ErrorKind::MissingRequiredArgument)
        };
        for entry in &table.entries {
            if let Some(error) = refusal(self.words(table, |arg| key_of(arg) == entry.key)?) {
                let reason = error.source().map_or_else(|| gist(&error), ToString::to_string);
                return Err(table.mistake(entry.line, format!("`{}`: {reason}", entry.key)));
            }
        }
        refusal(self.words(table, |_| true)?).map_or(Ok(()), |error| Err(self.explain(table, &error)))
    }

    /// The whole of a table, with nothing from the command line.
    pub fn parse<A: clap::FromArgMatches>(&self, table: &Table) -> Result<A> {
        let matches = self.0.clone().try_get_matches_from(self.words(table, |_| true)?.all());
        matches.and_then(|matches| A::from_arg_matches(&matches)).map_err(|error| self.explain(table, &error))
    }

    /// The words for those of the table's keys that are `wanted`.
    pub fn words(&self, table: &Table, wanted: impl Fn(&Arg) -> bool) -> Result<Words> {
        let mut words = Words::default();
        for arg in self.args().filter(|arg| wanted(arg)) {
            let Some(entry) = table.entry(&key_of(arg)) else { continue };
            let values = values(arg, entry)
                .map_err(|kind| table.mistake(entry.line, format!("`{}` takes {kind}", entry.key)))?;
            for value in values {
                let value = value.map(|value| located(arg, value, &table.file));
                match (arg.get_long(), value) {
                    (Some(long), Some(value)) => {
                        words.flags.push([format!("--{long}=").into(), value].into_iter().collect())
                    }
                    (Some(long), None) => words.flags.push(format!("--{long}").into()),
                    (None, value) => words.positional.extend(value),
                }
            }
        }
        Ok(words)
    }

    fn explain(&self, table: &Table, error: &clap::Error) -> Error {
        let keys = |kind| {
            let shown = match error.get(kind) {
                Some(ContextValue::String(one)) => std::slice::from_ref(one),
                Some(ContextValue::Strings(several)) => several,
                _ => &[],
            };
            self.args().filter(|arg| shown.contains(&arg.to_string())).map(key_of).collect::<Vec<_>>()
        };
        match (error.kind(), &keys(ContextKind::InvalidArg)[..], &keys(ContextKind::PriorArg)[..]) {
            (ErrorKind::MissingRequiredArgument, missing @ [_, ..], _) => {
                table.mistake(table.line, format!("this table needs `{}`", missing.join("` and `")))
            }
            (ErrorKind::ArgumentConflict, [key], [other, ..]) => {
                let line = table.entry(key).map_or(table.line, |entry| entry.line);
                table.mistake(line, format!("`{key}` cannot go with `{other}`"))
            }
            _ => table.mistake(table.line, gist(error)),
        }
    }
}

/// The settings that these `flags` give, and otherwise the defaults.
pub fn defaults<A: clap::Args, const N: usize>(flags: [&str; N]) -> A {
    let matches = Schema::of::<A>().0.try_get_matches_from(flags);
    matches.and_then(|matches| A::from_arg_matches(&matches)).expect("the defaults are valid")
}

/// What the argument parser found wrong, without its summary of usage.
pub fn gist(error: &clap::Error) -> String {
    let text = error.to_string();
    let paragraphs: Vec<&str> = text
        .trim_start_matches("error: ")
        .split("\n\n")
        .take_while(|paragraph| !paragraph.starts_with("Usage:") && !paragraph.starts_with("For more"))
        .collect();
    paragraphs.join(";\n").trim_end().to_owned()
}

/// What follows the flag, each time that it is given. An error says what kind of value it takes.
fn values(arg: &Arg, entry: &Entry) -> Result<Vec<Option<String>>, &'static str> {
    let repeats = matches!(arg.get_action(), ArgAction::Append);
    let has_parts = arg.get_value_names().unwrap_or_default().iter().any(|name| name.contains(','));
    let may_be_bare = arg.get_num_args().is_some_and(|count| count.min_values() == 0);
    match &entry.value {
        Value::Switch(on) if may_be_bare => Ok(on.then_some(None).into_iter().collect()),
        _ if !arg.get_action().takes_values() => Err("true or false, without quotes"),
        Value::Word(word) => Ok(vec![Some(word.clone())]),
        Value::List(words) if repeats => Ok(words.iter().cloned().map(Some).collect()),
        Value::List(parts) if has_parts => Ok(vec![Some(parts.join(","))]),
        _ if repeats => Err("text in quotes, or a list of such"),
        _ => Err("one number, or text in quotes"),
    }
}

/// A file that is to be read is looked for beside the config file first.
fn located(arg: &Arg, value: String, config: &Path) -> OsString {
    let beside = config.with_file_name("").join(&value);
    let is_there =
        arg.get_value_hint() == ValueHint::FilePath && beside.exists() && !is_namesake(arg, &beside);
    if is_there { beside.into() } else { value.into() }
}

/// Only a source can be a folder, and then not by one of the words that mean another source.
fn is_namesake(arg: &Arg, path: &Path) -> bool {
    path.is_dir() && (key_of(arg) != "source" || path.ends_with("test") || path.ends_with("libcamera"))
}
