//! From a new connection to a client who has proved the password: TLS, startup and SCRAM.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use fuselane_types::{Error, ErrorKind};
use pgwire::api::auth::Password;
use pgwire::api::auth::sasl::scram::{ScramServerAuth, gen_salted_password, random_nonce};
use pgwire::api::auth::sasl::{SCRAM_SHA_256_METHOD, SCRAM_SHA_256_PLUS_METHOD};
use pgwire::messages::response::{GssEncResponse, SslResponse};
use pgwire::messages::startup::{
    Authentication, NegotiateProtocolVersion, PasswordMessageFamily, Startup,
};
use pgwire::messages::{
    PgWireBackendMessage as Out, PgWireFrontendMessage as In, SslNegotiationMetaMessage,
};
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::Options;
use crate::clients::{Client, Clients};
use crate::errors::{Failure, PROTOCOL_VIOLATION, Result};
use crate::socket::{Phase, Socket};

pub const USER: &str = "fuselane";
const SCRAM_ITERATIONS: usize = 4096;
const PROTOCOL_3_0: i32 = 3 << 16;

/// 144 random bits, in characters that a URL can hold.
pub fn random_password() -> String {
    random_nonce().replace('+', "-").replace('/', "_")
}

pub struct Gate {
    database: String,
    salt: Vec<u8>,
    salted_password: Vec<u8>,
    scram: ScramServerAuth,
    tls: Option<Arc<ServerConfig>>,
}

fn tls_config(chain: &Path, key: &Path) -> Result<ServerConfig, Box<dyn std::error::Error>> {
    let chain = CertificateDer::pem_file_iter(chain)?.collect::<Result<_, _>>()?;
    #[allow(deprecated, reason = "the other provider needs more than cargo to build")]
    let builder =
        ServerConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let builder = builder.with_safe_default_protocol_versions()?.with_no_client_auth();
    Ok(builder.with_single_cert(chain, PrivateKeyDer::from_pem_file(key)?)?)
}

fn unexpected() -> Failure {
    Failure::fatal(PROTOCOL_VIOLATION, "this message cannot come before logging in")
}

impl Gate {
    pub fn new(options: Options) -> fuselane_types::Result<Self> {
        if options.password.is_empty() {
            return Err(Error::data("the password is empty"));
        }
        let (salt, mut scram, mut tls) =
            (random_nonce().into_bytes(), ScramServerAuth::new(), None);
        let salted_password = gen_salted_password(&options.password, &salt, SCRAM_ITERATIONS)
            .map_err(Error::internal)?;
        scram.set_iterations(SCRAM_ITERATIONS);
        if let Some((chain, key)) = &options.tls {
            let unusable = |error| {
                let message = format!(
                    "cannot use {} and {} for TLS: {error}",
                    chain.display(),
                    key.display()
                );
                Error::new(ErrorKind::Io, message)
            };
            tls = Some(tls_config(chain, key).map_err(unusable)?.into());
            // Some kinds of signature have no channel binding, which is then not offered.
            let _ = std::fs::read(chain).map(|pem| scram.configure_certificate(&pem));
        }
        Ok(Self { database: options.name, salt, salted_password, scram, tls })
    }

    /// Gives the settings that the client asks for, unless it is refused or only cancels a statement.
    pub fn log_in(
        &self,
        mut socket: Socket,
        clients: &Clients,
        client: &Client,
    ) -> Option<(Socket, BTreeMap<String, String>)> {
        let admitted = self.startup(&mut socket, clients).and_then(|startup| {
            let Some(startup) = startup else { return Ok(None) };
            self.check(&mut socket, &startup)?;
            let most = socket.limits.connections;
            match clients.log_in(client, most) {
                true => Ok(Some(startup.parameters)),
                false => Err(Failure::fatal(
                    "53300",
                    format!("too many connections: the limit is {most}"),
                )),
            }
        });
        let settings =
            admitted.inspect_err(|failure| _ = socket.send_error(failure, "")).ok()??;
        Some((socket, settings))
    }

