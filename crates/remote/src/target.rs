//! What a URL names, and the version of it that is being read.

use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use http::header;
use lzar_base::{Error, Events, Location, Result, lock};
use lzar_store::Pace;
use reqwest::{Response, Url};

use crate::bucket::Bucket;
use crate::client::{Client, Request, text};
use crate::retry::Fault;

pub const REPLACED: &str = "it has been replaced or removed while it was being read";

pub enum Endpoint {
    /// The URL as given, and the URL that its redirects last led to, so that they are followed only once.
    Web(Url, Mutex<Option<Url>>),
    /// The bucket, and the object's key in it.
    Bucket(Arc<Bucket>, String),
}

/// One object, or the folder of a repository or a series.
pub struct Target {
    pub client: Arc<Client>,
    pub endpoint: Endpoint,
    name: Vec<u8>,
    pub is_in_a_folder: bool,
    /// Its length, once a listing or an answer has given it.
    pub len: OnceLock<u64>,
    /// The entity tag or the date of the first answer.
    version: OnceLock<Option<String>>,
}

impl Target {
    pub fn new(location: &Location, timeout: Duration, events: &Events, pace: &Pace) -> Result<Self> {
        let (scheme, rest) = location.url().ok_or_else(|| Error::invalid("it is no URL"))?;
        location.path().to_str().ok_or_else(|| Error::invalid("a URL must be UTF-8"))?;
        let (bucket, key) = rest.split_once('/').unwrap_or((&rest, ""));
        let client = Client::new(timeout, events, pace)?;
        let endpoint = if scheme.starts_with("http") {
            let url = format!("{scheme}://{rest}").parse().map_err(|why| Error::invalid(format!("{why}")))?;
            Endpoint::Web(url, Mutex::default())
        } else if bucket.is_empty()
            || !bucket.chars().all(|c| c.is_ascii_alphanumeric() || "-._$".contains(c))
        {
            return Err(Error::invalid("a bucket's name comes first; credentials go in the environment"));
        } else if key.is_empty() && !location.is_series() {
            return Err(Error::invalid("name an object in the bucket, or end with / for a repository"));
        } else if key.trim() != key || format!("/{key}").contains("//") || key.split('/').any(is_dots) {
            // The request would go to another key.
            return Err(Error::invalid(
                "a key cannot start or end with a space, or hold //, . or .. as a name",
            ));
        } else {
            Endpoint::Bucket(Bucket::new(scheme, bucket, client.clone())?.into(), key.to_owned())
        };
        Ok(Self {
            client,
            endpoint,
            name: location.label(),
            is_in_a_folder: false,
            len: OnceLock::new(),
            version: OnceLock::new(),
        })
    }

    /// The object called `name` in this folder. An empty `name` gives this same object with its length and version
    /// forgotten, so that they are looked up again.
    pub fn joined(&self, name: &str) -> Self {
        let endpoint = match &self.endpoint {
            Endpoint::Bucket(store, key) => Endpoint::Bucket(store.clone(), format!("{key}{name}")),
            Endpoint::Web(folder, _) => {
                let mut url = folder.clone();
                url.set_path(&format!("{}{name}", folder.path()));
                Endpoint::Web(url, Mutex::default())
            }
        };
        let is_in_a_folder = self.is_in_a_folder || !name.is_empty();
        let name = [&self.name, name.as_bytes()].concat();
        Self {
            client: self.client.clone(),
            endpoint,
            name,
            is_in_a_folder,
            len: OnceLock::new(),
            version: OnceLock::new(),
        }
    }

    pub fn about(&self, error: Error) -> Error {
        error.about(&self.name)
    }

    pub fn has_been_read(&self) -> bool {
        self.version.get().is_some()
    }

    /// Asks for a range. The answer may be a refusal.
    pub async fn ask(&self, range: Range<u64>) -> Result<Response, Fault> {
        let (url, redirected) = match &self.endpoint {
            Endpoint::Web(url, redirected) => (url, redirected),
            Endpoint::Bucket(store, key) => {
                return self
                    .client
                    .send(&mut store.request_for(key, range).await.map_err(Fault::Permanent)?)
                    .await;
            }
        };
        let mut original = Request::get(url.clone());
        let last = if range.end == u64::MAX { String::new() } else { (range.end - 1).to_string() };
        let range = format!("bytes={}-{last}", range.start).parse().expect("digits fit in a header");
        original.headers.insert(header::RANGE, range);
        let known = lock(redirected).clone();
        if let Some(known) = known {
            // The URL from an earlier redirect may be signed and have expired. If it is refused, ask the original URL.
            let response = self.client.send(&mut original.clone().redirected(known)).await?;
            if response.status().is_success() {
                return Ok(response);
            }
        }
        let response = self.client.send(&mut original).await?;
        *lock(redirected) = Some(original.url).filter(|last| last != url);
        Ok(response)
    }

    /// Fails unless `response` is of the same version of the object as earlier answers. `len` is the object's length
    /// according to `response`.
    pub fn require_same(&self, response: &Response, len: Option<u64>) -> Result<(), Fault> {
        let tag = text(response, &header::ETAG).map(|tag| tag.trim_start_matches("W/"));
        let version = tag.or(text(response, &header::LAST_MODIFIED)).map(str::to_owned);
        let is_same = *self.version.get_or_init(|| version.clone()) == version
            && len.is_none_or(|len| *self.len.get_or_init(|| len) == len);
        if is_same { Ok(()) } else { Err(Fault::permanent(REPLACED)) }
    }
}

fn is_dots(name: &str) -> bool {
    name == "." || name == ".."
}
