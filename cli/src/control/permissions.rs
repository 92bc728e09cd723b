//! Who may control a node, and where they may have it write.

use std::path::{self, Path, PathBuf};

use super::token::Token;
use crate::config::NodeConfig;
use crate::error::{Error, ErrorKind, Result};

#[derive(Clone, Default)]
pub struct Permissions {
    pub refuses_other_nodes: bool,
    /// Without one, no HTTP client from beyond loopback is admitted.
    pub token: Option<Token>,
    token_file: Option<PathBuf>,
    /// Absolute. Without one, nothing is recorded on command.
    pub record_folder: Option<PathBuf>,
}

impl Permissions {
    /// The keys of the config file that these come from.
    pub const KEYS: [&str; 3] = ["no_remote_control", "control_token_file", "record_folder"];

    /// Reads the token, and checks the folder. A token from a pipe can be read only once, so it is kept from `before`.
    pub fn read(config: &NodeConfig, before: &Self) -> Result<Self> {
        let token_file = config.control_token_file.clone();
        let token = match &token_file {
            Some(path) if token_file == before.token_file && path.exists() && !path.is_file() => {
                before.token.clone()
            }
            path => path.as_deref().map(Token::read).transpose()?,
        };
        let record_folder = config.record_folder.as_deref().map(existing_folder).transpose()?;
        Ok(Self { refuses_other_nodes: config.no_remote_control, token, token_file, record_folder })
    }
}

fn existing_folder(folder: &Path) -> Result<PathBuf> {
    path::absolute(folder).ok().filter(|folder| folder.is_dir()).ok_or_else(|| {
        let problem =
            format!("there is no folder {}: make it, or give --record-folder another", folder.display());
        Error::new(ErrorKind::System, problem)
    })
}
