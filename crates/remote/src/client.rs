//! HTTP requests, one attempt each: with proxies, certificates, redirects and time-outs.

use std::error::Error as _;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use futures_util::StreamExt;
use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use http::{Method, StatusCode};
use lzar_base::work::PerProcess;
use lzar_base::{Advice, Error, ErrorKind, Events, Result, lock};
use lzar_store::Pace;
use opendal_core::Buffer;
use reqwest::{Response, Url};
use rustls_platform_verifier::BuilderVerifierExt;
use tokio::runtime::Runtime;

use crate::headers::retry_after;
use crate::pacing::Waited;
use crate::retry::{Fault, RetryPolicy};

const REDIRECTS: usize = 10;
/// How much of the body of a refusal is read.
const EXPLANATION: usize = 16 << 10;

/// The runtime's threads only drive the connections. The rest of a request runs on the thread that made it.
static RUNTIME: PerProcess<Result<Runtime>> = PerProcess::new();

fn runtime() -> Result<Runtime> {
    let threads = std::thread::available_parallelism().map_or(1, |cores| cores.get().min(4));
    Ok(tokio::runtime::Builder::new_multi_thread().worker_threads(threads).enable_all().build()?)
}

/// Runs a request on this thread, which may belong to another runtime.
pub fn block_on<T>(request: impl Future<Output = Result<T>>) -> Result<T> {
    let _inside = RUNTIME.get(runtime).as_ref().map_err(Error::clone)?.enter();
    futures_executor::block_on(tokio::task::unconstrained(request))
}

#[derive(Clone)]
pub struct Request {
    pub method: Method,
    pub url: Url,
    pub headers: HeaderMap,
    pub body: Buffer,
    /// `None` if the pace does not apply to it and its answer.
    pub waited: Option<Waited>,
}

impl Request {
    pub fn get(url: Url) -> Self {
        Self {
            method: Method::GET,
            url,
            headers: HeaderMap::new(),
            body: Buffer::new(),
            waited: Some(Waited::default()),
        }
    }

    /// The same request, to the URL that a redirect names. Credentials are kept only if the origin stays the same.
    pub fn redirected(mut self, to: Url) -> Self {
        if to.origin() == self.url.origin() {
            let (user, password) = (self.url.username().to_owned(), self.url.password().map(str::to_owned));
            self.url = to;
            if self.url.username().is_empty() {
                let _ = self.url.set_username(&user).and(self.url.set_password(password.as_deref()));
            }
            return self;
        }
        for secret in [
            "authorization",
            "x-amz-security-token",
            "x-amz-s3session-token",
            "x-aws-ec2-metadata-token",
            "host",
        ] {
            self.headers.remove(secret);
        }
        Self { url: to, ..self }
    }
}

pub struct Client {
    inner: reqwest::Client,
    pub retries: RetryPolicy,
    pace: Pace,
}

#[expect(deprecated, reason = "the provider with post-quantum key exchange would add minutes to every build")]
fn tls() -> Result<rustls::ClientConfig, rustls::Error> {
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let builder =
        rustls::ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    // A system without certificates can still use plain HTTP.
    let trusting_nobody = || builder.clone().with_root_certificates(rustls::RootCertStore::empty());
    Ok(builder.clone().with_platform_verifier().unwrap_or_else(|_| trusting_nobody()).with_no_client_auth())
}

pub fn text<'a>(response: &'a Response, name: &HeaderName) -> Option<&'a str> {
    response.headers().get(name)?.to_str().ok()
}

