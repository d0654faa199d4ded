//! A lock between machines, so that one of them builds what all need. It only saves work: if two build after all,
//! the first result to arrive is the one that counts.

use std::io::{Read, Seek, Write};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use prebake_api::{CancelToken, Result, fail};
use prebake_util::process;

use super::{Objects, SharedCache, object};
use crate::key::Key;

/// How often a holder changes its claim. No clocks are compared.
const BEAT: Duration = Duration::from_secs(4);

/// A claim that has not changed for this long is that of a machine which is gone.
const STALE: Duration = Duration::from_secs(20);

/// Given up when dropped.
pub(crate) struct Claim {
    objects: Arc<dyn Objects>,
    name: String,
    heart: Option<(Sender<()>, JoinHandle<()>)>,
}

fn write(objects: &dyn Objects, name: &str, replace: bool, cancel: &CancelToken) -> Result<bool> {
    let mut file = process::memory_file()?;
    write!(file, "{}", Key::unique()).and_then(|()| file.rewind())?;
    objects.put(name, &file, replace, cancel)
}

fn read(objects: &dyn Objects, name: &str, cancel: &CancelToken) -> Result<Option<String>> {
    let (mut file, mut text) = (process::memory_file()?, String::new());
    let found = objects.get(name, &mut file, cancel)?;
    file.rewind().and_then(|()| file.read_to_string(&mut text))?;
    Ok(found.then_some(text))
}

impl SharedCache {
    /// `None` while another machine has it.
    pub(crate) fn claim(&self, address: Key, cancel: &CancelToken) -> Result<Option<Claim>> {
        let (objects, name) = (self.objects.clone(), object("claims", address));
        let watched = || self.watched.lock().unwrap_or_else(PoisonError::into_inner);
        if !write(&*objects, &name, false, cancel)? {
            let Some(said) = read(&*objects, &name, cancel)? else { return Ok(None) };
            let since =
                watched().remove(&address).filter(|(before, _)| *before == said).map(|(_, since)| since);
            if since.is_none_or(|since| since.elapsed() < STALE) {
                watched().insert(address, (said, since.unwrap_or_else(Instant::now)));
                return Ok(None);
            }
            write(&*objects, &name, true, cancel)?;
        }
        let ((alive, ended), own) = (mpsc::channel(), (objects.clone(), name.clone()));
        let heart = std::thread::Builder::new().spawn(move || {
            while ended.recv_timeout(BEAT) == Err(RecvTimeoutError::Timeout) {
                let _ = write(&*own.0, &own.1, true, &CancelToken::default().within(STALE));
            }
        })?;
        Ok(Some(Claim { objects, name, heart: Some((alive, heart)) }))
    }
}

impl Claim {
    /// Whether the storage keeps a second writer out, as all of this rests on.
    pub(super) fn check(&self, cancel: &CancelToken) -> Result<()> {
        if read(&*self.objects, &self.name, cancel)?.is_none() {
            fail!("what was written to it cannot be read");
        } else if write(&*self.objects, &self.name, false, cancel)? {
            fail!("it does not heed If-None-Match, so machines would overwrite each other's results");
        }
        Ok(())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if let Some((alive, heart)) = self.heart.take() {
            drop(alive);
            let _ = heart.join();
        }
        let _ = self.objects.remove(&self.name, &CancelToken::default().within(STALE));
    }
}
