//! What stands for the tables in the relay-only build, which refuses a file that has any.

use anyhow::Result;

use crate::config::file::ConfigFile;
use crate::{Config, Mesh};

pub struct Tables(Mesh);

impl Tables {
    pub fn start(config: Config, _: &ConfigFile) -> Result<Self> {
        Ok(Self(Mesh::join(&config.node)?))
    }

    pub fn mesh(&self) -> &Mesh {
        &self.0
    }

    pub fn is_empty(&self) -> bool {
        true
    }

    pub fn have_all_ended(&self) -> bool {
        false
    }

    pub fn reload(&mut self, _: Config, _: &ConfigFile) -> Result<()> {
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        Ok(())
    }
}
