//! `fuselane serve`: the database over the PostgreSQL protocol.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use fuselane::Database;
use fuselane_server::{Limits, Options, Server, Stopper, USER, random_password};
use tokio::signal::unix::{SignalKind, signal};

use crate::engine_arguments::EngineArguments;
use crate::failure::{Failure, Outcome, note};

#[derive(Args)]
pub struct Serve {
    /// The database file, created if it is missing, or :memory:
    database: PathBuf,
    /// The address and port to listen on. Any address but loopback needs TLS
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:5432", value_parser = address)]
    listen: SocketAddr,
    /// Refuse every change to DATABASE
    #[arg(long)]
    read_only: bool,
    /// Let clients read and write the files under this folder or URL
    #[arg(long, value_name = "DIR")]
    allow_files: Vec<String>,
    /// The PEM file of the server's certificate chain
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The PEM file of its private key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// How many clients may be logged in at once
    #[arg(long, value_name = "N", default_value_t = Limits::default().connections as u16)]
    max_connections: u16,
    /// How long a client may stall while it holds something
    #[arg(long, value_name = "SECONDS", default_value_t = Limits::default().stall.as_secs() as u32, value_parser = clap::value_parser!(u32).range(1..))]
    stall_timeout: u32,
    #[command(flatten)]
    engine: EngineArguments,
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let found = text.to_socket_addrs().ok().and_then(|mut all| all.next());
    found.ok_or("expected an address and a port, such as 127.0.0.1:5432")
}

fn stop_on_signal(stopper: Stopper) -> std::io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let inside = runtime.enter();
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    drop(inside);
    std::thread::Builder::new().spawn(move || {
        runtime.block_on(async {
            tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
        });
        stopper.stop();
    })?;
    Ok(())
}

impl Serve {
    pub fn run(self) -> Outcome {
        let database = match &self.database {
            path if path == Path::new(":memory:") => Database::in_memory(),
            path if self.read_only => Database::open_read_only(path)?,
            path => Database::open(path)?,
        };
        let confined = self.engine.connect(&database)?;
        confined.set("allowed_directories", &serde_json::json!(self.allow_files).to_string())?;
        confined.set("enable_external_access", "false")?;

        let given = std::env::var("FUSELANE_PASSWORD").ok();
        let (name, password) =
            (database.name().to_owned(), given.clone().unwrap_or_else(random_password));
        let stall = Duration::from_secs(self.stall_timeout.into());
        let options = Options {
            listen: self.listen,
            name: name.clone(),
            password: password.clone(),
            tls: self.tls_cert.zip(self.tls_key),
            limits: Limits { connections: self.max_connections.into(), stall, ..Limits::default() },
        };
        let connect = move || self.engine.connect(&database);
        let server = Server::bind(options, Box::new(connect)).map_err(Failure::error)?;
        stop_on_signal(server.stopper()).map_err(Failure::error)?;
        if given.is_none() {
            note(&format!("password: {password}"));
        }
        note(&format!("listening on postgresql://{USER}@{}/{name}", server.address()));
        server.run();
        Ok(())
    }
}
