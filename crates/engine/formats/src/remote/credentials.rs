//! Each cloud's configuration, as `object_store` names it: from the settings, then the environment,
//! then the cloud's own files.
//!
//! Left without credentials, the library would ask the cloud's metadata address for some. So a
//! configuration that has none says `skip_signature`, unless the setting `instance_credentials` is on.

use std::collections::BTreeMap;
use std::path::PathBuf;

use fuselane_types::{Error, Result};

use super::settings::{is_on, value};
use crate::Access;

pub type Config = BTreeMap<&'static str, String>;
/// Gives the environment's variables.
pub type Environment<'a> = &'a dyn Fn(&str) -> Option<String>;

/// The entries of a configuration that no message may show.
pub const SECRETS: [&str; 7] = [
    "access_key_id",
    "secret_access_key",
    "token",
    "access_key",
    "sas_key",
    "client_secret",
    "bearer_token",
];

fn config<const N: usize>(entries: [(&'static str, Option<String>); N]) -> Config {
    entries.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()
}

/// `ways` are the sets of entries that make a credential.
fn unsigned_unless(mut config: Config, ways: &[&[&str]], access: &Access) -> Config {
    let has_credential = ways.iter().any(|keys| keys.iter().all(|key| config.contains_key(key)));
    if !has_credential && !is_on(access, "instance_credentials") {
        config.insert("skip_signature", "true".into());
    }
    config
}

fn in_home(environment: Environment<'_>, path: &str) -> Option<PathBuf> {
    Some(PathBuf::from(environment("HOME")?).join(path))
}

/// The entries of one section of an INI file, which may be missing.
fn section(path: Option<PathBuf>, titles: &[&str]) -> Option<BTreeMap<String, String>> {
    let text = std::fs::read_to_string(path?).ok()?;
    let is_title = |line: &str| {
        line.strip_prefix('[')
            .and_then(|it| it.strip_suffix(']'))
            .map(|it| titles.contains(&it.trim()))
    };
    let mut lines = text.trim_start_matches('\u{feff}').lines().map(str::trim);
    lines.find(|line| is_title(line) == Some(true))?;
    let pairs =
        lines.take_while(|line| is_title(line).is_none()).filter_map(|it| it.split_once('='));
    Some(pairs.map(|(key, value)| (key.trim().to_lowercase(), value.trim().into())).collect())
}

pub fn s3(bucket: &str, access: &Access, environment: Environment<'_>) -> Result<Config> {
    let set = |name: &str| value(access, name).map(String::from);
    let named = set("s3_profile").or_else(|| environment("AWS_PROFILE"));
    let name = named.as_deref().unwrap_or("default");
    let file =
        |variable, usual| environment(variable).map(PathBuf::from).or(in_home(environment, usual));
    let sections = [
        section(file("AWS_CONFIG_FILE", ".aws/config"), &[name, &format!("profile {name}")]),
        section(file("AWS_SHARED_CREDENTIALS_FILE", ".aws/credentials"), &[name]),
    ];
    if named.is_some() && sections.iter().all(Option::is_none) {
        return Err(Error::binding(format!("AWS's files have no profile \"{name}\"")));
    }
    let profile: BTreeMap<_, _> = sections.into_iter().flatten().flatten().collect();
    let in_profile = |key: &str| profile.get(key).cloned();

    // A key's parts all come from one place.
    let parts = ["access_key_id", "secret_access_key", "session_token"];
    let keys = [
        parts.map(|part| set(&format!("s3_{part}"))),
        parts.map(|part| {
            environment(&format!("AWS_{}", part.to_uppercase()))
                .filter(|_| set("s3_profile").is_none())
        }),
        parts.map(|part| in_profile(&format!("aws_{part}"))),
    ];
    let key = keys.into_iter().find(|[id, secret, _]| id.is_some() || secret.is_some());
    let [id, secret, token] = key.unwrap_or_default();
    if id.is_some() != secret.is_some() {
        return Err(Error::binding("an S3 key needs both its access key id and its secret"));
    }

    let is_hosted = value(access, "s3_url_style") == Some("vhost");
    let endpoint = set("s3_endpoint")
        .or_else(|| environment("AWS_ENDPOINT_URL_S3"))
        .or_else(|| environment("AWS_ENDPOINT_URL"))
        .or_else(|| environment("AWS_ENDPOINT"))
        .or_else(|| in_profile("endpoint_url"));
    let endpoint = endpoint.map(|endpoint| {
        let usual = if is_on(access, "s3_use_ssl") { "https" } else { "http" };
        match endpoint.split_once("://").unwrap_or((usual, &endpoint)) {
            (scheme, host) if is_hosted => format!("{scheme}://{bucket}.{host}"),
            (scheme, host) => format!("{scheme}://{host}"),
        }
    });
    let region = set("s3_region").or_else(|| environment("AWS_REGION"));
    let region =
        region.or_else(|| environment("AWS_DEFAULT_REGION")).or_else(|| in_profile("region"));
    let of_instance =
        |variable| environment(variable).filter(|_| is_on(access, "instance_credentials"));
    let config = config([
        ("access_key_id", id),
        ("secret_access_key", secret),
        ("token", token),
        ("endpoint", endpoint),
        ("region", region),
        ("virtual_hosted_style_request", Some(is_hosted.to_string())),
        ("request_payer", environment("AWS_REQUEST_PAYER")),
        ("web_identity_token_file", environment("AWS_WEB_IDENTITY_TOKEN_FILE")),
        ("role_arn", environment("AWS_ROLE_ARN")),
        ("endpoint_url_sts", environment("AWS_ENDPOINT_URL_STS")),
        ("metadata_endpoint", environment("AWS_EC2_METADATA_SERVICE_ENDPOINT")),
        (
            "container_credentials_relative_uri",
            of_instance("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"),
        ),
        ("container_credentials_full_uri", of_instance("AWS_CONTAINER_CREDENTIALS_FULL_URI")),
        (
            "container_authorization_token_file",
            of_instance("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"),
        ),
    ]);
    Ok(unsigned_unless(
        config,
        &[&["access_key_id"], &["web_identity_token_file", "role_arn"]],
        access,
    ))
}

pub fn gcs(access: &Access, environment: Environment<'_>) -> Config {
    let usual = in_home(environment, ".config/gcloud/application_default_credentials.json");
    let usual = usual.filter(|path| path.is_file()).map(|path| path.display().to_string());
    let endpoint = value(access, "gcs_endpoint").map(String::from);
    let endpoint = endpoint.or_else(|| environment("STORAGE_EMULATOR_HOST"));
    let config = config([
        (
            "base_url",
            endpoint.map(|it| if it.contains("://") { it } else { format!("http://{it}") }),
        ),
        ("service_account", environment("GOOGLE_SERVICE_ACCOUNT")),
        ("service_account_key", environment("GOOGLE_SERVICE_ACCOUNT_KEY")),
        ("application_credentials", environment("GOOGLE_APPLICATION_CREDENTIALS").or(usual)),
        ("bearer_token", environment("GOOGLE_OAUTH_ACCESS_TOKEN")),
    ]);
    let ways: [&[_]; 4] = [
        &["service_account"],
        &["service_account_key"],
        &["application_credentials"],
        &["bearer_token"],
    ];
    unsigned_unless(config, &ways, access)
}

pub fn azure(access: &Access, environment: Environment<'_>) -> Config {
    let set = |name: &str| value(access, name).map(String::from);
    let connection = set("azure_storage_connection_string");
    let connection = connection.or_else(|| environment("AZURE_STORAGE_CONNECTION_STRING"));
    let find = |part: &str, variables: &[&str]| {
        let mut pairs =
            connection.iter().flat_map(|it| it.split(';')).filter_map(|it| it.split_once('='));
        let given = pairs.find(|(key, _)| key.trim().eq_ignore_ascii_case(part));
        given
            .map(|(_, value)| value.to_owned())
            .or_else(|| variables.iter().find_map(|it| environment(it)))
    };
    let account = find("AccountName", &["AZURE_STORAGE_ACCOUNT_NAME", "AZURE_STORAGE_ACCOUNT"]);
    let config = config([
        ("account_name", set("azure_account_name").or(account)),
        ("endpoint", set("azure_endpoint").or(find("BlobEndpoint", &["AZURE_STORAGE_ENDPOINT"]))),
        ("access_key", find("AccountKey", &["AZURE_STORAGE_ACCOUNT_KEY", "AZURE_STORAGE_KEY"])),
        ("sas_key", find("SharedAccessSignature", &["AZURE_STORAGE_SAS_TOKEN"])),
        ("client_id", environment("AZURE_CLIENT_ID")),
        ("client_secret", environment("AZURE_CLIENT_SECRET")),
        ("tenant_id", environment("AZURE_TENANT_ID")),
        ("federated_token_file", environment("AZURE_FEDERATED_TOKEN_FILE")),
        ("msi_endpoint", environment("IDENTITY_ENDPOINT")),
        ("authority_host", environment("AZURE_AUTHORITY_HOST")),
    ]);
    let ways: [&[_]; 4] = [
        &["access_key"],
        &["sas_key"],
        &["client_id", "tenant_id", "client_secret"],
        &["client_id", "tenant_id", "federated_token_file"],
    ];
    unsigned_unless(config, &ways, access)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn configs(access: &Access, variables: &[(&str, &str)]) -> [Config; 3] {
        let environment = |name: &str| Some(variables.iter().find(|it| it.0 == name)?.1.to_owned());
        [
            s3("b", access, &environment).unwrap(),
            gcs(access, &environment),
            azure(access, &environment),
        ]
    }

    #[test]
    fn without_a_credential_no_cloud_signs_unless_a_setting_says_so() {
        let mut access = Access::default();
        let halves = [
            ("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "/x"),
            ("AWS_ROLE_ARN", "r"),
            ("AZURE_CLIENT_ID", "c"),
        ];
        for config in configs(&access, &halves) {
            assert_eq!(config["skip_signature"], "true");
            assert!(!config.contains_key("container_credentials_relative_uri"));
        }
        access.set("instance_credentials", Some("true")).unwrap();
        assert!(configs(&access, &[]).iter().all(|config| !config.contains_key("skip_signature")));
    }

    #[test]
    fn settings_come_before_the_environment_and_that_before_profiles() {
        let home = tempfile::tempdir().unwrap();
        std::fs::create_dir(home.path().join(".aws")).unwrap();
        let keys = "[default]\naws_access_key_id=d\n[work]\r\naws_access_key_id = p\r\naws_secret_access_key = s\r\naws_session_token = t=\r\n";
        std::fs::write(home.path().join(".aws/credentials"), keys).unwrap();
        std::fs::write(home.path().join(".aws/config"), "[profile work]\nregion = eu-west-1")
            .unwrap();
        let mut variables = vec![("HOME", home.path().to_str().unwrap()), ("AWS_PROFILE", "work")];
        let mut access = Access::default();
        let key = |access: &Access, variables: &[_]| {
            let [config, ..] = configs(access, variables);
            ["access_key_id", "token", "region"]
                .map(|key| config.get(key).cloned().unwrap_or_default())
        };
        assert_eq!(key(&access, &variables), ["p", "t=", "eu-west-1"]);
        variables.extend([("AWS_ACCESS_KEY_ID", "e"), ("AWS_SECRET_ACCESS_KEY", "s")]);
        assert_eq!(key(&access, &variables), ["e", "", "eu-west-1"]);
        for name in ["s3_access_key_id", "s3_secret_access_key", "s3_region"] {
            access.set(name, Some("set")).unwrap();
        }
        assert_eq!(key(&access, &variables), ["set", "", "set"]);
    }
}
