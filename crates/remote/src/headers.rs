//! What the headers of an answer say about its bytes, and about when to ask again.

use std::time::Duration;

use http::{HeaderMap, header};
use opendal_core::raw::Timestamp;

/// Labels that uploaders leave on an object, that a store repeats, and that change none of its bytes.
const HARMLESS: [&str; 7] = ["", "identity", "aws-chunked", "binary", "none", "utf-8", "utf8"];

fn names_a_coding(headers: &HeaderMap, name: &str) -> bool {
    let mut labels = headers.get_all(name).iter().flat_map(|it| it.as_bytes().split(|&byte| byte == b','));
    labels.any(|label| !HARMLESS.iter().any(|it| it.as_bytes().eq_ignore_ascii_case(label.trim_ascii())))
}

/// Why the body may not be the bytes that are stored.
pub fn transcoding(headers: &HeaderMap) -> Option<&'static str> {
    if names_a_coding(headers, "content-encoding") {
        return Some("the server compresses what it sends, although it was asked not to");
    }
    names_a_coding(headers, "x-goog-stored-content-encoding")
        .then_some("the server decompresses what it sends, because the object has a Content-Encoding")
}

/// The pause that `Retry-After` asks for. A date counts by the server's own clock, if the answer gives that.
pub fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = |name| headers.get(name)?.to_str().ok();
    let date = |name| Timestamp::parse_rfc2822(text(name)?).ok().map(Timestamp::into_inner);
    if let Ok(seconds) = text(header::RETRY_AFTER)?.parse() {
        return Some(Duration::from_secs(seconds));
    }
    let now = date(header::DATE).unwrap_or_else(|| Timestamp::now().into_inner());
    date(header::RETRY_AFTER)?.duration_since(now).try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pause_is_a_number_or_a_date_to_come() {
        let pause =
            |value: &str| retry_after(&HeaderMap::from_iter([(header::RETRY_AFTER, value.parse().unwrap())]));
        assert_eq!(pause("7"), Some(Duration::from_secs(7)));
        let soon = (Timestamp::now() + Duration::from_secs(100)).format_http_date();
        assert!((50..=100).contains(&pause(&soon).unwrap().as_secs()));
        assert_eq!((pause("Sun, 06 Nov 1994 08:49:37 GMT"), pause("soon")), (None, None));
    }
}
