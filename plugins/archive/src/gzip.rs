//! One gzip stream, compressed in pieces on as many cores as are free. The bytes do not depend on how many.

use std::io::{self, Write};

use flate2::{Compress, Compression, Crc, FlushCompress};

const LEVEL: u32 = 3;
const PIECE: usize = 1 << 20;
const PIECES_PER_CORE: usize = 4;
/// How far back deflate looks. Each piece starts out knowing this much of the one before.
const WINDOW: usize = 32 << 10;

/// Deflate, no name, no time, made on Unix.
pub(crate) const HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3];
const LAST_BLOCK: [u8; 2] = [3, 0];

pub(crate) struct Gzip<'a, W> {
    out: W,
    cores: &'a dyn Fn() -> usize,
    /// The end of what is compressed already, which is `known` long, and then what is not.
    buffer: Vec<u8>,
    known: usize,
    crc: Crc,
}

impl<'a, W: Write> Gzip<'a, W> {
    pub fn new(mut out: W, cores: &'a dyn Fn() -> usize) -> io::Result<Self> {
        out.write_all(&HEADER)?;
        Ok(Self { out, cores, buffer: Vec::new(), known: 0, crc: Crc::new() })
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.compress_up_to(self.buffer.len())?;
        self.out.write_all(
            &[&LAST_BLOCK[..], &self.crc.sum().to_le_bytes(), &self.crc.amount().to_le_bytes()].concat(),
        )
    }

    fn compress_up_to(&mut self, end: usize) -> io::Result<()> {
        let data = &self.buffer[..end];
        let starts: Vec<usize> = (self.known..end).step_by(PIECE).collect();
        let compress =
            |starts: &[usize]| starts.iter().map(|&start| piece(data, start)).collect::<io::Result<Vec<_>>>();
        let shares = std::thread::scope(|scope| {
            let mut shares = starts.chunks(starts.len().div_ceil((self.cores)()).max(1));
            let own = shares.next().unwrap_or_default();
            let others: Vec<_> = shares.map(|share| scope.spawn(move || compress(share))).collect();
            let others = others
                .into_iter()
                .map(|other| other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            [compress(own)].into_iter().chain(others).collect::<io::Result<Vec<_>>>()
        })?;
        shares.iter().flatten().try_for_each(|piece| self.out.write_all(piece))?;
        self.crc.update(&data[self.known..]);
        self.known = end.min(WINDOW);
        self.buffer.drain(..end - self.known);
        Ok(())
    }
}

/// It ends on a whole byte, so that the next can follow it.
fn piece(data: &[u8], start: usize) -> io::Result<Vec<u8>> {
    let input = &data[start..data.len().min(start + PIECE)];
    let mut deflate = Compress::new(Compression::new(LEVEL), false);
    deflate.set_dictionary(&data[start.saturating_sub(WINDOW)..start])?;
    // More than deflate ever adds.
    let mut output = Vec::with_capacity(input.len() + input.len() / 4 + 1024);
    deflate.compress_vec(input, &mut output, FlushCompress::Sync)?;
    if deflate.total_in() == input.len() as u64 {
        Ok(output)
    } else {
        Err(io::Error::other("deflate stopped short"))
    }
}

impl<W: Write> Write for Gzip<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.buffer.extend(bytes);
        let pieces = (self.buffer.len() - self.known) / PIECE;
        if pieces >= PIECES_PER_CORE * (self.cores)().min(16) {
            self.compress_up_to(self.known + pieces * PIECE)?;
        }
        Ok(bytes.len())
    }

    /// A piece ends where the data says, and nowhere else.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    fn compressed(data: &[u8], cores: usize, chunk: usize) -> Vec<u8> {
        let (mut out, cores) = (Vec::new(), move || cores);
        let mut gzip = Gzip::new(&mut out, &cores).unwrap();
        data.chunks(chunk).for_each(|chunk| gzip.write_all(chunk).unwrap());
        gzip.finish().unwrap();
        out
    }

    #[test]
    fn any_number_of_cores_gives_the_same_valid_stream() {
        // Text, and then noise that does not compress.
        let mut data: Vec<u8> =
            (0..600_000u32).flat_map(|number| format!("line {}\n", number % 7919).into_bytes()).collect();
        data.extend(
            std::iter::successors(Some(1u64), |state| {
                Some(state.wrapping_mul(6364136223846793005).wrapping_add(1))
            })
            .take(3 * PIECE)
            .map(|state| (state >> 56) as u8),
        );
        for data in [&data[..0], &data[..PIECE], &data] {
            let (one, mut back) = (compressed(data, 1, 5000), Vec::new());
            assert!(one == compressed(data, 3, 3 << 20));
            flate2::read::GzDecoder::new(&one[..]).read_to_end(&mut back).unwrap();
            assert!(back == data);
        }
    }
}
