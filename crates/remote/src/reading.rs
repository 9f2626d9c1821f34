//! One range of a remote object, read front to back. After a fault it goes on where it has stopped.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use http::{StatusCode, header};
use lzar_base::{Error, Result};
use opendal_core::Buffer;
use reqwest::Response;

use crate::client::{block_on, gone, text};
use crate::headers::transcoding;
use crate::pacing::Waited;
use crate::retry::Fault;
use crate::target::{REPLACED, Target};

/// The most bytes that are skipped in an answer that starts before the range asked for. There is no such limit when
/// the whole object is being streamed, or is one of a folder's, which are small and cannot be read in another way.
const WASTE: u64 = 16 << 20;

pub struct RangeReader {
    target: Arc<Target>,
    /// What is still to come.
    range: Range<u64>,
    /// The answer that is being read, and the position of its next byte.
    answer: Option<(Response, u64)>,
    /// What has arrived and has not been handed on.
    arrived: Buffer,
    /// False if the first answer has ignored its range. The whole object is then read.
    pub has_ranges: bool,
    /// Where the last answer ended, if only the closing of its connection marked that end.
    closed_at: Option<u64>,
    waited: Waited,
}

/// The answer to a first request.
pub enum Probe {
    Found(Box<RangeReader>),
    /// The object does not exist, or access to it is denied.
    Refused {
        status: StatusCode,
        code: Option<String>,
        error: Error,
    },
}

impl Probe {
    /// Reads the rest of a short answer, so that its connection can be used again.
    pub fn finished(mut self) -> Result<Self> {
        if let Self::Found(reading) = &mut self
            && reading.has_ranges
        {
            io::copy(reading, &mut io::sink())?;
        }
        Ok(self)
    }
}

/// The first byte and the object's length, from a `Content-Range` such as `bytes 0-99/1234`.
fn content_range(response: &Response) -> Option<(u64, Option<u64>)> {
    let (range, len) = text(response, &header::CONTENT_RANGE)?.strip_prefix("bytes ")?.split_once('/')?;
    Some((range.split_once('-')?.0.parse().ok()?, len.parse().ok()))
}

impl RangeReader {
    /// A range of an object whose length is known. Nothing is asked for yet.
    pub fn new(target: Arc<Target>, range: Range<u64>) -> Self {
        let (arrived, waited) = (Buffer::new(), Waited::default());
        Self { target, range, answer: None, arrived, has_ranges: true, closed_at: None, waited }
    }

    /// Asks for the first `len` bytes of an object of which nothing is known.
    pub fn start(target: Arc<Target>, len: u64) -> Result<Probe> {
        let mut reading = Self::new(target.clone(), 0..len);
        let start = async {
            let mut attempts = target.client.retries.attempts()?;
            let response = loop {
                match target.ask(0..len).await {
                    Ok(response) => break response,
                    Err(fault) => attempts.after(fault).await?,
                }
            };
            match response.status() {
                // Only an empty object has no first byte.
                StatusCode::RANGE_NOT_SATISFIABLE => _ = target.len.set(0),
                status if status.is_success() => {
                    reading.has_ranges = status == StatusCode::PARTIAL_CONTENT
                        && content_range(&response).is_none_or(|(_, len)| len.is_some());
                    reading.range.end = if reading.has_ranges { len } else { u64::MAX };
                    if let Err(fault) = reading.accept(response).await {
                        attempts.after(fault).await?;
                    }
                }
                _ => {
                    let refusal = target.client.refusal(response).await;
                    let error = target.about(refusal.error());
                    return Ok(Probe::Refused { status: refusal.status, code: refusal.code, error });
                }
            }
            Ok(Probe::Found(reading.into()))
        };
        block_on(start).map_err(|error| target.about(error))
    }

    fn end(&self) -> u64 {
        self.range.end.min(self.target.len.get().copied().unwrap_or(u64::MAX))
    }

    /// Takes `response` as the answer to read from. Fails unless it is of the same version of the object, and starts
    /// at or not far before the next byte that is needed.
    async fn accept(&mut self, mut response: Response) -> Result<(), Fault> {
        let (first, len) = match response.status().as_u16() {
            200 => (0, response.content_length()),
            206 => content_range(&response)
                .ok_or(Fault::permanent("the server does not say which range it sends"))?,
            404 | 410 if self.target.has_been_read() => return Err(Fault::Permanent(gone(REPLACED))),
            416 => return Err(Fault::permanent(REPLACED)),
            _ => return Err(Fault::Permanent(self.target.client.refusal(response).await.error())),
        };
        transcoding(response.headers()).map_or(Ok(()), |why| Err(Fault::permanent(why)))?;
        self.target.require_same(&response, len)?;
        let is_bounded = self.has_ranges && !self.target.is_in_a_folder;
        if self.range.start.checked_sub(first).is_none_or(|waste| waste > WASTE && is_bounded) {
            return Err(Fault::permanent("the server sends another range than was asked for"));
        }
        response.extensions_mut().insert(self.waited.clone());
        self.answer = Some((response, first));
        Ok(())
    }

    /// Receives some of the range, or finds that it has ended.
    async fn attempt(&mut self) -> Result<(), Fault> {
        let mut is_fresh = false;
        loop {
            let Some((mut response, at)) = self.answer.take() else {
                let response = self.target.ask(self.range.start..self.end()).await?;
                if self.end() == u64::MAX && response.status() == StatusCode::RANGE_NOT_SATISFIABLE {
                    self.range.end = self.range.start;
                    return Ok(());
                }
                is_fresh = self.accept(response).await.map(|()| true)?;
                continue;
            };
            match self.target.client.chunk(&mut response).await? {
                Some(chunk) => {
                    let offset = |position: u64| position.saturating_sub(at).min(chunk.len() as u64) as usize;
                    self.arrived = chunk.slice(offset(self.range.start)..offset(self.end()));
                    self.range.start += self.arrived.len() as u64;
                    self.answer = Some((response, at + chunk.len() as u64));
                    if !self.arrived.is_empty() {
                        return Ok(());
                    }
                }
                None if self.end() == u64::MAX && at == self.range.start && response.status() == 200 => {
                    // A broken connection looks like a closed one, so such an end counts only if it is seen twice.
                    let is_chunked = response.headers().contains_key(header::TRANSFER_ENCODING);
                    if is_chunked || self.closed_at.replace(at) == Some(at) {
                        self.range.end = at;
                        return Ok(());
                    }
                }
                None if is_fresh => return Err(Fault::transient("the server's answer ends early")),
                // A server may send less than it was asked for.
                None => {}
            }
        }
    }

    async fn receive(&mut self) -> Result<()> {
        let target = self.target.clone();
        let mut attempts = target.client.retries.attempts()?;
        while let Err(fault) = self.attempt().await {
            attempts.excusing(&self.waited).after(fault).await?;
        }
        Ok(())
    }
}

impl Read for RangeReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.arrived.is_empty() && self.range.start < self.end() {
            block_on(self.receive()).map_err(|error| self.target.about(error))?;
        }
        self.arrived.read(buffer)
    }
}
