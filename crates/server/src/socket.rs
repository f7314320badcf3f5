//! A client's messages, in and out, within the limits on their size and time.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::{BufMut, BytesMut};
use pgwire::messages::response::{ErrorResponse, NoticeResponse};
use pgwire::messages::{
    DecodeContext, PgWireBackendMessage, PgWireFrontendMessage, ProtocolVersion,
};
use rustls::{ServerConfig, ServerConnection};
use socket2::{SockRef, TcpKeepalive};

use crate::Limits;
use crate::errors::{Failure, PROTOCOL_VIOLATION, Result};

/// The most that a client may send in one message before it has logged in.
const MAX_LOGIN_BYTES: usize = 10_000;
const READ_BYTES: usize = 32 << 10;
/// Output is sent when there is so much, or when the client waits for it.
const WRITE_BYTES: usize = 128 << 10;

/// A stream on which everything must be done by a deadline, however slowly its bytes trickle.
struct Timed {
    stream: TcpStream,
    deadline: Option<Instant>,
    /// What the stream's timeouts were last set to.
    timeout: Option<Duration>,
}

impl Timed {
    fn patiently<T>(
        &mut self,
        mut step: impl FnMut(&mut TcpStream) -> io::Result<T>,
    ) -> io::Result<T> {
        // Most waits are short, so the timeout seldom needs setting.
        const LONGEST_WAIT: Duration = Duration::from_secs(1);
        loop {
            let left =
                self.deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
            let timeout = Some(left.map_or(LONGEST_WAIT, |left| left.min(LONGEST_WAIT)));
            if timeout == Some(Duration::ZERO) {
                return Err(io::ErrorKind::TimedOut.into());
            }
            if std::mem::replace(&mut self.timeout, timeout) != timeout {
                self.stream.set_read_timeout(timeout)?;
                self.stream.set_write_timeout(timeout)?;
            }
            use io::ErrorKind::{Interrupted, TimedOut, WouldBlock};
            match step(&mut self.stream) {
                Err(error) if matches!(error.kind(), WouldBlock | TimedOut | Interrupted) => {}
                outcome => return outcome,
            }
        }
    }
}

impl Read for Timed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.patiently(|stream| stream.read(buffer))
    }
}

impl Write for Timed {
    fn write(&mut self, buffer: &[u8]) -> io::Result<usize> {
        self.patiently(|stream| stream.write(buffer))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

trait Duplex: Read + Write {}
impl<T: Read + Write> Duplex for T {}

/// Which messages may come next.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    /// A request for encryption, or what `Startup` allows.
    Greeting,
    Startup,
    Password,
    /// With `may_idle`, the next message may take any time to begin.
    Ready {
        may_idle: bool,
    },
}

pub struct Socket {
    plain: Timed,
    tls: Option<Box<ServerConnection>>,
    input: BytesMut,
    chunk: Box<[u8]>,
    pub output: BytesMut,
    pub limits: Limits,
    /// Until the client has logged in.
    login_deadline: Option<Instant>,
    is_broken: bool,
}

impl Socket {
    pub fn new(stream: TcpStream, limits: Limits) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        SockRef::from(&stream).set_tcp_keepalive(
            &TcpKeepalive::new().with_time(limits.stall.max(Duration::from_secs(1))),
        )?;
        Ok(Self {
            plain: Timed { stream, deadline: None, timeout: None },
            tls: None,
            input: BytesMut::new(),
            chunk: vec![0; READ_BYTES].into(),
            output: BytesMut::new(),
            limits,
            login_deadline: Some(Instant::now() + limits.login),
            is_broken: false,
        })
    }

    pub fn start_tls(&mut self, config: Arc<ServerConfig>) -> Result<()> {
        if !self.input.is_empty() {
            return Err(Failure::fatal(
                PROTOCOL_VIOLATION,
                "unencrypted data follows the request for TLS",
            ));
        }
        self.tls = Some(ServerConnection::new(config).map_err(io::Error::other)?.into());
        Ok(())
    }

    pub fn is_encrypted(&self) -> bool {
        self.tls.is_some()
    }

    fn allow_one_stall(&mut self) {
        self.plain.deadline = self.login_deadline.or(Some(Instant::now() + self.limits.stall));
    }

