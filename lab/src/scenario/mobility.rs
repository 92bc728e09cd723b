//! Mobility files: ns-2's, as `setdest`, BonnMotion and SUMO write them, and BonnMotion's own `.movements`.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use hopcast_common::radio::Position;

use super::values::{MAX_ITEMS, MAX_METRES, MAX_SECONDS};
use crate::input::{InputError, Origin, Value, excerpt, read_text};
use crate::{Mesh, Seed};

/// In a file's name, this stands for the run's seed.
const SEED: &str = "{seed}";

const METRES: RangeInclusive<f64> = -MAX_METRES..=MAX_METRES;
const SPEEDS: RangeInclusive<f64> = 0.0..=1e4;

/// A file may go on long after the longest run has ended.
const TIMES: RangeInclusive<f64> = 0.0..=1000.0 * MAX_SECONDS;

type Point = [f64; 2];

/// Seconds and places, in order of time. Never empty.
type Track = Vec<(f64, Point)>;

type Waypoints = Vec<(Duration, Position)>;

/// Each node's number and waypoints, from the file that `value` names.
pub(super) fn read(value: &Value, folder: &Path, seed: Seed) -> Result<Vec<(usize, Waypoints)>, InputError> {
    let path = PathBuf::from(value.path(folder)?.to_string_lossy().replace(SEED, &seed.0.to_string()));
    parse(&Origin::new(path.display()), &read_text(&path)?)
}

fn parse(origin: &Origin, text: &str) -> Result<Vec<(usize, Waypoints)>, InputError> {
    let lines = (1..).zip(text.lines()).map(|(number, line)| (origin.at_line(number), line.trim()));
    let mut lines = lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#')).peekable();
    let tracks = match lines.peek() {
        Some((_, first)) if first.starts_with(|c: char| c.is_ascii_digit()) => {
            let has_heights = text.trim_start().starts_with("#3D");
            let tracks = lines.map(|(origin, line)| native_track(&origin, line, has_heights));
            tracks.take(Mesh::MAX_NODES + 1).enumerate().map(|(node, track)| Ok((node, track?))).collect()
        }
        _ => ns2_tracks(lines),
    }?;
    if tracks.is_empty() {
        return Err(origin.error("it places no node: expected lines like `$node_(0) set X_ 10.0`"));
    }
    let waypoint =
        |(at, [x, y]): (f64, Point)| (Duration::from_secs_f64(at), Position { x: x as f32, y: y as f32 });
    Ok(tracks.into_iter().map(|(node, track)| (node, track.into_iter().map(waypoint).collect())).collect())
}

/// One node's line of a `.movements` file: a time and a place, repeated.
fn native_track(origin: &Origin, line: &str, has_heights: bool) -> Result<Track, InputError> {
    let (words, width) = (line.split_whitespace().collect::<Vec<_>>(), if has_heights { 4 } else { 3 });
    if words.len() % width != 0 || words.len() / width > MAX_ITEMS {
        return Err(
            origin.error(format!("a node needs {width} numbers for each of at most {MAX_ITEMS} waypoints"))
        );
    }
    let waypoint =
        |words: &[&str]| Ok((number(origin, words[0], "time", TIMES)?, point(origin, words[1], words[2])?));
    let track = words.chunks(width).map(waypoint).collect::<Result<Track, _>>()?;
    if !track.is_sorted_by_key(|(at, _)| *at) {
        return Err(origin.error("waypoints must be in order of time"));
    }
    Ok(track)
}

#[derive(Clone, Copy)]
enum Command {
    /// `set X_` or `set Y_`: the index of a coordinate, and its value.
    Set(usize, f64),
    /// `setdest`: a destination and a speed.
    Go(Point, f64),
}

/// What an ns-2 file says of one node.
struct Script {
    first_named: Origin,
    start: [Option<f64>; 2],
    timed: Vec<(f64, Command)>,
}

