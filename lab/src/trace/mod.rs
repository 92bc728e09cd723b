//! Files that follow a run hop by hop: a table of events, and a packet capture.

mod pcap;
mod table;

use std::io::{self, Write};

use self::pcap::Capture;
use self::table::Table;
use crate::Mesh;
use crate::network::Record;

/// The files that [`Setup::run_detailed`](crate::Setup::run_detailed) is to write. By default, none.
#[derive(Default)]
pub struct TraceFiles {
    table: Option<Table>,
    capture: Option<Capture>,
    /// After a failure nothing more is written.
    failure: Option<io::Error>,
}

impl TraceFiles {
    /// Starts a CSV file of every event in `mesh`, a pcapng file of every frame, or both.
    pub fn new(mesh: &Mesh, table: Option<Box<dyn Write>>, pcap: Option<Box<dyn Write>>) -> io::Result<Self> {
        Ok(Self {
            table: table.map(|out| Table::new(mesh, out)),
            capture: pcap.map(|out| Capture::new(mesh, out)).transpose()?,
            failure: None,
        })
    }

    /// Flushes the files, and returns the first failure to write one.
    pub fn finish(self) -> io::Result<()> {
        let flushed = [self.table.map(Table::finish), self.capture.map(Capture::finish)];
        self.failure.map(Err).into_iter().chain(flushed.into_iter().flatten()).collect()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.table.is_none() && self.capture.is_none()
    }

    pub(crate) fn write(&mut self, records: Vec<Record>) {
        if self.failure.is_none() {
            let write = |record| {
                self.table.iter_mut().try_for_each(|table| table.write(record))?;
                self.capture.iter_mut().try_for_each(|capture| capture.write(record))
            };
            self.failure = records.iter().try_for_each(write).err();
        }
    }
}
