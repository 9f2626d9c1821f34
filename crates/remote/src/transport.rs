//! Carries the requests that `opendal` builds: adds their checksums, sends them with our own client, and judges the
//! replies.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};

use http::{HeaderMap, HeaderValue, StatusCode, header};
use lzar_base::{Advice, Error, ErrorKind, Result, lock};
use opendal_core::raw::Operation;
use opendal_core::{Buffer, HttpBody, HttpTransport, HttpTransporter, OperationContext, Operator};
use reqwest::Url;

use crate::checksum::add_google_crc32c;
use crate::client::{Client, Refusal, Request};
use crate::environment::{is_metadata_host, may_ask_for_metadata};
use crate::metadata::{PATIENCE, first_contact};
use crate::pacing::Waited;
use crate::replies::{Step, Verdict, judge};
use crate::retry::Fault;
use crate::vendors::Service;

/// The longest reply that is accepted to a listing or an upload.
const LONGEST_REPLY: usize = 64 << 20;

type Reply = http::Response<HttpBody>;

/// What has become of the request that makes an uploaded object appear.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum CommitStatus {
    #[default]
    NotSent,
    /// It was sent once, and the store refused it.
    Refused,
    /// The store has given up the upload, and a new one may succeed.
    Abandoned,
    /// It was sent, and the store may have carried it out, whatever the last reply said.
    Sent,
}

/// What an upload and its requests share.
#[derive(Default)]
pub struct UploadState {
    pub key: String,
    pub replaces: bool,
    /// Whether the store has refused the condition that the upload replace nothing.
    pub lacks_conditions: AtomicBool,
    /// The checksum of the whole object, once all its bytes are known.
    pub crc32c: OnceLock<u32>,
    pub commit: Mutex<CommitStatus>,
}

/// What the requests of one operation share.
#[derive(Clone)]
pub enum Purpose {
    Plain,
    /// A request to read or write is put here instead of being sent.
    Catch(Arc<Mutex<Option<Request>>>),
    /// The pages that have been asked for.
    List(Arc<Mutex<HashSet<Url>>>),
    Upload(Arc<UploadState>),
}

#[derive(Clone)]
pub struct Transport {
    pub client: Arc<Client>,
    pub service: Arc<Service>,
    /// Whether a metadata service has answered. From then on it gets the same retries as any server.
    has_metadata: Arc<AtomicBool>,
    purpose: Purpose,
}

/// Points the URL of a resumable upload at the host that was asked for it, whichever host the reply has named.
fn keep_host(asked: &Url, reply: &mut HeaderMap) -> Option<()> {
    let (named, mut url) = (asked.join(reply.get(header::LOCATION)?.to_str().ok()?).ok()?, asked.clone());
    url.set_path(named.path());
    url.set_query(named.query());
    reply.insert(header::LOCATION, url.as_str().parse().ok()?).map(drop)
}

impl Transport {
    pub fn new(client: Arc<Client>, service: Service) -> Self {
        Self { client, service: service.into(), has_metadata: Arc::default(), purpose: Purpose::Plain }
    }

    fn transporter(&self, purpose: Purpose) -> HttpTransporter {
        HttpTransporter::new(Self { purpose, ..self.clone() })
    }

    /// An operator for one operation.
    pub fn operator(&self, purpose: Purpose) -> Operator {
        let context = OperationContext::new().with_http_transport(self.transporter(purpose));
        self.service.operator.clone().with_context(context)
    }

    /// Builds the signed request for a range, without sending it.
    pub async fn request_for(&self, key: &str, range: Range<u64>) -> opendal_core::Result<Request> {
        self.catch(|operator| async move { operator.read_with(key).range(range).await }).await
    }

    /// Builds the signed request that stores a whole object, without sending it.
    pub async fn request_to_put(&self, key: &str, body: Buffer) -> opendal_core::Result<Request> {
        self.catch(|operator| async move { operator.write(key, body).await }).await
    }

    async fn catch<T, F>(&self, operation: impl FnOnce(Operator) -> F) -> opendal_core::Result<Request>
    where
        F: Future<Output = opendal_core::Result<T>>,
    {
        let caught = Arc::<Mutex<Option<Request>>>::default();
        let outcome = operation(self.operator(Purpose::Catch(caught.clone()))).await;
        let none = || opendal_core::Error::new(opendal_core::ErrorKind::Unexpected, "no request was made");
        lock(&caught).take().ok_or_else(|| outcome.err().unwrap_or_else(none))
    }

    /// Sends `request` once. A reply that is not accepted comes with a description.
    async fn exchange(
        &self,
        mut request: Request,
        step: Step,
    ) -> Result<Result<Reply, (Verdict, String)>, Fault> {
        let mut response = self.client.send(&mut request).await?;
        let body = self.client.body(&mut response, LONGEST_REPLY).await?;
        if body.len() > LONGEST_REPLY {
            return Err(Fault::permanent("the server's reply is too long"));
        }
        let text = String::from_utf8_lossy(&body);
        match judge(step, &request.headers, response.status(), response.headers(), &text) {
            Verdict::Accepted => {}
            Verdict::Incomplete(why) => return Err(Fault::transient(why)),
            verdict => return Ok(Err((verdict, Refusal::new(&response, &text).message))),
        }
        let chunks = Some(Ok(Buffer::from(body))).into_iter();
        let mut reply = http::Response::new(HttpBody::new(futures_util::stream::iter(chunks), None));
        (*reply.status_mut(), *reply.headers_mut()) =
            (response.status(), std::mem::take(response.headers_mut()));
        if step == Step::StartSession {
            keep_host(&request.url, reply.headers_mut());
        }
        Ok(Ok(reply))
    }

