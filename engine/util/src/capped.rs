//! A buffer of bounded size for the output of a command.

use std::collections::VecDeque;

/// Collects output up to a limit. Past the limit it keeps the start and the end, since tools such as test runners print
/// their summary last.
pub struct CappedOutput {
    head: Vec<u8>,
    tail: VecDeque<u8>,
    /// The most bytes that each of `head` and `tail` may hold.
    half_limit_bytes: usize,
    dropped_bytes: usize,
}

impl Default for CappedOutput {
    fn default() -> Self {
        Self::new(Self::DEFAULT_LIMIT_BYTES)
    }
}

impl CappedOutput {
    pub const DEFAULT_LIMIT_BYTES: usize = 64 << 20;

    pub fn new(limit_bytes: usize) -> Self {
        Self { head: Vec::new(), tail: VecDeque::new(), half_limit_bytes: limit_bytes / 2, dropped_bytes: 0 }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        let room_in_head = self.half_limit_bytes - self.head.len();
        let (for_head, for_tail) = bytes.split_at(room_in_head.min(bytes.len()));
        self.head.extend(for_head);
        self.tail.extend(for_tail);
        let excess = self.tail.len().saturating_sub(self.half_limit_bytes);
        self.tail.drain(..excess);
        self.dropped_bytes += excess;
    }

    /// Returns the output, with a notice where bytes were dropped. Invalid UTF-8 becomes replacement characters.
    pub fn into_text(mut self) -> String {
        if self.dropped_bytes > 0 {
            self.head.extend(format!("\n[{} bytes of output dropped]\n", self.dropped_bytes).bytes());
        }
        self.head.extend(self.tail);
        String::from_utf8(self.head).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_middle_of_long_output_is_dropped_and_counted() {
        let mut output = CappedOutput::new(8);
        for chunk in ["abc", "defghi", "jklmnop"] {
            output.push(chunk.as_bytes());
        }
        assert_eq!(output.into_text(), "abcd\n[8 bytes of output dropped]\nmnop");
    }
}
