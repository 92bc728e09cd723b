//! `--config`: a TOML file that says what flags would. `docs/config.md` describes it.

mod file;
mod flags;
#[cfg(all(test, feature = "media"))]
mod tests;

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::Result;
use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Command};
use hopcast_common::Name;
use hopcast_common::text::nearest;

use self::file::Value;
pub use self::file::{Config, Table};
use self::flags::{Keys, Words};
use crate::failure::usage;
use crate::log::Verbosity;
use crate::node::NodeFlags;

/// What the top of the file may say.
#[derive(clap::Args)]
struct Top {
    #[command(flatten)]
    node: NodeFlags,
    #[command(flatten)]
    verbosity: Verbosity,
}

/// One kind of table, and those of that kind in a file.
struct Section<'a> {
    /// The command that takes one of them; none for the top, which all take.
    command: Option<&'static str>,
    keys: Keys,
    tables: &'a [Table],
}

/// Reads the file that `arguments` name, if they name one, and adds to them what it says and they do not.
pub fn apply(mut cli: Command, arguments: &mut Vec<OsString>) -> Result<Option<Config>> {
    // Mistakes in the arguments are left for their real parsing to find.
    cli = cli.ignore_errors(true);
    let Ok(matches) = cli.try_get_matches_from_mut(&*arguments) else { return Ok(None) };
    let Some((name, given)) = matches.subcommand() else { return Ok(None) };
    let Ok(Some(path)) = given.try_get_one::<PathBuf>("config") else { return Ok(None) };
    let config = Config::read(path)?;
    let sections = config.checked()?;

    let command = cli.find_subcommand(name).expect("it has just been parsed");
    for section in sections.iter().filter(|section| section.command.is_none_or(|its| its == name)) {
        let Some(table) = section.chosen(given)? else { continue };
        let Words { flags, positional } =
            section.keys.words(table, |arg| !is_overridden(command, given, arg))?;
        let after_name = 2 + arguments[1..].iter().position(|word| word == name).unwrap_or_default();
        arguments.splice(after_name..after_name, flags);
        if !positional.is_empty() && !arguments.contains(&"--".into()) {
            arguments.push("--".into());
        }
        arguments.extend(positional);
    }
    Ok(Some(config))
}

/// Whether the command line gives this flag, or one that cannot go with it.
fn is_overridden(command: &Command, given: &ArgMatches, flag: &Arg) -> bool {
    let excludes =
        |a: &Arg, b: &Arg| command.get_arg_conflicts_with(a).iter().any(|it| it.get_id() == b.get_id());
    command
        .get_arguments()
        .filter(|arg| given.value_source(arg.get_id().as_str()) == Some(ValueSource::CommandLine))
        .any(|arg| arg.get_id() == flag.get_id() || excludes(arg, flag) || excludes(flag, arg))
}

impl Config {
    /// Its sections, once all their keys and values have been found good.
    fn checked(&self) -> Result<Vec<Section<'_>>> {
        let sections = vec![
            Section { command: None, keys: Keys::of::<Top>(), tables: std::slice::from_ref(&self.node) },
            #[cfg(feature = "media")]
            Section {
                command: Some("send"),
                keys: Keys::of::<crate::send::StreamFlags>(),
                tables: &self.send,
            },
            #[cfg(feature = "media")]
            Section {
                command: Some("receive"),
                keys: Keys::of::<crate::receive::Options>(),
                tables: &self.receive,
            },
        ];
        for section in &sections {
            for table in section.tables {
                section.refuse_unknown_keys(table, &sections)?;
                section.keys.check(table)?;
            }
        }
        Ok(sections)
    }
}

impl Section<'_> {
    fn refuse_unknown_keys(&self, table: &Table, all: &[Section]) -> Result<()> {
        let mut known: Vec<_> = self.keys.names().collect();
        let Some(stray) = table.entries.iter().find(|entry| !known.contains(&entry.key)) else {
            return Ok(());
        };
        if self.command.is_none() {
            known.extend(["version", "send", "receive"].map(String::from));
        }
        let key = &stray.key;
        let home = all.iter().find(|other| other.keys.names().any(|name| name == *key));
        let problem = match home.map(|home| home.command) {
            Some(None) => format!("`{key}` is the node's: move it to the top, above the first table"),
            Some(Some(command)) => format!("`{key}` belongs in a [[{command}]] table"),
            None if key == "node" => "the node's keys go at the top, in no table".to_owned(),
            None => {
                let nearest = nearest(key, known.iter().map(String::as_str)).unwrap_or_default();
                format!("unknown key `{key}`: the nearest is `{nearest}`")
            }
        };
        Err(table.mistake(stray.line, problem))
    }

    /// The only table, or of several the one that `--stream` names.
    fn chosen(&self, given: &ArgMatches) -> Result<Option<&Table>> {
        let ([first, _, ..], Some(command)) = (self.tables, self.command) else {
            return Ok(self.tables.first());
        };
        let wanted = given.get_one::<Name>("stream");
        let wanted = wanted.filter(|_| given.value_source("stream") == Some(ValueSource::CommandLine));
        let is_wanted = |table: &&Table| match (table.entry("stream").map(|entry| &entry.value), wanted) {
            (Some(Value::Word(name)), Some(wanted)) => name == wanted.as_str(),
            _ => false,
        };
        self.tables.iter().find(is_wanted).map(Some).ok_or_else(|| {
            usage(format!(
                "{} has several [[{command}]] tables: give the `stream` of one with --stream, or start them all with `hopcast run`",
                first.file.display()
            ))
        })
    }
}

impl Table {
    /// The flags that it stands for, all of which it must give itself.
    pub fn parse<A: clap::Args>(&self) -> Result<A> {
        Keys::of::<A>().parse(self)
    }
}
