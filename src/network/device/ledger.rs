//! What is remembered of each adapter and driver, so that it is examined once.

use std::io::Write;
use std::path::{Path, PathBuf};

use etcetera::BaseStrategy;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Adapter, Compute};

/// What an exam found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    Wrong,
    /// Right, and not timed.
    Right,
    /// Right, and no faster than the CPU.
    Slower,
    /// Right, and faster.
    Faster,
}

#[derive(Serialize, Deserialize)]
struct Entry {
    subject: String,
    verdict: Verdict,
}

/// One file for each, since the nodes of a cluster share a home folder. Where it cannot be read or written, the
/// adapter is simply examined again.
pub struct AdapterRecord {
    subject: String,
    path: Option<PathBuf>,
}

impl AdapterRecord {
    /// In the user's cache folder, under `dtisynth/devices`.
    pub fn in_cache(adapter: &Adapter) -> Self {
        let folder = etcetera::choose_base_strategy().map(|folders| folders.cache_dir().join("dtisynth/devices"));
        Self::new(adapter, folder.ok().as_deref())
    }

    /// For this adapter against this CPU, in this release. With no folder, nothing is remembered.
    pub fn new(adapter: &Adapter, folder: Option<&Path>) -> Self {
        // A GPU that beats two cores may lose to sixteen, and another release has other kernels.
        let version = env!("CARGO_PKG_VERSION");
        let cpu = Compute::cpu();
        let subject = format!("{}; against {}; dtisynth {version}", adapter.identity(), cpu.name());
        let name: String = Sha256::digest(&subject)[..8].iter().map(|byte| format!("{byte:02x}")).collect();
        Self { subject, path: folder.map(|folder| folder.join(name + ".json")) }
    }

    /// `None` if nothing readable is remembered of this adapter.
    pub fn read(&self) -> Option<Verdict> {
        let entry: Entry = serde_json::from_slice(&std::fs::read(self.path.as_ref()?).ok()?).ok()?;
        (entry.subject == self.subject).then_some(entry.verdict)
    }

    /// Remembers the verdict if it can. A failure is ignored.
    pub fn write(&self, verdict: Verdict) {
        let write = |path: &Path| -> std::io::Result<()> {
            let folder = path.parent().unwrap_or(path);
            std::fs::create_dir_all(folder)?;
            let mut file = tempfile::NamedTempFile::new_in(folder)?;
            file.write_all(&serde_json::to_vec_pretty(&Entry { subject: self.subject.clone(), verdict })?)?;
            file.persist(path)?;
            Ok(())
        };
        if let Some(path) = &self.path {
            let _ = write(path);
        }
    }

    /// Removes the file, so that the adapter is examined again.
    pub fn forget(&self) {
        if let Some(path) = &self.path {
            let _ = std::fs::remove_file(path);
        }
    }
}
