//! Each `[[send]]` and `[[receive]]` on a thread of its own, and all on one node.

use std::path::{self, Path};
use std::thread;

use anyhow::{Result, bail};

use crate::config::{Config, Table};
use crate::log::Speaker;
use crate::node::NodeFlags;
use crate::send::{Rig, StreamFlags};
use crate::station::Programs;
use crate::stop::Stop;
use crate::{failure, receive};

/// What a table does once the node is running, and the name that its lines in the log bear.
type Part<'a> = (String, Box<dyn FnOnce() -> Result<()> + Send + 'a>);

/// Whatever can be found wrong at the start stops everything. A part that fails later stops only itself.
pub fn run(node: &NodeFlags, config: &Config) -> Result<()> {
    failure::exit_on_panic();
    let cameras: Vec<StreamFlags> = config.send.iter().map(Table::parse).collect::<Result<_>>()?;
    let screens: Vec<receive::Options> = config.receive.iter().map(Table::parse).collect::<Result<_>>()?;
    refuse_clashes(config, &cameras, &screens)?;

    let (stop, setup, mut programs) = (&Stop::on_signal()?, node.resolve()?, Programs::default());
    let feeds = each(&config.send, &cameras, |camera| {
        camera.options.check_sender(&setup.name)?;
        camera.open()
    })?;
    let prepared = each(&config.receive, screens, receive::Options::prepare)?;
    let viewers = each(&config.receive, prepared.into_iter().zip(1..), |((options, reference), number)| {
        let name = options.stream.as_ref().map_or_else(|| format!("receive {number}"), ToString::to_string);
        let viewer = receive::open(&options, reference, &setup, Speaker::named(&name), &mut programs)?;
        Ok((name, viewer, options))
    })?;
    let station = &programs.start(setup)?;
    let rig = &Rig::of(cameras.iter().filter(|camera| camera.is_stored_view()).count());

    let sending = cameras.iter().zip(feeds).map(|(camera, feed)| -> Part {
        let send = move || camera.transmit(feed, station, camera.is_stored_view().then_some(rig), stop);
        (camera.options.stream.to_string(), Box::new(send))
    });
    let receiving = viewers.into_iter().map(|(name, viewer, options)| -> Part {
        (name, Box::new(move || receive::play(viewer, &options, station, stop)?.conclude(&options)))
    });
    run_together(sending.chain(receiving).collect())
}

/// Acts on what came of each table. An error names the table's line.
fn each<T, U>(
    tables: &[Table],
    items: impl IntoIterator<Item = T>,
    mut act: impl FnMut(T) -> Result<U>,
) -> Result<Vec<U>> {
    let place = |table: &Table| format!("{}, line {}", table.file.display(), table.line);
    tables
        .iter()
        .zip(items)
        .map(|(table, item)| act(item).map_err(|error| error.context(place(table))))
        .collect()
}

fn refuse_clashes(config: &Config, cameras: &[StreamFlags], screens: &[receive::Options]) -> Result<()> {
    let mut names = Vec::new();
    for (table, camera) in config.send.iter().zip(cameras) {
        for name in camera.stream_names() {
            if names.contains(&name) {
                let problem = format!("another stream is called {name}: give each [[send]] its own `stream`");
                return Err(table.mistake(table.line, problem));
            }
            names.push(name);
        }
    }
    let written = cameras.iter().map(StreamFlags::files_written).chain(screens.iter().map(files_written));
    let mut taken = Vec::new();
    for (table, files) in config.send.iter().chain(&config.receive).zip(written) {
        let places = files.iter().map(path::absolute).collect::<Result<Vec<_>, _>>()?;
        if let Some((file, _)) = files.iter().zip(&places).find(|(_, place)| taken.contains(*place)) {
            return Err(table.mistake(table.line, format!("another table writes {} too", file.display())));
        }
        taken.extend(places);
    }
    let mut viewpoints =
        config.receive.iter().zip(screens).filter_map(|(table, it)| Some((table, it.viewpoint?)));
    let first = viewpoints.next().map(|(_, viewpoint)| viewpoint);
    match viewpoints.find(|(_, viewpoint)| Some(*viewpoint) != first) {
        Some((table, _)) => {
            Err(table.mistake(table.line, "a node has one `viewpoint`: give it in one table"))
        }
        None => Ok(()),
    }
}

fn files_written(options: &receive::Options) -> Vec<&Path> {
    let outputs = options.outputs.iter().filter_map(|output| match output {
        hopcast_media::OutputSpec::Stdout => Some(Path::new("-")),
        other => other.path(),
    });
    let documents = [&options.report, &options.html, &options.sdp, &options.depth_output];
    outputs.chain(documents.into_iter().filter_map(Option::as_deref)).collect()
}

fn run_together(parts: Vec<Part>) -> Result<()> {
    let failed: Vec<String> = thread::scope(|scope| {
        let start = |(name, part): Part<'_>| {
            let tell = |error: &_| tracing::error!("{}", failure::with_causes(error));
            Speaker::named(&name).during(|| part().inspect_err(tell)).err().map(|_| name)
        };
        let threads: Vec<_> = parts.into_iter().map(|part| scope.spawn(move || start(part))).collect();
        threads.into_iter().filter_map(|thread| thread.join().expect("a panic ends the process")).collect()
    });
    if !failed.is_empty() {
        bail!("{} failed, as told above", failed.join(" and "));
    }
    Ok(())
}