fn ns2_tracks<'a>(lines: impl Iterator<Item = (Origin, &'a str)>) -> Result<Vec<(usize, Track)>, InputError> {
    let mut scripts = BTreeMap::new();
    for (origin, line) in lines {
        let Some((at, node, command)) = statement(&origin, line)? else { continue };
        let new = || Script { first_named: origin.clone(), start: [None; 2], timed: Vec::new() };
        let script = scripts.entry(node).or_insert_with(new);
        match (at, command) {
            (None, Command::Set(axis, metres)) => script.start[axis] = Some(metres),
            _ if script.timed.len() < MAX_ITEMS / 2 => script.timed.push((at.unwrap_or(0.0), command)),
            _ => return Err(origin.error(format!("a node may have at most {} moves", MAX_ITEMS / 2))),
        }
    }
    scripts.into_iter().map(|(node, script)| Ok((node, script.track(node)?))).collect()
}

/// A line's time if it is scheduled, its node and its command. `None` for one that moves nothing.
fn statement(origin: &Origin, line: &str) -> Result<Option<(Option<f64>, usize, Command)>, InputError> {
    let unknown = || {
        origin.error(format!(
            r#"`{}` is not like `$node_(0) set X_ 10.0` or `$ns_ at 2.0 "$node_(0) setdest 10.0 20.0 1.5"`"#,
            excerpt(line)
        ))
    };
    let code = line.split(";#").next().unwrap_or(line);
    if code.matches('"').count() % 2 == 1 {
        return Err(origin.error("a quote is not closed: is the file cut short?"));
    }
    let is_gap = |c: char| c.is_whitespace() || matches!(c, '"' | '\\');
    let words: Vec<_> = code.split(is_gap).filter(|word| !word.is_empty()).collect();
    let (at, words) = match &words[..] {
        ["$ns_" | "$ns", "at", at, rest @ ..] => (Some(number(origin, at, "time", TIMES)?), rest),
        words => (None, words),
    };
    let (node, command) = match *words {
        // Hop counts for ns-2's own statistics, and heights.
        ["$god_", ..] | ["set", "god_", ..] | [_, "set", "Z_", _] => return Ok(None),
        [node, "set", "X_", x] => (node, Command::Set(0, number(origin, x, "x", METRES)?)),
        [node, "set", "Y_", y] => (node, Command::Set(1, number(origin, y, "y", METRES)?)),
        [node, "setdest", x, y, speed] => {
            (node, Command::Go(point(origin, x, y)?, number(origin, speed, "speed", SPEEDS)?))
        }
        _ => return Err(unknown()),
    };
    let node = node.strip_prefix("$node_(").or_else(|| node.strip_prefix("$node("));
    match node.and_then(|node| node.strip_suffix(')')?.parse().ok()).ok_or_else(unknown)? {
        node if node < Mesh::MAX_NODES => Ok(Some((at, node, command))),
        _ => Err(origin.error(format!("nodes must be numbered below {}", Mesh::MAX_NODES))),
    }
}

impl Script {
    /// As ns-2 moves a node: each command takes over from wherever the one before has got to.
    fn track(mut self, node: usize) -> Result<Track, InputError> {
        self.timed.sort_by(|a, b| a.0.total_cmp(&b.0));
        let at_zero = self.timed.iter().map_while(|(at, command)| match command {
            Command::Set(axis, metres) if *at == 0.0 => Some((*axis, *metres)),
            _ => None,
        });
        let placed = at_zero.map(|(axis, metres)| self.start[axis] = Some(metres)).count();
        let [Some(x), Some(y)] = self.start else {
            return Err(self
                .first_named
                .error(format!("node {node} has no start: it needs `set X_` and `set Y_`")));
        };
        let mut track = vec![(0.0, [x, y])];
        for &(at, command) in &self.timed[placed..] {
            let mut here = stop(&mut track, at);
            match command {
                Command::Set(axis, metres) => {
                    here[axis] = metres;
                    track.push((at, here));
                }
                Command::Go(to, speed) if speed > 0.0 && to != here => {
                    let seconds = (to[0] - here[0]).hypot(to[1] - here[1]) / speed;
                    let kept = seconds.min(*TIMES.end());
                    track.push((
                        at + kept,
                        if kept < seconds { between(here, to, kept / seconds) } else { to },
                    ));
                }
                Command::Go(..) => {}
            }
        }
        Ok(track)
    }
}

