//! One bucket in memory, which answers as much of the APIs of S3, Google and Azure as lzar uses.

use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use opendal_core::raw::{Timestamp, format_content_md5, percent_decode_path};

#[derive(Clone, Default)]
pub struct Request {
    pub method: String,
    /// The path and the query, as they were sent.
    pub target: String,
    /// Their names are in lower case.
    pub headers: BTreeMap<String, String>,
    pub body: Vec<u8>,
    /// In the log: the length of its body, and the status and the length of the reply's.
    pub bytes_up: usize,
    pub status: u16,
    pub bytes_down: usize,
}

pub struct Reply {
    pub status: u16,
    pub headers: Vec<(&'static str, String)>,
    pub body: Vec<u8>,
    /// If false, the reply gives no length, and ends when its connection is closed.
    pub has_length: bool,
}

impl Request {
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", String::as_str)
    }

    pub fn path(&self) -> &str {
        self.target.split('?').next().unwrap()
    }

    pub fn query(&self) -> BTreeMap<String, String> {
        let pairs = self.target.split_once('?').map_or("", |it| it.1).split('&').filter(|it| !it.is_empty());
        let pairs = pairs.map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        pairs.map(|(name, value)| (name.into(), percent_decode_path(value))).collect()
    }

    fn has(&self, name: &str) -> bool {
        self.query().contains_key(name)
    }

    pub fn is_listing(&self) -> bool {
        self.method == "GET" && ["prefix", "delimiter", "list-type"].iter().any(|it| self.has(it))
    }

    pub fn is_conditional(&self) -> bool {
        self.header("if-none-match") == "*" || self.has("ifGenerationMatch")
    }

    /// Whether its body is all or some of an object.
    pub fn has_content(&self) -> bool {
        (self.method == "PUT" && !self.target.contains("comp=blocklist"))
            || self.target.contains("uploadType=media")
    }

    /// Whether it makes an object appear.
    pub fn commits(&self) -> bool {
        let is_a_part =
            self.has("partNumber") || self.has("blockid") || self.header("content-range").ends_with('*');
        match &*self.method {
            "PUT" => !is_a_part,
            "POST" => self.has("uploadId") || self.target.contains("uploadType=media"),
            _ => false,
        }
    }

    /// Whether it bears Azure's signature with the key `hush`, over the headers that it has now.
    fn is_signed_for_azure(&self) -> bool {
        let standard = "content-encoding content-language content-length content-md5 content-type date \
                        if-modified-since if-match if-none-match if-unmodified-since range";
        let mut lines = vec![self.method.clone()];
        lines.extend(
            standard
                .split(' ')
                .map(|name| self.header(name))
                .map(|it| if it == "0" { "" } else { it }.into()),
        );
        let own = self.headers.iter().filter(|(name, _)| name.starts_with("x-ms-"));
        lines.extend(own.map(|(name, value)| format!("{name}:{value}")));
        lines.push(format!("/account{}", self.path()));
        lines.extend(self.query().iter().map(|(name, value)| format!("{name}:{value}")));
        let signature = reqsign_core::hash::base64_hmac_sha256(b"hush", lines.join("\n").as_bytes());
        self.header("authorization") == format!("SharedKey account:{signature}")
    }
}

impl Reply {
    pub fn new(status: u16, body: impl Into<Vec<u8>>) -> Self {
        Self { status, headers: Vec::new(), body: body.into(), has_length: true }
    }

    pub fn error(status: u16, code: &str) -> Self {
        Self::new(status, format!("<Error><Code>{code}</Code></Error>"))
    }

    pub fn with(mut self, name: &'static str, value: impl ToString) -> Self {
        self.headers.push((name, value.to_string()));
        self
    }
}

