//! The first request to a cloud's metadata service. Outside that cloud nothing answers, which must not take long to find.

use std::time::Duration;

use crate::retry::Fault;

/// How long each attempt may take.
pub const PATIENCE: Duration = Duration::from_secs(1);
/// The most attempts: (in all, that get no answer in time).
const ATTEMPTS: (u32, u32) = (4, 2);

/// Repeats `attempt` a few times, since a busy service drops a request now and then. `None` if none succeeds.
pub async fn first_contact<T, F>(patience: Duration, mut attempt: impl FnMut() -> F) -> Option<T>
where
    F: Future<Output = Result<T, Fault>>,
{
    let mut unanswered = 0;
    for number in 0..ATTEMPTS.0 {
        tokio::time::sleep(patience / 20 * number).await;
        match tokio::time::timeout(patience, attempt()).await {
            Ok(Ok(reply)) => return Some(reply),
            Ok(Err(Fault::Permanent(_))) => break,
            Ok(Err(Fault::Transient(..))) => {}
            Ok(Err(Fault::Unreachable(_))) | Err(_) => unanswered += 1,
        }
        if unanswered == ATTEMPTS.1 {
            break;
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::client::block_on;

    /// Whether the contact is made, and how many attempts there are, if they end as the letters of `script` say.
    fn play(script: &str) -> (bool, usize) {
        let mut letters = script.chars();
        let attempt = || {
            let letter = letters.next().unwrap();
            async move {
                match letter {
                    'b' => Err(Fault::transient("busy")),
                    'u' => Err(Fault::Unreachable("unreachable".into())),
                    'r' => Err(Fault::permanent("refused")),
                    's' => std::future::pending().await,
                    _ => Ok(()),
                }
            }
        };
        let made = block_on(async { Ok(first_contact(Duration::from_millis(20), attempt).await) }).unwrap();
        (made.is_some(), script.len() - letters.count())
    }

    #[test]
    fn a_service_that_fails_once_is_asked_again_and_an_absent_one_is_soon_given_up() {
        assert_eq!(["b.", "u.", "s.", "bsb."].map(play), [(true, 2), (true, 2), (true, 2), (true, 4)]);
        assert_eq!(["ss.", "uu.", "r.", "bbbb."].map(play), [(false, 2), (false, 2), (false, 1), (false, 4)]);
    }
}
