//! Servers on loopback, each for one test: nginx, an S3 store, and a proxy that spoils and records requests.

use std::io::{BufRead, BufReader};
use std::net::{TcpListener, TcpStream};
use std::process::Child;
use std::time::Duration;

use super::{Run, Sandbox};

/// It ends when this is dropped.
pub struct Server {
    process: Child,
    pub port: u16,
    pub url: String,
}

/// One line of a proxy's log.
#[derive(Debug)]
pub struct Exchange {
    pub method: String,
    pub path: String,
    /// A status, or the name of a fault.
    pub outcome: String,
    pub bytes: std::ops::Range<u64>,
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

/// Another test may take the port first, in which case the server ends, and another port is tried.
pub(super) fn listening(scheme: &str, start: impl Fn(u16) -> Run) -> Server {
    for _ in 0..5 {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let mut server =
            Server { process: start(port).spawn(), port, url: format!("{scheme}://127.0.0.1:{port}") };
        while server.process.try_wait().unwrap().is_none() {
            if TcpStream::connect(("127.0.0.1", port)).is_ok() {
                return server;
            }
            std::thread::sleep(Duration::from_millis(10));
        }
    }
    panic!("the server does not start");
}

impl Sandbox {
    /// Serves the sandbox's own files. `rules` go into the `server` block.
    pub fn nginx(&self, rules: &str) -> Server {
        self.web_server("http", "", rules)
    }

    /// Like [`Self::nginx`], with a certificate for 127.0.0.1 from the authority in `ca.pem`.
    pub fn secure_nginx(&self, rules: &str) -> Server {
        let make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
        self.shell(&format!(
            "{make} -subj /CN=authority -keyout ca.key -out ca.pem
             {make} -subj /CN=server -keyout server.key -out server.pem -CA ca.pem -CAkey ca.key \
               -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
        ))
        .exits(0);
        self.web_server(
            "https",
            "ssl",
            &format!("ssl_certificate server.pem; ssl_certificate_key server.key; {rules}"),
        )
    }

    fn web_server(&self, scheme: &str, flags: &str, rules: &str) -> Server {
        listening(scheme, |port| {
            let temporary =
                ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|it| format!("{it}_temp_path .;"));
            let config = format!(
                "daemon off; master_process off; pid {port}.pid; error_log /dev/null; events {{}}
                 http {{ access_log off; {} server {{ listen 127.0.0.1:{port} {flags}; root .; {rules} }} }}",
                temporary.concat()
            );
            self.write(format!("{port}.conf"), config);
            self.shell(&format!("PATH=$PATH:/usr/sbin exec nginx -e /dev/null -p \"$PWD\" -c {port}.conf"))
        })
    }

    /// A store with the bucket `bucket`, whose objects are the files in `store/bucket`. Commands use it from now on.
    pub fn s3(&self) -> Server {
        self.dir("store/bucket");
        let server = listening("http", |port| {
            self.shell(&format!(
                "exec s3s-fs --host 127.0.0.1 --port {port} --access-key tester --secret-key hush store >/dev/null 2>&1"
            ))
        });
        self.export("AWS_ACCESS_KEY_ID", "tester").export("AWS_SECRET_ACCESS_KEY", "hush");
        self.export("AWS_ENDPOINT_URL", &server.url);
        server
    }

    /// A proxy in front of `server`, with the `flags` of `tools/bench/proxy.py`.
    pub fn proxy(&self, server: &Server, flags: &str) -> Server {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tools/bench/proxy.py");
        let command =
            self.with_path("python3").arg(script).arg(server.port.to_string()).arg("--log=proxy.log");
        let (mut process, mut line) =
            (flags.split_whitespace().fold(command, Run::arg).spawn(), String::new());
        BufReader::new(process.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let port = line.trim().parse().unwrap();
        Server { process, port, url: format!("http://127.0.0.1:{port}") }
    }

    /// What has gone through proxies since the last call.
    pub fn exchanges(&self) -> Vec<Exchange> {
        let parse = |line: &str| {
            let [method, path, outcome, first, len] = line.split(' ').collect::<Vec<_>>()[..] else {
                panic!("{line}")
            };
            let first = first.parse().unwrap_or(0);
            let bytes = first..first + len.parse::<u64>().unwrap();
            Exchange { method: method.into(), path: path.into(), outcome: outcome.into(), bytes }
        };
        let all = self.text("proxy.log").lines().map(parse).collect();
        self.write("proxy.log", "");
        all
    }
}

/// The bytes that ranged reads have brought.
pub fn fetched(exchanges: &[Exchange]) -> u64 {
    exchanges.iter().filter(|it| it.outcome == "206").map(|it| it.bytes.end - it.bytes.start).sum()
}
