//! The settings of object stores. Those that DuckDB has too are named as there.

use fuselane_types::{Error, Result};

use crate::Access;
use crate::options::flag;

pub struct StoreSetting {
    pub name: &'static str,
    pub description: &'static str,
    pub default: &'static str,
    pub is_secret: bool,
    /// What its values must be, and the test of that.
    rule: (&'static str, fn(&str) -> bool),
}

const fn text(name: &'static str, description: &'static str) -> StoreSetting {
    StoreSetting { name, description, default: "", is_secret: false, rule: ("", |_| true) }
}

const fn secret(name: &'static str, description: &'static str) -> StoreSetting {
    StoreSetting { is_secret: true, ..text(name, description) }
}

const fn switch(
    name: &'static str,
    default: &'static str,
    description: &'static str,
) -> StoreSetting {
    StoreSetting {
        default,
        rule: ("true or false", |it| flag(it).is_some()),
        ..text(name, description)
    }
}

pub const SETTINGS: &[StoreSetting] = &[
    text("azure_account_name", "the storage account of az:// URLs"),
    text("azure_endpoint", "the server of az:// URLs"),
    secret("azure_storage_connection_string", "an Azure account with its key or signature"),
    text("gcs_endpoint", "the server of gs:// URLs"),
    StoreSetting {
        default: "6",
        rule: ("a whole number from 0 to 100", |it| matches!(it.parse(), Ok(0..=100u8))),
        ..text("http_retries", "how often a failed request is repeated")
    },
    StoreSetting {
        default: "30",
        rule: ("seconds from 0.001 to 86400", |it| matches!(it.parse(), Ok(0.001..=86_400.0f64))),
        ..text("http_timeout", "the seconds that a server may stay silent")
    },
    switch("instance_credentials", "false", "whether a cloud's metadata address is asked for keys"),
    secret("s3_access_key_id", "the name of the key for s3:// URLs"),
    text("s3_endpoint", "the server of s3:// URLs"),
    text("s3_profile", "the profile in AWS's files"),
    text("s3_region", "the region of s3:// URLs"),
    secret("s3_secret_access_key", "the key for s3:// URLs"),
    secret("s3_session_token", "the token that goes with a temporary key"),
    StoreSetting {
        default: "path",
        rule: ("path or vhost", |it| matches!(it, "path" | "vhost")),
        ..text("s3_url_style", "whether a bucket is named in the path or in the host")
    },
    switch("s3_use_ssl", "true", "whether an endpoint without a scheme uses HTTPS"),
];

impl StoreSetting {
    pub fn find(name: &str) -> Option<&'static Self> {
        SETTINGS.iter().find(|setting| setting.name == name)
    }

    pub fn checked(&self, value: &str) -> Result<String> {
        let (name, (expected, is_valid)) = (self.name, self.rule);
        match is_valid(value) {
            true => Ok(value.to_owned()),
            false => Err(Error::binding(format!("{name} must be {expected}, not '{value}'"))),
        }
    }
}

/// The value or the default, unless that is empty.
pub fn value<'a>(access: &'a Access, name: &str) -> Option<&'a str> {
    let default = || Some(StoreSetting::find(name)?.default).filter(|it| !it.is_empty());
    access.store_setting(name).or_else(default)
}

pub fn is_on(access: &Access, name: &str) -> bool {
    value(access, name).and_then(flag) == Some(true)
}