/// Ends a track at `at`, cutting its last leg short or waiting at its end, and returns where that is.
fn stop(track: &mut Track, at: f64) -> Point {
    let here = match track[..] {
        [.., (leaves, from), (arrives, to)] if arrives > at => {
            track.pop();
            between(from, to, (at - leaves) / (arrives - leaves))
        }
        _ => track[track.len() - 1].1,
    };
    if track.last() != Some(&(at, here)) {
        track.push((at, here));
    }
    here
}

fn between(from: Point, to: Point, share: f64) -> Point {
    [0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * share)
}

fn point(origin: &Origin, x: &str, y: &str) -> Result<Point, InputError> {
    Ok([number(origin, x, "x", METRES)?, number(origin, y, "y", METRES)?])
}

fn number(origin: &Origin, word: &str, what: &str, range: RangeInclusive<f64>) -> Result<f64, InputError> {
    word.parse().ok().filter(|number| range.contains(number)).ok_or_else(|| {
        origin.error(format!(
            "the {what} `{}` must be a number from {} to {}",
            excerpt(word),
            range.start(),
            range.end()
        ))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: &str = "$node_(0) set X_ 0.0\n$node_(0) set Y_ 0.0\n$node_(0) set Z_ 0.0\n";

    fn first_track(text: &str) -> Result<Vec<[f32; 3]>, String> {
        let tracks = parse(&Origin::new("f"), text).map_err(|error| error.to_string())?;
        Ok(tracks[0].1.iter().map(|(at, place)| [at.as_secs_f32(), place.x, place.y]).collect())
    }

    #[test]
    fn a_node_waits_goes_and_is_turned_on_its_way_whatever_the_order_of_lines() {
        let moves = r#"$god_ set-dist 0 1 2
            $ns_ at 7.0 "$node_(0) setdest 50.0 40.0 20.0"
            # $ns_ at 12.0 "$node_(0) setdest 100.0 0.0 0.0"
            $ns_ at 2.0 "$node_(0) setdest 1.0E2 0.0 10.0"
            $ns_ at 3.5 "$god_ set-dist 0 1 1"
            $ns_ at 20 "$node_(0) set X_ 5""#;
        let expected =
            [[0., 0., 0.], [2., 0., 0.], [7., 50., 0.], [9., 50., 40.], [20., 50., 40.], [20., 5., 40.]];
        assert_eq!(first_track(&format!("{START}{moves}")).unwrap(), expected);
    }

    #[test]
    fn a_speed_of_zero_stops_a_node_where_it_is() {
        let moves = "$ns_ at 0 \"$node_(0) setdest 100 0 10\"\n$ns_ at 4 \"$node_(0) setdest 100 0 0\"";
        assert_eq!(first_track(&format!("{START}{moves}")).unwrap(), [[0., 0., 0.], [4., 40., 0.]]);
    }

    #[test]
    fn bonnmotions_own_format_has_a_line_for_each_node() {
        for text in ["0.0 1 2 5.0 3 4\n0 9 9", "#3D\n0.0 1 2 7 5.0 3 4 7\n0 9 9 7"] {
            assert_eq!(first_track(text).unwrap(), [[0., 1., 2.], [5., 3., 4.]]);
        }
        assert!(
            first_track("0 1 2\n0 1 2 5 3").unwrap_err().starts_with("f, line 2: a node needs 3 numbers")
        );
    }

    #[test]
    fn a_broken_line_is_refused_with_its_number() {
        for (line, expected) in [
            (r#"$ns_ at 2.0 "$node_(0) setdest 10.0 20.0""#, "is not like"),
            (r#"$ns_ at 2.0 "$node_(0) setdest 10.0 20.0 1."#, "cut short"),
            (r#"$ns_ at 2,5 "$node_(0) setdest 10 20 1""#, "the time `2,5`"),
            (r#"$ns_ at 2 "$node_(0) setdest 10 nan 1""#, "the y `nan`"),
            (r#"$ns_ at 2 "$node_(0) setdest 10 20 -1""#, "the speed `-1`"),
            (r#"$ns_ at 2 "$node_(1) setdest 10 20 1""#, "node 1 has no start"),
            ("$node_(20000) set X_ 1", "numbered below"),
            ("$node_($i) set X_ 1", "is not like"),
        ] {
            let error = first_track(&format!("{START}{line}")).unwrap_err();
            assert!(error.starts_with("f, line 4: ") && error.contains(expected), "{error}");
        }
    }
}
