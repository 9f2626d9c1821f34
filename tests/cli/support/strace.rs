//! Runs the command under `strace`, to list its file-system calls and to make one of them fail.

use std::collections::HashMap;
use std::process::ExitStatus;

use super::Sandbox;

/// A system call, as `strace` printed it.
#[derive(Clone, Debug)]
pub struct Call {
    pub name: String,
    /// Its place among its thread's calls of that name, from 1.
    nth: usize,
    /// The arguments and the result. A descriptor is followed by its file, as in `3<./t/a>`.
    pub text: String,
}

impl Call {
    /// The number and the file of the descriptor that is its first argument.
    pub fn descriptor(&self) -> Option<(u32, &str)> {
        let (number, rest) = self.text.split_once('<')?;
        Some((number.parse().ok()?, rest.split_once('>')?.0))
    }

    pub fn is_write(&self) -> bool {
        self.name.contains("write") || self.name == "fallocate"
    }

    pub fn is_sync(&self) -> bool {
        self.name.contains("sync")
    }

    /// Whether it is about a file in the sandbox, and not about a library, `/etc/passwd` or a pipe.
    fn is_in_sandbox(&self) -> bool {
        let text = self.text.replace("AT_FDCWD<.>, \"/", "\"/");
        let is_relative = text.starts_with('"') && !text.starts_with("\"/");
        // Only debug builds ask for F_GETFD, to check that a descriptor is open before they close it.
        (is_relative || text.contains("<.") || text.contains("\"/proc/self/fd/")) && !text.contains("F_GETFD")
    }
}

pub struct Traced {
    pub status: ExitStatus,
    pub stderr: String,
    pub calls: Vec<Call>,
}

impl Sandbox {
    /// Runs `lzar WORDS`, which may end in a redirection, and lists its calls on files in the sandbox.
    pub fn trace(&self, words: &str) -> Traced {
        let mut traced = self.strace("--seccomp-bpf -e trace=%file,%desc", words);
        traced.calls.retain(Call::is_in_sandbox);
        traced
    }

    /// Runs `lzar WORDS` again, and lets a call that [`Self::trace`] listed fail with `error`.
    pub fn inject(&self, words: &str, call: &Call, error: &str) -> Traced {
        let Call { name, nth, .. } = call;
        let mut traced = self.strace(
            &format!("--seccomp-bpf -e trace={name} -e inject={name}:error={error}:when={nth}"),
            words,
        );
        traced.calls.retain(|call| call.text.ends_with("(INJECTED)"));
        assert!(!traced.calls.is_empty(), "`{words}` did not get as far as {call:?}:\n{}", traced.stderr);
        traced
    }

    /// Runs `lzar WORDS` again, and kills it as it makes a call that [`Self::trace`] listed.
    pub fn kill_at(&self, words: &str, Call { name, nth, .. }: &Call) {
        // Under the quicker `--seccomp-bpf`, the signal is never delivered.
        self.strace(&format!("-e trace={name} -e inject={name}:signal=KILL:when={nth}"), words);
    }

    fn strace(&self, options: &str, words: &str) -> Traced {
        // Cargo's library path would only add to the dynamic loader's calls.
        let strace = "unset LD_LIBRARY_PATH; exec strace -f -qq -y -s 0 -o trace";
        let (status, ran) = self.shell(&format!("{strace} {options} lzar --threads 1 {words}")).ends();
        assert!(self.exists("trace"), "strace did not run:\n{}", ran.stderr);
        let top = self.path("").canonicalize().unwrap();
        let calls = parse(&self.text("trace").replace(top.to_str().unwrap(), "."));
        self.remove("trace");
        Traced { status, stderr: ran.stderr, calls }
    }
}

fn parse(trace: &str) -> Vec<Call> {
    let (mut calls, mut counts, mut latest) =
        (Vec::<Call>::new(), HashMap::new(), HashMap::<_, usize>::new());
    for (thread, line) in trace.lines().filter_map(|line| line.split_once(' ')) {
        // A call takes two lines if another thread's call comes before its end.
        if let Some((_, rest)) = line.split_once(" resumed>") {
            calls[latest[thread]].text.push_str(rest);
        } else if let Some((name, text)) = line.trim_start().split_once('(') {
            let nth = *counts.entry((thread, name)).and_modify(|count| *count += 1).or_insert(1);
            latest.insert(thread, calls.len());
            calls.push(Call { name: name.into(), nth, text: text.replace(" <unfinished ...>", "") });
        }
    }
    calls
}
