//! The default `service.instance.id`: a random UUID for each process.

use crate::Error;
use parking_lot::{Mutex, const_mutex};
use std::collections::BTreeMap;

pub(super) const KEY: &str = "service.instance.id";

/// Keeps the id in an exporter's resource right. It is chosen at the first export, because a server may
/// build its exporter first and fork its workers later.
#[derive(Default)]
pub(super) struct Instance {
    /// The process whose id the resource has.
    process: Option<u32>,
}

impl Instance {
    pub(super) fn identify(
        &mut self,
        resource: &mut BTreeMap<String, String>,
    ) -> Result<(), Error> {
        let process = std::process::id();
        if self.process != Some(process) {
            resource.insert(KEY.into(), id_of(process)?.to_string());
            self.process = Some(process);
        }
        Ok(())
    }
}

/// All the exporters of a process share it.
fn id_of(process: u32) -> Result<uuid::Uuid, Error> {
    static LATEST: Mutex<Option<(u32, uuid::Uuid)>> = const_mutex(None);
    let mut latest = LATEST.lock();
    if let Some((_, id)) = latest.filter(|(owner, _)| *owner == process) {
        return Ok(id);
    }
    // The bytes come straight from the operating system. With its feature `fast-rng`, `uuid` would take
    // them from a generator whose state a `fork` copies.
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(|why| {
        super::failure(format!("no random `{KEY}` is available, so set one: {why}"))
    })?;
    let id = uuid::Builder::from_random_bytes(bytes).into_uuid();
    *latest = Some((process, id));
    Ok(id)
}