fn cause<'a>(error: &'a (dyn std::error::Error + 'static)) -> Option<&'a (dyn std::error::Error + 'static)> {
    // The source of an `io::Error` skips the error that it wraps.
    let wrapped = error.downcast_ref::<std::io::Error>().and_then(|error| error.get_ref());
    wrapped.map(|inner| inner as _).or(error.source())
}

/// Only the innermost cause is shown, since the others repeat the URL.
fn fault(error: reqwest::Error) -> Fault {
    let error = error.without_url();
    let root = std::iter::successors(error.source(), |&error| cause(error)).last().unwrap_or(&error);
    let why = root.to_string().split(" (os error").next().unwrap_or_default().to_owned();
    match root.downcast_ref::<rustls::Error>() {
        Some(rustls::Error::InvalidCertificate(_)) => Fault::permanent(format!(
            "the server is not trusted: {why}; SSL_CERT_FILE names other authorities"
        )),
        Some(_) if error.is_connect() => Fault::permanent(format!("no secure connection can be made: {why}")),
        _ if error.is_builder() => Fault::permanent(why),
        _ if error.is_connect() => Fault::Unreachable(format!("cannot connect: {why}")),
        _ => Fault::transient(format!("the connection has failed: {why}")),
    }
}

impl Client {
    pub fn new(timeout: Duration, events: &Events, pace: &Pace) -> Result<Arc<Self>> {
        let failed = |why: String| Error::new(ErrorKind::Io, format!("cannot set up a connection: {why}"));
        let builder = reqwest::Client::builder()
            .tls_backend_preconfigured(tls().map_err(|error| failed(error.to_string()))?)
            .user_agent(concat!("lzar/", env!("CARGO_PKG_VERSION")))
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(timeout / 2);
        let inner = builder.build().map_err(|error| failed(error.to_string()))?;
        Ok(Self { inner, retries: RetryPolicy::new(timeout, events.silent()), pace: pace.clone() }.into())
    }

    fn silence(&self) -> Fault {
        Fault::transient(format!("the server has been silent for {:?}", self.retries.timeout))
    }

    /// Hands `body` to the connection at the pace. Each step shows that the server is alive, so it sets `moved` to the
    /// time from which the server's silence counts.
    fn in_steps(&self, body: &Buffer, waited: Option<Waited>, moved: Arc<Mutex<Instant>>) -> reqwest::Body {
        let pace = if waited.is_some() { self.pace.clone() } else { Pace::default() };
        let (waited, events) = (waited.unwrap_or_default(), self.retries.events.clone());
        let steps = futures_util::stream::iter(Buffer::chunks(body, pace.step()));
        reqwest::Body::wrap_stream(steps.then(move |step| {
            let (delay, waited, events) = (pace.delay(step.len() as u64), waited.clone(), events.clone());
            *lock(&moved) = Instant::now() + delay;
            async move { waited.wait(delay, &events).await.map(|()| step.to_bytes()) }
        }))
    }

    async fn exchange(&self, request: &Request) -> Result<Response, Fault> {
        let Request { method, url, mut headers, body, waited } = request.clone();
        headers.insert(header::ACCEPT_ENCODING, HeaderValue::from_static("identity"));
        let moved = Arc::new(Mutex::new(Instant::now()));
        let mut builder = self.inner.request(method, url);
        if !body.is_empty() {
            headers.insert(header::CONTENT_LENGTH, body.len().into());
            builder = builder.body(self.in_steps(&body, waited.clone(), moved.clone()));
        }
        let mut answer = std::pin::pin!(builder.headers(headers).send());
        loop {
            let left = self.retries.timeout.saturating_sub(lock(&moved).elapsed());
            match tokio::time::timeout(left, &mut answer).await {
                Ok(Ok(mut response)) => {
                    self.retries.heard_an_answer();
                    waited.map(|waited| response.extensions_mut().insert(waited));
                    return Ok(response);
                }
                Ok(Err(error)) => return Err(fault(error)),
                Err(_) if left.is_zero() => return Err(self.silence()),
                Err(_) => {}
            }
        }
    }

    /// Sends `request` and follows redirects, updating `request` to the last URL. A busy server is
    /// a [`Fault::Transient`].
    pub async fn send(&self, request: &mut Request) -> Result<Response, Fault> {
        for _ in 0..=REDIRECTS {
            let response = self.exchange(request).await?;
            let (status, is_read) = (response.status().as_u16(), request.method == Method::GET);
            match (status, text(&response, &header::LOCATION)) {
                (301..=303, Some(to)) | (307 | 308, Some(to)) if is_read || status > 303 => {
                    let to =
                        request.url.join(to).map_err(|_| Fault::permanent("a redirect leads to no URL"))?;
                    if to.scheme() != "https" && (to.scheme(), request.url.scheme()) != ("http", "http") {
                        let why =
                            format!("refused: a redirect leads to {}://, which is not secure", to.scheme());
                        return Err(Fault::permanent(why));
                    }
                    if !is_read && to.origin() != request.url.origin() {
                        let host = to.origin().ascii_serialization();
                        let why = format!("refused: a redirect would send data to another server, {host}");
                        return Err(Fault::permanent(why));
                    }
                    *request = request.clone().redirected(to);
                }
                (408 | 429 | 499 | 500 | 502..=504 | 506.., _) => {
                    let asked = retry_after(response.headers());
                    return Err(Fault::Transient(self.refusal(response).await.message, asked));
                }
                _ => return Ok(response),
            }
        }
        Err(Fault::permanent(format!("it is redirected more than {REDIRECTS} times")))
    }

    /// The next bytes of a response's body.
    pub async fn chunk(&self, response: &mut Response) -> Result<Option<Buffer>, Fault> {
        let chunk = tokio::time::timeout(self.retries.timeout, response.chunk()).await;
        let chunk = chunk.map_err(|_| self.silence())?.map_err(fault)?;
        if let (Some(chunk), Some(waited)) = (&chunk, response.extensions().get::<Waited>()) {
            // A chunk that was booked whole would hold up all other transfers.
            for step in chunk.chunks(self.pace.step()) {
                let delay = self.pace.delay(step.len() as u64);
                waited.wait(delay, &self.retries.events).await.map_err(Fault::Permanent)?;
            }
        }
        Ok(chunk.map(Buffer::from))
    }

    /// A response's body. It is cut off once it is longer than `limit`.
    pub async fn body(&self, response: &mut Response, limit: usize) -> Result<Vec<u8>, Fault> {
        let mut body = Vec::new();
        while body.len() <= limit
            && let Some(chunk) = self.chunk(response).await?
        {
            body.extend_from_slice(&chunk.to_bytes());
        }
        Ok(body)
    }

    /// What a server has said in refusing a request.
    pub async fn refusal(&self, mut response: Response) -> Refusal {
        let body = self.body(&mut response, EXPLANATION).await.unwrap_or_default();
        Refusal::new(&response, &String::from_utf8_lossy(&body))
    }
}

pub struct Refusal {
    pub status: StatusCode,
    /// The store's error code, such as `NoSuchKey`.
    pub code: Option<String>,
    pub message: String,
}

impl Refusal {
    pub fn new(response: &Response, body: &str) -> Self {
        let (status, code) = (response.status(), error_code(body));
        let region = text(response, &HeaderName::from_static("x-amz-bucket-region"))
            .filter(|_| matches!(status, StatusCode::MOVED_PERMANENTLY | StatusCode::BAD_REQUEST))
            .map(|region| format!("; the bucket's region is {region} (see AWS_REGION)"));
        let shown = code.as_ref().map(|code| format!(" ({code})")).unwrap_or_default();
        Self {
            status,
            code,
            message: format!("the server answers {status}{shown}{}", region.unwrap_or_default()),
        }
    }

    /// Whether the object is there, but must be restored before it can be read.
    pub fn is_cold(&self) -> bool {
        matches!(self.code.as_deref(), Some("InvalidObjectState" | "BlobArchived" | "BlobBeingRehydrated"))
    }

    /// Whether the object is not there. A bucket that is not there is another matter.
    pub fn is_gone(&self) -> bool {
        matches!(self.status.as_u16(), 404 | 410) && !self.code.as_deref().is_some_and(is_missing_bucket)
    }

    /// The error for a read that is refused.
    pub fn error(&self) -> Error {
        if self.is_cold() {
            return Error::io(format!("it lies in cold storage: {}", self.message)).advising(Advice::Thaw);
        }
        if self.is_gone() { gone(&self.message) } else { Error::io(&self.message) }
    }
}

pub fn is_missing_bucket(code: &str) -> bool {
    matches!(code, "NoSuchBucket" | "ContainerNotFound")
}

/// An error that says that an object is not there.
pub fn gone(why: &str) -> Error {
    std::io::Error::new(std::io::ErrorKind::NotFound, why).into()
}

/// A store's error code, such as `NoSuchKey`, from an XML or JSON body. The longer message is left
/// out, since it may quote a signature.
pub fn error_code(body: &str) -> Option<String> {
    let (_, rest) = body.split_once("<Code>").or_else(|| body.split_once("\"reason\":"))?;
    let code = rest.trim_start_matches([' ', '"']).chars().take_while(char::is_ascii_alphanumeric);
    Some(code.take(64).collect::<String>()).filter(|code| !code.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_follow_a_redirect_only_on_their_own_server() {
        let mut request = Request::get("https://me:pw@one.example/a".parse().unwrap());
        request.headers.insert(header::AUTHORIZATION, HeaderValue::from_static("secret"));
        let near = request.clone().redirected("https://one.example/b".parse().unwrap());
        assert_eq!((near.url.as_str(), near.headers.len()), ("https://me:pw@one.example/b", 1));
        let far = request.redirected("https://two.example/b".parse().unwrap());
        assert_eq!((far.url.as_str(), far.headers.len()), ("https://two.example/b", 0));
    }
}
