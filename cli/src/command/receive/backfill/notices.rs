//! Tells the user what has changed in a backfill.

use std::time::{Duration, Instant};

use hopcast_common::secs;
use hopcast_session::backfill::{BackfillState, BackfillStatus};

use crate::Mesh;

/// A sender whose video is arriving answers within this, if it knows of backfill.
pub const ANSWER_TIME: Duration = secs(5);

/// Losses that go on are told again after this.
const REPEAT_INTERVAL: Duration = secs(60);

#[derive(Default)]
pub struct Notices {
    state: Option<BackfillState>,
    fault: Option<String>,
    has_told_of_silence: bool,
    /// The segments dropped and unreadable that have been told of, and when.
    losses: ((u64, u64), Option<Instant>),
}

impl Notices {
    /// `is_unanswered` if the sender has had time to answer, and never has.
    pub fn update(&mut self, mesh: &Mesh, status: &BackfillStatus, is_unanswered: bool) {
        let BackfillStatus { source, stream, state, fault, .. } = status;
        match (self.state.replace(*state), state) {
            (before, now) if before == Some(*now) => {}
            (_, BackfillState::NoArchive) => mesh.warn(no_archive(status)),
            (_, BackfillState::Complete) => {
                mesh.tell(format!("the backfill of {source}/{stream} is complete"))
            }
            (
                None | Some(BackfillState::Waiting | BackfillState::NoArchive | BackfillState::Complete),
                now,
            ) if *now != BackfillState::Waiting => {
                mesh.tell(format!("backfill of {source}/{stream}: {}", status.summary));
            }
            _ => {}
        }
        if is_unanswered && !std::mem::replace(&mut self.has_told_of_silence, true) {
            mesh.warn(no_answer(status));
        }
        if let Some(fault) = fault.as_ref().filter(|_| self.fault != *fault) {
            mesh.warn(format!("the backfill waits: {fault}"));
        }
        self.fault.clone_from(fault);
        if self.losses.1.is_none_or(|told| told.elapsed() > REPEAT_INTERVAL) {
            self.tell_losses(mesh, status);
        }
    }

    /// Tells of the footage that cannot be fetched, if there is more than was told.
    pub fn tell_losses(&mut self, mesh: &Mesh, status: &BackfillStatus) {
        let BackfillStatus { source, stream, .. } = status;
        let (dropped, unreadable) =
            (status.segments_dropped.unwrap_or(0), status.segments_unreadable.unwrap_or(0));
        let (told, told_at) = &mut self.losses;
        if dropped > told.0 {
            mesh.warn(format!(
                "{source} has dropped {dropped} segments of {stream} before they were fetched, for its \
                 --archive-limit or its disk: the backfill lacks them"
            ));
        }
        if unreadable > told.1 {
            mesh.warn(format!(
                "{unreadable} segments of {stream} are missing or damaged on {source}'s disk: the backfill lacks them"
            ));
        }
        if dropped > told.0 || unreadable > told.1 {
            (*told, *told_at) = ((dropped, unreadable), Some(Instant::now()));
        }
    }
}

pub fn no_archive(BackfillStatus { source, stream, .. }: &BackfillStatus) -> String {
    format!("{source} keeps no archive of {stream}, so there is no backfill: start it with --archive FOLDER")
}

pub fn no_answer(BackfillStatus { source, .. }: &BackfillStatus) -> String {
    format!("{source} does not answer requests for its archive: it is out of reach, or an older release")
}
