//! Reads the members of an untrusted tar archive, within limits on its size.

use std::cell::Cell;
use std::io::{self, Read};

use crate::{CancelToken, Explain, Result, fail};

/// How much an archive may unpack to.
#[derive(Clone, Copy)]
pub struct Limits {
    pub bytes: u64,
    pub members: usize,
}

pub const LIMITS: Limits = Limits { bytes: 32 << 30, members: 2_000_000 };

/// A file, folder or link of the archive. Reading it gives a file's content.
pub type Member<'a, 'b> = tar::Entry<'a, BudgetedReader<'b>>;

/// The size limit of one member's headers, such as its long name. The `tar` crate holds headers in memory.
const MAX_HEADER_BYTES: u64 = 1 << 20;

/// A reader that fails once it has used up `bytes_left`. For each member of the archive, the caller sets `bytes_left`
/// to the member's size plus [`MAX_HEADER_BYTES`]. So only oversized headers can make the reader fail.
pub struct BudgetedReader<'a> {
    inner: &'a mut dyn Read,
    bytes_left: &'a Cell<u64>,
}

impl Read for BudgetedReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.inner.read(buffer)?;
        let bytes_left = self.bytes_left.get().checked_sub(length as u64);
        self.bytes_left
            .set(bytes_left.ok_or_else(|| io::Error::other("a member's header is larger than 1 MiB"))?);
        Ok(length)
    }
}

/// Calls `visit` for each member of the uncompressed `archive`, and then reads `archive` to its end.
pub fn for_each(
    archive: &mut dyn Read,
    limits: Limits,
    cancel: &CancelToken,
    mut visit: impl FnMut(&mut Member<'_, '_>) -> Result<()>,
) -> Result<()> {
    let read_budget = Cell::new(MAX_HEADER_BYTES);
    let mut archive = tar::Archive::new(BudgetedReader { inner: archive, bytes_left: &read_budget });
    let mut total_bytes = 0u64;
    for (index, member) in archive.entries()?.enumerate() {
        cancel.check()?;
        let mut member = member?;
        let name = member.path()?.to_string_lossy().into_owned();
        total_bytes = total_bytes.saturating_add(member.size());
        if total_bytes > limits.bytes || index >= limits.members {
            fail!("it holds more than {} GiB or {} members", limits.bytes >> 30, limits.members);
        }
        read_budget.set(member.size() + MAX_HEADER_BYTES);
        visit(&mut member)
            .explain(format_args!("the member {:?}", &name[..name.floor_char_boundary(200)]))?;
        // Content that `visit` left unread is skipped here, while this member's read budget still applies.
        io::copy(&mut member, &mut io::sink())?;
        read_budget.set(MAX_HEADER_BYTES);
    }
    // A compressed archive has its checksum after the last member.
    io::copy(&mut archive.into_inner(), &mut io::sink())?;
    Ok(())
}
