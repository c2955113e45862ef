//! Reads the files in the folder of connections. Everything here blocks.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::connection::{Connection, is_connection_id};
use super::source::Row;
use crate::base::error::ConfigError;
use crate::base::text;

const MAX_FILE_BYTES: u64 = 4 << 20;

pub(super) fn path(folder: &Path, id: &str) -> PathBuf {
    folder.join(format!("{id}.toml"))
}

/// The id of each `{id}.toml`. Other files, such as an editor's backups, are left out.
pub(super) fn ids(folder: &Path) -> io::Result<Vec<String>> {
    let mut ids = Vec::new();
    for entry in fs::read_dir(folder).map_err(|cause| about(folder, &cause))? {
        let name = entry?.file_name();
        let id = name.to_str().and_then(|name| name.strip_suffix(".toml"));
        ids.extend(id.filter(|id| is_connection_id(id)).map(str::to_owned));
    }
    Ok(ids)
}

pub(super) fn read(folder: &Path, id: &str) -> io::Result<Row> {
    let path = path(folder, id);
    let found = match fs::metadata(&path) {
        Ok(found) => found,
        // A folder that is gone, such as a volume that is not mounted, has removed nothing.
        Err(cause) if cause.kind() == ErrorKind::NotFound => {
            return fs::metadata(folder)
                .map(|_| Row::Missing)
                .map_err(|cause| about(folder, &cause));
        }
        Err(cause) => return Err(about(&path, &cause)),
    };
    if !found.is_file() || differs_in_case(&path) {
        return Ok(Row::Missing);
    }
    if found.len() > MAX_FILE_BYTES {
        return Ok(Row::Broken(ConfigError::new("", format!("{id}.toml is over 4 MiB"))));
    }
    let bytes = fs::read(&path).map_err(|cause| about(&path, &cause))?;
    let toml = text::decode(&bytes).map_err(|problem| ConfigError::new("", problem));
    Ok(toml.and_then(|toml| Connection::from_toml(id, &toml)).map_or_else(Row::Broken, Row::Found))
}

/// On macOS and Windows, `ACME.toml` opens `acme.toml`.
fn differs_in_case(path: &Path) -> bool {
    let real = fs::canonicalize(path).unwrap_or_default();
    let names = real.file_name().zip(path.file_name());
    names.is_some_and(|(real, asked)| real != asked && real.eq_ignore_ascii_case(asked))
}

pub(super) fn about(path: &Path, cause: &io::Error) -> io::Error {
    io::Error::new(cause.kind(), format!("cannot read {}: {cause}", path.display()))
}