#[derive(Default)]
pub struct Bucket {
    pub objects: BTreeMap<String, Vec<u8>>,
    /// When each object was stored, in milliseconds from 1970. A test may change that. For a key that is missing here,
    /// it is the start of 2026.
    pub stored_at: BTreeMap<String, i64>,
    /// How many milliseconds the store's clock is ahead.
    pub clock_offset: i64,
    /// The objects whose keys start with this lie in cold storage. Google has none that cannot be read.
    pub cold: Option<String>,
    /// The parts of each unfinished upload.
    pub uploads: BTreeMap<String, BTreeMap<String, Vec<u8>>>,
    started: u32,
    /// Whether content without a checksum is refused, as it is under Object Lock.
    pub requires_checksums: bool,
    /// Whether a write replaces an object although it was told not to.
    pub ignores_conditions: bool,
    /// Whether a request with a condition gets a 501, as from Backblaze B2.
    pub refuses_conditions: bool,
    /// Whether all parts of an upload but the last must have one length, as for Cloudflare R2.
    pub requires_equal_parts: bool,
}

fn crc32c(bytes: &[u8]) -> String {
    BASE64_STANDARD.encode(crc_fast::crc32_iscsi(bytes).to_be_bytes())
}

/// The texts of the elements called `name`.
fn elements(xml: &[u8], name: &str) -> Vec<String> {
    let (xml, start) = (str::from_utf8(xml).unwrap(), format!("<{name}>"));
    xml.split(&start).skip(1).map(|rest| rest.split('<').next().unwrap().into()).collect()
}

impl Bucket {
    pub fn serve(&mut self, request: &Request) -> Reply {
        self.route(request).unwrap_or_else(|refusal| refusal)
    }

    /// Stores an object now.
    pub fn insert(&mut self, key: &str, content: Vec<u8>) {
        self.stored_at.insert(key.into(), Timestamp::now().into_inner().as_millisecond() + self.clock_offset);
        self.objects.insert(key.into(), content);
    }

    fn route(&mut self, request: &Request) -> Result<Reply, Reply> {
        let (path, query) = (percent_decode_path(request.path()), request.query());
        let is_azure = path.starts_with("/account/");
        if is_azure && !request.is_signed_for_azure() && !request.has("sig") {
            return Err(Reply::error(403, "AuthenticationFailed"));
        }
        let roots = ["/bucket", "/account/bucket", "/storage/v1/b/bucket/o", "/upload/storage/v1/b/bucket/o"];
        let key =
            roots.iter().find_map(|root| path.strip_prefix(root)).ok_or(Reply::error(404, "NoSuchBucket"))?;
        let key = query.get("name").map_or(key.trim_start_matches('/'), String::as_str);
        let upload = query.get("uploadId").or(query.get("upload_id")).map_or(key, String::as_str);
        let is_google = path.starts_with("/storage/");
        let is_cold =
            self.cold.as_ref().is_some_and(|it| key.starts_with(it)) && self.objects.contains_key(key);
        let unknown = || Reply::error(404, "NoSuchUpload");
        match &*request.method {
            _ if self.refuses_conditions && request.is_conditional() => {
                Err(Reply::error(501, "NotImplemented"))
            }
            "GET" if request.is_listing() => Ok(self.list(request)),
            "GET" if is_cold && is_azure => Err(Reply::error(409, "BlobArchived")),
            "GET" if is_cold && !is_google => Err(Reply::error(403, "InvalidObjectState")),
            "GET" => self.read(key, request.header("range")),
            "DELETE" if upload != key => {
                self.uploads.remove(upload).map(|_| Reply::new(204, "")).ok_or_else(unknown)
            }
            "DELETE" => {
                self.stored_at.remove(key);
                match self.objects.remove(key) {
                    None if is_azure || is_google => Err(Reply::error(404, "BlobNotFound")),
                    _ => Ok(Reply::new(if is_azure { 202 } else { 204 }, "")),
                }
            }
            "POST" if request.has("uploads") || request.target.contains("=resumable") => {
                self.started += 1;
                let id = self.started.to_string();
                self.uploads.insert(id.clone(), BTreeMap::new());
                let session = format!("http://{}{}&upload_id={id}", request.header("host"), request.target);
                let result = format!(
                    "<InitiateMultipartUploadResult><UploadId>{id}</UploadId></InitiateMultipartUploadResult>"
                );
                Ok(Reply::new(200, result).with("location", session))
            }
            "PUT" if request.has("partNumber") || request.has("blockid") => {
                self.check(request, &request.body)?;
                let name = query.get("partNumber").or(query.get("blockid")).unwrap();
                self.uploads.entry(upload.into()).or_default().insert(name.clone(), request.body.clone());
                Ok(Reply::new(200, "").with("etag", "part"))
            }
            "PUT" if request.has("upload_id") => {
                let parts = self.uploads.get_mut(upload).ok_or_else(unknown)?;
                let first: u64 =
                    request.header("content-range").split([' ', '-']).nth(1).unwrap().parse().unwrap();
                parts.insert(format!("{first:020}"), request.body.clone());
                if !request.commits() {
                    let last = first + request.body.len() as u64 - 1;
                    return Ok(Reply::new(308, "").with("range", format!("bytes=0-{last}")));
                }
                let whole = Vec::from_iter(self.uploads.remove(upload).unwrap().into_values()).concat();
                self.check(request, &whole)?;
                self.store(request, key, whole)
            }
            _ if request.has("uploadId") || request.has("comp") => {
                let parts = self.uploads.get(upload).ok_or_else(unknown)?;
                let names = elements(&request.body, if is_azure { "Latest" } else { "PartNumber" });
                let parts = Vec::from_iter(names.iter().map(|name| &parts[name][..]));
                if self.requires_equal_parts
                    && parts.iter().rev().skip(1).any(|it| it.len() != parts[0].len())
                {
                    return Err(Reply::error(400, "InvalidPart"));
                }
                let whole = parts.concat();
                self.store(request, key, whole)?;
                self.uploads.remove(upload);
                Ok(Reply::new(
                    200,
                    "<CompleteMultipartUploadResult><ETag>x</ETag></CompleteMultipartUploadResult>",
                ))
            }
            _ => {
                self.check(request, &request.body)?;
                self.store(request, key, request.body.clone())
            }
        }
    }

