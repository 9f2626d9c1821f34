//! Recognises the names by which scp, restic, borg and rclone mean a remote place, and which lzar would take for files.

use std::net::Ipv4Addr;
use std::path::{Component, Path};

const OVER_SSH: &str =
    "to reach a host over SSH, write sftp://USER@HOST/PATH, or sftp://USER@HOST/~/PATH from the home folder";

/// Whether `text` could be a scheme, a remote of rclone's, or a host with or without `user@`.
fn is_host_or_scheme(text: &str) -> bool {
    let host = text.rsplit('@').next().unwrap_or_default();
    // An IPv6 address stands in brackets, and `text` ends at its first colon.
    let host = host.strip_prefix('[').unwrap_or(host);
    !host.starts_with('.') && host.chars().all(|c| c.is_alphanumeric() || "-._+".contains(c))
}

/// Whether the colon between `before` and `after` is that of a time of day, as in `2026-01-01T10:00.lzar`.
fn is_in_a_time(before: &str, after: &str) -> bool {
    let host = before.rsplit('@').next().unwrap_or_default();
    before.ends_with(|c: char| c.is_ascii_digit())
        && matches!(after.as_bytes(), [b'0'..=b'5', b'0'..=b'9', rest @ ..] if !rest.first().is_some_and(u8::is_ascii_digit))
        && host.parse::<Ipv4Addr>().is_err()
        && !host.starts_with('[')
}

/// How to reach with lzar the remote place that `name` seems to mean. `None` if `name` looks like a local path.
///
/// The URLs that lzar does understand get advice too, so the caller must rule them out.
pub fn advice(name: &Path) -> Option<&'static str> {
    let text = name.to_string_lossy();
    let (before, after) = text.split_once(':')?;
    let is_drive = matches!(name.components().next(), Some(Component::Prefix(_)))
        || (matches!(before.as_bytes(), [letter] if letter.is_ascii_alphabetic())
            && after.starts_with(['/', '\\']));
    let is_local = is_drive
        || before.contains(std::path::is_separator)
        || after.starts_with(' ')
        || !is_host_or_scheme(before)
        || is_in_a_time(before, after);
    // rclone writes `:s3:bucket` for a store that is not in its configuration.
    let scheme = if before.is_empty() { after.split([':', ',']).next().unwrap_or_default() } else { before };
    (!is_local).then(|| match scheme.to_ascii_lowercase().as_str() {
        "s3" | "s3a" | "s3n" => {
            "write s3://BUCKET/KEY, and set AWS_ENDPOINT_URL if the store is not Amazon's"
        }
        "b2" | "r2" | "minio" | "swift" | "wasabi" => {
            "write s3://BUCKET/KEY, and set AWS_ENDPOINT_URL to the store's S3 endpoint"
        }
        "gs" | "gcs" => "write gs://BUCKET/KEY",
        "az" | "azure" | "azureblob" | "abfs" | "abfss" | "wasb" | "wasbs" => "write az://CONTAINER/KEY",
        "http" | "https" => "write https://HOST/PATH to read from a web server",
        "file" | "local" => "write the path alone",
        "rclone" => "use `rclone mount`, or write s3://, gs:// or az:// for an object store",
        "sftp" | "scp" | "ssh" | "rsync" => OVER_SSH,
        _ if scheme == "rest" || after.starts_with("//") => {
            "lzar writes to s3://, gs://, az:// and sftp://, and also reads https://"
        }
        _ => OVER_SSH,
    })
}

/// What stands before and after the `://` of another tool's URL, such as `ssh://host/x` or `rest:https://host/x`.
pub fn foreign_url(name: &Path) -> Option<(String, String)> {
    advice(name)?;
    name.to_string_lossy().split_once("://").map(|(scheme, rest)| (scheme.to_owned(), rest.to_owned()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_remote_name_gets_the_advice_for_its_kind() {
        for (names, expected) in [
            (
                "me@host:x host:/path host: nas1:2026.lzar me@10.0.0.10:22.lzar me@[::1]:x [2001:10::1]:x",
                "sftp://",
            ),
            (
                "web1:2026-01-01T10:00.lzar repo::archive sftp:me@host:/x scp://host/x ssh://host:22/x",
                "sftp://",
            ),
            (
                "s3:bucket s3:/bucket/ S3:https://host/bucket s3a://bucket/x :s3:bucket b2:bucket:x",
                "s3://BUCKET",
            ),
            ("gs:bucket:/ gcs://bucket/x", "gs://BUCKET"),
            ("azure:box:/ az:box", "az://CONTAINER"),
            ("https:/host/x", "https://HOST"),
            ("file:///x local:/x", "path alone"),
            ("rclone:remote:x", "rclone mount"),
            ("rest:https://host/ ftp://host/x smb://host/x", "lzar writes to"),
        ] {
            for name in names.split(' ') {
                assert!(advice(name.as_ref()).is_some_and(|it| it.contains(expected)), "{name}");
            }
        }
    }

    #[test]
    fn times_drives_and_colons_after_a_slash_are_local() {
        for name in [
            "a.lzar",
            "me@host.lzar",
            "./me@host:x",
            "/mnt/host:x",
            "dir/s3:bucket",
            "backup-2026-01-01T10:00.lzar",
            "root@web-2026-01-01_23:59:59+01:00/",
            "9:05.lzar",
            "Tue Dec 29 16:18:06 UTC 2026.lzar",
            "Notes: draft.lzar",
            r"C:\backups\a.lzar",
            "d:/a.lzar",
            r"\\?\C:\a.lzar",
            r".\a:b",
        ] {
            assert_eq!(advice(name.as_ref()), None, "{name}");
        }
    }
}