    fn through<T>(
        plain: &mut Timed,
        tls: &mut Option<Box<ServerConnection>>,
        work: impl FnOnce(&mut dyn Duplex) -> T,
    ) -> T {
        match tls {
            Some(tls) => work(&mut rustls::Stream::new(&mut **tls, plain)),
            None => work(plain),
        }
    }

    fn fill(&mut self, bytes: usize) -> io::Result<()> {
        while self.input.len() < bytes {
            match Self::through(&mut self.plain, &mut self.tls, |stream| {
                stream.read(&mut self.chunk)
            })? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                read => self.input.put_slice(&self.chunk[..read]),
            }
        }
        Ok(())
    }

    pub fn receive(&mut self, phase: Phase) -> Result<PgWireFrontendMessage> {
        if let Phase::Ready { may_idle } = phase {
            (self.login_deadline, self.plain.deadline) = (None, None);
            self.fill(may_idle.into())?;
        }
        self.allow_one_stall();
        let has_no_tag = matches!(phase, Phase::Greeting | Phase::Startup);
        let start = usize::from(!has_no_tag);
        self.fill(start + 4)?;
        let length = self.input[start..].first_chunk().map_or(0, |bytes| u32::from_be_bytes(*bytes))
            as usize;
        let limit =
            if self.login_deadline.is_some() { MAX_LOGIN_BYTES } else { self.limits.message_bytes };
        if length > limit {
            return Err(Failure::fatal(
                "54000",
                format!("a message of {length} bytes is over the limit of {limit}"),
            ));
        }
        self.fill(start + length)?;
        let is_text = has_no_tag || has_only_text(&self.input[..start + length.max(4)]);
        let mut context = DecodeContext::new(ProtocolVersion::PROTOCOL3_0);
        (context.awaiting_frontend_ssl, context.awaiting_frontend_startup) =
            (phase == Phase::Greeting, has_no_tag);
        let message = PgWireFrontendMessage::decode(&mut self.input, &context)?;
        if length > READ_BYTES {
            // The buffer would keep its size.
            self.input = BytesMut::from(&self.input[..]);
        }
        match message {
            Some(message) if is_text => Ok(message),
            Some(message) => {
                let failure = Failure::new("22021", "the statement is not valid UTF-8");
                Err(Failure { is_fatal: message.is_extended_query(), ..failure })
            }
            None => Err(Failure::fatal(PROTOCOL_VIOLATION, "a message is too short")),
        }
    }

    pub fn send(&mut self, message: PgWireBackendMessage) -> Result<()> {
        message.encode(&mut self.output)?;
        self.flush_if_full()
    }

    pub fn send_error(&mut self, failure: &Failure, sql: &str) -> Result<()> {
        let fields = failure.fields(if failure.is_fatal { "FATAL" } else { "ERROR" }, sql);
        self.send(PgWireBackendMessage::ErrorResponse(ErrorResponse::new(fields)))?;
        self.flush()
    }

    pub fn warn(&mut self, code: &'static str, message: &str) -> Result<()> {
        let fields = Failure::new(code, message).fields("WARNING", "");
        self.send(PgWireBackendMessage::NoticeResponse(NoticeResponse::new(fields)))
    }

    pub fn flush_if_full(&mut self) -> Result<()> {
        if self.output.len() < WRITE_BYTES {
            Ok(())
        } else {
            fuselane_resources::blocking(|| self.flush())
        }
    }

    pub fn flush(&mut self) -> Result<()> {
        // A part of a message may have gone out, so nothing can follow it.
        if std::mem::replace(&mut self.is_broken, true) {
            return Err(io::Error::from(io::ErrorKind::BrokenPipe).into());
        }
        let mut output = std::mem::take(&mut self.output);
        for part in output.chunks(WRITE_BYTES) {
            self.allow_one_stall();
            Self::through(&mut self.plain, &mut self.tls, |stream| {
                stream.write_all(part).and_then(|()| stream.flush())
            })?;
        }
        if output.capacity() <= 4 * WRITE_BYTES {
            output.clear();
            self.output = output;
        }
        self.is_broken = false;
        Ok(())
    }
}

/// Whether any SQL in a message is UTF-8. The decoder would replace what is not.
fn has_only_text(message: &[u8]) -> bool {
    let strings = match message[0] {
        b'Q' => 1,
        b'P' => 2,
        _ => 0,
    };
    message[5..].split(|byte| *byte == 0).take(strings).all(|text| str::from_utf8(text).is_ok())
}
