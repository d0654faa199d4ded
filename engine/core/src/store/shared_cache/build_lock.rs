//! A lock in the cache that several machines share. When several machines need the same result, only the machine that
//! holds the lock builds it.
//!
//! The lock only avoids duplicate work. If two machines do build the same result, the first upload is kept. The lock is
//! an object (a file or an S3 object) that its holder overwrites with a new random token every few seconds. Other
//! machines take the lock over when the token stops changing, so the machines' clocks need not agree.

use std::io::{Seek, Write};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use prebake_api::{CancelToken, Result, fail};
use prebake_util::process;

use super::{IfExists, ObjectStorage, SharedCache, object_name};
use crate::key::Key;

const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(4);

/// If a lock's token has not changed for this long, its holder is presumed dead.
const STALE_AFTER: Duration = Duration::from_secs(20);

/// A held lock, which is released when dropped.
pub(crate) struct BuildLock {
    storage: Arc<dyn ObjectStorage>,
    name: String,
    /// The thread that renews the token. It ends when the sender is dropped.
    heartbeat_thread: Option<(Sender<()>, JoinHandle<()>)>,
}

/// The token that this process last read from another machine's lock.
pub(super) struct SeenToken {
    token: String,
    first_seen: Instant,
}

impl SharedCache {
    /// Takes the lock for one result. `address` is the result's key in the shared cache. Returns `None` while another
    /// machine holds the lock.
    pub(crate) fn try_lock(&self, address: Key, cancel: &CancelToken) -> Result<Option<BuildLock>> {
        let name = object_name("claims", address);
        if !write_token(&*self.storage, &name, IfExists::Keep, cancel)? {
            match read_token(&*self.storage, &name, cancel)? {
                Some(token) if self.is_stale(address, &token) => {
                    write_token(&*self.storage, &name, IfExists::Replace, cancel)?
                }
                _ => return Ok(None),
            };
        }
        let mut lock =
            BuildLock { storage: self.storage.clone(), name: name.clone(), heartbeat_thread: None };
        let storage = self.storage.clone();
        let (stop_sender, stop_receiver) = mpsc::channel();
        let thread = std::thread::Builder::new().spawn(move || {
            while stop_receiver.recv_timeout(HEARTBEAT_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                let timeout = CancelToken::default().with_timeout(STALE_AFTER);
                let _ = write_token(&*storage, &name, IfExists::Replace, &timeout);
            }
        })?;
        lock.heartbeat_thread = Some((stop_sender, thread));
        Ok(Some(lock))
    }

    /// Notes the current `token` of another machine's lock, and returns whether it has been the same for too long.
    fn is_stale(&self, address: Key, token: &str) -> bool {
        let mut seen_tokens = self.seen_tokens.lock();
        let unchanged = seen_tokens.remove(&address).filter(|last| last.token == token);
        let first_seen = unchanged.map_or_else(Instant::now, |last| last.first_seen);
        if first_seen.elapsed() >= STALE_AFTER {
            return true;
        }
        seen_tokens.insert(address, SeenToken { token: token.to_owned(), first_seen });
        false
    }

    /// Checks that the storage can be written and read, and that a write with [`IfExists::Keep`] does not replace an
    /// existing object. Locks and uploads rely on all three.
    pub(super) fn check_locking(&self, cancel: &CancelToken) -> Result<()> {
        let Some(lock) = self.try_lock(Key::unique(), cancel)? else { return Ok(()) };
        if read_token(&*self.storage, &lock.name, cancel)?.is_none() {
            fail!("what was written to it cannot be read");
        }
        if write_token(&*self.storage, &lock.name, IfExists::Keep, cancel)? {
            fail!("it does not heed If-None-Match, so machines would overwrite each other's results");
        }
        Ok(())
    }
}

impl Drop for BuildLock {
    fn drop(&mut self) {
        if let Some((stop_sender, thread)) = self.heartbeat_thread.take() {
            drop(stop_sender);
            let _ = thread.join();
        }
        let _ = self.storage.remove(&self.name, &CancelToken::default().with_timeout(STALE_AFTER));
    }
}

/// Writes a new random token to the object `name`. Returns `false` if an existing token was kept.
fn write_token(
    storage: &dyn ObjectStorage,
    name: &str,
    if_exists: IfExists,
    cancel: &CancelToken,
) -> Result<bool> {
    let mut file = process::memory_file()?;
    write!(file, "{}", Key::unique())?;
    file.rewind()?;
    storage.put(name, &file, if_exists, cancel)
}

/// Reads the token of the lock `name`. Returns `None` if no one holds the lock.
fn read_token(storage: &dyn ObjectStorage, name: &str, cancel: &CancelToken) -> Result<Option<String>> {
    let mut file = process::memory_file()?;
    if !storage.get(name, &mut file, cancel)? {
        return Ok(None);
    }
    file.rewind()?;
    Ok(Some(std::io::read_to_string(file)?))
}
