//! The client for a bucket or a web address.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fuselane_resources::lock;
use fuselane_types::process::PerProcess;
use fuselane_types::{Error, ErrorKind, Result};
use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::http::HttpBuilder;
use object_store::{BackoffConfig, Certificate, ClientOptions, ObjectStore, RetryConfig};

use super::credentials::{self, Config, SECRETS};
use super::settings::value;
use super::{faults, shown};
use crate::Access;

/// Clients are kept for their open connections.
const KEPT_CLIENTS: usize = 16;
const FIRST_PAUSE: Duration = Duration::from_millis(25);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

static CLIENTS: PerProcess<Mutex<VecDeque<Arc<Store>>>> = PerProcess::new();

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Service {
    S3,
    Google,
    Azure,
    Web,
}

/// All that a client is made from.
#[derive(PartialEq)]
pub struct Recipe {
    pub service: Service,
    url: String,
    config: Config,
    timeout: Duration,
    pub retries: usize,
    /// A file of further certificates to trust.
    certificates: Option<String>,
}

pub struct Store {
    pub client: Box<dyn ObjectStore>,
    pub recipe: Recipe,
}

impl Store {
    /// `url` is a bucket's, or a whole web address.
    pub fn for_url(url: &str, access: &Access) -> Result<Arc<Self>> {
        let environment = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
        let (scheme, bucket) = url.split_once("://").unwrap_or_default();
        let (service, url, config) = match scheme.to_ascii_lowercase().as_str() {
            "s3" | "s3a" | "s3n" => (
                Service::S3,
                format!("s3://{bucket}"),
                credentials::s3(bucket, access, &environment)?,
            ),
            "gs" | "gcs" => {
                (Service::Google, format!("gs://{bucket}"), credentials::gcs(access, &environment))
            }
            "az" | "azure" | "abfs" | "abfss" => {
                (Service::Azure, url.into(), credentials::azure(access, &environment))
            }
            "http" | "https" => (Service::Web, url.into(), Config::new()),
            _ => {
                return Err(Error::unsupported(format!(
                    "{scheme}:// is not supported; URLs start with s3://, gs://, az:// or https://"
                )));
            }
        };
        let number = |name| value(access, name).and_then(|it| it.parse().ok()).unwrap_or(0.0);
        let recipe = Recipe {
            service,
            url,
            config,
            timeout: Duration::from_secs_f64(number("http_timeout")),
            retries: number("http_retries") as usize,
            certificates: environment("AWS_CA_BUNDLE").filter(|_| service == Service::S3),
        };
        let mut clients = lock(CLIENTS.get_or_init(Mutex::default));
        if let Some(known) = clients.iter().find(|known| known.recipe == recipe) {
            return Ok(known.clone());
        }
        let client = recipe.client().map_err(|error| {
            let why = faults::without_secrets(&error.to_string(), recipe.secrets());
            Error::new(ErrorKind::Io, format!("cannot reach '{}': {why}", shown(&recipe.url)))
        })?;
        clients.truncate(KEPT_CLIENTS - 1);
        Ok(clients.push_front_mut(Arc::new(Self { client, recipe })).clone())
    }

    pub fn fault(&self, error: &object_store::Error) -> Error {
        let is_signed = !self.recipe.config.contains_key("skip_signature");
        faults::described(
            error,
            is_signed || self.recipe.service == Service::Web,
            self.recipe.secrets(),
        )
    }
}

impl Recipe {
    fn secrets(&self) -> impl Iterator<Item = &str> {
        let query = self.url.split_once('?').map(|(_, query)| query);
        SECRETS.iter().filter_map(|key| self.config.get(key)).map(String::as_str).chain(query)
    }

    /// Tells this store from one of the same name behind another server.
    pub fn place(&self) -> String {
        let servers = ["endpoint", "base_url", "account_name"].map(|key| self.config.get(key));
        format!("{} {servers:?}", self.url)
    }

    fn client(&self) -> Result<Box<dyn ObjectStore>, Box<dyn std::error::Error>> {
        // The program may have chosen a provider already.
        #[allow(deprecated, reason = "the other provider needs more than cargo to build")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let endpoint = self.config.get("endpoint").or(self.config.get("base_url"));
        let is_plain = endpoint.unwrap_or(&self.url).to_ascii_lowercase().starts_with("http://");
        let mut options = ClientOptions::new()
            .with_allow_http(is_plain)
            .with_timeout_disabled()
            .with_connect_timeout(self.timeout)
            .with_read_timeout(self.timeout);
        if let Some(path) = self.certificates.as_ref().filter(|_| !is_plain) {
            let certificates = Certificate::from_pem_bundle(&std::fs::read(path)?)?;
            options = certificates.into_iter().fold(options, ClientOptions::with_root_certificate);
        }
        let retry = RetryConfig {
            backoff: BackoffConfig {
                init_backoff: FIRST_PAUSE,
                max_backoff: LONGEST_PAUSE,
                base: 3.0,
            },
            max_retries: self.retries,
            retry_timeout: self.timeout * 3,
        };
        macro_rules! build {
            ($builder:expr) => {{
                let mut builder = $builder.with_url(&self.url).with_client_options(options);
                for (key, value) in &self.config {
                    builder = builder.with_config(key.parse()?, value);
                }
                Box::new(builder.with_retry(retry).build()?)
            }};
        }
        Ok(match self.service {
            Service::S3 => build!(AmazonS3Builder::new()),
            Service::Google => build!(GoogleCloudStorageBuilder::new()),
            Service::Azure => build!(MicrosoftAzureBuilder::new()),
            Service::Web => build!(HttpBuilder::new()),
        })
    }
}
