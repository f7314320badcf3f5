//! Serves a database over the PostgreSQL protocol.
//!
//! Each client has a thread, because its statements run on their caller's thread. `pgwire` encodes
//! and decodes the messages, and does SCRAM.
//!
//! # Layout
//! `socket` frames messages, `login` admits a client, and `clients` knows who is there, so that
//! statements can be cancelled. `session` answers one client: `extended` has its statements and
//! portals, `transaction` gives transactions PostgreSQL's behaviour, and `copy` moves rows in bulk.
//! `values` writes and reads values in PostgreSQL's two formats.
//!
//! Internal to Fuselane: nothing here is a stable interface.

mod clients;
mod copy;
mod errors;
mod extended;
mod login;
mod session;
mod socket;
mod transaction;
mod values;

use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{Builder, Scope};
use std::time::Duration;

use fuselane::Connection;
use fuselane_types::{Error, ErrorKind, Result};

use crate::clients::Clients;
use crate::login::Gate;
pub use crate::login::{USER, random_password};
use crate::session::Session;
use crate::socket::Socket;

/// How often time limits and vanished clients are looked for.
const WATCH_INTERVAL: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub connections: usize,
    pub message_bytes: usize,
    /// From connecting to having logged in.
    pub login: Duration,
    /// How long a client may leave a message unfinished, leave results unread, or be idle while it
    /// holds the right to write or a running query.
    pub stall: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 256,
            message_bytes: 256 << 20,
            login: Duration::from_secs(10),
            stall: Duration::from_secs(60),
        }
    }
}

pub struct Options {
    pub listen: SocketAddr,
    /// What clients call the database.
    pub name: String,
    pub password: String,
    /// The PEM files of a certificate chain and of its key. With them, clients must use TLS.
    pub tls: Option<(PathBuf, PathBuf)>,
    pub limits: Limits,
}

/// Makes the connection of a client who has logged in.
pub type Connect = dyn Fn() -> fuselane::Result<Connection> + Send + Sync;

pub struct Server {
    listener: TcpListener,
    gate: Gate,
    connect: Box<Connect>,
    clients: Clients,
    limits: Limits,
    stopper: Stopper,
}

/// Makes [`Server::run`] return.
#[derive(Clone)]
pub struct Stopper {
    is_stopping: Arc<AtomicBool>,
    address: SocketAddr,
}

impl Stopper {
    pub fn stop(&self) {
        self.is_stopping.store(true, Relaxed);
        // This wakes the thread that accepts.
        let _ = TcpStream::connect(self.address);
    }

    fn is_stopping(&self) -> bool {
        self.is_stopping.load(Relaxed)
    }
}

impl Server {
    pub fn bind(options: Options, connect: Box<Connect>) -> Result<Self> {
        let Options { listen, limits, .. } = options;
        if !listen.ip().is_loopback() && options.tls.is_none() {
            let message = format!("listening on {listen} needs TLS: give --tls-cert and --tls-key");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let gate = Gate::new(options)?;
        let refused =
            |error| Error::new(ErrorKind::Io, format!("cannot listen on {listen}: {error}"));
        let listener = TcpListener::bind(listen).map_err(refused)?;
        let stopper = Stopper {
            is_stopping: Arc::default(),
            address: listener.local_addr().map_err(refused)?,
        };
        Ok(Self { listener, gate, connect, clients: Clients::default(), limits, stopper })
    }

    pub fn address(&self) -> SocketAddr {
        self.stopper.address
    }

    pub fn stopper(&self) -> Stopper {
        self.stopper.clone()
    }

    /// Serves until it is stopped. It then cancels what runs, and rolls open transactions back.
    pub fn run(&self) {
        std::thread::scope(|scope| {
            scope.spawn(|| {
                while !self.stopper.is_stopping() || !self.clients.is_empty() {
                    self.clients.watch(self.stopper.is_stopping());
                    std::thread::sleep(WATCH_INTERVAL);
                }
            });
            loop {
                let accepted = self.listener.accept();
                match accepted {
                    _ if self.stopper.is_stopping() => break,
                    Ok((stream, _)) => self.admit(scope, stream),
                    // Out of file descriptors, most likely.
                    Err(_) => std::thread::sleep(WATCH_INTERVAL),
                }
            }
        });
    }

    fn admit<'scope>(&'scope self, scope: &'scope Scope<'scope, '_>, stream: TcpStream) {
        // Cancel requests come as new connections, so there is room beyond those who have logged in.
        let Some(client) = self.clients.enter(&stream, 2 * self.limits.connections) else { return };
        if self.stopper.is_stopping() {
            return;
        }
        let serve = move || {
            let socket = Socket::new(stream, self.limits).ok()?;
            let (socket, settings) = self.gate.log_in(socket, &self.clients, &client)?;
            Session::serve(socket, (self.connect)(), settings, &client);
            Some(())
        };
        let _ = Builder::new().stack_size(fuselane_sql::STACK_BYTES).spawn_scoped(scope, serve);
    }
}
