//! The texts that `--help` and the manual page show besides the arguments.

pub const DESCRIPTION: &str = "\
lzar packs files with their metadata into an archive, and restores them.
An ARCHIVE is a file, or - for standard input or output, or a URL that
starts with http(s)://, sftp://, s3://, gs:// or az://. One that ends in /
is a repository: a folder that many machines can share. A PATH selects an
entry and all below it; in a GLOB, * and ? also match /. A SIZE is written
like 4096, 64K or 16MiB, and a DURATION like 0s, 36h or 14d.

Nothing that exists is replaced unasked. One file's failure does not
stop the rest: it is named with its cause, and the exit status says so.";

pub const EXAMPLES: &str = "Examples:
  lzar create src.lzar src
  lzar list src.lzar
  lzar extract src.lzar -C out";

pub const EXIT_CODES: &str = "  0  all done
  1  something was not done, or diff found a difference
  2  wrong usage
  3  damaged, unsafe, not authentic, or not an lzar archive
  4  cannot be read here: key or codec missing, newer feature, over a limit";

pub const ENVIRONMENT: &str = "  LZAR_PLUGIN_PATH   directories of plugins, separated by :
  LZAR_PASSPHRASE    the passphrase of an encrypted archive
  SOURCE_DATE_EPOCH  the latest time that --reproducible stores
  XDG_CACHE_HOME     the cache: unchanged files, and repositories' metadata
  XDG_STATE_HOME     where lzar remembers which encrypted archive lies where
  TZ                 the time zone of dates, and of prune's days and weeks
  TMPDIR             where a pipe is kept when it must be read twice
  AWS_*              credentials for s3://; likewise GOOGLE_* and AZURE_*
  HTTPS_PROXY        the proxy; likewise HTTP_PROXY and NO_PROXY
  SSL_CERT_FILE      the authorities to trust instead of the system's
  NO_COLOR           turns colour off";
