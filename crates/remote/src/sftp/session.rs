//! One connection to an SFTP server. Any thread may send requests, and need not wait for one before the next.

use std::collections::HashMap;
use std::io::{self, BufReader, IsTerminal, Read, Write};
use std::process::ChildStdout;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::Builder;
use std::time::{Duration, Instant};

use lzar_base::lock;
use openssh_sftp_protocol::request::RequestInner;
use openssh_sftp_protocol::response::Extensions;

use super::address::Login;
use super::packets::{self, Answer};
use super::ssh::Ssh;
use crate::retry::{Fault, RetryPolicy};

const LONGEST_PACKET: u32 = 1 << 20;
/// The least time that a login gets at a terminal, where `ssh` may be asking for a password.
const TYPING: Duration = Duration::from_secs(120);
const POLL: Duration = Duration::from_millis(50);
/// The number under which the server's greeting is awaited.
const GREETING: u32 = 0;
const NO_SFTP: &str = "the server does not speak SFTP; perhaps a login script there prints something";
/// What `ssh` says if another login would fail too. Many of those can get this machine locked out.
const FINAL_WORDS: [&str; 7] = [
    "permission denied",
    "authentication fail",
    "verification failed",
    "subsystem request failed",
    "unable to negotiate",
    "bad configuration",
    "bad owner",
];

/// The requests that have not been answered.
struct Awaited {
    last_id: u32,
    /// `None` once the connection has ended.
    senders: Option<HashMap<u32, Sender<Answer>>>,
    /// When the server last sent anything.
    heard: Instant,
    /// Why the connection was ended from this side.
    verdict: Option<String>,
}

pub struct Session {
    ssh: Ssh,
    outgoing: Sender<Vec<u8>>,
    awaited: Arc<Mutex<Awaited>>,
    extensions: OnceLock<Extensions>,
}

/// A request that has been sent. If it is dropped, the answer is ignored.
pub struct Ticket {
    session: Arc<Session>,
    answer: Receiver<Answer>,
    sent: Instant,
}

/// Hands each of the server's packets to the request that it answers.
fn listen(from: ChildStdout, awaited: &Mutex<Awaited>) -> io::Result<()> {
    let (mut from, mut is_first) = (BufReader::with_capacity(4 << 10, from), true);
    loop {
        let mut len = [0; 4];
        from.read_exact(&mut len)?;
        let len = u32::from_be_bytes(len);
        if len > LONGEST_PACKET {
            lock(awaited).verdict.get_or_insert(NO_SFTP.into());
            return Ok(());
        }
        let mut packet = vec![0; len as usize];
        from.read_exact(&mut packet)?;
        let id = if std::mem::take(&mut is_first) { Some(GREETING) } else { packets::request_id(&packet) };
        let mut awaited = lock(awaited);
        // Only an answer is a sign of life, so that no stream of other packets keeps a request waiting.
        if let Some(sender) = id.and_then(|id| awaited.senders.as_mut()?.remove(&id)) {
            awaited.heard = Instant::now();
            let _ = sender.send(Answer(packet));
        }
    }
}

impl Session {
    pub fn start(login: &Login, retries: &RetryPolicy, may_prompt: bool) -> Result<Arc<Self>, Fault> {
        let (ssh, mut input, output) =
            Ssh::start(login, retries.timeout, may_prompt).map_err(Fault::Permanent)?;
        let ((outgoing, queue), (sender, answer)) = (channel::<Vec<u8>>(), channel());
        let senders = Some(HashMap::from([(GREETING, sender)]));
        let awaited = Arc::new(Mutex::new(Awaited {
            last_id: GREETING,
            senders,
            heard: Instant::now(),
            verdict: None,
        }));
        let _ = outgoing.send(packets::hello());
        let session = Arc::new(Self { ssh, outgoing, awaited: awaited.clone(), extensions: OnceLock::new() });
        let no_thread = |error: io::Error| Fault::Permanent(error.into());
        Builder::new()
            .spawn(move || queue.iter().try_for_each(|it| input.write_all(&it)))
            .map_err(no_thread)?;
        let listener = move || {
            let _ = listen(output, &awaited);
            lock(&awaited).senders = None;
        };
        Builder::new().spawn(listener).map_err(no_thread)?;

        let is_attended = may_prompt && (io::stdin().is_terminal() || io::stderr().is_terminal());
        let limit = if is_attended { retries.timeout.max(TYPING) } else { retries.timeout };
        let greeting = Ticket { session: session.clone(), answer, sent: Instant::now() };
        let greeting = greeting.wait_for(limit, retries).map_err(|fault| match fault {
            Fault::Transient(why, _) if is_final(&why) => Fault::permanent(why),
            Fault::Transient(why, _) => Fault::Unreachable(why),
            fault => fault,
        })?;
        let extensions = packets::extensions(&greeting.0).ok_or_else(|| Fault::permanent(NO_SFTP))?;
        session.extensions.get_or_init(|| extensions);
        Ok(session)
    }

    pub fn is_alive(&self) -> bool {
        lock(&self.awaited).senders.is_some()
    }

    pub fn offers(&self, extension: Extensions) -> bool {
        self.extensions.get().is_some_and(|all| all.contains(extension))
    }

    pub fn send(self: &Arc<Self>, request: RequestInner<'_>) -> Ticket {
        let (sender, answer) = channel();
        let id = {
            let Awaited { last_id, senders, .. } = &mut *lock(&self.awaited);
            *last_id = last_id.wrapping_add(1);
            senders.as_mut().map(|senders| senders.insert(*last_id, sender));
            *last_id
        };
        // If the connection has ended, waiting for the ticket says so.
        let _ = self.outgoing.send(packets::encode(id, request));
        Ticket { session: self.clone(), answer, sent: Instant::now() }
    }

    fn give_up(&self, why: String) {
        let mut awaited = lock(&self.awaited);
        awaited.senders = None;
        awaited.verdict.get_or_insert(why);
        drop(awaited);
        self.ssh.end();
    }

    fn why_it_ended(&self) -> String {
        let verdict = lock(&self.awaited).verdict.clone();
        verdict.unwrap_or_else(|| {
            let what =
                if self.extensions.get().is_some() { "the connection has failed" } else { "cannot connect" };
            format!(
                "{what}: ssh {}",
                self.ssh.complaint().map_or("has ended".into(), |it| format!("says: {it}"))
            )
        })
    }
}

fn is_final(why: &str) -> bool {
    why == NO_SFTP || FINAL_WORDS.iter().any(|words| why.to_lowercase().contains(words))
}

impl Ticket {
    /// Ends the connection if the server answers nothing, neither this request nor another, for the time-out.
    pub fn wait(self, retries: &RetryPolicy) -> Result<Answer, Fault> {
        self.wait_for(retries.timeout, retries)
    }

    fn wait_for(self, limit: Duration, retries: &RetryPolicy) -> Result<Answer, Fault> {
        loop {
            retries.events.proceed().map_err(Fault::Permanent)?;
            match self.answer.recv_timeout(POLL) {
                Ok(answer) => return Ok(answer),
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(Fault::transient(self.session.why_it_ended()));
                }
                Err(RecvTimeoutError::Timeout) => {}
            }
            let heard = lock(&self.session.awaited).heard;
            if heard.max(self.sent).elapsed() > limit {
                self.session.give_up(format!("the server has been silent for {limit:?}"));
            }
        }
    }
}
