//! What a request to a store is for, and what the store's reply to it means.

use http::{HeaderMap, HeaderValue, StatusCode, header};
use opendal_core::raw::ServiceOperation;

use crate::client::{error_code, is_missing_bucket};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// Asks another service for credentials.
    Credentials,
    /// Asks for a page of a listing, which is an XML document with this root.
    List(&'static str),
    /// Stores a whole object.
    PutObject,
    /// Sends a part of an upload.
    PutPart,
    /// Joins the parts, in the way of S3 and of Google's XML API.
    CompleteParts,
    /// Joins the parts, in Azure's way.
    PutBlockList,
    /// Starts a resumable upload to Google.
    StartSession,
    /// Sends the last bytes of a resumable upload, which completes it.
    EndSession,
    Delete,
    Other,
}

impl Step {
    pub fn of(request: &http::request::Parts) -> Self {
        let Some(ServiceOperation(name)) = request.extensions.get() else { return Self::Credentials };
        // A range ends in `/*` until the object's length is known.
        let is_last =
            request.headers.get(header::CONTENT_RANGE).is_some_and(|it| !it.as_bytes().ends_with(b"*"));
        match *name {
            "ListObjectsV2" => Self::List("ListBucketResult"),
            "ListBlobs" => Self::List("EnumerationResults"),
            "PutObject" | "InsertObject" | "PutBlob" => Self::PutObject,
            "UploadPart" | "PutBlock" => Self::PutPart,
            "CompleteMultipartUpload" => Self::CompleteParts,
            "PutBlockList" => Self::PutBlockList,
            "InitiateResumableUpload" => Self::StartSession,
            "UploadResumableChunk" if is_last => Self::EndSession,
            "DeleteObject" | "DeleteBlob" => Self::Delete,
            _ => Self::Other,
        }
    }

