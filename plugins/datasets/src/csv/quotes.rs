//! Does two things that the `csv` crate cannot. It drops the spaces after each delimiter, so that a quote after them
//! still starts a quoted cell. And it notices a quote that is never closed, which would swallow all later rows.

use std::io::{self, Read};

/// A reader of CSV text that follows the quotes in it.
pub(super) struct QuoteTracker<R> {
    input: R,
    delimiter: u8,
    drops_spaces: bool,
    state: State,
    has_ended: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    CellStart,
    Unquoted,
    Quoted,
    /// The last byte was a quote in a quoted cell. It ends the quoting, unless another quote follows.
    AfterQuote,
}

impl<R> QuoteTracker<R> {
    /// With `drops_spaces`, the reader leaves out the spaces at the start of each cell. Spaces in quotes always stay.
    pub fn new(input: R, delimiter: u8, drops_spaces: bool) -> Self {
        Self { input, delimiter, drops_spaces, state: State::CellStart, has_ended: false }
    }

    pub fn has_ended_inside_quotes(&self) -> bool {
        self.has_ended && self.state == State::Quoted
    }

    /// Returns how many of the first `bytes` cannot change the state.
    fn plain_run(&self, bytes: &[u8]) -> usize {
        let end = match self.state {
            State::Quoted => memchr::memchr(b'"', bytes),
            State::Unquoted => memchr::memchr3(self.delimiter, b'\n', b'\r', bytes),
            State::CellStart | State::AfterQuote => Some(0),
        };
        end.unwrap_or(bytes.len())
    }

    /// Moves past `byte`, and returns whether to keep it.
    fn advance(&mut self, byte: u8) -> bool {
        self.state = match (self.state, byte) {
            (State::Quoted, b'"') => State::AfterQuote,
            (State::Quoted, _) | (State::CellStart | State::AfterQuote, b'"') => State::Quoted,
            (State::CellStart, b' ') if self.drops_spaces => return false,
            _ if [self.delimiter, b'\n', b'\r'].contains(&byte) => State::CellStart,
            _ => State::Unquoted,
        };
        true
    }
}

impl<R: Read> Read for QuoteTracker<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let length = self.input.read(buffer)?;
            self.has_ended = length == 0;
            let mut kept = 0;
            let mut next = 0;
            while next < length {
                let run = self.plain_run(&buffer[next..length]);
                buffer.copy_within(next..next + run, kept);
                kept += run;
                next += run;
                if next < length {
                    buffer[kept] = buffer[next];
                    kept += usize::from(self.advance(buffer[next]));
                    next += 1;
                }
            }
            if kept > 0 || self.has_ended {
                return Ok(kept);
            }
        }
    }
}
