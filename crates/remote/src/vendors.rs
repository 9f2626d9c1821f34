//! Sets up each vendor's service with the endpoint and the credentials that its own tools would use.

use lzar_base::{Error, ErrorKind, Result};
use opendal_core::Operator;
use opendal_service_gcs::Gcs;
use opendal_service_s3::S3;

use crate::aws_config::AwsConfig;
use crate::azure::{AzureSigner, azure};
use crate::checksum::Checksum;
use crate::environment::{may_ask_for_metadata, variable};
use crate::parts::Parts;

/// A bucket or a container, and what its requests need beyond what `opendal` gives them.
pub struct Service {
    /// It has no transport yet.
    pub operator: Operator,
    /// `None` if `opendal` adds a checksum itself.
    pub checksum: Option<Checksum>,
    /// `None` if `opendal` signs the requests itself.
    pub signer: Option<AzureSigner>,
    /// Whether the transport adds the condition that a write replace nothing, so that it can drop it for a store that
    /// has no such conditions. `opendal` would sign it.
    pub adds_conditions: bool,
    pub parts: Parts,
    /// What to tell a user who has no credentials.
    pub advice: &'static str,
}

impl Service {
    pub fn new(scheme: &str, bucket: &str) -> Result<Self> {
        let mut parts = Parts::Growing;
        let (operator, checksum, signer, advice) = match scheme {
            "s3" => {
                let config = AwsConfig::load()?;
                parts = Parts::for_endpoint(&config.endpoint);
                let checksum = config.avoids_checksum_headers.then_some(Checksum::ContentMd5);
                let advice = "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE";
                (Operator::new(amazon(bucket, &config)), checksum, None, advice)
            }
            "gs" => {
                let advice =
                    "set GOOGLE_APPLICATION_CREDENTIALS, or run `gcloud auth application-default login`";
                (Operator::new(google(bucket)), Some(Checksum::GoogleCrc32c), None, advice)
            }
            _ => {
                let (service, signer) = azure(bucket)?;
                let advice =
                    "set AZURE_STORAGE_KEY, AZURE_STORAGE_SAS_TOKEN or AZURE_STORAGE_CONNECTION_STRING";
                (Operator::new(service), Some(Checksum::ContentMd5), Some(signer), advice)
            }
        };
        let operator = operator.map_err(|error| Error::new(ErrorKind::Io, error.message()))?;
        Ok(Self { operator, checksum, signer, adds_conditions: scheme == "s3", parts, advice })
    }
}

/// Gives `s3` this very endpoint. `opendal` would drop `BUCKET.` from the front of its host, and so reach another host.
fn with_endpoint(s3: S3, endpoint: &str, bucket: &str) -> S3 {
    let Some((scheme, rest)) = endpoint.split_once(&format!("://{bucket}.")) else {
        return s3.endpoint(endpoint);
    };
    // On Amazon's own hosts that prefix does name the bucket, so the path must not name it again.
    if rest.starts_with("s3")
        && rest.trim_end_matches('/').ends_with(".amazonaws.com")
        && !bucket.contains('.')
    {
        return s3.endpoint(endpoint).enable_virtual_host_style();
    }
    // `opendal` searches the text for the prefix first, and decodes the host afterwards.
    s3.endpoint(&format!("{scheme}://{bucket}%2E{rest}"))
}

fn amazon(bucket: &str, config: &AwsConfig) -> S3 {
    let mut s3 = with_endpoint(S3::default().bucket(bucket).region(&config.region), &config.endpoint, bucket);
    if let Some(profile) = &config.profile {
        s3 = s3.profile(profile);
    }
    if !config.avoids_checksum_headers {
        s3 = s3.checksum_algorithm("crc32c");
    }
    if may_ask_for_metadata() { s3 } else { s3.disable_ec2_metadata() }
}

fn google(bucket: &str) -> Gcs {
    let mut gcs = Gcs::default().bucket(bucket);
    if let Some(host) = variable(&["STORAGE_EMULATOR_HOST"]) {
        let scheme = if host.contains("://") { "" } else { "http://" };
        gcs = gcs.endpoint(&format!("{scheme}{}", host.trim_end_matches('/'))).skip_signature();
    } else if let Some(url) = variable(&["CLOUDSDK_API_ENDPOINT_OVERRIDES_STORAGE"]) {
        gcs = gcs.endpoint(url.trim_end_matches('/').trim_end_matches("/storage/v1"));
    }
    gcs = variable(&["CLOUDSDK_AUTH_ACCESS_TOKEN", "GOOGLE_OAUTH_ACCESS_TOKEN"])
        .into_iter()
        .fold(gcs, Gcs::token);
    if may_ask_for_metadata() { gcs } else { gcs.disable_vm_metadata() }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::client::block_on;

    #[test]
    fn a_host_that_starts_with_the_name_of_the_bucket_is_kept() {
        for (endpoint, bucket, expected) in [
            ("https://backup.example.org:9000/", "backup", "https://backup.example.org:9000/backup/key"),
            ("https://my.backup.example.org", "my.backup", "https://my.backup.example.org/my.backup/key"),
            ("http://127.0.0.1", "127", "http://127.0.0.1/127/key"),
            (
                "https://backup.s3.eu-west-1.amazonaws.com",
                "backup",
                "https://backup.s3.eu-west-1.amazonaws.com/key",
            ),
            ("https://s3.amazonaws.com", "backup", "https://s3.eu-west-1.amazonaws.com/backup/key"),
        ] {
            // Signing a URL sends nothing, and this operator has no transport.
            let s3 =
                S3::default().bucket(bucket).region("eu-west-1").disable_config_load().disable_ec2_metadata();
            let s3 = with_endpoint(s3.access_key_id("id").secret_access_key("key"), endpoint, bucket);
            let operator = Operator::new(s3).unwrap();
            let signed =
                block_on(async { Ok(operator.presign_read("key", Duration::from_secs(1)).await.unwrap()) });
            assert_eq!(signed.unwrap().uri().to_string().split('?').next(), Some(expected));
        }
    }
}
