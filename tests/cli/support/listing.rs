//! The mock bucket's listings, in the words of S3, Google and Azure.

use opendal_core::raw::Timestamp;

use super::bucket::{Bucket, Reply, Request};

const PAGE: usize = 1000;
const START_OF_2026: i64 = 1_767_225_600_000;

/// The patterns of an object, a folder, the name of the next page, its absence, and the whole.
const S3: [&str; 5] = [
    "<Contents><Key>@key</Key><Size>@len</Size><LastModified>@time</LastModified></Contents>",
    "<CommonPrefixes><Prefix>@key</Prefix></CommonPrefixes>",
    "<IsTruncated>true</IsTruncated><NextContinuationToken>@key</NextContinuationToken>",
    "<IsTruncated>false</IsTruncated>",
    "<ListBucketResult>@next@objects@folders</ListBucketResult>",
];
const GOOGLE: [&str; 5] = [
    r#"{"name": "@key", "size": "@len", "updated": "@time"}"#,
    r#""@key""#,
    r#""nextPageToken": "@key", "#,
    "",
    r#"{@next"items": [@objects], "prefixes": [@folders]}"#,
];
const AZURE: [&str; 5] = [
    "<Blob><Name>@key</Name><Properties><Content-Length>@len</Content-Length>\
     <Last-Modified>@date</Last-Modified></Properties></Blob>",
    "<BlobPrefix><Name>@key</Name></BlobPrefix>",
    "<NextMarker>@key</NextMarker>",
    "<NextMarker/>",
    "<EnumerationResults><Blobs>@objects@folders</Blobs>@next</EnumerationResults>",
];

impl Bucket {
    pub(super) fn list(&self, request: &Request) -> Reply {
        let query = request.query();
        let given = |names: &[&str]| names.iter().find_map(|&it| query.get(it)).map_or("", String::as_str);
        let (prefix, delimiter) = (given(&["prefix"]), given(&["delimiter"]));
        let first = given(&["continuation-token", "pageToken", "marker"]);

        // Each name, and whether it stands for a folder.
        let mut names =
            Vec::from_iter(self.objects.keys().filter(|key| key.starts_with(prefix)).map(|key| {
                let end = key[prefix.len()..].find(delimiter).filter(|_| !delimiter.is_empty());
                (end.map_or(&key[..], |end| &key[..prefix.len() + end + delimiter.len()]), end.is_some())
            }));
        names.dedup();
        names.retain(|&(name, _)| name >= first);
        let rest = names.split_off(names.len().min(PAGE));

        let ([object, folder, next, no_next, whole], separator) = match request.path() {
            path if path.starts_with("/storage/") => (GOOGLE, ","),
            path if path.starts_with("/account/") => (AZURE, ""),
            _ => (S3, ""),
        };
        let objects = Vec::from_iter(names.iter().filter(|it| !it.1).map(|&(key, _)| {
            let time =
                Timestamp::from_millisecond(*self.stored_at.get(key).unwrap_or(&START_OF_2026)).unwrap();
            let timed = object.replace("@time", &time.to_string()).replace("@date", &time.format_http_date());
            timed.replace("@len", &self.objects[key].len().to_string()).replace("@key", key)
        }));
        let folders = Vec::from_iter(names.iter().filter(|it| it.1).map(|it| folder.replace("@key", it.0)));
        let body =
            whole.replace("@next", &rest.first().map_or(no_next.into(), |it| next.replace("@key", it.0)));
        let body = body.replace("@folders", &folders.join(separator));
        Reply::new(200, body.replace("@objects", &objects.join(separator)))
    }
}
