//! An SFTP server, whose connection is shared by the whole process, and is made again when it drops.

use std::borrow::Cow;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use lzar_base::work::PerProcess;
use lzar_base::{ErrorKind, Events, Result, lock};
use lzar_store::Pace;
use openssh_sftp_protocol::file_attrs::FileAttrs;
use openssh_sftp_protocol::request::RequestInner;
use openssh_sftp_protocol::{Handle, HandleOwned};

use super::address::Login;
use super::packets::{Answer, LONGEST_STEP, Refusable, path};
use super::session::{Session, Ticket};
use crate::client::block_on;
use crate::pacing::Waited;
use crate::retry::{Fault, RetryPolicy};

/// How many reads or writes of one file are on their way at once. They fill the 2 MiB window of an SSH channel.
pub const WINDOW: usize = 64;
/// How long the server gets for cleaning up.
const BRIEFLY: Duration = Duration::from_secs(2);
/// How long a refused login stands for all requests, so that they do not each try their own.
const REFUSAL_STANDS: Duration = Duration::from_secs(2);

/// A command opens its store several times, and each login may cost the user a password. So a connection lasts until
/// the process ends.
static LINKS: PerProcess<Mutex<Links>> = PerProcess::new();

type Links = Vec<(Login, Arc<Mutex<Link>>)>;

#[derive(Default)]
struct Link {
    session: Option<Arc<Session>>,
    /// Why the last login failed, and until when a request that arrives shares that failure.
    failure: Option<(Fault, Instant)>,
}

pub struct Server {
    login: Login,
    link: Arc<Mutex<Link>>,
    may_prompt: bool,
    pub retries: RetryPolicy,
    pace: Pace,
}

/// One attempt at an operation, on one connection.
pub struct Attempt<'a> {
    server: &'a Server,
    pub session: Arc<Session>,
    waited: &'a Waited,
}

/// A file or a folder that is open on one connection. It is closed when this is dropped.
pub struct Open {
    session: Arc<Session>,
    handle: Option<HandleOwned>,
}

impl Server {
    /// Nothing is sent yet.
    pub fn new(login: Login, timeout: Duration, events: &Events, pace: &Pace) -> Self {
        let mut links = lock(LINKS.get(Mutex::default));
        let known = links.iter().find(|(known, _)| *known == login).map(|(_, link)| link.clone());
        let link = known.unwrap_or_else(|| links.push_mut((login.clone(), Arc::default())).1.clone());
        let retries = RetryPolicy::new(timeout, events.silent());
        Self { login, link, may_prompt: true, retries, pace: pace.clone() }
    }

    /// How many bytes a read or a write moves.
    pub fn step(&self) -> usize {
        self.pace.step().clamp(512, LONGEST_STEP)
    }

    fn session(&self) -> Result<Arc<Session>, Fault> {
        let (arrived, mut link) = (Instant::now(), lock(&self.link));
        if let Some(session) = link.session.as_ref().filter(|it| it.is_alive()) {
            return Ok(session.clone());
        }
        if let Some((fault, _)) = link.failure.as_ref().filter(|(_, until)| arrived < *until) {
            return Err(fault.clone());
        }
        let started = Session::start(&self.login, &self.retries, self.may_prompt);
        link.session = started.as_ref().ok().cloned();
        link.failure = started.as_ref().err().filter(|_| self.may_prompt).and_then(|fault| match fault {
            Fault::Permanent(error) if error.kind() == ErrorKind::Cancelled => None,
            Fault::Permanent(_) => Some((fault.clone(), Instant::now() + REFUSAL_STANDS)),
            _ => Some((fault.clone(), Instant::now())),
        });
        started
    }

    /// Runs `operation`, and again on a new connection each time that one fails.
    pub fn persist<T>(&self, mut operation: impl FnMut(&Attempt<'_>) -> Result<T, Fault>) -> Result<T> {
        let (mut attempts, waited) = (self.retries.attempts()?, Waited::default());
        loop {
            let outcome = self.session().and_then(|session| {
                self.retries.heard_an_answer();
                operation(&Attempt { server: self, session, waited: &waited })
            });
            match outcome {
                Ok(value) => return Ok(value),
                Err(Fault::Permanent(error)) => return Err(error),
                Err(fault) => block_on(attempts.excusing(&waited).after(fault))?,
            }
        }
    }

    /// Removes a file if that is quickly done, even after a signal. A signal from the terminal ends `ssh` too.
    pub fn clean_up(&self, file: &str) {
        let server = Self {
            login: self.login.clone(),
            link: self.link.clone(),
            may_prompt: false,
            retries: RetryPolicy::new(self.retries.timeout.min(BRIEFLY), Events::default()),
            pace: Pace::default(),
        };
        let _ = server.persist(|attempt| attempt.call(RequestInner::Remove(path(file)))?.done());
    }
}

impl Attempt<'_> {
    pub fn send(&self, request: RequestInner<'_>) -> Ticket {
        self.session.send(request)
    }

    pub fn wait(&self, ticket: Ticket) -> Result<Answer, Fault> {
        ticket.wait(&self.server.retries)
    }

    pub fn call(&self, request: RequestInner<'_>) -> Result<Answer, Fault> {
        self.wait(self.send(request))
    }

    pub fn open(&self, request: RequestInner<'_>) -> Result<Open, Fault> {
        Ok(Open { handle: Some(self.call(request)?.handle()?), session: self.session.clone() })
    }

    /// What lies at `name`, without following a symlink.
    pub fn look_at(&self, name: &str) -> Result<Option<FileAttrs>, Fault> {
        self.call(RequestInner::Lstat(path(name)))?.attributes().if_present()
    }

    /// Waits until the pace allows `bytes` more.
    pub fn pace(&self, bytes: usize) -> Result<(), Fault> {
        match self.server.pace.delay(bytes as u64) {
            Duration::ZERO => Ok(()),
            delay => block_on(self.waited.wait(delay, &self.server.retries.events)).map_err(Fault::Permanent),
        }
    }
}

impl Open {
    pub fn handle(&self) -> Cow<'_, Handle> {
        Cow::Borrowed(self.handle.as_ref().expect("only closing takes it"))
    }

    pub fn is_open_in(&self, attempt: &Attempt<'_>) -> bool {
        Arc::ptr_eq(&self.session, &attempt.session)
    }

    pub fn close(mut self) -> Ticket {
        let ticket = self.session.send(RequestInner::Close(self.handle()));
        self.handle = None;
        ticket
    }
}

impl Drop for Open {
    fn drop(&mut self) {
        if self.handle.is_some() {
            self.session.send(RequestInner::Close(self.handle()));
        }
    }
}