    /// Whether the request makes an object appear.
    pub fn commits(self) -> bool {
        matches!(self, Self::PutObject | Self::CompleteParts | Self::PutBlockList | Self::EndSession)
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    Accepted,
    /// The status claims success, and the rest of the reply does not bear that out, for this reason.
    Incomplete(&'static str),
    /// The same request may succeed next time.
    Repeat,
    /// The store has given up the whole upload, and a new one may succeed.
    Restart,
    /// An object has that name already.
    NameTaken,
    /// The store cannot make a write depend on whether the name is free.
    NoConditions,
    Refused,
}

/// Whether Google's answer to a part acknowledges fewer bytes than were sent. The part must then be sent again.
fn is_partly_taken(request: &HeaderMap, reply: &HeaderMap) -> bool {
    let last_byte =
        |range: Option<&HeaderValue>| range?.to_str().ok()?.split(['-', '/']).nth(1)?.parse::<u64>().ok();
    last_byte(reply.get(header::RANGE)) < last_byte(request.get(header::CONTENT_RANGE))
}

/// Whether `body` ends with the element `root`. `opendal` takes any other document, such as a proxy's page, for an empty
/// listing or a success.
fn is_document(body: &str, root: &str) -> bool {
    let last_tag = body.trim_end().rsplit('<').next().unwrap_or_default();
    last_tag == format!("/{root}>") || (last_tag.starts_with(root) && last_tag.ends_with("/>"))
}

fn judge_refusal(step: Step, status: StatusCode, body: &str) -> Verdict {
    match error_code(body).as_deref().unwrap_or_default() {
        "RequestTimeout" | "OperationAborted" | "InternalError" | "ServiceUnavailable" | "SlowDown" => {
            Verdict::Repeat
        }
        "BadDigest"
        | "CrcMismatch"
        | "Md5Mismatch"
        | "XAmzContentChecksumMismatch"
        | "XAmzContentSHA256Mismatch" => Verdict::Repeat,
        "PreconditionFailed" | "BlobAlreadyExists" => Verdict::NameTaken,
        // S3 lets a single PUT be repeated after a conflict, but not the completion of an upload in parts.
        "ConditionalRequestConflict" | "NoSuchUpload" if step == Step::CompleteParts => Verdict::Restart,
        "ConditionalRequestConflict" => Verdict::Repeat,
        _ if status == StatusCode::CONFLICT && step == Step::CompleteParts => Verdict::Restart,
        _ if status == StatusCode::PRECONDITION_FAILED => Verdict::NameTaken,
        // Google's JSON API has no code of its own for a wrong checksum, and a session's checksum covers all its bytes.
        "invalid" if body.contains("CRC32C") && step == Step::EndSession => Verdict::Restart,
        "invalid" if body.contains("CRC32C") => Verdict::Repeat,
        _ => Verdict::Refused,
    }
}

fn is_not_implemented(status: StatusCode, body: &str) -> bool {
    status == StatusCode::NOT_IMPLEMENTED || error_code(body).as_deref() == Some("NotImplemented")
}

/// Judges the reply to a request that had the headers `sent`.
pub fn judge(step: Step, sent: &HeaderMap, status: StatusCode, headers: &HeaderMap, body: &str) -> Verdict {
    match step {
        // A provider of credentials reads a refusal itself.
        Step::Credentials => Verdict::Accepted,
        // Google says with a 308 that it wants more of an upload.
        _ if status == StatusCode::PERMANENT_REDIRECT && sent.contains_key(header::CONTENT_RANGE) => {
            match step == Step::EndSession || is_partly_taken(sent, headers) {
                true => Verdict::Incomplete("the store has taken only some of a part"),
                false => Verdict::Accepted,
            }
        }
        Step::Delete
            if status == StatusCode::NOT_FOUND
                && !error_code(body).is_some_and(|it| is_missing_bucket(&it)) =>
        {
            Verdict::Accepted
        }
        _ if sent.contains_key(header::IF_NONE_MATCH) && is_not_implemented(status, body) => {
            Verdict::NoConditions
        }
        _ if !status.is_success() => judge_refusal(step, status, body),
        Step::List(root) if !is_document(body, root) => {
            Verdict::Incomplete("the server's reply is not a whole listing")
        }
        // S3 sends the status before it has joined the parts, and tells of a failure in the body.
        Step::CompleteParts if error_code(body).is_some() => judge_refusal(step, status, body),
        Step::CompleteParts if !is_document(body, "CompleteMultipartUploadResult") => {
            Verdict::Incomplete("the server does not confirm the upload")
        }
        _ => Verdict::Accepted,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_taken_name_counts_as_a_lost_race() {
        for (step, status, code, expected) in [
            (Step::PutObject, 400, "RequestTimeout", Verdict::Repeat),
            (Step::PutObject, 409, "ConditionalRequestConflict", Verdict::Repeat),
            (Step::CompleteParts, 409, "ConditionalRequestConflict", Verdict::Restart),
            (Step::CompleteParts, 200, "ConditionalRequestConflict", Verdict::Restart),
            (Step::CompleteParts, 200, "PreconditionFailed", Verdict::NameTaken),
            (Step::PutObject, 412, "ConditionNotMet", Verdict::NameTaken),
            (Step::PutObject, 409, "ContainerBeingDeleted", Verdict::Refused),
        ] {
            let (status, none) = (StatusCode::from_u16(status).unwrap(), HeaderMap::new());
            let body = format!("<Error><Code>{code}</Code></Error>");
            assert_eq!(judge(step, &none, status, &none, &body), expected, "{step:?} {status} {code}");
        }
    }

    #[test]
    fn a_part_that_is_not_all_acknowledged_is_sent_again() {
        let with = |name, value| HeaderMap::from_iter([(name, HeaderValue::from_static(value))]);
        let sent = with(header::CONTENT_RANGE, "bytes 100-199/*");
        assert!(!is_partly_taken(&sent, &with(header::RANGE, "bytes=0-199")));
        assert!(is_partly_taken(&sent, &with(header::RANGE, "bytes=0-150")));
        assert!(is_partly_taken(&sent, &HeaderMap::new()));
    }
}
