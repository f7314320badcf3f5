//! Who is connected, so that statements can be cancelled: on request, at their time limit, when
//! their client has gone, and when the server stops.

use std::collections::HashMap;
use std::net::{Shutdown, TcpStream};
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use fuselane::Canceller;
use fuselane_resources::lock;
use ring::rand::{SystemRandom, generate};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Interruption {
    Asked,
    TimeLimit,
    Gone,
    Stopping,
}

struct Running {
    canceller: Canceller,
    deadline: Option<Instant>,
    interruption: Option<Interruption>,
}

pub struct Client {
    pub id: i32,
    pub secret: i32,
    stream: TcpStream,
    is_logged_in: AtomicBool,
    is_told_to_stop: AtomicBool,
    running: Mutex<Option<Running>>,
}

impl Client {
    /// Runs `work` under the watch, and says why it was cancelled if it was.
    pub fn watched<T>(
        &self,
        canceller: Canceller,
        limit: Option<Duration>,
        work: impl FnOnce() -> T,
    ) -> (T, Option<Interruption>) {
        let deadline = limit.and_then(|limit| Instant::now().checked_add(limit));
        *lock(&self.running) = Some(Running { canceller, deadline, interruption: None });
        let outcome = work();
        (outcome, lock(&self.running).take().and_then(|running| running.interruption))
    }

    pub fn is_told_to_stop(&self) -> bool {
        self.is_told_to_stop.load(Relaxed)
    }

    fn interrupt(&self, reason: impl FnOnce(&Running) -> Option<Interruption>) {
        if let Some(running) = &mut *lock(&self.running) {
            running.interruption = running.interruption.or_else(|| reason(running));
            // The statement may not have started at the first try.
            running.interruption.inspect(|_| running.canceller.cancel());
        }
    }

    fn has_hung_up(&self) -> bool {
        #[cfg(target_os = "linux")]
        const HUNG_UP: libc::c_short = libc::POLLRDHUP;
        #[cfg(not(target_os = "linux"))]
        const HUNG_UP: libc::c_short = libc::POLLHUP;
        let mut asked = libc::pollfd { fd: self.stream.as_raw_fd(), events: HUNG_UP, revents: 0 };
        // SAFETY: the pointer is to one `pollfd`, as the count says, and the call does not wait.
        unsafe { libc::poll(&raw mut asked, 1, 0) > 0 }
    }
}

#[derive(Default)]
pub struct Clients {
    all: Mutex<HashMap<i32, Arc<Client>>>,
    last_id: AtomicI32,
    stopping_since: Mutex<Option<Instant>>,
}

/// A client's place, which is free again when this is dropped.
pub struct Entered<'a> {
    clients: &'a Clients,
    client: Arc<Client>,
}

impl std::ops::Deref for Entered<'_> {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Drop for Entered<'_> {
    fn drop(&mut self) {
        lock(&self.clients.all).remove(&self.client.id);
    }
}

/// How long a stopping server waits for clients to read that it stops.
const FAREWELL: Duration = Duration::from_secs(1);

impl Clients {
    pub fn enter(&self, stream: &TcpStream, most: usize) -> Option<Entered<'_>> {
        let client = Arc::new(Client {
            id: self.last_id.fetch_add(1, Relaxed) % i32::MAX + 1,
            secret: i32::from_be_bytes(generate(&SystemRandom::new()).ok()?.expose()),
            stream: stream.try_clone().ok()?,
            is_logged_in: false.into(),
            is_told_to_stop: false.into(),
            running: Mutex::default(),
        });
        let mut all = lock(&self.all);
        (all.len() < most).then(|| all.insert(client.id, client.clone()))?;
        Some(Entered { clients: self, client })
    }

    /// Says whether there is room.
    pub fn log_in(&self, client: &Client, most: usize) -> bool {
        let all = lock(&self.all);
        let has_room = all.values().filter(|other| other.is_logged_in.load(Relaxed)).count() < most;
        client.is_logged_in.store(has_room, Relaxed);
        has_room
    }

    pub fn is_empty(&self) -> bool {
        lock(&self.all).is_empty()
    }

    pub fn cancel(&self, id: i32, secret: Option<i32>) {
        if let Some(client) =
            lock(&self.all).get(&id).filter(|client| Some(client.secret) == secret)
        {
            client.interrupt(|_| Some(Interruption::Asked));
        }
    }

    pub fn watch(&self, is_stopping: bool) {
        let now = Instant::now();
        let stopping_for =
            is_stopping.then(|| now - *lock(&self.stopping_since).get_or_insert(now));
        for client in lock(&self.all).values() {
            client.interrupt(|running| match running.deadline {
                _ if is_stopping => Some(Interruption::Stopping),
                Some(deadline) if deadline <= now => Some(Interruption::TimeLimit),
                _ => client.has_hung_up().then_some(Interruption::Gone),
            });
            if let Some(time) = stopping_for {
                client.is_told_to_stop.store(true, Relaxed);
                let _ = client.stream.shutdown(if time < FAREWELL {
                    Shutdown::Read
                } else {
                    Shutdown::Both
                });
            }
        }
    }
}