    /// Fails if the object is seen to exist. Some stores ignore the condition that a write must replace nothing. True
    /// if the object is seen not to exist, and false if the store does not tell.
    async fn require_absent(&self, key: &str) -> Result<bool, Fault> {
        let Ok(mut request) = self.request_for(key, 0..1).await else { return Ok(false) };
        let response = self.client.send(&mut request).await?;
        let taken = || Fault::Permanent(Error::new(ErrorKind::Exists, "another writer has stored it first"));
        if response.status().is_success() || response.status() == StatusCode::RANGE_NOT_SATISFIABLE {
            return Err(taken());
        }
        let refusal = self.client.refusal(response).await;
        if refusal.is_cold() { Err(taken()) } else { Ok(refusal.is_gone()) }
    }

    /// Makes sure that `request`, which commits `upload`, replaces nothing.
    async fn guard(&self, upload: &UploadState, request: &mut Request) -> Result<(), Fault> {
        let is_seen_absent = self.require_absent(&upload.key).await?;
        match upload.lacks_conditions.load(Relaxed) {
            true if !is_seen_absent => {
                let why = "the store has no conditional writes, and does not tell whether the name is taken";
                return Err(Fault::Permanent(Error::io(why).advising(Advice::Replace)));
            }
            false if self.service.adds_conditions => {
                request.headers.insert(header::IF_NONE_MATCH, HeaderValue::from_static("*"));
            }
            _ => {}
        }
        Ok(())
    }

    pub async fn attempt(&self, mut request: Request, step: Step) -> Result<Reply, Fault> {
        let upload = match &self.purpose {
            Purpose::Upload(upload) if step.commits() => Some(upload),
            _ => None,
        };
        if let Some(upload) = upload.filter(|upload| !upload.replaces) {
            self.guard(upload, &mut request).await?;
        }
        let note = |status| upload.map(|upload| std::mem::replace(&mut *lock(&upload.commit), status));
        let before = note(CommitStatus::Sent);
        self.exchange(request, step).await?.map_err(|(verdict, why)| {
            match verdict {
                Verdict::Repeat => return Fault::transient(why),
                Verdict::Restart => _ = note(CommitStatus::Abandoned),
                Verdict::NoConditions if self.service.adds_conditions => {
                    upload.inspect(|upload| upload.lacks_conditions.store(true, Relaxed));
                    before.and_then(note);
                    return Fault::transient(why);
                }
                _ if before == Some(CommitStatus::NotSent) => _ = note(CommitStatus::Refused),
                _ => {}
            }
            let kind = if verdict == Verdict::NameTaken { ErrorKind::Exists } else { ErrorKind::Io };
            Fault::Permanent(Error::new(kind, why))
        })
    }

    async fn carry(&self, parts: http::request::Parts, body: Buffer, step: Step) -> Result<Reply> {
        let url =
            parts.uri.to_string().parse().map_err(|_| Error::new(ErrorKind::Io, "the endpoint is no URL"))?;
        let waited = Waited::default();
        let paced = (step != Step::Credentials).then(|| waited.clone());
        let request = Request { method: parts.method, url, headers: parts.headers, body, waited: paced };
        let unanswered = || Error::new(ErrorKind::Io, "it was not answered");
        match (&self.purpose, parts.extensions.get::<Operation>()) {
            (Purpose::Catch(caught), Some(Operation::Read | Operation::Write)) => {
                *lock(caught) = Some(request);
                return Err(unanswered());
            }
            // `opendal` asks for the first page again, without end, if a page neither is the last nor names the next.
            (Purpose::List(pages), Some(Operation::List)) if !lock(pages).insert(request.url.clone()) => {
                return Err(Error::new(
                    ErrorKind::Io,
                    "the store's listing breaks off, and names no next page",
                ));
            }
            _ => {}
        }
        let is_for_metadata =
            step == Step::Credentials && request.url.host_str().is_some_and(is_metadata_host);
        if is_for_metadata && !self.has_metadata.load(Relaxed) {
            may_ask_for_metadata().then_some(()).ok_or_else(unanswered)?;
            let reply = first_contact(PATIENCE, || self.attempt(request.clone(), step)).await;
            let reply = reply.ok_or_else(unanswered)?;
            self.has_metadata.fetch_or(reply.status().is_success(), Relaxed);
            return Ok(reply);
        }
        let mut attempts = self.client.retries.attempts()?;
        loop {
            match self.attempt(request.clone(), step).await {
                Ok(reply) => return Ok(reply),
                Err(fault) => attempts.excusing(&waited).after(fault).await?,
            }
        }
    }

    fn add_checksum(&self, step: Step, body: &Buffer, headers: &mut HeaderMap) {
        match (step, &self.purpose) {
            (Step::PutObject | Step::PutPart | Step::PutBlockList, _) => {
                self.service.checksum.inspect(|checksum| checksum.add(body, headers));
            }
            (Step::EndSession, Purpose::Upload(upload)) => {
                upload.crc32c.get().inspect(|&&crc| add_google_crc32c(crc, headers));
            }
            _ => {}
        }
    }
}

impl HttpTransport for Transport {
    async fn fetch(&self, request: http::Request<Buffer>) -> opendal_core::Result<Reply> {
        let failed = |why| opendal_core::Error::new(opendal_core::ErrorKind::Unexpected, why);
        let (mut parts, body) = request.into_parts();
        let step = Step::of(&parts);
        self.add_checksum(step, &body, &mut parts.headers);
        if let Some(signer) = self.service.signer.as_ref().filter(|_| step != Step::Credentials) {
            let signed = signer.sign(&mut parts, self.transporter(Purpose::Plain)).await;
            signed.map_err(|error| failed("the request cannot be signed").set_source(error))?;
        }
        self.carry(parts, body, step)
            .await
            .map_err(|error| failed("the request has failed").set_source(error))
    }
}
