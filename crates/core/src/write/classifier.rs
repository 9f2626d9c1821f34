//! Decides which class of blocks a file goes to: by the user's rules first, and then by the claims of the codecs.

use std::collections::HashMap;

use lzar_base::Result;
use lzar_base::codec::{Chain, Claim, Class, FileStart, Origin};

use super::plan::{Coding, WritePlan};
use crate::read::entries::{Matcher, Selection};

/// Short files stay in the general block until their codec has claimed this much. A few would not pay for a block.
const WORTH_A_BLOCK: usize = 256 << 10;

/// Names the chain for the files that a pattern selects.
#[derive(Clone, Debug)]
pub struct CodecRule {
    pub pattern: Vec<u8>,
    /// `None` leaves the choice to the level, whatever later rules say.
    pub chain: Option<Chain>,
}

impl CodecRule {
    /// How a spec says `None`.
    pub const AUTO: &str = "auto";

    fn matcher(&self) -> Result<Matcher> {
        Selection::new().exclude(&self.pattern)?.matcher()
    }
}

pub struct Classifier {
    /// For each of the plan's rules: its matcher, and whether it has matched.
    rules: Vec<(Matcher, bool)>,
    claimed: HashMap<usize, usize>,
}

impl Classifier {
    pub fn new(plan: &WritePlan) -> Result<Self> {
        let rules = plan.rules.iter().map(|rule| Ok((rule.matcher()?, false))).collect::<Result<_>>()?;
        Ok(Self { rules, claimed: HashMap::new() })
    }

    /// A file's class, and what its codec has noted. There is no claim if that class needs no hints.
    pub fn classify(&mut self, plan: &WritePlan, file: &FileStart<'_>) -> (Class, Option<Claim>) {
        let given =
            |class, chain: &Chain| (class, Some(chain.stages()[0].codec.claim(file).unwrap_or_default()));
        let mut first = None;
        for (at, (matcher, has_matched)) in self.rules.iter_mut().enumerate() {
            if (first.is_none() || !*has_matched) && matcher.excludes(file.path()) {
                (first, *has_matched) = (first.or(Some(at)), true);
            }
        }
        if let Some((at, chain)) = first.and_then(|at| Some((at, plan.rules[at].chain.as_ref()?))) {
            return given(Class::Given(at), chain);
        }
        let level = match &plan.coding {
            Coding::Given(chain) => return given(Class::DEFAULT, chain),
            Coding::ByContent(level) => *level,
        };
        if let Some((at, info, claim)) = plan.registry.claim(file) {
            let claimed = self.claimed.entry(at).or_default();
            *claimed = claimed.saturating_add(file.bytes().len());
            if file.bytes().len() >= FileStart::LEN
                || *claimed >= WORTH_A_BLOCK
                || info.origin() != Origin::Builtin
            {
                return (Class::Claimed(at), Some(claim));
            }
        }
        (plan.registry.chooser.classify(level, file.bytes()), None)
    }

    /// The patterns that have selected no file with content.
    pub fn idle<'p>(&self, plan: &'p WritePlan) -> impl Iterator<Item = &'p [u8]> {
        let rules = plan.rules.iter().zip(&self.rules).take(plan.own_rules);
        rules.filter(|(_, (_, has_matched))| !has_matched).map(|(rule, _)| &rule.pattern[..])
    }
}
