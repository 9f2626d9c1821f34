//! A bucket in an object store. `opendal` builds each request, and our own transport sends it.

use std::ops::Range;
use std::sync::Arc;

use lzar_base::{Error, ErrorKind, Result};
use opendal_core::{Buffer, Entry, Writer};
use reqsign_core::ErrorKind::{ConfigInvalid, CredentialInvalid, PermissionDenied};

use crate::client::{Client, Request};
use crate::parts::Parts;
use crate::replies::Step;
use crate::transport::{Purpose, Transport, UploadState};
use crate::vendors::Service;

/// How many parts of an upload are on their way at once.
const LANES: usize = 3;

fn cause<E: std::error::Error + 'static>(error: &opendal_core::Error) -> Option<&E> {
    std::iter::successors(std::error::Error::source(error), |cause| cause.source())
        .find_map(|it| it.downcast_ref())
}

fn lacks_credentials(error: &opendal_core::Error) -> bool {
    matches!(
        cause(error).map(reqsign_core::Error::kind),
        Some(CredentialInvalid | ConfigInvalid | PermissionDenied)
    )
}

pub struct Bucket(Transport);

impl Bucket {
    pub fn new(scheme: &str, bucket: &str, client: Arc<Client>) -> Result<Self> {
        Ok(Self(Transport::new(client, Service::new(scheme, bucket)?)))
    }

    /// Converts an error from `opendal`, unwrapping our own error if it holds one. Its full text is never shown, since
    /// that may hold secrets.
    pub fn explain(&self, error: opendal_core::Error) -> Error {
        if let Some(ours) = cause::<Error>(&error) {
            return ours.clone();
        }
        if lacks_credentials(&error) {
            let advice = self.0.service.advice;
            return Error::new(ErrorKind::Io, format!("no usable credentials were found; {advice}"));
        }
        Error::new(ErrorKind::Io, error.message())
    }

    /// Builds the signed request for a range, without sending it. The caller sends it as it would to a web server,
    /// since `opendal` would not check that the answer is that range, or that the object is still the same version.
    pub async fn request_for(&self, key: &str, range: Range<u64>) -> Result<Request> {
        self.0.request_for(key, range).await.map_err(|error| self.explain(error))
    }

    pub async fn list(&self, folder: &str) -> Result<Vec<Entry>> {
        self.0.operator(Purpose::List(Arc::default())).list(folder).await.map_err(|error| self.explain(error))
    }

    pub fn parts(&self) -> Parts {
        self.0.service.parts
    }

    pub async fn writer(&self, state: &Arc<UploadState>) -> Result<Writer> {
        let operator = self.0.operator(Purpose::Upload(state.clone()));
        let is_conditional = !state.replaces && !self.0.service.adds_conditions;
        let writer = operator.writer_with(&state.key).if_not_exists(is_conditional).concurrent(LANES);
        writer.await.map_err(|error| self.explain(error))
    }

    /// Stores a whole object with one request. Each attempt is signed anew, since a slow one can outlast a signature.
    pub async fn put(&self, key: &str, body: Buffer) -> Result<()> {
        let mut attempts = self.0.client.retries.attempts()?;
        loop {
            let request = self.0.request_to_put(key, body.clone()).await.map_err(|it| self.explain(it))?;
            let waited = request.waited.clone().unwrap_or_default();
            match self.0.attempt(request, Step::PutObject).await {
                Ok(_) => return Ok(()),
                Err(fault) => attempts.excusing(&waited).after(fault).await?,
            }
        }
    }

    pub async fn delete(&self, key: &str) -> Result<()> {
        self.0.operator(Purpose::Plain).delete(key).await.map_err(|error| self.explain(error))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn missing_credentials_are_known_by_their_kind() {
        let lacks = |it: reqsign_core::Error| {
            super::lacks_credentials(&opendal_core::raw::new_request_sign_error(it.into()))
        };
        assert!(lacks(reqsign_core::Error::credential_invalid("none")));
        assert!(!lacks(reqsign_core::Error::request_invalid("credential")));
    }
}
