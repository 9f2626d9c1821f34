//! Several objects, read as if they lay one after another.

use std::io;
use std::sync::Arc;

use lzar_base::Error;

use crate::medium::Medium;
use crate::read_at::ReadAt;
use crate::source::Source;

struct Joined {
    /// Where each part starts, and where the last one ends.
    starts: Arc<[u64]>,
    parts: Vec<Arc<dyn ReadAt>>,
}

impl ReadAt for Joined {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let at = self.starts.partition_point(|&start| start <= offset) - 1;
        let Some(part) = self.parts.get(at) else { return Ok(0) };
        let len = (self.starts[at + 1] - offset).min(buffer.len() as u64) as usize;
        part.read_at(&mut buffer[..len], offset - self.starts[at])
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.starts[self.parts.len()])
    }
}

impl Source {
    /// Joins `parts`, each of which comes with its length. `missing` tells of those that should be among them.
    pub fn joined(parts: Vec<(Arc<dyn ReadAt>, u64)>, is_remote: bool, missing: Vec<Error>) -> Self {
        let ends = parts.iter().scan(0u64, |end, &(_, len)| {
            *end = end.saturating_add(len);
            Some(*end)
        });
        let starts: Arc<[u64]> = [0].into_iter().chain(ends).collect();
        let medium = Medium { is_remote, starts: starts.clone(), missing, ..Medium::default() };
        let size = starts[parts.len()];
        Self::on(medium, Arc::new(Joined { starts, parts: parts.into_iter().map(|it| it.0).collect() }), size)
    }
}
