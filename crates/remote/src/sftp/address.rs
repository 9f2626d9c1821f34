//! The host and the path that an `sftp://` URL names.

use lzar_base::{Error, Result};

/// Whom `ssh` logs in as, and where. What is left out comes from its configuration.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Login {
    pub user: Option<String>,
    pub host: String,
    pub port: Option<u16>,
}

/// Whether `ssh` can take `word` neither for an option, nor for code in a `ProxyCommand`.
fn is_plain(word: &str, signs: &str) -> bool {
    !word.is_empty()
        && !word.starts_with('-')
        && word.chars().all(|c| c.is_alphanumeric() || signs.contains(c))
}

/// Takes apart what follows `sftp://`. A path from the home folder starts with `./`, and any other with `/`.
pub fn parse(rest: &str) -> Result<(Login, String)> {
    let malformed =
        || Error::invalid("write sftp://[USER@]HOST[:PORT]/PATH, or /~/PATH for a path from the home folder");
    let (authority, path) = rest.split_once('/').ok_or_else(malformed)?;
    let (user, place) = authority.rsplit_once('@').map_or((None, authority), |(user, it)| (Some(user), it));
    if user.is_some_and(|user| user.contains(':')) {
        return Err(Error::invalid("an sftp:// URL holds no password; ssh asks for one, or uses a key"));
    }
    let (host, port) = match place.strip_prefix('[') {
        Some(inside) => inside.split_once(']').ok_or_else(malformed)?,
        None => place.split_at(place.find(':').unwrap_or(place.len())),
    };
    let number = || port.strip_prefix(':').and_then(|it| it.parse().ok()).filter(|&it| it > 0);
    let port = if port.is_empty() { None } else { Some(number().ok_or_else(malformed)?) };
    if !is_plain(host, "-._:%") || user.is_some_and(|user| !is_plain(user, "-._@+")) {
        return Err(Error::invalid(
            "a host or a user is made of letters, digits, dots, dashes and underscores, and starts with no dash",
        ));
    }
    let path = match path.strip_prefix("~/") {
        Some(below) => format!("./{below}"),
        None if path == "~" || path.contains('\0') => return Err(malformed()),
        None => format!("/{path}"),
    };
    Ok((Login { user: user.map(str::to_owned), host: host.into(), port }, path))
}

/// The folder that holds the file or folder at `path`, with a `/` at its end.
pub fn parent(path: &str) -> &str {
    path.trim_end_matches('/').rfind('/').map_or(path, |slash| &path[..=slash])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_gives_a_login_and_a_path() {
        for (rest, user, host, port, path) in [
            ("nas/srv/a.lzar", None, "nas", None, "/srv/a.lzar"),
            ("me@nas:2222/~/backups/", Some("me"), "nas", Some(2222), "./backups/"),
            ("me@example.org@[::1]:22/~/", Some("me@example.org"), "::1", Some(22), "./"),
            ("nas/~me/a b@c:d%20", None, "nas", None, "/~me/a b@c:d%20"),
        ] {
            let login = Login { user: user.map(str::to_owned), host: host.into(), port };
            assert_eq!(parse(rest).unwrap(), (login, path.into()));
        }
    }

    #[test]
    fn nothing_can_become_an_option_or_a_command() {
        for rest in
            "-oX=y/a -v@nas/a me@-v/a [-v]/a $(id)/a a;b@nas/a me:pw@nas/a nas /a nas:/a nas:x/a @nas/a"
                .split(' ')
        {
            assert!(parse(rest).is_err(), "{rest}");
        }
    }

    #[test]
    fn a_parent_ends_in_a_slash() {
        assert_eq!(["/a", "./a", "/a/b/", "./a/b", "/"].map(parent), ["/", "./", "/a/", "./a/", "/"]);
    }
}