    /// Refuses `content` if it does not have the checksum that `request` gives.
    fn check(&self, request: &Request, content: &[u8]) -> Result<(), Reply> {
        let given = |name| request.headers.get(name);
        let (is_right, code) =
            match (given("x-amz-checksum-crc32c"), given("x-goog-hash"), given("content-md5")) {
                (Some(crc), ..) => (*crc == crc32c(content), "BadDigest"),
                (_, Some(hash), _) => (*hash == format!("crc32c={}", crc32c(content)), "BadDigest"),
                (.., Some(md5)) => (*md5 == format_content_md5(content), "Md5Mismatch"),
                _ => (!self.requires_checksums, "InvalidRequest"),
            };
        match is_right {
            true => Ok(()),
            false if request.has("uploadType") => Err(Reply::new(
                400,
                r#"{"error": {"errors": [{"message": "wrong CRC32C", "reason": "invalid"}]}}"#,
            )),
            false => Err(Reply::error(400, code)),
        }
    }

    fn store(&mut self, request: &Request, key: &str, content: Vec<u8>) -> Result<Reply, Reply> {
        if request.is_conditional() && !self.ignores_conditions && self.objects.contains_key(key) {
            return Err(Reply::error(412, "PreconditionFailed"));
        }
        let reply = Reply::new(200, format!(r#"{{"size": "{}"}}"#, content.len()));
        self.insert(key, content);
        Ok(reply)
    }

    fn read(&self, key: &str, range: &str) -> Result<Reply, Reply> {
        let object = self.objects.get(key).ok_or(Reply::error(404, "NoSuchKey"))?;
        let (first, last) = range.trim_start_matches("bytes=").split_once('-').unwrap();
        let (first, end) =
            (first.parse().unwrap(), last.parse().map_or(object.len(), |it: usize| object.len().min(it + 1)));
        let bytes =
            object.get(first..end).filter(|it| !it.is_empty()).ok_or(Reply::error(416, "InvalidRange"))?;
        Ok(Reply::new(206, bytes)
            .with("content-range", format!("bytes {first}-{}/{}", end - 1, object.len())))
    }
}
