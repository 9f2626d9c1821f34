//! An object store on loopback whose replies a test can spoil.
//!
//! It is also the proxy of every command in its sandbox. So a request for any other host ends here too, and is logged.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard, Weak};

use super::Sandbox;
use super::bucket::{Bucket, Reply, Request};

/// It may change the request or the bucket. If it gives no reply, the bucket does.
type Rule = Box<dyn FnMut(&mut Request, &mut Bucket) -> Option<Reply> + Send>;

#[derive(Default)]
pub struct State {
    pub bucket: Bucket,
    /// The requests so far, without their bodies.
    pub log: Vec<Request>,
    rule: Option<Rule>,
}

/// It ends when this is dropped.
pub struct MockStore {
    pub url: String,
    state: Arc<Mutex<State>>,
}

fn read_request(from: &mut impl BufRead) -> io::Result<Request> {
    let mut lines = from.by_ref().lines();
    let first = lines.next().ok_or(io::ErrorKind::UnexpectedEof)??;
    let [method, target, _] = first.split(' ').collect::<Vec<_>>()[..] else { panic!("{first}") };
    // A proxy is sent the whole URL.
    let target = target.strip_prefix("http://").map_or(target, |rest| &rest[rest.find('/').unwrap()..]);
    let mut request = Request { method: method.into(), target: target.into(), ..Request::default() };
    while let Some((name, value)) = lines.next().ok_or(io::ErrorKind::UnexpectedEof)??.split_once(':') {
        request.headers.insert(name.to_lowercase(), value.trim().into());
    }
    request.body = vec![0; request.header("content-length").parse().unwrap_or(0)];
    Read::read_exact(from, &mut request.body).map(|()| request)
}

/// Answers one request, and closes the connection.
fn answer(mut stream: TcpStream, state: Weak<Mutex<State>>) -> io::Result<()> {
    let mut request = read_request(&mut BufReader::new(&stream))?;
    let reply = {
        let state = state.upgrade().ok_or(io::ErrorKind::NotConnected)?;
        let State { bucket, log, rule } = &mut *state.lock().unwrap();
        let reply = match &*request.method {
            "CONNECT" => Some(Reply::new(403, "")),
            _ => rule.as_mut().and_then(|rule| rule(&mut request, bucket)),
        };
        let reply = reply.unwrap_or_else(|| bucket.serve(&request));
        let (bytes_up, bytes_down) = (request.body.len(), reply.body.len());
        log.push(Request { body: Vec::new(), bytes_up, status: reply.status, bytes_down, ..request });
        reply
    };
    let length = reply.has_length.then(|| ("content-length", reply.body.len().to_string()));
    let headers: String =
        reply.headers.iter().chain(&length).map(|(name, it)| format!("{name}: {it}\r\n")).collect();
    stream
        .write_all(format!("HTTP/1.1 {} -\r\nconnection: close\r\n{headers}\r\n", reply.status).as_bytes())?;
    stream.write_all(&reply.body)
}

impl Sandbox {
    /// A store with the bucket `bucket`. Commands get made-up credentials for it, and no endpoint yet.
    pub fn mock_proxy(&self) -> MockStore {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mock =
            MockStore { url: format!("http://{}", listener.local_addr().unwrap()), state: Arc::default() };
        let state = Arc::downgrade(&mock.state);
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten().take_while(|_| state.strong_count() > 0) {
                let state = state.clone();
                std::thread::spawn(move || answer(stream, state));
            }
        });
        self.export("HTTP_PROXY", &mock.url).export("HTTPS_PROXY", &mock.url);
        self.export("AWS_ACCESS_KEY_ID", "tester").export("AWS_SECRET_ACCESS_KEY", "hush");
        self.export("AZURE_STORAGE_ACCOUNT", "account").export("AZURE_STORAGE_KEY", "aHVzaA==");
        self.export("CLOUDSDK_AUTH_ACCESS_TOKEN", "hush");
        mock
    }

    /// Like [`Self::mock_proxy`], and the endpoint of `s3://`, `gs://` and `az://`.
    pub fn mock_store(&self) -> MockStore {
        let mock = self.mock_proxy();
        self.export("AWS_ENDPOINT_URL", &mock.url).export("STORAGE_EMULATOR_HOST", &mock.url);
        self.export("AZURE_STORAGE_SERVICE_ENDPOINT", &format!("{}/account", mock.url));
        mock
    }
}

impl MockStore {
    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// Lets `rule` see each request from now on.
    pub fn always(&self, rule: impl FnMut(&mut Request, &mut Bucket) -> Option<Reply> + Send + 'static) {
        self.state().rule = Some(Box::new(rule));
    }

    /// Lets `rule` see the next request that `is_meant`. [`Self::assert_struck`] checks that there was one.
    pub fn once(
        &self,
        is_meant: fn(&Request) -> bool,
        rule: impl FnOnce(&mut Request, &mut Bucket) -> Option<Reply> + Send + 'static,
    ) {
        let mut rule = Some(rule);
        self.always(move |request, bucket| {
            let reply = rule.take_if(|_| is_meant(request))?(request, bucket);
            request.headers.insert("struck".into(), String::new());
            reply
        });
    }

    /// The requests since the last call.
    pub fn take_log(&self) -> Vec<Request> {
        std::mem::take(&mut self.state().log)
    }

    /// Empties the log.
    #[track_caller]
    pub fn assert_struck(&self) {
        let log = self.take_log();
        assert!(log.iter().any(|request| request.headers.contains_key("struck")), "no request met the fault");
    }

    pub fn object(&self, key: &str) -> Option<Vec<u8>> {
        self.state().bucket.objects.get(key).cloned()
    }

    /// The keys that start with `prefix`, without it, joined by spaces.
    pub fn keys(&self, prefix: &str) -> String {
        self.state()
            .bucket
            .objects
            .keys()
            .filter_map(|key| key.strip_prefix(prefix))
            .collect::<Vec<_>>()
            .join(" ")
    }

    /// The hosts that requests were meant for since the last call, joined by spaces.
    pub fn hosts(&self) -> String {
        let mut hosts: Vec<_> = self.state().log.drain(..).map(|it| it.header("host").to_owned()).collect();
        hosts.sort();
        hosts.dedup();
        hosts.join(" ")
    }
}

impl Drop for MockStore {
    fn drop(&mut self) {
        // The listener looks whether the state is gone each time that it gets a connection.
        self.state = Arc::default();
        let _ = TcpStream::connect(self.url.trim_start_matches("http://"));
    }
}