    fn startup(&self, socket: &mut Socket, clients: &Clients) -> Result<Option<Startup>> {
        let mut phase = Phase::Greeting;
        loop {
            match socket.receive(phase)? {
                In::SslNegotiation(SslNegotiationMetaMessage::PostgresSsl(_)) => {
                    let answer =
                        if self.tls.is_some() { SslResponse::Accept } else { SslResponse::Refuse };
                    socket.send(Out::SslResponse(answer))?;
                    socket.flush()?;
                    if let Some(config) = &self.tls {
                        socket.start_tls(config.clone())?;
                        phase = Phase::Startup;
                    }
                }
                In::SslNegotiation(SslNegotiationMetaMessage::PostgresGss(_)) => {
                    socket.send(Out::GssEncResponse(GssEncResponse::Refuse))?;
                    socket.flush()?;
                }
                In::SslNegotiation(_) => phase = Phase::Startup,
                In::CancelRequest(request) => {
                    clients.cancel(request.pid, request.secret_key.as_i32());
                    return Ok(None);
                }
                In::Startup(startup) => return Ok(Some(startup)),
                _ => return Err(unexpected()),
            }
        }
    }

    fn check(&self, socket: &mut Socket, startup: &Startup) -> Result<()> {
        if self.tls.is_some() && !socket.is_encrypted() {
            return Err(Failure::fatal(
                "28000",
                "this server needs TLS: connect with sslmode=require",
            ));
        }
        if startup.protocol_number_major != 3 {
            return Err(Failure::fatal("0A000", "only version 3 of the protocol is supported"));
        }
        let unknown: Vec<_> =
            startup.parameters.keys().filter(|name| name.starts_with("_pq_.")).cloned().collect();
        if startup.protocol_number_minor > 0 || !unknown.is_empty() {
            socket.send(Out::NegotiateProtocolVersion(NegotiateProtocolVersion::new(
                PROTOCOL_3_0,
                unknown,
            )))?;
        }
        let user = startup.parameters.get("user").map_or("", String::as_str);
        let Some(proof) = self.scram(socket)?.filter(|_| user == USER) else {
            return Err(Failure::fatal(
                "28P01",
                format!("password authentication failed for user \"{user}\""),
            ));
        };
        socket.send(Out::Authentication(Authentication::SASLFinal(proof.into())))?;
        match startup.parameters.get("database").map_or(user, String::as_str) {
            name if name == self.database => Ok(()),
            name => Err(Failure::fatal(
                "3D000",
                format!(
                    "database \"{name}\" does not exist: this server has \"{}\"",
                    self.database
                ),
            )),
        }
    }

    /// The server's own proof, if the client's is right.
    fn scram(&self, socket: &mut Socket) -> Result<Option<String>> {
        let mut ask = |question| -> Result<PasswordMessageFamily> {
            socket.send(Out::Authentication(question))?;
            socket.flush()?;
            match socket.receive(Phase::Password)? {
                In::PasswordMessageFamily(answer) => Ok(answer),
                _ => Err(unexpected()),
            }
        };
        let bound = self.scram.supports_channel_binding().then_some(SCRAM_SHA_256_PLUS_METHOD);
        let methods = bound.into_iter().chain([SCRAM_SHA_256_METHOD]).map(str::to_owned).collect();
        let first = ask(Authentication::SASL(methods))?.into_sasl_initial_response()?;
        let password = Password::new(Some(self.salt.clone()), self.salted_password.clone());
        let (challenge, waiting) =
            self.scram.on_client_first_message(&first.data.unwrap_or_default(), password)?;
        let last = ask(Authentication::SASLContinue(challenge.into()))?.into_sasl_response()?;
        Ok(waiting.on_client_final_message(&last.data).ok())
    }
}
