//! What sandboxes start from: a row's environment, and perhaps the files of an earlier sandbox on top.

use std::path::Path;
use std::sync::Arc;

use prebake_api::{
    CancelToken, Failure, Limits, Log, Result, RowResult, SandboxSpec, Session, Share, Trees, fail,
};

use super::context::StepContext;
use super::join::join;
use super::{Engine, Warnings};
use crate::dsl::CommonOptions;
use crate::output::RowFile;
use crate::provided::Provided;
use crate::store::{Hold, Scratch};

/// What keeps the layers in place: the folders of those that deferred steps made, and holds on the stored ones.
type Footing = (Vec<Scratch>, Vec<Hold>);

/// The default has no trees, which is enough to see whether a backend works.
#[derive(Clone, Default)]
pub struct Environment {
    trees: Trees,
    footing: Arc<Footing>,
    snapshot: Option<Arc<Scratch>>,
    /// See [`SandboxSpec::plain`].
    plain: Option<String>,
}

impl Environment {
    pub(super) fn of(trees: Trees, footing: Footing) -> Self {
        Self { trees, footing: Arc::new(footing), ..Self::default() }
    }

    /// No row: only the backend's own image or host, with commands starting in `cwd`.
    pub fn plain(cwd: String) -> Self {
        Self { plain: Some(cwd), ..Self::default() }
    }

    pub fn trees(&self) -> &Trees {
        &self.trees
    }
}

impl Engine<'_> {
    /// The environment of a row that an earlier run built. Its deferred steps run now.
    pub fn image(&self, row: &RowFile, provided: &Provided) -> Result<Environment> {
        let RowResult { id, status, cause, .. } = &row.result;
        // The validating step's record names the very layers that it tested, even if its inputs were built again since.
        let validated = provided.validated_by.as_ref().and_then(|step| row.nodes.get(step));
        let keys = match validated {
            Some(key) if self.store.has_record(*key) && !provided.nodes.is_empty() => vec![*key],
            _ => provided.nodes.clone(),
        };
        let Some(&first) = keys.first() else {
            fail!("`{id}` has no environment: it ended as {status} ({cause})")
        };
        let limits = Warnings::default();
        let mut context = StepContext::new(self, first, self.host.cancel.clone(), Log::default(), &limits);
        let mut records = Vec::new();
        for key in keys {
            let (record, hold) = self.store.hold(key).map_err(|reason| {
                let problem = if self.store.has_record(key) { "cannot be read from" } else { "is not in" };
                let store = self.store.path().display();
                Failure::new(format!("the environment of `{id}` {problem} the store {store}: {reason}"))
            })?;
            context.holds.push(hold);
            records.push(record);
        }
        let needs =
            |key| self.store.stored(key).map_or(Vec::new(), |record| record.inputs.into_keys().collect());
        let environment = join(&Vec::from_iter(&records), &needs, self.store)?;
        row.keys().for_each(|key| self.store.touch(key));
        context.enter(&environment)?;
        Ok(context.into_image())
    }

    /// A new empty folder on the store's disk, which lasts as long as the function runs.
    pub fn with_scratch<T>(&self, work: impl FnOnce(&Path) -> Result<T>) -> Result<T> {
        work(&self.store.scratch()?.dir)
    }

    pub fn open(&self, image: &Environment, network: bool) -> Result<Session> {
        self.open_logged(image, network, &Log::default())
    }

    pub fn open_logged(&self, image: &Environment, network: bool, log: &Log) -> Result<Session> {
        let mut session = self.start(image, network, &[], log, &self.host.cancel)?;
        if !network {
            session.start_services(&image.trees)?;
        }
        Ok(session)
    }

    /// The present files of `session`, which was opened from `image`, and which goes on.
    pub fn snapshot(&self, image: &Environment, session: &mut Session) -> Result<Environment> {
        if image.plain.is_some() {
            fail!("only a row's sandbox can be forked");
        }
        let scratch = self.store.scratch()?;
        session.snapshot(&scratch.dir)?;
        Ok(Environment { snapshot: Some(Arc::new(scratch)), ..image.clone() })
    }

    pub(super) fn start(
        &self,
        image: &Environment,
        network: bool,
        shares: &[Share],
        log: &Log,
        cancel: &CancelToken,
    ) -> Result<Session> {
        let name = &self.backend.name;
        let CommonOptions { limits, own, .. } = self.backend.common()?;
        let Some(backend) = self.registry.backend(name) else { fail!("this build has no backend `{name}`") };
        let scratch = self.store.scratch()?;
        let secret = [self.store.path().to_owned(), self.host.downloads.clone()];
        let secret: Vec<_> = secret.into_iter().chain(std::env::home_dir()).collect();
        let (trees, snapshot) =
            (&image.trees, image.snapshot.as_ref().map(|snapshot| snapshot.dir.as_path()));
        let spec = SandboxSpec {
            options: &own,
            plain: image.plain.as_deref(),
            limits: limits.chosen(),
            default_limits: limits.remaining(Limits::for_this_host(&scratch.dir)),
            downloads: &self.host.downloads,
            offline: self.host.offline,
            trees,
            snapshot,
            shares,
            network,
            secret: &secret,
            scratch: &scratch.dir,
            cancel,
        };
        let sandbox = backend.start(&spec)?;
        let session = Session::new(
            sandbox,
            trees,
            log.clone(),
            cancel.clone(),
            (&scratch.dir.clone(), Box::new((scratch, image.footing.clone()))),
        );
        Ok(match &image.plain {
            Some(cwd) => session.plain(cwd),
            None => session,
        })
    }
}
