//! The option that limits how fast a command uses the network or the disk.

use lzar::Options;

#[derive(clap::Args)]
pub struct RateArgs {
    /// Move at most this much a second to and from the archive
    #[arg(long, value_name = "SIZE", value_parser = lzar::parse_size)]
    limit_rate: Option<u64>,
}

impl RateArgs {
    pub fn apply(&self, options: Options) -> Options {
        self.limit_rate.into_iter().fold(options, Options::limit_rate)
    }
}
