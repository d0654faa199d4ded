//! Parallel gzip, in the manner of pigz: the input is cut into chunks, which are compressed on all free cores.
//! The output is one gzip stream, whose bytes do not depend on the number of cores.
//!
//! The `gzp` crate cannot replace this. It writes a different header and ending, which would change the bytes of every
//! archive, and it fixes its number of threads at the start.

use std::io::{self, Write};

use flate2::{Compress, Compression, Crc, FlushCompress};

const COMPRESSION_LEVEL: u32 = 3;
const CHUNK_BYTES: usize = 1 << 20;

/// Input is buffered until each core has this many chunks to compress.
const CHUNKS_PER_CORE: usize = 4;

/// To limit the buffer's size, at most this many cores are counted for [`CHUNKS_PER_CORE`].
const MAX_CORES_FOR_BUFFER: usize = 16;

/// How far back deflate looks for repeats. This many bytes before each chunk serve as its compression dictionary.
const WINDOW_BYTES: usize = 32 << 10;

/// A gzip header that says: deflate, no file name, no time, made on Unix.
pub(crate) const GZIP_HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3];

/// The empty deflate block that ends the stream.
const LAST_BLOCK: [u8; 2] = [3, 0];

/// A writer that compresses its input. The stream is complete only after [`ParallelGzip::finish`].
pub(crate) struct ParallelGzip<'a, W> {
    out: W,
    /// Returns how many cores may be used at this moment.
    free_cores: &'a dyn Fn() -> usize,
    /// Holds the last bytes that were already compressed, which serve as the next chunk's dictionary. After them comes
    /// the pending input, which is not compressed yet.
    buffer: Vec<u8>,
    /// The index in `buffer` at which the pending input starts.
    pending_start: usize,
    crc: Crc,
}

impl<'a, W: Write> ParallelGzip<'a, W> {
    pub fn new(mut out: W, free_cores: &'a dyn Fn() -> usize) -> io::Result<Self> {
        out.write_all(&GZIP_HEADER)?;
        Ok(Self { out, free_cores, buffer: Vec::new(), pending_start: 0, crc: Crc::new() })
    }

    /// Compresses the remaining input, and ends the stream with gzip's checksum and length.
    pub fn finish(mut self) -> io::Result<()> {
        self.compress_pending(self.buffer.len())?;
        let ending = [&LAST_BLOCK[..], &self.crc.sum().to_le_bytes(), &self.crc.amount().to_le_bytes()];
        self.out.write_all(&ending.concat())
    }

    /// Compresses and writes the pending input up to the index `end` of the buffer.
    fn compress_pending(&mut self, end: usize) -> io::Result<()> {
        let input = &self.buffer[..end];
        let chunk_starts: Vec<usize> = (self.pending_start..end).step_by(CHUNK_BYTES).collect();
        let chunks_per_thread = chunk_starts.len().div_ceil((self.free_cores)()).max(1);
        let compress_batch = |starts: &[usize]| -> io::Result<Vec<Vec<u8>>> {
            starts.iter().map(|&start| compress_chunk(input, start)).collect()
        };
        let compressed_chunks = std::thread::scope(|scope| {
            // This thread compresses the first batch, while a new thread compresses each of the others.
            let mut batches = chunk_starts.chunks(chunks_per_thread);
            let first_batch = batches.next().unwrap_or_default();
            let threads: Vec<_> = batches.map(|batch| scope.spawn(move || compress_batch(batch))).collect();
            let mut chunks = compress_batch(first_batch)?;
            for thread in threads {
                chunks.extend(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?);
            }
            io::Result::Ok(chunks)
        })?;
        for chunk in compressed_chunks {
            self.out.write_all(&chunk)?;
        }
        self.crc.update(&input[self.pending_start..]);
        self.pending_start = end.min(WINDOW_BYTES);
        self.buffer.drain(..end - self.pending_start);
        Ok(())
    }
}

/// Compresses the chunk of `input` that begins at `start`. A sync flush ends the result on a byte boundary, so that the
/// next chunk's result can be appended to it.
fn compress_chunk(input: &[u8], start: usize) -> io::Result<Vec<u8>> {
    let chunk = &input[start..input.len().min(start + CHUNK_BYTES)];
    let mut deflate = Compress::new(Compression::new(COMPRESSION_LEVEL), false);
    deflate.set_dictionary(&input[start.saturating_sub(WINDOW_BYTES)..start])?;
    // `compress_vec` does not grow its output. This capacity is more than deflate needs even for random bytes.
    let mut output = Vec::with_capacity(chunk.len() + chunk.len() / 4 + 1024);
    deflate.compress_vec(chunk, &mut output, FlushCompress::Sync)?;
    if deflate.total_in() != chunk.len() as u64 {
        return Err(io::Error::other("deflate did not compress all of its input"));
    }
    Ok(output)
}

impl<W: Write> Write for ParallelGzip<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.buffer.extend(bytes);
        let full_chunks = (self.buffer.len() - self.pending_start) / CHUNK_BYTES;
        if full_chunks >= CHUNKS_PER_CORE * (self.free_cores)().min(MAX_CORES_FOR_BUFFER) {
            self.compress_pending(self.pending_start + full_chunks * CHUNK_BYTES)?;
        }
        Ok(bytes.len())
    }

    /// Does nothing. Ending a chunk early would make the output depend on when the caller flushes.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    fn compress(input: &[u8], cores: usize, bytes_per_write: usize) -> Vec<u8> {
        let mut output = Vec::new();
        let free_cores = || cores;
        let mut gzip = ParallelGzip::new(&mut output, &free_cores).unwrap();
        for bytes in input.chunks(bytes_per_write) {
            gzip.write_all(bytes).unwrap();
        }
        gzip.finish().unwrap();
        output
    }

    /// Returns several chunks of text, followed by pseudo-random bytes that do not compress.
    fn text_then_noise() -> Vec<u8> {
        let lines = (0..600_000u32).map(|number| format!("line {}\n", number % 7919));
        let mut bytes = lines.collect::<String>().into_bytes();
        let mut random_state = 1u64;
        for _ in 0..3 * CHUNK_BYTES {
            random_state = random_state.wrapping_mul(6364136223846793005).wrapping_add(1);
            bytes.push((random_state >> 56) as u8);
        }
        bytes
    }

    #[test]
    fn any_number_of_cores_gives_the_same_valid_stream() {
        let sample = text_then_noise();
        for input in [&sample[..0], &sample[..CHUNK_BYTES], &sample] {
            let on_one_core = compress(input, 1, 5000);
            // `assert_eq!` would print megabytes on failure.
            assert!(on_one_core == compress(input, 3, 3 << 20));
            let mut decompressed = Vec::new();
            flate2::read::GzDecoder::new(&on_one_core[..]).read_to_end(&mut decompressed).unwrap();
            assert!(decompressed == input);
        }
    }
}
